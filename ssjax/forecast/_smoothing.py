"""The forecasts that planning systems use, as rivals in a backtest.

"smoothing" is simple exponential smoothing. "sba" smooths the sizes of sales and the intervals
between them, less a bias (Syntetos and Boylan, 2005). "tsb" smooths sizes and the chance of a sale
(Teunter, Syntetos and Babai, 2011). Each starts from the means of the history that it is given.
"""

import numpy as np

_GAIN = 0.1


@np.errstate(all="ignore")
def smoothed(history: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """By each method, the next period's mean, and the mean squared error of its past forecasts.

    Like the rule of thumb's variance, that error is at least the mean.
    """
    periods, sales = np.sum(~np.isnan(history), axis=-1), np.sum(history > 0, axis=-1)
    level, chance = np.nansum(history, axis=-1) / periods, sales / periods
    size, interval = level * periods / np.maximum(sales, 1), periods / np.maximum(sales, 1)
    waited, squares = np.zeros_like(level), np.zeros((3, *level.shape))

    def means() -> np.ndarray:
        return np.stack([level, (1 - _GAIN / 2) * size / interval, chance * size])

    for column in np.ascontiguousarray(np.moveaxis(history, -1, 0)):
        seen, sold, units = ~np.isnan(column), column > 0, np.nan_to_num(column)
        squares += seen * (units - means()) ** 2
        waited = waited + seen
        level = level + _GAIN * seen * (units - level)
        chance = chance + _GAIN * seen * (1.0 * sold - chance)
        size = size + _GAIN * sold * (units - size)
        interval = interval + _GAIN * sold * (waited - interval)
        waited = waited * ~sold
    pairs = zip(means(), np.maximum(squares / periods, means()), strict=True)
    return dict(zip(("smoothing", "sba", "tsb"), pairs, strict=True))
