"""Quantiles, draws and variances, from tables that are made longer until they are long enough."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ssjax._records import select
from ssjax._status import MAX_LEVELS
from ssjax.backend import isolated

# From a flat batch and a size: each item's lowest and highest total, and its table from the lowest.
Tabulate = Callable[[Any, int], Any]

_CELLS = 1 << 16  # that are tabulated at once, so that there is one shape for each size


def _lengthening(tabulate: Tabulate, items: Any, count: int, settles: Callable[..., bool]) -> None:
    """Offer each row ever longer tables, until `settles(row, lowest, pmf, is_whole)`."""
    rows, size = list(range(count)), 256
    while rows:
        if size > MAX_LEVELS:
            raise ValueError(
                f"item {rows[0]}: demand needs more than {MAX_LEVELS:,} levels: "
                "count the item in larger units"
            )
        left, step = [], max(_CELLS // size, 1)
        for start in range(0, len(rows), step):
            own = rows[start : start + step]
            with isolated():
                found = jax.device_get(tabulate(select(items, np.resize(own, step)), size))
            for row, lowest, highest, pmf in zip(own, *found, strict=False):
                pmf = np.maximum(pmf[: int(min(highest - lowest + 1, size))], 0.0)
                if not settles(row, lowest, pmf, highest - lowest < size):
                    left.append(row)
        rows, size = left, 4 * size


def inverted(tabulate: Tabulate, items: Any, chances: np.ndarray) -> np.ndarray:
    """For each item's row of chances, the least totals whose cumulative chance is above them."""
    totals = np.zeros(chances.shape, np.int64)

    def settles(row: int, lowest: float, pmf: np.ndarray, is_whole: bool) -> bool:
        index = np.searchsorted(np.cumsum(pmf), chances[row], side="right")
        totals[row] = lowest + np.minimum(index, pmf.size - 1)
        return is_whole or index.max(initial=0) < pmf.size

    _lengthening(tabulate, items, len(chances), settles)
    return totals


def summed_variance(tabulate: Tabulate, items: Any, means: np.ndarray) -> np.ndarray:
    variances = np.full(means.size, np.nan)

    def settles(row: int, lowest: float, pmf: np.ndarray, is_whole: bool) -> bool:
        terms = pmf * (lowest + np.arange(pmf.size) - means[row]) ** 2
        variances[row] = terms.sum()
        has_ended = abs(pmf.sum() - 1) < 1e-9 and terms[pmf.size // 2 :].sum() <= 1e-9 * terms.sum()
        return is_whole or has_ended

    _lengthening(tabulate, items, means.size, settles)
    return variances
