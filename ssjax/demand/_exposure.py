"""Demand over several periods, and what it leaves of a stock level."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import lax

from ssjax._arrays import Array
from ssjax.demand._base import Demand
from ssjax.demand._counts import Counts, total_law
from ssjax.numerics import count_table, count_tail, indexes, running_sum, shift, skip_counts, take


class Exposure(NamedTuple):
    """Tables for a total demand D, whose index 0 stands for its lowest value unless `skipped`.

    Everything at a level y follows from the probabilities up to y and the exact mean, so a heavy
    tail is never cut off. Levels go on a last axis, and are right wherever `reaches` holds.
    """

    lowest: Array
    highest: Array
    mean: Array
    pmf: Array
    cdf: Array
    # For the level y one above each index, E max(y - D, 0) up to the mean, and E max(D - y, 0) past
    # it. That is the smaller of the two, so the other follows from it with no loss of digits.
    smaller_loss: Array
    skipped: Array  # if so, only levels above `lowest` are right

    @classmethod
    def of(cls, demand: Demand, periods: Array, size: int) -> Self:
        if isinstance(demand, Counts):
            return cls._of_counts(demand, periods, size, None)
        pmf = demand.total_table(periods, size)
        return cls.from_table(*demand.support(periods), demand.total_expectation(periods), pmf)

    @staticmethod
    def can_skip(demand: Demand) -> bool:
        """Whether `around` can start this family's tables above its lowest value."""
        return isinstance(demand, Counts)

    @classmethod
    def around(
        cls, demand: Demand, periods: Array, window: int, chance: Array, goal: Array
    ) -> Self:
        """Tables for about `window` levels on each side of the `chance` quantile or `goal`,
        whichever is lower. Families that cannot skip ahead start at their lowest value."""
        if isinstance(demand, Counts):
            return cls._of_counts(demand, periods, 2 * window, (chance, goal))
        return cls.of(demand, periods, 2 * window)

    @classmethod
    def _of_counts(
        cls, demand: Counts, periods: Array, size: int, aim: tuple[Array, Array] | None
    ) -> Self:
        mean, dispersion, lowest = total_law(demand, periods)
        highest, start = demand.support(periods)[1], lowest
        if aim is not None:
            chance, goal = lax.stop_gradient((aim[0], jnp.minimum(aim[1], highest)))
            start = skip_counts(size // 2, mean, dispersion, lowest, chance, goal)
        pmf = count_table(mean, dispersion, start, size)
        cdf = start.below[..., None] + running_sum(pmf)
        # Summing (k + 1) (1 + d) P(k + 1) = (m + k d) P(k) gives both losses at k + 1 from the
        # probabilities at k alone. A running sum of the cdf would miss levels that were skipped.
        k, m = start.level[..., None] + indexes(size), mean[..., None]
        shared = (m + k * dispersion[..., None]) * pmf
        last = k[..., -1], pmf[..., -1], mean, dispersion, 1 - cdf[..., -1]
        above = _above(pmf, cdf, count_tail(*lax.stop_gradient(last)))
        loss = shared + (k + 1 - m) * jnp.where(k + 1 > m, -above, cdf)
        return cls(start.level, highest, mean, pmf, cdf, loss, start.level > lowest.level)

    @classmethod
    def from_table(cls, lowest: Array, highest: Array, mean: Array, pmf: Array) -> Self:
        cdf = running_sum(pmf)
        gap = lowest[..., None] + 1 + indexes(pmf.shape[-1]) - mean[..., None]
        loss = running_sum(cdf) - jnp.where(gap > 0, gap, 0.0)
        return cls(lowest, highest, mean, pmf, cdf, loss, jnp.zeros_like(lowest, bool))

    def reaches(self, level: Array) -> Array:
        """Whether the tables settle every level up to this one."""
        return jnp.minimum(level, self.highest) < self.lowest + self.pmf.shape[-1]

    def _look_up(self, table: Array, levels: Array, above: Array | float) -> Array:
        index = levels - self.lowest[..., None]
        inside = jnp.where(index >= 0, take(table, index), 0.0)
        return jnp.where(levels > self.highest[..., None], above, inside)

    def at_most(self, levels: Array) -> Array:
        """P(D <= y)."""
        return self._look_up(self.cdf, levels, 1.0)

    def _both(self, levels: Array, smaller: Array) -> tuple[Array, Array]:
        gap = levels - self.mean[..., None]
        is_above = (gap > 0) & (levels > self.lowest[..., None])
        is_past = levels - 1 > self.highest[..., None]
        smaller, is_above = jnp.where(is_past, 0.0, smaller), is_above | is_past
        return smaller + jnp.where(is_above, gap, 0.0), smaller - jnp.where(is_above, 0.0, gap)

    def losses(self, levels: Array) -> tuple[Array, Array]:
        """`surplus` and `shortage`."""
        return self._both(levels, self._look_up(self.smaller_loss, levels - 1, 0.0))

    def losses_from(self, start: Array, size: int) -> tuple[Array, Array]:
        """`losses` at `size` consecutive levels."""
        table = shift(self.smaller_loss, start - 1 - self.lowest, size)
        return self._both(start[..., None] + indexes(size), table)

    def surplus(self, levels: Array) -> Array:
        """E max(y - D, 0)."""
        return self.losses(levels)[0]

    def shortage(self, levels: Array) -> Array:
        """E max(D - y, 0)."""
        return self.losses(levels)[1]


def _above(pmf: Array, cdf: Array, past_end: Array) -> Array:
    """1 - cdf, but summed from the top, which keeps the digits of the far tail.

    Derivatives are those of the plain difference, as they compile far sooner.
    """
    fixed, rough = lax.stop_gradient((pmf, 1 - cdf))
    exact = running_sum(fixed[..., ::-1])[..., ::-1] - fixed + past_end[..., None]
    return exact + ((1 - cdf) - rough)
