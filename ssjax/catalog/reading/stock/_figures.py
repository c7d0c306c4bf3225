"""Each row's figures of stock. One that is missing is NaN, and has a note."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from ssjax._log import Log, flag
from ssjax.catalog.reading._hints import Hints
from ssjax.catalog.reading.vocabulary import STOCK
from ssjax.tables import Cells, Table

_LARGEST = 1e15


class Stock(NamedTuple):
    figures: dict[str, np.ndarray]  # those of `STOCK` that a column or a flag gives
    faults: dict[int, str]
    joined: dict[str, pl.Series]  # the columns that came from another file

    @classmethod
    def of(
        cls, table: Table, columns: Mapping[str, str], cells: Mapping[str, Cells], hints: Hints
    ) -> Self:
        """A bad cell here leaves the table's own faults alone, as the row still has a policy."""
        table, figures = dataclasses.replace(table, faults={}), dict[str, np.ndarray]()
        for key, name in columns.items():
            if (field := key.partition(" ")[0]) not in STOCK:
                continue
            values, is_blank = cells[key].values[:, 0], cells[key].blank[:, 0]
            values = np.where(is_blank, hints.values.get(field, np.nan), values)
            cure = f"add {flag(field)} 0 if that means none"
            table.fail_cells(is_blank & np.isnan(values), name, f"has no figure: {cure}")
            is_bad = cells[key].unreadable[:, 0] | ~(np.abs(values) < _LARGEST)
            table.fail_cells(is_bad, name, "is not a number")
            is_negative = (values < 0) & (field != "on_hand")
            table.fail_cells(is_negative, name, "is negative")
            figures[field] = figures.get(field, 0.0) + np.where(
                is_bad | is_negative, np.nan, values
            )
        for field in (field for field in STOCK if field in hints.values.keys() - figures.keys()):
            figures[field] = np.full(table.frame.height, float(hints.values[field]))
        return cls(figures, table.faults, {})

    def position(self, log: Log) -> np.ndarray:
        """On hand and on order, less backorders."""
        held, coming, owed = (self.figures.get(field, 0.0) for field in STOCK)
        log.count(
            "Rows whose stock on hand is negative, which counts as owed", int(np.sum(held < 0))
        )
        position = np.round(np.add(held, coming) - owed, 9)  # or 0.1 + 0.2 could pass a level
        position[list(self.faults)] = np.nan
        return position
