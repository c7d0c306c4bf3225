"""Runs groups of items through a kernel in chunks, on every core and device.

A program takes a chunk: several blocks of items, each small enough to stay in a core's cache.
It loops over as many blocks as are filled, so one shape serves a single item and a million.
"""

import contextlib
import contextvars
import functools
import itertools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ssjax._records import Shape, leaves, select
from ssjax.batching._plan import items_per_block
from ssjax.batching._programs import Family, Variant, family

Kernel = Callable[[Any, int], Any]

_BLOCKS_PER_CHUNK = 16
_IS_ALONE = contextvars.ContextVar("ssjax_is_alone", default=False)


def default_block_levels() -> int:
    """Levels in a block: enough to fit a core's cache, or to keep an accelerator busy."""
    return 1 << 14 if jax.default_backend() == "cpu" else 1 << 21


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


def _unblocked(field: jax.Array) -> np.ndarray:
    blocks, size, *rest = field.shape
    return np.asarray(field).reshape(blocks * size, *rest)


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def on_this_thread() -> Iterator[None]:
    """For a callback from XLA, whose own threads may all be waiting for it."""
    token = _IS_ALONE.set(True)
    try:
        yield
    finally:
        _IS_ALONE.reset(token)


def in_parallel(function: Callable[[Any, Any], Any], chunks: Sequence[Any]) -> Iterator[Any]:
    """`function` of each chunk and a device, in 64-bit mode. Results come in order."""
    devices = jax.local_devices()

    def call(chunk: Any, device: Any) -> Any:
        with jax.enable_x64(True):  # the setting belongs to the thread
            return function(chunk, device)

    if len(chunks) < 2 or _IS_ALONE.get():
        yield from (call(chunk, devices[0]) for chunk in chunks)
        return
    threads = max(cores(), len(devices)) if devices[0].platform == "cpu" else 2 * len(devices)
    pool, context = ThreadPoolExecutor(threads), contextvars.copy_context()
    try:
        yield from pool.map(
            lambda *pair: context.copy().run(call, *pair), chunks, itertools.cycle(devices)
        )
    finally:
        pool.shutdown(cancel_futures=True)


def leading_first(groups: Sequence[Sequence[Any]]) -> list[Any]:
    """One chunk of each group goes first, so that different programs compile side by side."""
    return [group[0] for group in groups] + [chunk for group in groups for chunk in group[1:]]


def kernel_family(kernel: Kernel, items: Any, levels: int) -> Family:
    shapes = tuple(leaf.item_shape for leaf in leaves(items))
    return family(kernel, jax.tree.structure(items), (shapes, levels))


def run_chunks(
    kernel: Kernel,
    items: Any,
    shape: Shape,
    rows: np.ndarray,
    windows: np.ndarray,
    levels: int,
    styles: dict[int, str],
) -> Iterator[tuple[np.ndarray, Any]]:
    """Run each row in its window, and yield rows with their results as chunks finish."""
    programs = kernel_family(kernel, items, levels)
    inputs = sum(math.prod(leaf.item_shape) for leaf in leaves(items))

    def chunk_shape(window: int) -> tuple[int, int]:
        span = max(window, inputs // 4)  # long tables of input fill a chunk too
        size = items_per_block(span, levels)
        return max(1, _BLOCKS_PER_CHUNK * levels // (size * span)), size

    def run_chunk(work: tuple[int, np.ndarray], device: Any) -> tuple[np.ndarray, Any]:
        window, rows = work
        blocks, size = chunk_shape(window)
        padded = np.resize(rows, (blocks, size))
        chunk = select(items, np.unravel_index(padded, shape) if len(shape) > 1 else padded)
        arguments = chunk, np.int32(-(-rows.size // size))
        call = functools.partial(over_blocks, kernel, window)
        result = programs.program(Variant(window, styles[window]), call, arguments, device)(
            *arguments
        )
        return rows, jax.tree.map(lambda field: _unblocked(field)[: rows.size], result)

    groups = []
    for window in sorted(styles, reverse=True):
        group, step = rows[windows == window], math.prod(chunk_shape(window))
        groups.append([(window, group[at : at + step]) for at in range(0, group.size, step)])
    return in_parallel(run_chunk, leading_first(groups))
