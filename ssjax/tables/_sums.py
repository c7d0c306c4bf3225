"""Finds the rows that are sums of other rows, and the notes under them."""

import re

import numpy as np
import polars as pl

from ssjax._log import Log
from ssjax.tables._numbers import both_readings

_TOTAL = re.compile(
    r"((grand|overall|sub)[ -]?)?(totals?|sum|summe|gesamt(summe)?|totaal|totale|total général)"
    r"( \(.*\)| \d+ \w+| all)?\s*:?",
    re.IGNORECASE,
)


def _sums_that_match(cells: pl.DataFrame) -> tuple[int, int]:
    """How many numbers in the last row are their column's sum, and how many are not."""
    matches = misses = 0
    for column in cells[:, :40]:
        if not np.isfinite(both_readings(column[-1:])).any():
            continue
        readings = [v for v in both_readings(column) if np.isfinite(v[-1])]
        if all(values[-1] == 0 for values in readings):
            continue
        match = any(np.isclose(v[-1], np.nansum(v[:-1]), rtol=1e-3, atol=0.006) for v in readings)
        matches, misses = matches + match, misses + (not match)
    return matches, misses


def _is_total(cells: pl.DataFrame, item: str | None, is_whole: bool) -> bool:
    last = {name: (cell or "").strip() for name, cell in cells.row(-1, named=True).items()}
    code = last[item] if item else ""
    labels = [code] if code else [cell for cell in last.values() if cell][:1]
    if any(_TOTAL.fullmatch(label) for label in labels):
        # An item may be called Total. Then its row is full, and holds no sums.
        sparse = (
            cells[-1:].null_count().sum_horizontal()[0]
            > cells[-2:-1].null_count().sum_horizontal()[0]
        )
        return bool(sparse or not is_whole or _sums_that_match(cells)[0])
    if item and not code and cells.height > 2:
        matches, misses = _sums_that_match(cells)
        return matches > misses
    return False


class SumFinder:
    """Looks at the parts of one file, in order."""

    def __init__(self, item: str | None, log: Log) -> None:
        self._item, self._log = item, log

    def find(
        self, cells: pl.DataFrame, rows: np.ndarray, is_last: bool, is_whole: bool
    ) -> np.ndarray:
        """Whether each row of these text cells is to be left out. `rows` are their numbers."""
        end = cells.height
        while is_last and end > 1 and _is_total(cells[:end], self._item, is_whole):
            end -= 1
            self._log.say(f"Row {rows[end]} holds totals, and is left out.")
        return np.arange(cells.height) >= end
