"""Compiles each kernel once for each shape and device.

A program takes a chunk: several blocks of items, each small enough to stay in a core's cache.
It loops over as many blocks as are filled, so one shape serves a single item and a million.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

Kernel = Callable[[Any, int], Any]
Program = Callable[[Any, np.int32], Any]

_LOCKS: dict[Any, threading.Lock] = {}
_PROGRAMS: dict[Any, Program] = {}


def over_blocks(kernel: Kernel, window: int, chunk: Any, filled: jax.Array) -> Any:
    """`kernel` of each of the first `filled` blocks of `chunk`."""
    apply = jax.jit(lambda block: kernel(block, window))  # so that it is traced only once
    blocks = jax.tree.leaves(chunk)[0].shape[0]

    def block(index: Any) -> Any:
        return jax.tree.map(lambda field: lax.dynamic_index_in_dim(field, index, 0, False), chunk)

    def fill(index: jax.Array, results: Any) -> Any:
        store = functools.partial(lax.dynamic_update_index_in_dim, index=index, axis=0)
        return jax.tree.map(store, results, apply(block(index)))

    shapes = jax.eval_shape(apply, block(0))
    empty = jax.tree.map(lambda field: jnp.zeros((blocks, *field.shape), field.dtype), shapes)
    return lax.fori_loop(0, filled, fill, empty)


@functools.cache
def _compiler_options(device: Any) -> dict[str, Any]:
    """XLA's older CPU emitter compiles these kernels a third faster, where it is still offered."""
    if device.platform != "cpu":
        return {}
    options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: ()).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def program(kernel: Kernel, window: int, chunk: Any, device: Any) -> Program:
    """`kernel` compiled for chunks like this one. A second thread waits for the first's."""
    arrays, structure = jax.tree.flatten(chunk)
    key = (kernel, window, structure, tuple(array.shape for array in arrays), device)
    with _LOCKS.setdefault(key, threading.Lock()):
        if key not in _PROGRAMS:
            with jax.default_device(device):
                function = jax.jit(functools.partial(over_blocks, kernel, window))
                lowered = function.lower(chunk, np.int32(1))
                _PROGRAMS[key] = lowered.compile(_compiler_options(device))
    return _PROGRAMS[key]
