"""How far a ratio of two totals rests on the items that happen to be in them."""

import numpy as np

_RESAMPLES = 1000
_MOST_GROUPS = 4096  # more items are dealt into this many, which leaves the totals' spread as it is


def ratio_interval(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, float]:
    """The middle 95% of the ratio over seeded resamples of the items. NaN for fewer than two."""
    if ours.size < 2:
        return np.nan, np.nan
    rng = np.random.default_rng(0)
    groups = rng.permutation(ours.size) % _MOST_GROUPS
    sums = np.bincount(groups, ours), np.bincount(groups, theirs)
    drawn = rng.integers(sums[0].size, size=(_RESAMPLES, sums[0].size))
    with np.errstate(all="ignore"):
        ratios = sums[0][drawn].sum(axis=1) / sums[1][drawn].sum(axis=1)
        low, high = np.quantile(ratios, [0.025, 0.975])
    return float(low), float(high)
