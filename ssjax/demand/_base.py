"""The protocol of demand: all that a solver may ask of a distribution."""

import operator
from collections.abc import Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ssjax._arrays import Array, ArrayLike, Numbers
from ssjax._records import Inputs, batch_shape, broadcast, is_traced, leaves, on_host
from ssjax._rules import Rule, enforce, non_negative
from ssjax._status import MAX_LEVELS
from ssjax.numerics import from_circle, shift, to_circle, whole_power

# Demand falls outside its `support` with a chance below exp(-TAIL_EXPONENT) = 3e-18.
TAIL_SIGMAS = 9.0
TAIL_EXPONENT = TAIL_SIGMAS**2 / 2
NO_DEMAND_BELOW = 1e-25
MAX_LEAD_TIME = 10_000
_PERIOD_BITS = 14


class Demand(Inputs):
    """Demand in one period, in whole units, independent from period to period.

    To add a family, subclass this, annotate its parameters as fields, and write `expectation`,
    `rough_moments`, `support` and `table`. The other methods follow from those four. The family
    then broadcasts, compiles and differentiates in every solver.

    Solvers call these methods, and a caller who wants a distribution calls `probabilities`.
    `rules`, `rough_moments`, `is_absent` and `support` get NumPy fields as well as JAX ones, so
    write them with operators alone. The others get float64 JAX fields of one batch shape.

    Attributes:
        splits_in_time: Whether part of a period has a distribution, in which case the family
            must write its own `total_table`. Otherwise `Problem` takes a lead time of 1.25 to be
            1 three times in four, and 2 the fourth time.

    Examples:
        >>> import jax.numpy as jnp, ssjax
        >>> class Geometric(ssjax.Demand):
        ...     mean: float
        ...
        ...     def expectation(self):
        ...         return self.mean
        ...
        ...     def rough_moments(self):
        ...         return self.mean, self.mean * (1 + self.mean)
        ...
        ...     def support(self, periods):
        ...         highest = (2 * periods + 90) * (1 + self.mean) // 1  # rounded down
        ...         return 0 * highest, highest  # both of the broadcast shape
        ...
        ...     def table(self, size):
        ...         ratio = (self.mean / (1 + self.mean))[..., None]
        ...         return (1 - ratio) * ratio ** jnp.arange(size)
        >>> Geometric(1.0).probabilities(3, periods=2).round(9)
        array([0.25  , 0.25  , 0.1875])
    """

    splits_in_time: ClassVar[bool] = False

    def probabilities(self, size: int, periods: ArrayLike = 1) -> Float[Array, "*batch size"]:
        """The distribution of the total demand of some periods.

        Args:
            size: How many probabilities to give.
            periods: How many periods to add up. It broadcasts against the parameters.

        Returns:
            P(0), ..., P(size - 1), on a new last axis.

        Examples:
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
            checks = [
                *demand_rules(total.demand),
                *duration_rules(total.demand, "periods", total.periods),
            ]
        enforce(checks, shape)
        with jax.enable_x64(True):
            return np.maximum(np.asarray(_probabilities(broadcast(total, shape), size)), 0.0)

    def expectation(self) -> Array:
        """The exact mean of one period. Costs rest on it, since no table holds a whole tail.

        Returns:
            One mean an item.
        """
        raise self._unwritten("expectation")

    def rough_moments(self) -> tuple[Array, Array]:
        """The mean and variance of one period, near enough to choose array sizes.

        The mean must be zero only where there is no demand.

        Returns:
            The mean and the variance, one of each an item.
        """
        raise self._unwritten("rough_moments")

    def support(self, periods: Array | float) -> tuple[Array, Array]:
        """Whole numbers that the total of `periods` periods lies between, but for a 1e-17 chance.

        Both have the shape that `periods` and the fields broadcast to. Wider is safe. A family
        whose lower end can be above zero must write its own `total_table`.

        Args:
            periods: How many periods are added up.

        Returns:
            The lowest and the highest total.
        """
        raise self._unwritten("support")

    def table(self, size: int) -> Float[Array, "*batch size"]:
        """The distribution of one period.

        It needs a finite derivative by every field, also where a probability is zero, or
        sensitivities are NaN. So mask the inputs of `log` and `gammaln`, and not only the result.

        Args:
            size: How many probabilities to give. The tail is left off, with no rescaling.

        Returns:
            P(0), ..., P(size - 1), on a new last axis.
        """
        raise self._unwritten("table")

    def rules(self) -> Iterator[Rule]:
        """What the parameters must satisfy: by default, to be finite and not negative.

        Yields:
            Each `ssjax.Rule`, in the order to check them.
        """
        for leaf in leaves(self):
            yield from non_negative(leaf.name, leaf.value, leaf.axes)

    def is_absent(self) -> Array:
        """Whether demand is always zero.

        Returns:
            One truth value an item. Solvers give those items the status NO_DEMAND.
        """
        return self.rough_moments()[0] < NO_DEMAND_BELOW

    def chance_of_any(self) -> Array:
        """P(demand > 0). The default is 1 - P(0), which loses digits for very slow movers.

        Returns:
            One probability an item.
        """
        return 1 - self.table(1)[..., 0]

    def total_expectation(self, periods: Array) -> Array:
        """The exact mean of the total of `periods` periods.

        Args:
            periods: How many periods are added up, for each item.

        Returns:
            One mean an item.
        """
        return periods * self.expectation()

    def rough_total_variance(self, periods: Array | float) -> Array:
        """The variance of a total, near enough to choose array sizes.

        Args:
            periods: How many periods are added up.

        Returns:
            By default that of independent periods, from `rough_moments`.
        """
        return self.rough_moments()[1] * periods

    def total_table(self, periods: Array, size: int) -> Float[Array, "*batch size"]:
        """The distribution of the total of `periods` periods, from the start of its `support` up.

        Args:
            periods: How many periods are added up, for each item. It may be zero.
            size: How many probabilities to give.

        Returns:
            P(lowest), ..., P(lowest + size - 1) on a new last axis, where `lowest` is
                `support(periods)[0]`.
        """
        return convolution_power(self.table(size), periods)

    def _unwritten(self, method: str) -> NotImplementedError:
        return NotImplementedError(f"{type(self).__name__} demand must define {method}")


def convolution_power(table: Array, periods: Array) -> Array:
    """The distribution of the sum of a whole number of draws from `table`."""
    periods = periods[..., None]
    power = from_circle(whole_power(to_circle(table), periods, _PERIOD_BITS))
    return jnp.where(periods == 1, table, power)  # spares the common case any rounding


def demand_rules(demand: Demand, axes: int = 0) -> Iterator[Rule]:
    """The rules of a problem's `demand`, of which `axes` trailing axes are periods or states."""
    for rule in demand.rules():
        yield rule._replace(field=f"demand.{rule.field}", axes=rule.axes + axes)
    if type(demand).total_table is Demand.total_table:
        # The default adds up whole periods from zero, and would misplace any other total.
        suits = (demand.support(MAX_LEAD_TIME + 1.0)[0] == 0) & (not demand.splits_in_time)
        need = "needs its own total_table, as it splits in time or its support starts above 0"
        yield Rule("demand", None, suits, need, axes=axes)


def duration_rules(demand: Demand, field: str, periods: Array, axes: int = 0) -> Iterator[Rule]:
    """The rules for a number of periods, such as a lead time, that `demand` is added up over."""
    yield from non_negative(field, periods, axes)
    limit = f"must be at most {MAX_LEAD_TIME:,} periods"
    yield Rule(field, periods, periods <= MAX_LEAD_TIME, limit, axes=axes)
    if not demand.splits_in_time:
        yield Rule(
            field,
            periods,
            periods % 1 == 0,
            f"must be a whole number of periods for {type(demand).__name__} demand",
            axes=axes,
            advice="this family gives no distribution for part of a period",
        )


class _Total(Inputs):
    demand: Demand
    periods: Numbers


@jax.jit(static_argnames="size")
def _probabilities(total: _Total, size: int) -> Array:
    demand, periods = total.demand, jnp.asarray(total.periods, float)
    return shift(demand.total_table(periods, size), -demand.support(periods)[0], size)


def require_demand(value: object) -> None:
    if not isinstance(value, Demand):
        raise TypeError(
            f"demand must be a distribution such as ssjax.Poisson(mean), not {type(value).__name__}"
        )
