"""The adaptive fit: what each item's next periods are likely to look like.

Demand in a period is a chance of any demand times a size. Both are estimated under several
memories, from the whole history down to a half-life of an eighth of it. Then

- sparse items borrow from the others: the chance by credibility (Bühlmann's weight), and the
  spread of sizes through a few imagined observations. Neither moves towards a value that the
  item's own history rules out by two standard errors, so an unusual item stays unusual;
- the variance is widened by the error of the estimates;
- the memories are mixed, item by item, by how well each forecast the history one period ahead.
"""

from typing import NamedTuple, Self

import numpy as np

_HALF_LIVES = np.array([np.inf, 1, 1 / 2, 1 / 4, 1 / 8])[:, None]  # in lengths of the history
_BORROWED_SIZES = 4.0
_STANDARD_ERRORS = 2.0
_ITEMS_AT_ONCE = 4096  # few enough for the running sums to stay in the cache


def moments(history: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and the sample variance raised to the mean where it is lower."""
    count = np.sum(~np.isnan(history), axis=-1)
    mean = np.nansum(history, axis=-1) / np.where(count > 0, count, np.nan)
    squares = np.nansum((history - mean[..., None]) ** 2, axis=-1)
    return mean, np.maximum(squares / np.maximum(count - 1, 1), mean)


class Summary(NamedTuple):
    """Weighted statistics, each of shape (memories, items)."""

    periods: np.ndarray  # the effective number
    chance: np.ndarray
    sales: np.ndarray  # the effective number of periods with demand
    size: np.ndarray
    spread: np.ndarray  # the sizes' variance over their squared mean
    score: np.ndarray  # Poisson log-likelihood of the forecasts, after the first sale
    dispersion: np.ndarray  # the plain variance over the plain mean: how much a miss counts


def _summarise_few(history: np.ndarray) -> Summary:
    decay = 0.5 ** (1 / (_HALF_LIVES * np.sum(~np.isnan(history), axis=-1)))
    weight, weight2, hits, hits2, units, units2, score = np.zeros((7, *decay.shape))
    for column in np.ascontiguousarray(history.T):
        seen, sold = ~np.isnan(column), column > 0
        x, kept = np.where(seen, column, 0.0), np.where(seen, decay, 1.0)
        # One period's worth of the plain mean keeps a short memory's forecast away from zero.
        scored = seen & (units[0] > 0)
        forecast = np.where(scored, (units + units[0] / weight[0]) / (weight + 1), 1.0)
        score += scored * (x * np.log(forecast) - forecast)
        weight, weight2 = weight * kept + seen, weight2 * kept**2 + seen
        hits, hits2 = hits * kept + sold, hits2 * kept**2 + sold
        units, units2 = units * kept + x, units2 * kept + x * x
    size = units / hits
    spread = np.maximum(units2 / hits / size**2 - 1, 0.0)
    mean, variance = moments(history)
    dispersion = np.broadcast_to(variance / mean, score.shape)
    return Summary(
        weight**2 / weight2, hits / weight, hits**2 / hits2, size, spread, score, dispersion
    )


def summarise(history: np.ndarray) -> Summary:
    """Of rows that all have some demand."""
    starts = range(0, len(history), _ITEMS_AT_ONCE)
    parts = [_summarise_few(history[start : start + _ITEMS_AT_ONCE]) for start in starts]
    return Summary(*np.concatenate(parts, axis=-1))


def _noise(own: Summary) -> np.ndarray:
    """The variance of each item's own estimate of its chance."""
    return own.chance * (1 - own.chance) / np.maximum(own.periods - 1, 1.0)


def _evidence(own: Summary) -> tuple[np.ndarray, np.ndarray]:
    """The degrees of freedom and the sum of squares behind each spread."""
    return np.maximum(own.sales - 1, 0.0), own.spread * own.sales


def _pooled_chance(own: Summary, pool: "Pool") -> tuple[np.ndarray, np.ndarray]:
    """Each item's chance of demand in a period, and the variance of that estimate."""
    noise = _noise(own)
    has_noise = (noise > 0) & (pool.noise > 0)
    credibility = np.where(has_noise, pool.between / (pool.between + pool.noise), 1.0)
    pull = (1 - credibility) * (pool.chance - own.chance)
    reach = _STANDARD_ERRORS * np.sqrt(noise)
    return own.chance + np.clip(pull, -reach, reach), credibility * noise


def _pooled_spread(own: Summary, pool: "Pool") -> np.ndarray:
    freedom, squares = _evidence(own)
    # An item borrows no more spread than its own sales make plausible: their sum of squares over
    # a low quantile of chi-squared (Wilson and Hilferty's, or its first term for few sales). One
    # unit is added to the squares, or a few equal sales would rule out any spread at all.
    error = np.sqrt(2 / (9 * freedom))
    quantile = freedom * (1 - error**2 - _STANDARD_ERRORS * error) ** 3
    quantile = np.fmax(quantile, 2 * 0.02 ** (2 / freedom))
    plausible = (squares + own.size**-2) / quantile
    plausible = np.minimum(plausible, plausible[0])  # the whole history is the best witness
    borrowed = np.minimum(pool.spread, plausible)
    return (squares + _BORROWED_SIZES * borrowed) / (freedom + _BORROWED_SIZES)


class Pool(NamedTuple):
    """What items borrow from each other, each of shape (memories, 1)."""

    chance: np.ndarray  # the mean over the items
    between: np.ndarray  # the variance of their true chances
    noise: np.ndarray  # and the mean variance of their estimates
    spread: np.ndarray

    @classmethod
    def of(cls, own: Summary) -> Self:
        noise, (freedom, squares) = _noise(own).mean(axis=1), _evidence(own)
        between = np.maximum(np.var(own.chance, axis=1) - noise, 0.0)
        spread = squares.sum(axis=1) / np.maximum(freedom.sum(axis=1), 1.0)
        return cls(*(x[:, None] for x in (own.chance.mean(axis=1), between, noise, spread)))

    def moments(self, own: Summary) -> tuple[np.ndarray, np.ndarray]:
        """Each item's mean and variance in the periods to come."""
        (chance, chance_error), spread = _pooled_chance(own, self), _pooled_spread(own, self)
        means = chance * own.size
        variances = own.size**2 * (
            chance * (1 + spread - chance) + chance_error + chance**2 * spread / own.sales
        )
        shares = np.exp((own.score - own.score.max(axis=0)) / own.dispersion)
        shares /= shares.sum(axis=0)
        mean = np.sum(shares * means, axis=0)
        return mean, np.maximum(np.sum(shares * (variances + (means - mean) ** 2), axis=0), mean)
