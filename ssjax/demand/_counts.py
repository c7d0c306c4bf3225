"""Poisson and negative binomial demand, whose sums over time stay in the family."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import lax

from ssjax import _rules as rules
from ssjax._records import Array, namespace
from ssjax._rules import Rule
from ssjax.demand._base import NO_DEMAND_BELOW, TAIL_EXPONENT, TAIL_SIGMAS, Demand
from ssjax.numerics import CountStart, count_log_zero, count_lowest, count_start, count_table, shift

_ROUNDING = 1e-9  # a variance this far below the mean, as from a squared deviation, is the mean


def divisible_highest(mean: Array, variance: Array, scale: Array) -> Array:
    """Bernstein's bound on a sum of non-negative jumps whose tail decays over `scale` units."""
    xp = namespace(mean, variance, scale)
    return xp.ceil(mean + TAIL_SIGMAS * xp.sqrt(variance) + TAIL_EXPONENT * scale)


def variance_needs_mean(mean: Array, variance: Array, axes: int) -> Rule:
    holds = (mean > 0) | (variance == 0)
    return Rule("demand.variance", variance, holds, "must be zero when the mean is", axes=axes)


class Counts(Demand):
    _splits_in_time = True

    def _dispersion(self) -> Array:
        mean, variance = self._moments()
        xp = namespace(self)
        present = mean >= NO_DEMAND_BELOW
        return xp.where(present, variance - mean, 0.0) / xp.where(present, mean, 1.0)

    def _chance_of_any(self) -> Array:
        return -jnp.expm1(count_log_zero(self._mean(), self._dispersion()))

    def _support(self, periods: Array) -> tuple[Array, Array]:
        mean, variance = self._moments()
        mean, dispersion = mean * periods, self._dispersion()
        highest = divisible_highest(mean, variance * periods, 1 + dispersion)
        return count_lowest(mean, dispersion), highest

    def _total_law(self, periods: Array) -> tuple[Array, Array, CountStart]:
        """The mean, the dispersion and the lowest count of a total."""
        mean = self._mean() * periods
        dispersion = jnp.broadcast_to(self._dispersion(), mean.shape)
        dispersion += lax.stop_gradient(jnp.maximum(-dispersion, 0.0))  # rounding may dip below 0
        lowest = lax.stop_gradient(self._support(periods)[0])
        return mean, dispersion, count_start(mean, dispersion, lowest)

    def _table(self, size: int) -> Array:
        mean, dispersion, start = self._total_law(1.0)
        return shift(count_table(mean, dispersion, start, size), -start.level, size)

    def _total_table(self, periods: Array, size: int) -> Array:
        return count_table(*self._total_law(periods), size)


class Poisson(Counts):
    """P(k) = exp(-mean) mean^k / k!."""

    mean: Array

    def _rules(self, axes: int = 0) -> Iterator[Rule]:
        yield from rules.non_negative("demand.mean", self.mean, axes)

    def _moments(self) -> tuple[Array, Array]:
        return self.mean, self.mean


class NegativeBinomial(Counts):
    """Counts that vary more than Poisson ones. A variance equal to the mean is Poisson."""

    mean: Array
    variance: Array

    def _rules(self, axes: int = 0) -> Iterator[Rule]:
        yield from rules.non_negative("demand.mean", self.mean, axes)
        yield from rules.non_negative("demand.variance", self.variance, axes)
        yield Rule(
            "demand.variance",
            self.variance,
            self.variance >= self.mean * (1 - _ROUNDING),
            "must be at least the mean",
            axes=axes,
            advice="steadier demand needs the normal or gamma distribution",
        )
        yield variance_needs_mean(self.mean, self.variance, axes)

    def _moments(self) -> tuple[Array, Array]:
        return self.mean, self.variance
