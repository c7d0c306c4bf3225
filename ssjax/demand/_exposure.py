"""Demand over several periods, and what it leaves of a stock level."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from ssjax.demand._base import Demand
from ssjax.numerics import running_sum, take


class Exposure(NamedTuple):
    """Tables for a total demand D, whose index 0 stands for its lowest value.

    Everything at a level y follows from the probabilities up to y and the exact mean, so a heavy
    tail is never cut off. Levels go on a last axis, and are right wherever `reaches` holds.
    """

    lowest: Array
    highest: Array
    mean: Array
    pmf: Array
    cdf: Array
    summed_cdf: Array

    @classmethod
    def of(cls, demand: Demand, periods: Array, size: int) -> Self:
        pmf = demand._total_table(periods, size)
        return cls.from_table(*demand._support(periods), demand._total_mean(periods), pmf)

    @classmethod
    def from_table(cls, lowest: Array, highest: Array, mean: Array, pmf: Array) -> Self:
        cdf = running_sum(pmf)
        return cls(lowest, highest, mean, pmf, cdf, running_sum(cdf))

    def reaches(self, level: Array) -> Array:
        """Whether the tables settle every level up to this one."""
        return jnp.minimum(level, self.highest) < self.lowest + self.pmf.shape[-1]

    def _look_up(self, table: Array, levels: Array, above: Array | float) -> Array:
        index = levels - self.lowest[..., None]
        inside = jnp.where(index >= 0, take(table, index), 0.0)
        return jnp.where(levels > self.highest[..., None], above, inside)

    def exactly(self, levels: Array) -> Array:
        """P(D = y)."""
        return self._look_up(self.pmf, levels, 0.0)

    def at_most(self, levels: Array) -> Array:
        """P(D <= y)."""
        return self._look_up(self.cdf, levels, 1.0)

    def surplus(self, levels: Array) -> Array:
        """E max(y - D, 0)."""
        return self._look_up(self.summed_cdf, levels - 1, levels - self.mean[..., None])

    def shortage(self, levels: Array) -> Array:
        """E max(D - y, 0)."""
        return self.surplus(levels) - (levels - self.mean[..., None])
