"""Roots and floors that are safe to differentiate and to compile."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ssjax._records import namespace


def square_root(value: Array) -> Array:
    """The root, with a derivative of zero at zero, where an infinite one would spread NaN."""
    return jnp.where(value > 0, jnp.sqrt(jnp.where(value > 0, value, 1.0)), 0.0)


def steady_floor(bound: Any) -> Any:
    """A whole number just below `bound`, the same however a round bound's last bit comes out."""
    return namespace(bound).floor(bound - 1 / np.pi)
