"""What a policy orders at a position."""

from typing import NamedTuple

import numpy as np


class Rules(NamedTuple):
    """Of each row. Its levels are NaN if it has no policy."""

    low: np.ndarray
    top: np.ndarray
    pack_size: np.ndarray
    min_order: np.ndarray
    max_level: np.ndarray
    only_below: np.ndarray  # whether it orders below s + 1, which differs for parts of a unit

    def allowed(self, units: np.ndarray) -> np.ndarray:
        """The least order of this many units or more. A solved policy's orders are so already."""
        return np.ceil(np.maximum(units, self.min_order) / self.pack_size - 1e-9) * self.pack_size

    def order(self, position: np.ndarray) -> np.ndarray:
        """Up to S, or in packs the least multiple of S - s that lifts the position above s."""
        with np.errstate(all="ignore"):
            position = np.where(self.only_below, np.floor(position), position)
            size = self.top - self.low
            in_lots = (self.pack_size > 1) & (size % self.pack_size == 0)
            lots = size * (np.floor((self.low - position) / size) + 1)
            units = self.allowed(np.where(in_lots, lots, self.top - position))
            return np.where(position > self.low, 0 * size, units)
