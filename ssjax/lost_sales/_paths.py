"""Random paths of one item's demand and lead times, which every policy tried then shares.

With a fractional lead time, a period runs from one delivery to the next, and its review lies within
it. So its demand is split: as that of Poisson and negative binomial processes is, and in proportion
for other families. A `Forecast` has a true mean that is drawn again every few lead times.
"""

from typing import NamedTuple

import numpy as np

from ssjax.backend import isolated
from ssjax.demand import Forecast, NegativeBinomial, Poisson, age_path
from ssjax.lost_sales._item import Item

_SHORTEST, _LONGEST = 750, 12_000  # periods of a run, unless its lead time asks for more
_SALES = 25  # periods with a sale that a run should have
_ERROR_LASTS = 8  # times a lead time and a period
WARM_UP = 6  # one in so many periods, at the start of a run, is not counted


class Paths(NamedTuple):
    """Periods on the first axis, and runs on the second."""

    demand: np.ndarray
    late: np.ndarray | None  # the part of it that follows the review
    ages: np.ndarray  # of the newest order that is delivered. One number if it is always the same.
    start: np.ndarray  # for each run, where it begins between s and S
    restarts: np.ndarray | None  # from nothing, with the chance 1 - α: so averages are discounted


def run_length(item: Item, size: float | None) -> int:
    """Enough periods for many cycles of this order size, if any. Each length is compiled."""
    lead = item.lead if item.lead_chances is None else item.lead_chances.size
    needed, periods = 4.0 * WARM_UP * lead, _SHORTEST
    if size is not None:
        between = max(2 * WARM_UP * size / item.mean, _SALES / max(1 - item.chances(1)[0], 1e-9))
        needed = max(needed, min(between, _LONGEST))
    while periods < needed:
        periods *= 2
    return periods


def _counts(
    item: Item, shape: tuple[int, int], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Demand, and the shape of the gamma law of its rate, which is infinite for a Poisson law."""
    dispersion = float(getattr(item.demand, "variance", item.mean)) / item.mean - 1
    rate = np.full(shape, item.mean)
    if item.error:
        lasts = int(_ERROR_LASTS * (item.lead + 1))
        # Windows that span two draws vary less, by a 24th on average.
        spread = (item.error / item.mean) ** 2 / (
            1 - (1 - (item.lead + 1) ** -2) / 3 / _ERROR_LASTS
        )
        draws = rng.gamma(1 / spread, spread, (shape[0] // lasts + 1, shape[1]))
        rate = rate * np.repeat(draws, lasts, axis=0)[: shape[0]]
    if dispersion < 1e-9:
        return rng.poisson(rate), np.array(np.inf)
    return rng.poisson(rng.gamma(rate / dispersion, dispersion)), rate / dispersion + 1e-300


def _between_deliveries(demand: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the demand between reviews, and its `first` part, which precedes the delivery."""
    late = np.roll(first, -1, axis=0)
    return demand - first + late, late


def _demand(
    item: Item, shape: tuple[int, int], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray | None]:
    part = item.lead % 1 if item.lead_chances is None else 0.0
    if isinstance(item.demand, Poisson | NegativeBinomial | Forecast):
        demand, size = _counts(item, shape, rng)
        if not part:
            return demand, None
        share = rng.beta(part * size, (1 - part) * size) if size.ndim else part
        return _between_deliveries(demand, rng.binomial(demand, share))
    below = np.cumsum(item.chances(int(item.demand.support(1.0)[1]) + 1))
    demand = np.searchsorted(below, rng.random(shape) * below[-1])
    if not part:
        return demand, None
    return _between_deliveries(demand, np.floor(part * demand + rng.random(shape)))


def _ages(item: Item, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    if item.lead_chances is None:
        return np.array(item.lead // 1)
    spare = -item.lead_chances.size % 16  # so that few lengths are compiled
    with isolated():
        return np.asarray(age_path(np.pad(item.lead_chances, (0, spare)), rng.random(shape)))


def draw_paths(item: Item, periods: int, runs: int, seed: tuple[int, int]) -> Paths:
    """Items with one mean share their chances, which sharpens a sweep over costs."""
    rng, shape = (
        np.random.default_rng([*seed, int(np.float64(item.mean).view(np.uint64))]),
        (periods, runs),
    )
    demand, late = (
        x if x is None else np.minimum(x, 2**30).astype(np.int32) for x in _demand(item, shape, rng)
    )
    assert demand is not None
    start = ((np.arange(runs) + rng.random(runs)) / runs).astype(np.float32)
    ages = _ages(item, shape, rng).astype(np.int32)
    return Paths(
        demand, late, ages, start, rng.random(shape) > item.discount if item.discount < 1 else None
    )
