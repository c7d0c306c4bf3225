"""One law in place of several, for a policy that is kept while demand rises and falls.

The variance of a mixture is ruled by its rare peaks, and a negative binomial with that variance
would put too much in the quantiles that set a reorder point. So the mixture's mean is kept, and
the variance is chosen to match one such quantile.
"""

import numpy as np

_MATCHED = 1.645  # in standard deviations of a normal law
_STEPS = 20


def _chance_below(z: np.ndarray) -> np.ndarray:
    """The normal distribution function, to within 0.0002 (Page, 1977)."""
    return (1 + np.tanh(0.7988 * z * (1 + 0.04417 * z * z))) / 2


def mixed(means: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance for equal parts of the laws on the first axis."""
    mean, within, deviations = means.mean(axis=0), variances.mean(axis=0), np.sqrt(variances)
    quantiles = means + _MATCHED * deviations
    low, high = quantiles.min(axis=0), quantiles.max(axis=0)
    for _ in range(_STEPS):
        middle = (low + high) / 2
        is_short = _chance_below((middle - means) / deviations).mean(axis=0) < _chance_below(
            np.array(_MATCHED)
        )
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    # A gamma law's skew lifts that quantile by about this times its variance (Cornish and Fisher).
    lift = (_MATCHED**2 - 1) / (3 * mean)
    excess = (low + high) / 2 - mean + lift * within
    deviation = 2 * excess / (_MATCHED + np.sqrt(_MATCHED**2 + 4 * lift * np.maximum(excess, 0.0)))
    return mean, np.maximum(deviation**2, within)
