"""The arithmetic of one backward step, for any model with a fixed cost and one stock level:

    E f(y - D),    and    min over y >= x of K δ(y - x) + J(y).

Functions are tabulated on a window of whole levels, which lie on the last axis. Each model says
for itself what J is, which costs count as equal, and why its window is wide enough.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ssjax._arrays import Array
from ssjax.numerics import convolve, indexes, running_minimum_from_end, take


def after_demand(values: Array, slope_below: Array, pmf: Array, mean: Array) -> tuple[Array, Array]:
    """E f(y - D) at the window's lowest level, and its slope from each level to the next.

    f has these `values` on the window, and goes on below it as a line of slope `slope_below`.
    Less that slope, its slopes vanish below the window, so no tail of D has to be cut off. The
    slope from the top level takes f to rise by `slope_below` there too, for want of its value.
    """
    tail = slope_below[..., None]
    bends = jnp.diff(values) - tail
    bends = jnp.pad(bends, [(0, 0)] * (bends.ndim - 1) + [(0, 1)])
    return values[..., 0] - slope_below * mean, tail + convolve(bends, pmf)


class Offers(NamedTuple):
    """The best order from each position, whether or not it pays."""

    targets: Array  # the index that it reaches, or the window's length if no level is allowed
    gains: Array  # what it saves, net of the fixed cost


def best_offers(
    values: Array, fixed_cost: Array, tie: Array, allowed: Array | bool = True
) -> Offers:
    """For J in `values`, the lowest `allowed` level within `tie` of the best at or above each."""
    values, fixed_cost = lax.stop_gradient((values, fixed_cost))
    window = values.shape[-1]
    best = running_minimum_from_end(jnp.where(allowed, values, jnp.inf))
    # An order stops at the first level that nothing above it beats.
    stops = allowed & (values <= best + tie[..., None])
    targets = running_minimum_from_end(jnp.where(stops, indexes(window), window))
    return Offers(targets, values - best - fixed_cost[..., None])


def with_orders(values: Array, fixed_cost: Array, orders: Array, targets: Array) -> jax.Array:
    """f for J in `values`, if the positions in `orders` are raised to the indexes in `targets`."""
    return jnp.where(orders, fixed_cost[..., None] + take(values, targets), values)
