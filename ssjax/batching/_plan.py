"""Chooses the window that each item runs in.

A close fit wastes no levels, but every size has to be compiled. The plan minimises the two
together, counted in the time of one level. It depends on the batch alone, never on earlier
calls, so the same call always gives the same bits.
"""

from collections.abc import Collection

import numpy as np

from ssjax._status import MAX_LEVELS

# 16, 20, 24, 32, 40, 48, ...: transforms are quick at these lengths.
SIZES = np.array(
    sorted(base << k for base in (16, 20, 24) for k in range(19) if base << k <= MAX_LEVELS)
)
# Small batches lean towards these, so that unrelated calls share their programs.
_COMMON = frozenset(256 << 2 * k for k in range(8))
_LEVELS_PER_COMPILATION = 8e6


def items_per_block(window: int, block_levels: int) -> int:
    # XLA takes Fourier transforms four at a time, so a block holds a multiple of four items, even
    # if that overflows the cache. Only the very largest windows run alone.
    return max(4 if window <= 4 * block_levels else 1, block_levels // window // 4 * 4)


def choose_windows(
    needs: np.ndarray, block_levels: int, expected_calls: float, compiled: Collection[int] = ()
) -> np.ndarray:
    """For each item, a size of at least its need. Sizes in `compiled` cost nothing to use."""
    rungs = np.searchsorted(SIZES, needs)
    below = np.concatenate([[0], np.cumsum(np.bincount(rungs, minlength=SIZES.size))])

    # best[k] is the least cost of the items on the first k rungs, with rung k - 1 as a window.
    best, previous = np.zeros(SIZES.size + 1), np.zeros(SIZES.size + 1, int)
    for top, size in enumerate(SIZES.tolist(), start=1):
        per_block = items_per_block(size, block_levels)
        blocks = np.ceil((below[top] - below[:top]) / per_block)
        compiling = _LEVELS_PER_COMPILATION / expected_calls
        if size in compiled:
            compiling = 0.0
        elif size not in _COMMON:
            compiling += _LEVELS_PER_COMPILATION / 100
        # The last factor breaks ties towards the smaller window.
        costs = best[:top] + blocks * per_block * size * (1 + top / 100) + compiling
        previous[top] = np.argmin(costs)
        best[top] = costs[previous[top]]

    windows = np.zeros(SIZES.size, int)
    top = int(rungs.max()) + 1
    top += int(np.argmin(best[top:]))
    while top:
        windows[previous[top] : top] = SIZES[top - 1]
        top = previous[top]
    return windows[rungs]
