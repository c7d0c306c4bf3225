"""Counts that vary less than Poisson ones, with exactly the mean and variance given.

Demand is a certain c units, one more with the chance q, and a Poisson count. Then the mean less
the variance is c + q², which settles c and q, and the Poisson count has the rest of the mean.
"""

from collections.abc import Iterator

from ssjax._arrays import Array, Numbers
from ssjax._records import namespace
from ssjax._rules import Rule, non_negative
from ssjax.demand._counts import NegativeBinomial, variance_needs_mean
from ssjax.demand._parts import InParts
from ssjax.numerics import padded


class Steady(InParts):
    """Counts with this mean and variance, which may be as low as whole units allow.

    Below the mean, the variance is met by a Poisson count on top of demand that is nearly
    certain. At or above it, this is `NegativeBinomial`, which is then quicker. Part of a period
    has its share of the mean and the variance.

    Args:
        mean: Of one period.
        variance: Of one period. Where f is the fraction of the mean, whole units have a variance
            of at least f (1 - f), and a lower one is raised to that.

    Examples:
        >>> import ssjax
        >>> ssjax.Steady(1.5, 0.25).probabilities(4).round(9)
        array([0. , 0.5, 0.5, 0. ])
    """

    mean: Numbers
    variance: Numbers

    def rules(self) -> Iterator[Rule]:
        yield from non_negative("mean", self.mean)
        yield from non_negative("variance", self.variance)
        yield variance_needs_mean(self.mean, self.variance)

    def rough_moments(self) -> tuple[Array, Array]:
        part = self.mean % 1
        return self.mean, namespace(self).where(
            self.variance < part * (1 - part), part * (1 - part), self.variance
        )

    def expectation(self) -> Array:
        return self.mean

    def _variance(self) -> Array:
        return self.rough_moments()[1]

    def _terms(self) -> tuple[Array, Array, NegativeBinomial]:
        """c, q and the random count."""
        xp, (mean, variance) = namespace(self), self.rough_moments()
        gap = xp.where(variance < mean, mean - variance, 0.0)
        # A whole gap has q = 1, as the root of q² has no derivative at 0.
        certain = xp.maximum(xp.ceil(gap) - 1, 0.0)
        chance = xp.where(gap > 0, xp.sqrt(xp.where(gap > 0, gap - certain, 1.0)), 0.0)
        rest = mean - certain - chance
        rest = xp.where(rest < 0, 0.0, rest)
        return certain, chance, NegativeBinomial(rest, xp.where(gap > 0, rest, variance))

    def _lowest(self) -> Array:
        certain, _, count = self._terms()
        return certain + count.support(1.0)[0]

    def _from_lowest(self, size: int) -> Array:
        _, chance, count = self._terms()
        table = count.total_table(0 * chance + 1, size)
        return table + chance[..., None] * (padded(table, 1, 0)[..., :size] - table)

    def chance_of_any(self) -> Array:
        certain, chance, count = self._terms()
        some = chance + (1 - chance) * count.chance_of_any()
        return namespace(self).where(certain > 0, 1.0, some)

    def support(self, periods: Array | float) -> tuple[Array, Array]:
        whole, last = self._split(periods)
        (certain, _, count), (last_certain, _, last_count) = self._terms(), last._terms()
        highest = whole * (certain + 1) + last_certain + 1
        return self._lowest_total(periods), highest + count.support(whole)[1] + last_count.support(
            1.0
        )[1]
