"""What a forecast learns from: a sample of the catalog, and forecasts made in its past."""

from typing import NamedTuple, Self

import numpy as np

from ssjax.demand import NO_DEMAND_BELOW
from ssjax.forecast._features import Known
from ssjax.forecast._network import Examples

_MOST_CELLS, _LEAST_ITEMS = 500_000, 500  # of a sample
_ORIGINS, _OFFSETS = 16, 3
_HALF_LIFE = 0.25  # of an example's weight, as a share of the history
_REACH = 10  # windows begin at most the history over this after their origin
_STAKE = 0.8  # an example counts as this power of the cost at stake


class Histories(NamedTuple):
    """Items on the first axis."""

    sales: np.ndarray  # by period, not negative, and NaN where unobserved
    lead_time: np.ndarray
    weights: np.ndarray

    def at(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(field[rows] for field in self))


def has_sold(sales: np.ndarray) -> np.ndarray:
    return np.nansum(sales, axis=-1) >= NO_DEMAND_BELOW * sales.shape[-1]


def _lots(items: Histories) -> np.ndarray:
    """A number that looks random, and that depends on nothing but the item's own history."""
    bits = (np.nan_to_num(items.sales, nan=-1.0) + 0.0).astype(np.float32).view(np.uint32)
    factors = np.random.default_rng(0).integers(2**64, size=bits.shape[1], dtype=np.uint64)
    mixed = bits @ (factors | np.uint64(1))
    return (mixed ^ (mixed >> np.uint64(32))) * factors[0]


class Sample(NamedTuple):
    """Some of the items that have sold. It is the same in whatever order and parts they came."""

    items: Histories
    unsold: int  # how many of all the items had no sale
    sold_once: int  # and how many had one period with any

    @classmethod
    def of(cls, items: Histories, earlier: "Sample | None" = None) -> Self:
        sold, periods = has_sold(items.sales), items.sales.shape[1]
        unsold = int(np.sum(~sold & ~np.isnan(items.sales).all(axis=1)))
        sold_once = int(np.sum((items.sales > 0).sum(axis=1) == 1))
        items = items.at(sold)
        if earlier:
            items = Histories(*map(np.concatenate, zip(earlier.items, items, strict=True)))
            unsold, sold_once = unsold + earlier.unsold, sold_once + earlier.sold_once
        order = np.lexsort((items.weights, items.lead_time, _lots(items)))
        return cls(items.at(order[: max(_MOST_CELLS // periods, _LEAST_ITEMS)]), unsold, sold_once)


def _origins(periods: int, shortest: int) -> tuple[list[int], list[float]]:
    """When past forecasts are made, most often near the end, and the periods each stands for."""
    last, first = periods - shortest, max(periods // 4, 2)
    if last < first:
        return [], []
    places = last - (last - first) * np.linspace(0, 1, _ORIGINS) ** 1.5
    origins = np.unique(np.round(places)).astype(int)
    return origins.tolist(), np.gradient(origins).tolist() if origins.size > 1 else [1.0]


def past_forecasts(
    items: Histories, season_length: int, horizon: int, rng: np.random.Generator
) -> Examples | None:
    """First forecasts from earlier origins, each of which saw only the periods before it."""
    periods = items.sales.shape[1]
    length = np.clip(np.round(items.lead_time) + 1, 1, max(periods // 2, 1)).astype(int)
    reach = max(1, min(horizon, periods // _REACH))
    sold, gaps = (
        np.pad(np.cumsum(values, axis=1), [(0, 0), (1, 0)])
        for values in (np.nan_to_num(items.sales), np.isnan(items.sales))
    )
    parts = []
    for origin, share in zip(*_origins(periods, length.min()), strict=True):
        rows = np.flatnonzero(has_sold(items.sales[:, :origin]) & (origin + length <= periods))
        if not rows.size:
            continue
        known, _ = Known.of(items.sales[rows, :origin], None, season_length)
        for _ in range(min(reach, _OFFSETS)):
            offset = rng.integers(0, reach, rows.size)
            ahead, age = (
                known.windows(offset, length[rows]),
                periods - origin - offset - length[rows],
            )
            start, end = (np.minimum(origin + offset + n, periods) for n in (0, length[rows]))
            # Blurred, a count has quantiles that move smoothly with its law.
            outcome = np.maximum(
                sold[rows, end] - sold[rows, start] + rng.random(rows.size) - 0.5, 0
            )
            variance = ahead.noise + ahead.drift
            # Only what was known at the origin: a weight that saw the outcome biases it upward.
            stake = (items.weights[rows] * np.sqrt(variance + 0.1)) ** _STAKE
            stake = np.minimum(stake, np.quantile(stake, 0.99))
            stake *= share * 0.5 ** (age / (_HALF_LIFE * periods))
            usable = (age >= 0) & (gaps[rows, end] == gaps[rows, start]) & (stake > 0)
            if usable.any():
                part = Examples(ahead.features, ahead.mean, variance, outcome, stake)
                parts.append([field[usable].astype(np.float32) for field in part])
    return Examples(*map(np.concatenate, zip(*parts, strict=True))) if parts else None
