"""A user's table, with enough of its origin to point at a cell."""

import dataclasses
import re
from collections.abc import Callable

import numpy as np
import polars as pl

from ssjax._log import InputError, listed, quoted
from ssjax.tables._words import squashed
from ssjax.tables.formats import letter, letter_index


@dataclasses.dataclass
class Table:
    frame: pl.DataFrame
    rows: np.ndarray  # the number that the user sees beside each row
    positions: dict[str, int]  # each column's place in the source
    header_cells: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    separator: str | None = None  # of a text file
    is_whole: bool = True  # not one of several parts
    faults: dict[int, str] = dataclasses.field(default_factory=dict)
    # Text columns that were read as numbers, for outputs that have types.
    parsed: dict[str, pl.Series] = dataclasses.field(default_factory=dict)
    # What only a workbook knows. Its columns that mix numbers and text are held as text.
    stored_as_number: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    shown_as_percent: frozenset[str] = frozenset()  # so 0.25 stands for 25%
    uncalculated: frozenset[str] = frozenset()  # columns with formulas that hold no result yet

    @classmethod
    def of(cls, frame: pl.DataFrame, first_row: int = 1, is_whole: bool = True) -> "Table":
        positions = {name: index for index, name in enumerate(frame.columns)}
        return cls(frame, first_row + np.arange(frame.height), positions, is_whole=is_whole)

    @classmethod
    def joined(cls, parts: list["Table"]) -> "Table":
        """The parts of one file as one table."""
        starts = np.cumsum([0, *(part.frame.height for part in parts)]).tolist()
        faults = {
            start + row: fault
            for start, part in zip(starts, parts, strict=False)
            for row, fault in part.faults.items()
        }
        frame, rows = pl.concat(p.frame for p in parts), np.concatenate([p.rows for p in parts])
        return dataclasses.replace(parts[0], frame=frame, rows=rows, faults=faults, is_whole=True)

    def only(self, keep: np.ndarray) -> "Table":
        """The rows where `keep` holds."""
        places = np.cumsum(keep) - 1
        return dataclasses.replace(
            self,
            frame=self.frame.filter(keep),
            rows=self.rows[keep],
            faults={int(places[row]): fault for row, fault in self.faults.items() if keep[row]},
            parsed={name: cells.filter(keep) for name, cells in self.parsed.items()},
            stored_as_number={name: mask[keep] for name, mask in self.stored_as_number.items()},
        )

    def fail(self, where: np.ndarray | np.bool, describe: Callable[[int], str]) -> None:
        """Give these rows a note, unless they have one."""
        for row in np.flatnonzero(where).tolist():
            if row not in self.faults:
                self.faults[row] = describe(row)

    def fail_cells(self, where: np.ndarray, column: str, complaint: str) -> None:
        cells = self.frame[column]

        def describe(row: int) -> str:
            text = "" if cells[row] is None else str(cells[row]).strip()
            cell = quoted(text) if text else "the cell"
            return f"row {self.rows[row]}, column {quoted(column)}: {cell} {complaint}"

        self.fail(where, describe)

    @property
    def usable(self) -> np.ndarray:
        usable = np.ones(self.frame.height, bool)
        usable[list(self.faults)] = False
        return usable

    def text(self, column: str) -> pl.Series:
        """A column of codes as trimmed text, null where empty."""
        cells = self.frame[column]
        if cells.dtype.is_float() and (cells.fill_nan(None) % 1 == 0).all():
            cells = cells.fill_nan(None).cast(pl.Int64, strict=False)
        return cells.cast(pl.String).str.strip_chars().replace("", None)

    def find(self, wanted: str) -> str | None:
        """The column with this header or, failing that, this letter."""
        names = self.frame.columns
        if wanted in names:
            return wanted
        key = squashed(wanted)
        for spellings in (lambda name: [name], lambda name: self.header_cells.get(name, [])):
            found = [name for name in names if key and key in map(squashed, spellings(name))]
            if len(found) > 1:
                places = ", ".join(letter(self.positions[name]) for name in found[:6])
                raise InputError(f"{quoted(wanted)} heads columns {places}: give a letter")
            if found:
                return found[0]
        if re.fullmatch("[A-Za-z]{1,3}", wanted):
            return next((n for n in names if self.positions[n] == letter_index(wanted)), None)
        return None

    def require(self, wanted: str, option: str) -> str:
        if (name := self.find(wanted)) is None:
            raise InputError(f"{option}: there is no column {quoted(wanted)}. {self.headers()}")
        return name

    def headers(self) -> str:
        return f"The headers are {listed(self.frame.columns, 25)}"
