"""Calls NumPy code from within a JAX program, so that it cannot wait for that program."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ssjax._arrays import Array
from ssjax.backend._devices import isolated, on_cpu, without_mesh
from ssjax.backend._features import HostFunction, Shapes, bare_callback

# JAX may call back on a thread where 64-bit mode is off, and would round there. So every number
# travels as raw bits, in words of this type on a last axis.
_WORD = np.dtype(np.uint16)


def _in_words(values: Array) -> jax.Array:
    return lax.bitcast_convert_type(values, _WORD)


def _usual_callback(function: HostFunction, shapes: Shapes, arrays: Sequence[jax.Array]) -> Any:
    return jax.pure_callback(function, shapes, *arrays, vmap_method="expand_dims")


def from_host(function: Callable[..., Any], shapes: Any, *arrays: Array) -> Any:
    """`function` of these arrays as float64 NumPy ones, with no derivative.

    `shapes` is a tree of the results' shapes and types. `function` must broadcast over any leading
    axes that `vmap` adds. Programs that it launches run on the CPU, apart from the caller's queue.
    """
    given = [lax.stop_gradient(jnp.asarray(array, float)) for array in arrays]
    real, (wanted, structure) = given[0].dtype, jax.tree.flatten(shapes)
    kinds = [np.dtype(np.int32 if result.dtype == bool else result.dtype) for result in wanted]

    def call(*words: np.ndarray) -> tuple[np.ndarray, ...]:
        values = [np.array(word, order="C").view(real)[..., 0].astype(float) for word in words]

        def work() -> Any:
            with isolated(on_cpu(in_callback=True)):
                return function(*values)

        found = zip(jax.tree.leaves(without_mesh(work)), kinds, strict=True)
        return tuple(np.array(x, kind, order="C")[..., None].view(_WORD) for x, kind in found)

    sizes = (kind.itemsize // _WORD.itemsize for kind in kinds)
    in_words = tuple(
        jax.ShapeDtypeStruct((*result.shape, size), _WORD)
        for result, size in zip(wanted, sizes, strict=True)
    )
    found = (bare_callback() or _usual_callback)(call, in_words, [_in_words(x) for x in given])
    # Within `shard_map`, a result differs between devices wherever an input does. Its type says so
    # once it has been chosen by such an input.
    always = sum(jnp.zeros_like(array, bool, shape=()) for array in given) == 0
    results = (
        jnp.where(always, lax.bitcast_convert_type(words, kind), 0).astype(result.dtype)
        for words, kind, result in zip(found, kinds, wanted, strict=True)
    )
    return jax.tree.unflatten(structure, results)
