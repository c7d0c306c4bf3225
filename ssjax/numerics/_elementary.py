"""Roots, floors and bounds that are safe to differentiate and to compile."""

import jax
import jax.numpy as jnp
import numpy as np

from ssjax._arrays import Array
from ssjax._records import namespace


def square_root(value: Array) -> jax.Array:
    """The root, with a derivative of zero at zero, where an infinite one would spread NaN."""
    return jnp.where(value > 0, jnp.sqrt(jnp.where(value > 0, value, 1.0)), 0.0)


def steady_floor(bound: Array) -> Array:
    """A whole number just below `bound`, the same in NumPy and in compiled code.

    Bounds are often whole, and a plain floor would then turn on their last bit, so that a table
    and its `support` could start a level apart. An irrational offset moves the step off them.
    """
    return namespace(bound).floor(bound - 1 / np.pi)


def clipped(value: Array, low: float, high: float = np.inf) -> Array:
    """`value` without the rounding that took it out of range. Derivatives pass through."""
    fixed = jax.lax.stop_gradient(value)
    return jnp.clip(fixed, low, high) + (value - fixed)
