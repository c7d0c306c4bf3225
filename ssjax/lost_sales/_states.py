"""Numbers the lists of quantities whose sum is at most some position.

Lists with a smaller sum come first, and a list's number does not depend on the largest sum.
"""

import math

import numpy as np


def state_count(length: int, position: int) -> int:
    return math.comb(position + length, length)


def ranks(lists: np.ndarray) -> np.ndarray:
    """The number of each list on the last axis: Σ C(its first j entries' sum + j - 1, j)."""
    sums = np.cumsum(lists, axis=-1)
    found, table = np.zeros(sums.shape[:-1], np.int64), np.arange(sums.max(initial=0) + 1)
    for place in range(sums.shape[-1]):
        found += table[sums[..., place]]
        table = np.cumsum(table)
    return found


def extended(lists: np.ndarray, values: np.ndarray, position: int) -> np.ndarray:
    """Each list with each of `values` after it, wherever the sum stays within `position`."""
    rows, chosen = np.nonzero(lists.sum(axis=1)[:, None] + values <= position)
    return np.column_stack([lists[rows], values[chosen]])


def all_lists(length: int, position: int) -> np.ndarray:
    """In the order of their numbers."""
    lists = np.zeros((1, 0), np.int32)
    for _ in range(length):
        lists = extended(lists, np.arange(position + 1, dtype=np.int32), position)
    return lists[np.argsort(ranks(lists))]
