"""Compiles each kernel once for each shape and device.

A program takes a chunk: several blocks of items, each small enough to stay in a core's cache.
It loops over as many blocks as are filled, so one shape serves a single item and a million.
"""

import contextlib
import functools
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ssjax.batching import _disk_cache

Kernel = Callable[[Any, int], Any]
Program = Callable[[Any, np.int32], Any]

_CPU_OPTIONS: list[tuple[str, Any]] = [
    # Every core has a chunk of its own, so splitting an operation between cores only costs time.
    ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"),
    ("xla_cpu_multi_thread_eigen", False),
    # The older emitter compiles these kernels a third faster.
    ("xla_cpu_use_fusion_emitters", False),
]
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
    """The CPU options that this version of XLA accepts."""
    for count in range(len(_CPU_OPTIONS) if device.platform == "cpu" else 0, 0, -1):
        options = dict(_CPU_OPTIONS[:count])
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: ()).lower().compile(options)
            return options
    return {}


def _compile(kernel: Kernel, window: int, chunk: Any, device: Any) -> Program:
    with jax.default_device(device):
        lowered = jax.jit(functools.partial(over_blocks, kernel, window)).lower(chunk, np.int32(1))
        return lowered.compile(_compiler_options(device))


def program(kernel: Kernel, window: int, chunk: Any, device: Any, cache: Path | None) -> Program:
    """`kernel` compiled for chunks like this one. A second thread waits for the first's."""
    arrays, structure = jax.tree.flatten(chunk)
    key = (kernel, window, structure, tuple(array.shape for array in arrays), device)
    with _LOCKS.setdefault(key, threading.Lock()):
        if key in _PROGRAMS:
            return _PROGRAMS[key]
        found = path = None
        if cache:
            name = f"{kernel.__module__}.{kernel.__qualname__}"
            path = _disk_cache.entry(cache, repr((name, *key[1:], device.device_kind)))
            found = _disk_cache.load(path, device)
        _PROGRAMS[key] = found or _compile(kernel, window, chunk, device)
        if path and not found:
            _disk_cache.store(path, _PROGRAMS[key])
        return _PROGRAMS[key]
