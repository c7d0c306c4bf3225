"""A file's cells as text, before it is known which rows are the header."""

import dataclasses
import enum

import numpy as np
import polars as pl

MAX_COLUMNS = 16_384


def letter(index: int) -> str:
    """The spreadsheet letter of a column, counted from zero."""
    return (letter(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def letter_index(letters: str) -> int:
    return sum((ord(c) - ord("A") + 1) * 26**i for i, c in enumerate(letters.upper()[::-1])) - 1


class Mark(enum.IntEnum):
    """What a sheet knows of a cell besides its text, as bits."""

    NUMBER = 1
    PERCENT = 2
    UNCALCULATED = 4


@dataclasses.dataclass
class Grid:
    cells: pl.DataFrame  # columns are named by their place in the file, from "0"
    first_row: int = 1
    separator: str | None = None  # None for a workbook
    is_last: bool = True
    cut_short: bool = False  # the last line has no end, and fewer cells than the one before
    # Only a sheet has the rest.
    numbers: np.ndarray | None = None  # of its rows, since long runs of blank ones are left out
    marks: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    # The formats of the dates near the top, by column and text.
    date_formats: dict[tuple[str, str], str] = dataclasses.field(default_factory=dict)

    @property
    def rows(self) -> np.ndarray:
        """The number that the user sees beside each row."""
        if self.numbers is None:
            return self.first_row + np.arange(self.cells.height)
        return self.numbers


def filled(cells: pl.DataFrame) -> np.ndarray:
    """Whether each row has anything but spaces in it."""
    if not cells.width:
        return np.zeros(cells.height, bool)
    has_text = pl.all().str.strip_chars(" \t\xa0\x00\x1a").str.len_bytes().fill_null(0) > 0
    return cells.select(pl.any_horizontal(has_text)).to_series().to_numpy(writable=True)


def as_text(cells: pl.Series) -> pl.Series:
    """A column of any type as text. Bytes that are not UTF-8 are given in hexadecimal."""

    def text(value: object) -> str | None:
        if not isinstance(value, bytes):
            return None if value is None else str(value)
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.hex()

    return pl.Series(cells.name, list(map(text, cells.alias("").to_list())), pl.String)
