"""Bisection over whole numbers, for a whole batch at once."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from ssjax._arrays import Array

FARTHEST = 1e15  # float64 halves every interval exactly up to here


def first_where(holds: Callable[[jax.Array], Array], low: Array, high: Array) -> jax.Array:
    """The least whole number from `low` on at which `holds`, or `high` if there is none before.

    Once true, `holds` must stay true.
    """

    def halve(ends: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        low, high = ends
        middle = jnp.floor((low + high) / 2)
        found = holds(middle) | (low >= high)
        return jnp.where(found, low, middle + 1), jnp.where(found, middle, high)

    low, high = lax.stop_gradient(jnp.broadcast_arrays(low, high))
    high = jnp.clip(high, -FARTHEST, FARTHEST)
    ends = jnp.clip(low, -FARTHEST, high), high
    return lax.while_loop(lambda ends: jnp.any(ends[0] < ends[1]), halve, ends)[1]
