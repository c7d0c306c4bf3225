"""`--where`: which rows count."""

import csv
import re
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from ssjax._log import InputError, Log, listed, quoted
from ssjax.tables import Table


class Condition(NamedTuple):
    header: str
    values: list[str]
    keeps: bool  # the rows that have one of the values, or else the others

    @classmethod
    def of(cls, text: str) -> Self:
        found = re.fullmatch(r"(.+?)(!=|==?)(.*)", text.strip(), re.DOTALL)
        if not found:
            raise InputError(f"--where takes HEADER=A,B or HEADER!=A, but got {text!r}")
        values = next(csv.reader([found[3]], skipinitialspace=True), None) or [""]
        return cls(found[1].strip(), [value.strip() for value in values], found[2] != "!=")


def where_flag(header: str, values: list[str], keeps: bool = True) -> str:
    cells = ",".join(f'"{value}"' if "," in value else value for value in values)
    return "--where " + quoted(f"{header}{'=' if keeps else '!='}{cells}", 300)


def _by_document(table: Table, cells: pl.Series) -> pl.Series:
    """`cells`, repeated down each order, if they stand only on the first line of an order."""
    empty = cells.is_null()
    if 0 < empty.sum() < cells.len():
        for column in map(table.column, table.frame.columns[:3]):
            if not column.dtype.is_nested() and column.eq_missing(column.shift())[1:].equals(
                empty[1:]
            ):
                return cells.fill_null(strategy="forward")
    return cells


class Selection:
    """Applies conditions to the parts of one file, and remembers which values it met."""

    def __init__(self, conditions: list[Condition], table: Table) -> None:
        self.conditions = [
            c._replace(header=table.require(c.header, "--where")) for c in conditions
        ]
        self._met: list[set[str]] = [set() for _ in conditions]
        self._examples: dict[str, list[str]] = {}

    @property
    def columns(self) -> list[str]:
        return [condition.header for condition in self.conditions]

    def rows(self, table: Table, columns: list[str] | None = None) -> np.ndarray:
        """Whether each row meets all the conditions, or those on these `columns`."""
        kept = np.ones(table.frame.height, bool)
        for (header, values, keeps), met in zip(self.conditions, self._met, strict=True):
            if columns is None or header in columns:
                cells = _by_document(table, table.text(header)).fill_null("")
                self._examples.setdefault(header, cells.unique(maintain_order=True)[:12].to_list())
                cells = cells.str.to_lowercase()
                named = cells.is_in([value.lower() for value in values])
                met.update(cells.filter(named).unique())
                kept &= named.to_numpy() == keeps
        return kept

    def close(self, log: Log) -> list[str]:
        """Report values that no row had. Returns the columns whose condition met some row."""
        for (header, values, keeps), met in zip(self.conditions, self._met, strict=True):
            absent = [value for value in values if value.lower() not in met]
            text = f"column {quoted(header)} has no {listed(absent)}"
            examples = listed(self._examples.get(header, ()), 11)
            if keeps and not met:
                raise InputError(f"--where leaves no row, as {text}. It has {examples}")
            if absent:
                log.warn(f"--where: {text}. It has {examples}.")
        return [c.header for c, met in zip(self.conditions, self._met, strict=True) if met]
