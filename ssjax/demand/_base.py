"""What every solver needs to know about a distribution of demand."""

import operator
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from ssjax import _rules as rules
from ssjax._records import Array, Inputs, batch_shape, broadcast, is_traced, on_host
from ssjax._rules import Rule
from ssjax._status import MAX_LEVELS
from ssjax.numerics import shift

# Demand falls outside its `_support` with a chance below exp(-TAIL_EXPONENT) = 3e-18.
TAIL_SIGMAS = 9.0
TAIL_EXPONENT = TAIL_SIGMAS**2 / 2
NO_DEMAND_BELOW = 1e-25
PERIOD_BITS = 14
MAX_LEAD_TIME = 10_000


class Demand(Inputs):
    """Demand in one period, in whole units, independent from period to period.

    Methods that return tables take flat or broadcast JAX arrays. The others work on the host too.
    """

    # Whether a fraction of a period has a distribution.
    _splits_in_time = False

    def probabilities(self, size: int, periods: Array = 1) -> Array:
        """P(0), ..., P(size - 1) for the total demand of `periods` periods, on a new last axis.

        >>> import ssjax
        >>> ssjax.Discrete([0.5, 0.5]).probabilities(3, periods=2).round(12)
        array([0.25, 0.5 , 0.25])
        """
        if not 0 < operator.index(size) <= MAX_LEVELS:
            raise ValueError(f"size must be from 1 to {MAX_LEVELS}, but is {size}")
        total = _Total(self, periods)
        shape = batch_shape(total)
        if is_traced(total):
            return _probabilities(broadcast(total, shape), size)
        total = on_host(total)
        with np.errstate(all="ignore"):
            checks = [*total.demand._rules(), *total.demand._time_rules("periods", total.periods)]
        rules.enforce(checks, shape)
        with jax.enable_x64(True):
            return np.maximum(np.asarray(_probabilities(broadcast(total, shape), size)), 0.0)

    def _rules(self, axes: int = 0) -> Iterator[Rule]:
        """The rules for the parameters, of which `axes` trailing axes are periods or states."""
        raise NotImplementedError

    def _time_rules(self, field: str, periods: Array, axes: int = 0) -> Iterator[Rule]:
        yield from rules.non_negative(field, periods, axes)
        limit = f"must be at most {MAX_LEAD_TIME:,} periods"
        yield Rule(field, periods, periods <= MAX_LEAD_TIME, limit, axes=axes)
        if not self._splits_in_time:
            yield Rule(
                field,
                periods,
                periods % 1 == 0,
                f"must be a whole number of periods for {type(self).__name__} demand",
                axes=axes,
                advice="only Poisson, negative binomial, gamma and compound demand split in time",
            )

    def _moments(self) -> tuple[Array, Array]:
        """Mean and variance, good enough to choose array sizes."""
        raise NotImplementedError

    def _is_absent(self) -> Array:
        """Whether demand is always zero."""
        return self._moments()[0] < NO_DEMAND_BELOW

    def _mean(self) -> Array:
        """The exact mean."""
        return self._moments()[0]

    def _total_mean(self, periods: Array) -> Array:
        """The exact mean of the total of `periods` periods."""
        return periods * self._mean()

    def _chance_of_any(self) -> Array:
        """P(demand > 0), with full relative precision for slow movers."""
        raise NotImplementedError

    def _support(self, periods: Array) -> tuple[Array, Array]:
        """Whole numbers between which the total of `periods` periods all but surely lies."""
        raise NotImplementedError

    def _table(self, size: int) -> Array:
        """P(0), ..., P(size - 1) for one period."""
        raise NotImplementedError

    def _total_table(self, periods: Array, size: int) -> Array:
        """`size` probabilities of the total of `periods` periods, from its lowest value up."""
        raise NotImplementedError


class _Total(Inputs):
    demand: Demand
    periods: Array


@jax.jit(static_argnames="size")
def _probabilities(total: _Total, size: int) -> Array:
    demand, periods = total.demand, jnp.asarray(total.periods, float)
    return shift(demand._total_table(periods, size), -demand._support(periods)[0], size)


def require_demand(value: object) -> None:
    if not isinstance(value, Demand):
        raise TypeError(
            f"demand must be a distribution such as ssjax.Poisson(mean), not {type(value).__name__}"
        )
