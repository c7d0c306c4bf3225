"""The chance of running out before an order placed today could arrive."""

import numpy as np


def lead_time_demand(
    mean: np.ndarray,
    variance: np.ndarray,
    error: np.ndarray | float,
    lead_time: np.ndarray,
    lead_time_sd: np.ndarray | float,
) -> dict[str, np.ndarray]:
    """Its mean and deviation, from those of a period and the error that lasts."""
    with np.errstate(all="ignore"):
        spread = lead_time * variance + (lead_time * error) ** 2
        spread += lead_time_sd**2 * (mean**2 + error**2)
        return {"lead_time_demand": lead_time * mean, "lead_time_demand_sd": np.sqrt(spread)}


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
