"""A whole log in a few bytes a line. Text is kept as small numbers that stand for its labels."""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from ssjax._log import Log
from ssjax.catalog.reading._history import fail_unreadable, filled_in
from ssjax.catalog.reading._selection import Selection
from ssjax.catalog.reading.lines._columns import date_labels
from ssjax.tables import TIME_OF_DAY, NumberReader, Table


class Coded(NamedTuple):
    labels: pl.Series  # distinct, in order of first appearance
    codes: np.ndarray  # each line's place among them, or -1 if it is empty

    @classmethod
    def of(cls, parts: list["Coded"]) -> Self:
        """The parts one after another, with one list of labels."""
        labels = pl.concat([part.labels for part in parts], how="vertical")
        whole = coded(labels)
        ends = np.cumsum([part.labels.len() for part in parts])
        codes = [
            np.append(own, -1).astype(np.int32)[part.codes]
            for own, part in zip(np.split(whole.codes, ends[:-1]), parts, strict=True)
        ]
        return cls(whole.labels, np.concatenate(codes))

    def each(self, values: Iterable[object], empty: object) -> np.ndarray:
        """For each line, the one of `values` that goes with its label."""
        return np.array([*values, empty])[self.codes]

    def at(self, lines: np.ndarray) -> pl.Series:
        """The labels of these lines."""
        return (
            self.labels.clone()
            .extend_constant(None, 1)
            .gather(self.codes[lines] % (self.labels.len() + 1))
        )

    def present(self, where: np.ndarray) -> list[str]:
        """The labels of the lines `where`."""
        counts = np.bincount(self.codes[where] + 1, minlength=self.labels.len() + 1)
        return self.labels.filter(counts[1:] > 0).to_list()


def coded(cells: pl.Series) -> Coded:
    labels = cells.drop_nulls().unique(maintain_order=True)
    places = pl.int_range(labels.len(), dtype=pl.Int32, eager=True)
    codes = cells.replace_strict(labels, places, default=-1, return_dtype=pl.Int32)
    # A fresh copy, as the labels would otherwise keep the text of the whole part in memory.
    return Coded(pl.Series(labels.to_list(), dtype=labels.dtype), codes.to_numpy())


def combinations(*codes: np.ndarray) -> int:
    return pl.DataFrame({str(place): column for place, column in enumerate(codes)}).n_unique()


@dataclasses.dataclass
class Lines:
    dates: Coded
    quantity: np.ndarray  # NaN where unobserved
    rows: np.ndarray  # as the user sees them
    wanted: np.ndarray  # by --where
    in_scope: np.ndarray  # by --where, apart from its choice of items and locations
    columns: dict[str, Coded]
    faults: dict[int, str]


def gather(
    tables: Iterable[Table],
    date: list[str],
    quantity: str,
    kept: list[str],
    selection: Selection,
    keys: list[str],
    numbers: NumberReader,
    blank: str | None,
    log: Log,
) -> Lines:
    """The lines of all the parts, with the columns `kept`. Those in `keys` may name the items."""
    dates, texts, faults, count = [], {name: list[Coded]() for name in kept}, dict[int, str](), 0
    arrays: list[tuple[np.ndarray, ...]] = []
    for table in tables:
        in_scope = selection.rows(table, [name for name in selection.columns if name not in keys])
        wanted = in_scope & selection.rows(table, keys)
        cells = numbers.read(table, {"quantity": [quantity]})["quantity"]
        fail_unreadable(table, [quantity], cells)
        labels = date_labels(table, date).str.replace(TIME_OF_DAY, "")
        counted = wanted & labels.is_not_null().to_numpy()
        values = filled_in(table, [quantity], cells, counted[:, None], blank, log)[:, 0]
        arrays.append((values, table.rows.astype(np.uint32), wanted, in_scope))
        dates.append(coded(labels))
        for name, parts in texts.items():
            parts.append(coded(table.text(name)))
        faults |= {count + row: fault for row, fault in table.faults.items()}
        count += table.frame.height
    values, rows, wanted, in_scope = map(np.concatenate, zip(*arrays, strict=True))
    columns = {name: Coded.of(texts.pop(name)) for name in list(texts)}
    return Lines(Coded.of(dates), values, rows, wanted, in_scope, columns, faults)
