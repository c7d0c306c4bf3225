"""The chance of running out before an order placed today could arrive."""

import numpy as np


def chance_above(
    position: np.ndarray, mean: np.ndarray, deviation: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    """P(demand > position). Unless its `shape` is "normal" or "gamma", demand is a count."""
    from scipy import special

    whole, variance = np.floor(position), deviation**2
    with np.errstate(all="ignore"):
        excess = variance / mean - 1
        chance = np.select(
            [
                ~(variance > 0),
                shape == "gamma",
                (shape == "normal") | (excess < -1e-7),
                excess < 1e-7,
            ],
            [
                mean > whole + 0.5,
                special.gammaincc(mean / (1 + excess), (whole + 0.5) / (1 + excess)),
                special.ndtr((mean - whole - 0.5) / deviation),
                special.gammainc(whole + 1, mean),
            ],
            special.betainc(whole + 1, mean / excess, excess / (1 + excess)),
        )
    return np.where(np.isnan(position + mean), np.nan, np.where(position < 0, 1.0, chance))
