"""A file's cells as text, before it is known which rows are the header."""

import dataclasses

import numpy as np
import polars as pl

MAX_COLUMNS = 16_384


def letter(index: int) -> str:
    """The spreadsheet letter of a column, counted from zero."""
    return (letter(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def letter_index(letters: str) -> int:
    return sum((ord(c) - ord("A") + 1) * 26**i for i, c in enumerate(letters.upper()[::-1])) - 1


@dataclasses.dataclass
class Grid:
    cells: pl.DataFrame  # columns are named by their place in the file, from "0"
    first_row: int = 1
    separator: str | None = None  # None for a workbook
    is_last: bool = True
    cut_short: bool = False  # the last line has no end, and fewer cells than the one before


def filled(cells: pl.DataFrame) -> np.ndarray:
    """Whether each row has anything but spaces in it."""
    if not cells.width:
        return np.zeros(cells.height, bool)
    has_text = pl.all().str.strip_chars(" \t\xa0\x00\x1a").str.len_bytes().fill_null(0) > 0
    return cells.select(pl.any_horizontal(has_text)).to_series().to_numpy(writable=True)
