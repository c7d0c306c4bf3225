"""Demand from a fixed number of customers."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import gammaln

from ssjax import _rules as rules
from ssjax._arrays import Array, Numbers
from ssjax._records import namespace
from ssjax._rules import Rule
from ssjax.demand._base import Demand
from ssjax.demand._counts import divisible_highest
from ssjax.numerics import clipped, indexes


class Binomial(Demand):
    """Each of `trials` customers takes one unit with this `chance`, whatever the others do.

    Args:
        trials: A whole number, which has no derivative.
        chance: From 0 to 1.

    Examples:
        >>> import ssjax
        >>> ssjax.Binomial(2, 0.5).probabilities(4).round(9)
        array([0.25, 0.5 , 0.25, 0.  ])
    """

    trials: Numbers
    chance: Numbers

    fixed_fields = ("trials",)

    def rules(self) -> Iterator[Rule]:
        yield from rules.non_negative("trials", self.trials)
        yield from rules.whole("trials", self.trials)
        yield from rules.share("chance", self.chance)

    def expectation(self) -> Array:
        return lax.stop_gradient(self.trials) * self.chance

    def rough_moments(self) -> tuple[Array, Array]:
        mean = self.trials * self.chance
        return mean, mean * (1 - self.chance)

    def _variance(self) -> Array:
        return self.rough_moments()[1]

    def support(self, periods: Array | float) -> tuple[Array, Array]:
        xp, (mean, variance) = namespace(self, periods), self.rough_moments()
        likely = divisible_highest(mean * periods, variance * periods, 1.0)
        return 0 * likely, xp.minimum(likely, xp.ceil(self.trials * periods))

    def chance_of_any(self) -> Array:
        return -jnp.expm1(lax.stop_gradient(self.trials) * self._logs()[1])

    def _logs(self) -> tuple[Array, Array]:
        """Of the chance and of the rest. Kept just off 0, they give the derivative from inside."""
        chance, rest = (clipped(own, 1e-150) for own in (self.chance, 1 - self.chance))
        is_small = chance < 0.5
        near_one = jnp.log1p(-jnp.where(is_small, chance, 0.0))
        return jnp.log(chance), jnp.where(is_small, near_one, jnp.log(rest))

    def table(self, size: int) -> Array:
        n, (taken, left) = lax.stop_gradient(self.trials)[..., None], self._logs()
        k = jnp.minimum(indexes(size), n)
        ways = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
        pmf = jnp.exp(ways + k * taken[..., None] + (n - k) * left[..., None])
        return jnp.where(indexes(size) <= n, pmf, 0.0)
