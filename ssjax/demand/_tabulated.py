"""Demand given by a table of probabilities."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from ssjax import _rules as rules
from ssjax._records import Array, namespace, series
from ssjax._rules import Rule
from ssjax.demand._base import PERIOD_BITS, Demand
from ssjax.demand._counts import divisible_highest
from ssjax.numerics import from_circle, to_circle, whole_power

_SUM_TOLERANCE = 1e-6  # lets in tables rounded to float32, which are then rescaled


def probability_rules(field: str, pmf: Array, axes: int) -> Iterator[Rule]:
    """The rules for probabilities on the last axis, with `axes` more of the item's before it."""
    yield from rules.non_negative(field, pmf, axes + 1)
    total = pmf.sum(axis=-1)
    yield Rule(field, total, abs(total - 1) <= _SUM_TOLERANCE, "must sum to 1", axes=axes)


def convolution_power(table: Array, periods: Array) -> Array:
    """The distribution of the sum of a whole number of draws from `table`."""
    periods = periods[..., None]
    power = from_circle(whole_power(to_circle(table), periods, PERIOD_BITS))
    return jnp.where(periods == 1, table, power)  # spares the common case any rounding


def _normalised(pmf: Array) -> Array:
    return pmf / pmf.sum(axis=-1, keepdims=True)


def _raw_moments(pmf: Array) -> tuple[Array, Array]:
    counts = np.arange(pmf.shape[-1], dtype=float)
    total = pmf.sum(axis=-1)
    return pmf @ counts / total, pmf @ counts**2 / total


def _resized(pmf: Array, size: int) -> Array:
    pmf = _normalised(pmf)[..., :size]
    return jnp.pad(pmf, [(0, 0)] * (pmf.ndim - 1) + [(0, size - pmf.shape[-1])])


class Discrete(Demand):
    """Any probabilities of 0, 1, 2, ... on the last axis."""

    pmf: Array = series()

    def _rules(self, axes: int = 0) -> Iterator[Rule]:
        yield from probability_rules("demand.pmf", self.pmf, axes)

    def _moments(self) -> tuple[Array, Array]:
        mean, square = _raw_moments(self.pmf)
        return mean, namespace(self).maximum(square - mean**2, 0.0)

    def _chance_of_any(self) -> Array:
        return _normalised(self.pmf)[..., 1:].sum(axis=-1)

    def _support(self, periods: Array) -> tuple[Array, Array]:
        # Values of probability zero stay inside, since costs have derivatives by them too.
        zero = namespace(self, periods).zeros(self.pmf.shape[:-1])
        return zero * periods, zero + periods * (self.pmf.shape[-1] - 1)

    def _table(self, size: int) -> Array:
        return _resized(self.pmf, size)

    def _total_table(self, periods: Array, size: int) -> Array:
        return convolution_power(self._table(size), periods)


class CompoundPoisson(Demand):
    """Poisson arrivals at `rate` a period, each taking 0, 1, 2, ... units by `size_pmf`."""

    rate: Array
    size_pmf: Array = series()

    _splits_in_time = True

    def _rules(self, axes: int = 0) -> Iterator[Rule]:
        yield from rules.non_negative("demand.rate", self.rate, axes)
        yield from probability_rules("demand.size_pmf", self.size_pmf, axes)

    def _moments(self) -> tuple[Array, Array]:
        mean, square = _raw_moments(self.size_pmf)
        return self.rate * mean, self.rate * square

    def _chance_of_any(self) -> Array:
        return -jnp.expm1(-self.rate * Discrete(self.size_pmf)._chance_of_any())

    def _support(self, periods: Array) -> tuple[Array, Array]:
        mean, variance = self._moments()
        highest = divisible_highest(mean * periods, variance * periods, self.size_pmf.shape[-1])
        return namespace(highest).zeros_like(highest), highest

    def _table(self, size: int) -> Array:
        return self._total_table(jnp.ones_like(self.rate), size)

    def _total_table(self, periods: Array, size: int) -> Array:
        exponent = (self.rate * periods)[..., None] * (to_circle(_resized(self.size_pmf, size)) - 1)
        # Transforming the excess over "no demand" keeps a slow mover's small terms precise.
        return from_circle(jnp.expm1(exponent)).at[..., 0].add(1.0)
