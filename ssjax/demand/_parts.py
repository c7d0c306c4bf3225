"""Families given by a mean and a variance, of which part of a period has its share."""

from typing import Self

import jax.numpy as jnp

from ssjax._arrays import Array, Numbers
from ssjax._records import namespace
from ssjax.demand._base import Demand, convolution_power
from ssjax.numerics import convolve, shift


class InParts(Demand):
    """A total is a sum of whole periods and one last part, each in whole units by itself."""

    mean: Numbers
    variance: Numbers

    splits_in_time = True

    def _lowest(self) -> Array:
        """Where one period's table starts."""
        raise NotImplementedError

    def _from_lowest(self, size: int) -> Array:
        raise NotImplementedError

    def _split(self, periods: Array | float) -> tuple[Array, Self]:
        """Whole periods, and the last period or part of one."""
        whole = namespace(periods).maximum(namespace(periods).ceil(periods) - 1, 0.0)
        return whole, type(self)(self.mean * (periods - whole), self.variance * (periods - whole))

    def _lowest_total(self, periods: Array | float) -> Array:
        whole, last = self._split(periods)
        return whole * self._lowest() + last._lowest()

    def table(self, size: int) -> Array:
        return shift(self._from_lowest(size), -self._lowest(), size)

    def total_expectation(self, periods: Array) -> Array:
        whole, last = self._split(periods)
        return whole * self.expectation() + last.expectation()

    def total_table(self, periods: Array, size: int) -> Array:
        whole, last = self._split(periods)
        rest = last._from_lowest(size)
        total = convolve(convolution_power(self._from_lowest(size), whole), rest)
        return jnp.where(whole[..., None] == 0, rest, total)
