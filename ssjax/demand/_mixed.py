"""Demand made from other distributions: mixtures, and `as_demand`.

They share a module as each needs the other: SciPy has mixtures too, and ours may hold SciPy's.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ssjax._arrays import Array, Numbers
from ssjax._records import namespace
from ssjax._rules import Rule, share
from ssjax.demand._base import Demand
from ssjax.demand._scipy import Frozen, from_scipy
from ssjax.demand._scipy_objects import RandomVariable
from ssjax.numerics import indexes


def as_demand(distribution: Demand | Frozen | RandomVariable) -> Demand:
    """A `Demand` from a `scipy.stats` distribution. Every problem calls it by itself.

    A continuous law is rounded to whole units, and negative values of any law become zero. No tail
    is cut off: costs rest on the exact mean, and a law without one is invalid.

    Poisson, binomial, negative binomial, normal, gamma and exponential laws become ssjax's own
    families, with their derivatives and their parts of a period. For any other, SciPy is called
    for each table. That is slower, and gives no derivative by the law's parameters.

    Args:
        distribution: A frozen one such as `scipy.stats.lognorm(0.5, scale=[10, 20])`, whose array
            parameters are a batch of items. Or one of the newer objects, such as
            `scipy.stats.truncate(scipy.stats.Normal(mu=5, sigma=4), lb=0)`. A `Demand` is
            returned as it is.

    Returns:
        The demand of one period.

    Examples:
        >>> import scipy.stats, ssjax
        >>> ssjax.as_demand(scipy.stats.uniform(0, 2)).probabilities(4)
        array([0.25, 0.5 , 0.25, 0.  ])
    """
    if isinstance(distribution, Demand):
        return distribution
    from scipy import stats

    if isinstance(distribution, stats.Mixture):
        return _mixture(distribution.components, distribution.weights)
    return from_scipy(distribution)


def _mixture(components: list[RandomVariable], weights: np.ndarray) -> Demand:
    """Rounding a mixture is mixing its rounded components. Halving keeps the nesting shallow."""
    if not (half := len(components) // 2):
        return as_demand(components[0])
    first = _mixture(components[:half], weights[:half])
    second = _mixture(components[half:], weights[half:])
    return Mixture(first, second, min(weights[half:].sum() / (weights.sum() or 1.0), 1.0))


def convert_demand(record: object, field: str = "demand") -> None:
    """For `__post_init__`: make a field a `Demand`, or raise."""
    vars(record)[field] = as_demand(vars(record)[field])


if TYPE_CHECKING:

    class Demands:
        """A field that also takes a SciPy distribution, and reads back as a `Demand`."""

        def __get__(self, record: object, owner: object = None) -> Demand: ...

        def __set__(self, record: object, value: Demand | Frozen | RandomVariable) -> None: ...

else:
    Demands = Demand | Frozen | RandomVariable


def _inner_rules(name: str, demand: Demand) -> Iterator[Rule]:
    return (rule._replace(field=f"{name}.{rule.field}") for rule in demand.rules())


class Mixture(Demand):
    """Each period follows `second` with the chance `weight`, and otherwise `first`.

    Nest mixtures for more than two laws. For one law that holds in every period but is not known,
    use `ssjax.solve_uncertain`.

    Args:
        first: The usual demand.
        second: The other one, such as that of a promotion.
        weight: The chance of `second`.

    Examples:
        >>> import ssjax
        >>> float(ssjax.Mixture(ssjax.Poisson(2.0), ssjax.Poisson(22.0), 0.25).mean)
        7.0
    """

    first: Demands
    second: Demands
    weight: Numbers

    def __post_init__(self) -> None:
        convert_demand(self, "first")
        convert_demand(self, "second")
        super().__post_init__()

    def rules(self) -> Iterator[Rule]:
        yield from _inner_rules("first", self.first)
        yield from _inner_rules("second", self.second)
        yield from share("weight", self.weight)

    def _mixed(self, first: Array, second: Array) -> Array:
        return (1 - self.weight) * first + self.weight * second

    def _with_gap(self, gap: Array, *variances: Array) -> Array:
        return self._mixed(*variances) + self.weight * (1 - self.weight) * gap**2

    def expectation(self) -> Array:
        return self._mixed(self.first.expectation(), self.second.expectation())

    def rough_moments(self) -> tuple[Array, Array]:
        means, variances = zip(self.first.rough_moments(), self.second.rough_moments(), strict=True)
        return self._mixed(*means), self._with_gap(means[0] - means[1], *variances)

    def _variance(self) -> Array:
        means, variances = zip(self.first.moments(), self.second.moments(), strict=True)
        return self._with_gap(means[0] - means[1], *variances)

    def is_absent(self) -> Array:
        first, second = self.first.is_absent(), self.second.is_absent()
        return (first | (self.weight == 1)) & (second | (self.weight == 0))

    def support(self, periods: Array | float) -> tuple[Array, Array]:
        # The total is at most that of both laws together, and at most the larger in every period.
        xp, laws = namespace(self, periods), (self.first, self.second)
        both = sum(law.support(periods)[1] for law in laws)
        larger = xp.maximum(*(law.support(1.0)[1] for law in laws))
        highest = xp.minimum(both, xp.ceil(periods * larger)) + 0 * self.weight
        return 0 * highest, highest

    def chance_of_any(self) -> Array:
        return self._mixed(self.first.chance_of_any(), self.second.chance_of_any())

    def table(self, size: int) -> Array:
        weight = self.weight[..., None]
        return (1 - weight) * self.first.table(size) + weight * self.second.table(size)


class ZeroInflated(Demand):
    """No demand at all with the chance `zero_chance`, and otherwise `base`, which may be zero too.

    Args:
        base: The demand of the other periods.
        zero_chance: From 0 to 1.

    Examples:
        >>> import ssjax
        >>> ssjax.ZeroInflated(ssjax.Discrete([0.2, 0.8]), 0.5).probabilities(2).round(9)
        array([0.6, 0.4])
    """

    base: Demands
    zero_chance: Numbers

    def __post_init__(self) -> None:
        convert_demand(self, "base")
        super().__post_init__()

    def rules(self) -> Iterator[Rule]:
        yield from _inner_rules("base", self.base)
        yield from share("zero_chance", self.zero_chance)

    def _moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        kept = 1 - self.zero_chance
        return kept * mean, kept * (variance + self.zero_chance * mean**2)

    def expectation(self) -> Array:
        return (1 - self.zero_chance) * self.base.expectation()

    def rough_moments(self) -> tuple[Array, Array]:
        return self._moments(*self.base.rough_moments())

    def _variance(self) -> Array:
        return self._moments(*self.base.moments())[1]

    def is_absent(self) -> Array:
        return self.base.is_absent() | (self.zero_chance == 1)

    def support(self, periods: Array | float) -> tuple[Array, Array]:
        highest = self.base.support(periods)[1] + 0 * self.zero_chance
        return 0 * highest, highest

    def chance_of_any(self) -> Array:
        return (1 - self.zero_chance) * self.base.chance_of_any()

    def table(self, size: int) -> Array:
        chance = self.zero_chance[..., None]
        return (1 - chance) * self.base.table(size) + chance * (indexes(size) == 0)
