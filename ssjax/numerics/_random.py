"""Seeded chances, and the draws that they give from a table. Items lie on the first axis."""

import jax
import jax.numpy as jnp

from ssjax._arrays import Array


def uniforms(keys: Array, shape: tuple[int, ...], label: Array | int | None = None) -> jax.Array:
    """Chances in [0, 1) of this shape for each item's key. Each `label` gives different ones."""

    def one_item(key: Array) -> jax.Array:
        key = key if label is None else jax.random.fold_in(key, label)
        return jax.random.uniform(key, shape, jnp.float64)

    return jax.vmap(one_item)(keys)


def invert(cdf: Array, chances: Array) -> jax.Array:
    """For each item, the first index at which its `cdf` is above each of its `chances`."""
    index = jax.vmap(lambda table, x: jnp.searchsorted(table, x, side="right"))(cdf, chances)
    return jnp.minimum(index, cdf.shape[-1] - 1).astype(float)
