"""Roots, floors, bounds and calls of NumPy that are safe to differentiate and to compile."""

from collections.abc import Callable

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


def from_host(
    function: Callable[[np.ndarray], np.ndarray], values: Array, shape: tuple[int, ...]
) -> jax.Array:
    """A NumPy `function` of `values`, with no derivative. It must keep their leading axes.

    JAX may call it on a thread where 64-bit mode is off, so numbers travel as raw bits.
    """
    values = jax.lax.stop_gradient(jnp.asarray(values, float))
    kind, words = values.dtype, values.dtype.itemsize // 2

    def call(bits: np.ndarray) -> np.ndarray:
        found = function(np.ascontiguousarray(bits).view(kind)[..., 0].astype(float))
        return np.ascontiguousarray(found, kind)[..., None].view(np.uint16)

    result = jax.ShapeDtypeStruct((*shape, words), np.uint16)
    bits = jax.lax.bitcast_convert_type(values, np.uint16)
    found = jax.pure_callback(call, result, bits, vmap_method="expand_dims")
    return jax.lax.bitcast_convert_type(found, kind)
