"""What is learnt from a catalog, and any item's forecast by it.

A first forecast is the adaptive fit of sales without their season, with the season put back and
an error in the level. A network, trained on how such forecasts fared, corrects it.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from ssjax._arrays import Array
from ssjax.demand import Forecast
from ssjax.forecast._features import Known, Pooled, Windows
from ssjax.forecast._mixing import mixed
from ssjax.forecast._network import Network, corrected
from ssjax.forecast._training import Histories, Sample, has_sold, past_forecasts
from ssjax.forecast._unsold import Unsold

_CELLS_AT_ONCE = 1 << 18
_MOST_WINDOWS = 12  # that stand for a horizon
_HALF_TRUSTED = 2000  # periods with a sale, in the catalog
_HALF_RAISED = 20  # and in an item
_LEAST_LOWERED = 0.6
_SHARP = 4.0  # a seasonal index
_LEAST_SHAPE = 0.2  # of the law of an item that sells in every period


class Model(NamedTuple):
    """It is small, and can be sent to the workers of a cluster."""

    horizon: int
    pooled: Pooled | None  # None if nothing has sold
    network: Network | None
    trust: float  # the share of the network's moves that is taken
    unsold: Unsold

    @classmethod
    def learnt(cls, sample: Sample, season_length: int, horizon: int) -> Self:
        items, unsold, rng = sample.items, Unsold.of(sample), np.random.default_rng(0)
        if not len(items.sales):
            return cls(horizon, None, None, 0.0, unsold)
        with np.errstate(all="ignore"):
            known, pooled = Known.of(items.sales, None, season_length)
            trust = 1 / (1 + (_HALF_TRUSTED / known.sales.sum()) ** 2)
            examples = past_forecasts(items, season_length, horizon, rng) if trust > 0.01 else None
        return cls(horizon, pooled, examples and Network.trained(examples, rng), trust, unsold)

    def _known(self, items: Histories) -> Iterator[tuple[np.ndarray, Known]]:
        """The items that have sold, a few at a time."""
        sold, step = (
            np.flatnonzero(has_sold(items.sales)),
            _CELLS_AT_ONCE // items.sales.shape[1] + 1,
        )
        for start in range(0, sold.size, step):
            rows = sold[start : start + step]
            yield rows, Known.of(items.sales[rows], self.pooled)[0]

    def _total(self, known: Known, first: Windows) -> tuple[Array, Array]:
        """The mean and variance of the demand in some windows."""
        mean, variance = self._corrected(known, first)
        # An item that has stopped is like one that never sold: at most half a sale in as long.
        most = first.periods * known.size / (2 * known.silence)
        lumpy = most * np.maximum(2 * known.size - 1, 1.0)
        mean, variance = (
            np.minimum(mean, most),
            np.where(mean > most, np.minimum(lumpy, variance), variance),
        )
        # A wider law would seldom have any demand, which an item that mostly sells belies.
        return mean, np.minimum(variance, mean + mean**2 / (_LEAST_SHAPE * known.density**3))

    def _corrected(self, known: Known, first: Windows) -> tuple[Array, Array]:
        mean, variance = first.mean, first.noise + first.drift
        if self.network is None:
            return mean, variance
        moves = self.network.moves(first.features)
        moved = corrected(mean, variance, moves)
        # Stock that is bought for an item with few sales may never leave, so it is raised less.
        is_raised = moved[0] + 1.6 * np.sqrt(moved[1]) > mean + 1.6 * np.sqrt(variance)
        share = known.sales / (known.sales + _HALF_RAISED * (1.1 - known.density))
        share = np.where(is_raised, share, np.maximum(share, _LEAST_LOWERED))
        # Of a sharp peak, past forecasts that did not yet know it have little to teach.
        share /= np.maximum(known.season.max(axis=1) / _SHARP, 1.0)
        return corrected(mean, variance, moves * self.trust * share[:, None])

    def _without_sales(self, items: Histories) -> tuple[np.ndarray, np.ndarray]:
        """Each item's mean and variance if it has not sold, and NaN if it was never observed."""
        periods = np.sum(~np.isnan(items.sales), axis=1)
        return self.unsold.moments(np.where(periods > 0, periods, np.nan), items.weights)

    @np.errstate(all="ignore")
    def forecast(self, items: Histories) -> Forecast:
        """One law for the horizon: that of a lead time and a period, from any time in it."""
        mean, variance = self._without_sales(items)
        error, count = 0.0 * mean, min(self.horizon, _MOST_WINDOWS)
        offsets = ((np.arange(count) + 0.5) * self.horizon / count).astype(int)
        for rows, known in self._known(items):
            length, found = items.lead_time[rows] + 1.0, []
            for offset in offsets:
                first = known.windows(np.full(rows.size, offset), length)
                total, spread = self._total(known, first)
                found.append((total, spread, first.noise * total / first.mean))
            totals, spreads, noises = np.swapaxes(found, 0, 1)
            total, spread = mixed(totals, spreads)
            noise = np.clip(noises.mean(axis=0), total, np.maximum(spread, total))
            mean[rows], variance[rows] = total / length, noise / length
            error[rows] = np.sqrt(np.maximum(spread - noise, 0.0)) / length
        return Forecast(mean, variance, error)

    @np.errstate(all="ignore")
    def by_period(self, items: Histories) -> tuple[np.ndarray, np.ndarray]:
        """A mean and a variance for each item and period of the horizon.

        The variances are wide enough for independent periods to add up to a lead time's.
        """
        mean, variance = (
            np.repeat(x[:, None], self.horizon, 1) for x in self._without_sales(items)
        )
        for rows, known in self._known(items):
            lead = items.lead_time[rows]
            for period in range(self.horizon):
                first = known.windows(np.maximum(period - lead // 2, 0), lead + 1.0)
                total, spread = self._total(known, first)
                own = (
                    known.mean
                    * known.season[:, period % known.season.shape[1]]
                    * total
                    / first.mean
                )
                mean[rows, period], variance[rows, period] = (
                    own,
                    own * np.maximum(spread / total, 1),
                )
        return mean, variance
