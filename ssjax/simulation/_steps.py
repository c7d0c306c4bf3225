"""What happens to the inventory position from one period to the next."""

import jax.numpy as jnp
from jax import Array, lax


def after_ordering(position: Array, low: Array, top: Array, packed: Array) -> Array:
    """Order up to `top`, or if `packed` in multiples of `top - low`, at or below `low`."""
    size = top - low
    lifted = jnp.where(packed, position + size * (jnp.floor((low - position) / size) + 1), top)
    return jnp.where(position <= low, lifted, position)


def follow(
    position: Array, demand: Array, low: Array, top: Array, packed: Array, lost_sales: bool
) -> tuple[Array, Array, Array]:
    """The last position, and each period's order and position after it. Time is on axis 0."""

    def step(position: Array, demand: Array) -> tuple[Array, tuple[Array, Array]]:
        level = after_ordering(position, low, top, packed)
        left = jnp.maximum(level - demand, 0.0) if lost_sales else level - demand
        return left, (level - position, level)

    position, (orders, levels) = lax.scan(step, position, demand)
    return position, orders, levels
