"""Periods that would mislead a forecast: those out of season, freaks, and a long last silence."""

import numpy as np

from ssjax.forecast._seasons import since_first_sale

_OUT_OF_SEASON = 0.35  # an index below this
_FREAK = 10  # times what a steady seller exceeds in one period of ten
_SURPRISE = 9.0  # of a silence, as minus the logarithm of its chance


def without_season(history: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Sales over their index. Out of season, a zero says nothing of the level, and is left out."""
    is_low, sales = index < _OUT_OF_SEASON, np.nan_to_num(history)
    keeps_to_it = (sales * is_low).sum(axis=1) < sales.sum(axis=1) / 4
    return np.where(is_low & keeps_to_it[:, None], np.nan, history / index)


def without_freaks(history: np.ndarray) -> np.ndarray:
    """One wild period would make the law of an item that always sells all but certain of none."""
    sales, count = np.nan_to_num(history), np.sum(history > 0, axis=1)
    is_steady = count >= np.maximum(0.75 * since_first_sale(history).sum(axis=1), 12)
    rows = np.flatnonzero(is_steady & (sales.max(axis=1) * count > 3 * sales.sum(axis=1)))
    usual = np.sort(sales[rows], axis=1)[np.arange(rows.size), -1 - count[rows] // 10]
    capped = history.copy()
    capped[rows] = np.minimum(history[rows], _FREAK * usual[:, None])
    return capped


def idle_periods(alive: np.ndarray, sold: np.ndarray) -> np.ndarray:
    """The number of observed periods since each row's last sale."""
    return (alive & ~np.logical_or.accumulate(sold[:, ::-1], axis=1)[:, ::-1]).sum(axis=1)


def silence(history: np.ndarray) -> np.ndarray:
    """The periods since the last sale, where an item that still sold would not have so many."""
    alive, sold = since_first_sale(history), history > 0
    idle = idle_periods(alive, sold)
    age = alive.sum(axis=1)
    # Even a steady seller has runs of zeros, as when it is out of stock.
    chance = np.minimum(sold.sum(axis=1) / (age - idle + 2), 0.6)
    return np.where((-idle * np.log1p(-chance) > _SURPRISE) & (idle > age / 5), idle, 0)
