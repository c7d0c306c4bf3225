"""Demand over several periods, and what it leaves of a stock level."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import lax

from ssjax._arrays import Array
from ssjax.demand._base import Demand
from ssjax.demand._counts import Counts, total_law
from ssjax.numerics import count_table, indexes, running_sum, shift, skip_counts, take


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
    summed_cdf: Array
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
        # Summing (k + 1) (1 + d) P(k + 1) = (m + k d) P(k) gives E max(k + 1 - D, 0) from the
        # pmf and cdf at k alone. A running sum of the cdf would miss the levels that were skipped.
        k, m = start.level[..., None] + indexes(size), mean[..., None]
        summed = (k + 1 - m) * cdf + (m + k * dispersion[..., None]) * pmf
        return cls(start.level, highest, mean, pmf, cdf, summed, start.level > lowest.level)

    @classmethod
    def from_table(cls, lowest: Array, highest: Array, mean: Array, pmf: Array) -> Self:
        cdf = running_sum(pmf)
        return cls(lowest, highest, mean, pmf, cdf, running_sum(cdf), jnp.zeros_like(lowest, bool))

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

    def surplus(self, levels: Array) -> Array:
        """E max(y - D, 0)."""
        return self._look_up(self.summed_cdf, levels - 1, levels - self.mean[..., None])

    def surplus_from(self, start: Array, size: int) -> Array:
        """`surplus` at `size` consecutive levels."""
        levels = start[..., None] + indexes(size)
        table = shift(self.summed_cdf, start - 1 - self.lowest, size)
        return jnp.where(levels - 1 > self.highest[..., None], levels - self.mean[..., None], table)

    def shortage(self, levels: Array) -> Array:
        """E max(D - y, 0)."""
        return self.surplus(levels) - (levels - self.mean[..., None])
