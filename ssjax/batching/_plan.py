"""Chooses the window that each item runs in, and how hard to compile for it.

A close fit wastes no levels, but every size has to be compiled. The plan minimises the two
together, counted in the time of one level. A call waits only for the programs that pay within it.
The more work a kernel has been given, the more is expected, and what pays for that is compiled in
the background. Costs may then differ in their last digits from call to call, which is far less
than the margin within which policies count as tied.
"""

import os
from collections.abc import Collection

import numpy as np

from ssjax._status import MAX_LEVELS

# 16, 20, 24, 32, 40, 48, ...: transforms are quick at these lengths.
SIZES = np.array(
    sorted(base << k for base in (16, 20, 24) for k in range(19) if base << k <= MAX_LEVELS)
)
# Small batches lean towards these, so that unrelated calls share their programs.
_COMMON = frozenset(256 << 2 * k for k in range(8))
CPU_BLOCK = 1 << 14  # levels, which fit a core's cache
LEVELS_PER_COMPILATION = 3e7
_CHEAP_TO_COMPILE = 0.45  # the share of the usual time that a cheap compilation takes


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def items_per_block(window: int, block_levels: float) -> int:
    # XLA takes Fourier transforms four at a time, so a block holds a multiple of four items, even
    # if that overflows the cache. Only the very largest windows run alone.
    return max(4 if window <= 4 * block_levels else 1, int(block_levels) // window // 4 * 4)


def is_worth_tuning(levels_saved: float, has_cheap: bool) -> bool:
    """A first compilation leans towards tuning, as most batches are solved more than once."""
    return levels_saved > LEVELS_PER_COMPILATION * (1 if has_cheap else (1 - _CHEAP_TO_COMPILE) / 8)


def choose_windows(
    needs: np.ndarray, block_levels: float, expected_calls: float, compiled: Collection[int] = ()
) -> np.ndarray:
    """For each item, a size of at least its need. Sizes in `compiled` cost nothing to use.

    With no `block_levels`, items run one at a time.
    """
    rungs = np.searchsorted(SIZES, needs)
    below = np.concatenate([[0], np.cumsum(np.bincount(rungs, minlength=SIZES.size))])

    # best[k] is the least cost of the items on the first k rungs, with rung k - 1 as a window.
    best, previous = np.full(SIZES.size + 1, np.inf), np.zeros(SIZES.size + 1, int)
    least, most = int(rungs.min()), max(4 * int(needs.max()), min(_COMMON), *compiled)
    best[: least + 1] = 0.0
    for top, size in enumerate(SIZES.tolist(), start=1):
        if top <= least or size > most:
            continue
        per_block = items_per_block(size, block_levels) if block_levels else 1
        blocks = np.ceil((below[top] - below[:top]) / per_block)
        compiling = LEVELS_PER_COMPILATION / expected_calls
        if size in compiled:
            compiling = 0.0
        elif size not in _COMMON:
            compiling += LEVELS_PER_COMPILATION / 400
        # The last factor breaks ties towards the smaller window.
        costs = best[:top] + blocks * per_block * size * (1 + top / 100) + compiling
        previous[top] = np.argmin(costs)
        best[top] = costs[previous[top]]

    windows = np.zeros(SIZES.size, int)
    top = int(rungs.max()) + 1
    top += int(np.argmin(best[top:]))
    while top > least:
        windows[previous[top] : top] = SIZES[top - 1]
        top = previous[top]
    return windows[rungs]
