"""Random lead times, period by period, whose orders never overtake each other.

A period's age is that of the newest order that could have arrived in it: every order at least
that old is in. Ages rise by at most one a period, and have the lead time's law. Kaplan's process
draws a limit each period, and takes the lesser of it and the last age plus one. That gives any law
whose hazard never falls. For another, the age walks up and down by Metropolis's rule.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from ssjax._arrays import Array
from ssjax.numerics import scan


class Ages(NamedTuple):
    """Laws lie on the last axis, and the axes before it broadcast against ages and chances."""

    chances: Array
    above: Array  # the chance of more than each age
    limit_above: Array  # and of a limit above it
    has_limits: Array

    @classmethod
    def of(cls, chances: Array) -> Self:
        at_least = jnp.cumsum(chances[..., ::-1], axis=-1)[..., ::-1]
        above = jnp.concatenate([at_least[..., 1:], 0 * at_least[..., :1]], axis=-1)
        survives = above / jnp.where(at_least > 0, at_least, 1.0)
        # A tail that is too rare to matter may have been bent by rounding or by its end.
        falls = (jnp.diff(survives, axis=-1) <= 1e-6) | (above[..., :-1] < 1e-7)
        return cls(chances, above, jax.lax.cummin(survives, survives.ndim - 1), falls.all(axis=-1))

    def drawn(self, uniform: Array) -> Array:
        """Lead times by the law, independent of each other."""
        return (uniform[..., None] < self.above).sum(axis=-1)

    def after(self, age: Array, uniform: Array) -> Array:
        """The ages of the next period."""
        limit = jnp.where(uniform[..., None] < self.limit_above, 1, 0).sum(axis=-1)
        step, ages = jnp.where(uniform < 0.5, 1, -1), jnp.arange(self.chances.shape[-1])
        here, there = ((self.chances * (ages == at[..., None])).sum(-1) for at in (age, age + step))
        walked = jnp.where(2 * uniform % 1 * here < there, age + step, age)
        return jnp.where(self.has_limits, jnp.minimum(age + 1, limit), walked)


@jax.jit
def age_path(chances: Array, uniform: Array) -> Array:
    """Ages for chances with time on the first axis, from a start by the law."""
    ages = Ages.of(chances)
    first = ages.drawn(uniform[0])
    _, later = scan(lambda age, chance: (ages.after(age, chance),) * 2, first, uniform[1:])
    return jnp.concatenate([first[None], later])
