"""Between s and S, and the min and max of a planning system.

Some systems order at the min, as ssjax does at s, and others only below it.
"""

from typing import Any

import numpy as np

Pair = tuple[np.ndarray, np.ndarray]


def current_levels(minimum: Any, maximum: Any, only_below: bool = False) -> Pair:
    """A min and max as whole levels. Equal ones mean ordering up to the max every period."""
    low, top = np.ceil(minimum) - 1 if only_below else np.floor(minimum), np.round(maximum)
    return np.where(minimum <= maximum, np.minimum(low, top - 1), minimum), top


def as_min_max(low: np.ndarray, top: np.ndarray, only_below: bool) -> Pair:
    """The reverse. To hold no stock is a min and max of 0 in either kind of system."""
    return low + (only_below | ((low == -1) & (top == 0))), top
