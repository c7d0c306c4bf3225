"""Runs groups of items through a kernel in chunks, on every core and device."""

import itertools
import math
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from ssjax._records import Shape, select
from ssjax.batching._plan import items_per_block
from ssjax.batching._programs import Kernel, program
from ssjax.batching._settings import current

_BLOCKS_PER_CHUNK = 16


def default_block_levels() -> int:
    """Levels in a block: enough to fit a core's cache, or to keep an accelerator busy."""
    return 1 << 14 if jax.default_backend() == "cpu" else 1 << 21


def _unblocked(field: jax.Array) -> np.ndarray:
    blocks, size, *rest = field.shape
    return np.asarray(field).reshape(blocks * size, *rest)


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_chunks(
    kernel: Kernel, items: Any, shape: Shape, rows: np.ndarray, windows: np.ndarray, levels: int
) -> Iterator[tuple[np.ndarray, Any]]:
    """Run each row in its window, and yield rows with their results as chunks finish."""
    devices, cache = jax.local_devices(), current().cache
    inputs = sum(math.prod(field.shape[len(shape or (1,)) :]) for field in jax.tree.leaves(items))

    def chunk_shape(window: int) -> tuple[int, int]:
        span = max(window, inputs // 4)  # long tables of input fill a chunk too
        size = items_per_block(span, levels)
        return max(1, _BLOCKS_PER_CHUNK * levels // (size * span)), size

    def run_chunk(window: int, rows: np.ndarray, device: Any) -> tuple[np.ndarray, Any]:
        blocks, size = chunk_shape(window)
        padded = np.resize(rows, (blocks, size))
        chunk = select(items, np.unravel_index(padded, shape) if len(shape) > 1 else padded)
        with jax.enable_x64(True):  # the setting belongs to the thread
            compiled = program(kernel, window, chunk, device, cache)
            result = compiled(chunk, np.int32(-(-rows.size // size)))
        return rows, jax.tree.map(lambda field: _unblocked(field)[: rows.size], result)

    groups = []
    for window in np.flatnonzero(np.bincount(windows))[::-1].tolist():
        group, step = rows[windows == window], math.prod(chunk_shape(window))
        groups.append([(window, group[at : at + step]) for at in range(0, group.size, step)])
    # One chunk of each size goes first, so that different sizes compile side by side.
    chunks = [group[0] for group in groups] + [chunk for group in groups for chunk in group[1:]]

    threads = max(cores(), len(devices)) if devices[0].platform == "cpu" else 2 * len(devices)
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(run_chunk, *zip(*chunks, strict=True), itertools.cycle(devices))
    finally:
        pool.shutdown(cancel_futures=True)
