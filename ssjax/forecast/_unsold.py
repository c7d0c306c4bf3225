"""A small rate for items that have never sold, from the items that nearly never have.

If N₀ items had no sale and N₁ had one, those without will have about N₁ / N₀ each in as many
periods again (Robbins, 1956). That is held to at most a half, so that no sales is less than one.
"""

from typing import NamedTuple, Self

import numpy as np

from ssjax.forecast._training import Sample

_FEW_SALES = 3
_DOUBT = 5.0  # how many items of size 1 stand beside the real ones


class Unsold(NamedTuple):
    sales: float  # periods with a sale, in as many as were observed
    # The size of a sale against the item's weight, in logarithms: dear items sell in ones.
    weights: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, sample: Sample) -> Self:
        sales = min((sample.sold_once + 0.5) / (sample.unsold + 1), 0.5)
        counts = (sample.items.sales > 0).sum(axis=1)
        few = (counts <= _FEW_SALES) & (counts <= sample.items.sales.shape[1] / 4)
        sizes = np.log(np.maximum(np.nansum(sample.items.sales[few], axis=1) / counts[few], 1.0))
        weights = np.log(sample.items.weights[few] + 1e-300)
        bands = np.array_split(np.argsort(weights, kind="stable"), np.clip(few.sum() // 30, 1, 5))
        if not few.any() or not np.ptp(weights):
            return cls(sales, np.zeros(1), np.array([sizes.sum() / (sizes.size + _DOUBT)]))
        middles = [np.median(weights[band]) for band in bands]
        usual = [sizes[band].sum() / (band.size + _DOUBT) for band in bands]
        return cls(sales, np.array(middles), np.array(usual))

    def moments(self, periods: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of a period, for items that were observed for so many."""
        size = np.exp(np.interp(np.log(weights + 1e-300), self.weights, self.sizes))
        mean = self.sales / (periods + 1) * size
        return mean, mean * (2 * size - 1)  # as for geometric sizes
