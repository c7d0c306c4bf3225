"""The policies that are searched: (s, S), with a cap q on each order or in whole packs."""

from typing import NamedTuple

import numpy as np

from ssjax._arrays import Array
from ssjax._records import namespace


def order_at(position: Array, low: Array, top: Array, cap: Array, is_packed: bool) -> Array:
    xp = namespace(position)
    order = xp.minimum(top - position, cap)
    if is_packed:  # in floats, as whole numbers are slow to divide, and clear of their rounding
        order = (top - low) * (((low - position + 0.5) / (top - low)).astype(xp.int32) + 1)
    return xp.where(position <= low, order, 0)


class Limits(NamedTuple):
    fill_rate: float = 0.0
    min_order: int = 1
    pack_size: int = 1
    max_level: float = np.inf
    min_reorder_point: float = -np.inf

    @property
    def least_size(self) -> int:
        return -(-self.min_order // self.pack_size) * self.pack_size

    @property
    def lowest(self) -> float:
        """The lowest s of a policy that orders."""
        return max(self.min_reorder_point, 0.0)

    @property
    def must_order(self) -> bool:
        return self.fill_rate > 0 or self.min_reorder_point >= 0

    def nearest(self, policies: np.ndarray) -> np.ndarray:
        """Whole rows of s, S and q within the limits, near these. A cap that is idle becomes S."""
        low, top, cap = np.round(policies).T
        low, pack = np.maximum(low, self.lowest), self.pack_size
        size = np.maximum(np.round((top - low) / pack) * pack, self.least_size)
        if pack == 1:
            size = np.maximum(np.minimum(size, self.max_level - low), self.least_size)
        size = np.minimum(size, np.floor((self.max_level - self.lowest) / pack) * pack)
        low = np.minimum(low, self.max_level - size)
        cap = np.where(cap >= top, np.inf, np.maximum(cap, self.min_order))
        return np.column_stack([low, low + size, np.minimum(cap, low + size)]).astype(np.int64)


class Rates(NamedTuple):
    """What a policy does in a period, on average."""

    left: np.ndarray  # units at its end
    lost: np.ndarray
    orders: np.ndarray
    stockouts: np.ndarray  # the share of periods with a lost sale
