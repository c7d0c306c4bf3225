"""What an (s, S) policy does to the inventory position from one period to the next."""

import jax
import jax.numpy as jnp

from ssjax._arrays import Array
from ssjax.numerics import scan


def after_ordering(
    position: Array, low: Array, top: Array, packed: Array | None = None
) -> jax.Array:
    """Order up to `top`, or where `packed` in multiples of `top - low`, at or below `low`."""
    if packed is not None:
        size = top - low
        top = jnp.where(packed, position + size * (jnp.floor((low - position) / size) + 1), top)
    return jnp.where(position <= low, top, position)


def follow(
    position: Array,
    demand: Array,
    low: Array,
    top: Array,
    packed: Array | None = None,
    lost_sales: bool = False,
) -> tuple[Array, Array, Array]:
    """The last position, and each period's order and position after it. Time is on axis 0."""

    def step(position: Array, demand: Array) -> tuple[Array, tuple[Array, Array]]:
        level = after_ordering(position, low, top, packed)
        left = jnp.maximum(level - demand, 0.0) if lost_sales else level - demand
        return left, (level - position, level)

    position, (orders, levels) = scan(step, position, jnp.asarray(demand))
    return position, orders, levels
