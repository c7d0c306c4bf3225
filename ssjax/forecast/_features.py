"""What is known of each item at one moment, as a first forecast and as numbers free of scale."""

from typing import NamedTuple, Self

import numpy as np

from ssjax.forecast._adaptive import Pool, summarise
from ssjax.forecast._cleaning import idle_periods, silence, without_freaks, without_season
from ssjax.forecast._seasons import Seasons, by_phase, since_first_sale

_DRIFT = 0.12  # the first forecast's error in the level, as a share of it
_SWING = 0.15  # and in the season, as a share of its swing
_HALF_LIVES = np.array([1.0, 3.0, 8.0, 24.0, np.inf])  # in periods


class Pooled(NamedTuple):
    """What items borrow from their catalog."""

    seasons: Seasons
    pool: Pool


class Windows(NamedTuple):
    """The first forecast of the total demand of some periods ahead."""

    features: np.ndarray
    periods: np.ndarray  # their number, each counted by its season
    mean: np.ndarray
    noise: np.ndarray  # the variance from period to period
    drift: np.ndarray  # and from an error in the level


def _over(values: np.ndarray, first: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Sums of repeating values over `length` periods, which need not be whole, from `first` on."""
    sums, size = np.pad(np.cumsum(values, axis=1), [(0, 0), (1, 0)]), values.shape[1]
    rows = np.arange(len(values))

    def up_to(end: np.ndarray) -> np.ndarray:
        turns, phase = np.divmod(end, size)
        whole = phase.astype(int)
        return turns * sums[:, -1] + sums[rows, whole] + (phase - whole) * values[rows, whole]

    return up_to(first + length) - up_to(first)


def _describe(
    values: np.ndarray, alive: np.ndarray, mean: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Features of sales without their season, and the mean size of a sale."""
    periods = values.shape[1]
    decay = 0.5 ** (np.arange(periods)[::-1, None] / _HALF_LIVES)
    sold, paired = values > 0, alive[:, 1:] & alive[:, :-1]
    units, hits, weight = values @ decay, sold @ decay, alive @ decay + 1e-9
    age, sales = weight[:, -1], hits[:, -1]
    size, plain = units[:, -1] / sales, units[:, -1] / age
    level = (plain + units[:, 2] / weight[:, 2]) / 2
    moves = (np.abs(np.diff(values, axis=1)) * paired) @ decay[1:, [2, -1]]
    variance = np.maximum((values**2).sum(axis=1) / age - plain**2, 0.0)
    products = (values[:, 1:] * values[:, :-1]).sum(axis=1)
    echo = products / np.maximum(paired.sum(axis=1), 1) - plain**2
    idle = idle_periods(alive, sold)
    features = [
        *np.log(0.9 * units[:, :4] / weight[:, :4] / level[:, None] + 0.1).T,  # recent levels
        np.log(plain / level),
        np.log(mean / level),
        *(hits[:, 1:3] / weight[:, 1:3]).T,  # how often it sells
        np.log(sales / age),
        np.log1p(idle),  # whether it is dying, or new
        np.log1p(idle * sales / age),
        np.argmax(sold, axis=1) / periods,
        np.log(variance / plain**2 + 0.003) / 2,  # how it varies
        np.log(moves[:, 1] / age / plain + 0.03),
        np.log(moves[:, 0] / weight[:, 2] / level + 0.03),
        np.log(values.max(axis=1) / size),
        np.clip(echo / (variance + 0.01 * plain**2), -1.0, 1.0),
        np.log(size),
        sales**-0.5,
    ]
    return np.column_stack(features), size


class Known(NamedTuple):
    """Items that have sold, at the end of their history."""

    features: np.ndarray
    mean: np.ndarray  # of one period, without its season
    variance: np.ndarray
    size: np.ndarray
    sales: np.ndarray  # how many periods had any
    density: np.ndarray  # and their share of those since the first
    silence: np.ndarray  # the periods since it seems to have stopped selling, or else 0
    # By phase, starting from the next period: the index, and past sales beside those expected.
    season: np.ndarray
    sold: np.ndarray
    expected: np.ndarray

    @classmethod
    def of(
        cls, history: np.ndarray, pooled: Pooled | None, season_length: int = 1
    ) -> tuple[Self, Pooled]:
        """The items, and what they borrowed. Without `pooled`, that comes from these items."""
        periods = history.shape[1]
        seasons = pooled.seasons if pooled else Seasons.of(history, season_length)
        index = seasons.indexes(history)
        length = index.shape[1]
        past = index[:, np.arange(periods) % length]
        plain = without_freaks(without_season(history, past))
        summary, alive = summarise(plain), since_first_sale(plain)
        pool = pooled.pool if pooled else Pool.of(summary)
        mean, variance = pool.moments(summary)
        values = np.nan_to_num(plain)
        features, size = _describe(values, alive, mean)

        usual = alive * past * (values.sum(axis=1) / alive.sum(axis=1))[:, None]
        sales = values * past
        before = slice(max(periods - length - 2, 0), periods - length if length > 1 else 0)
        a_season_ago = np.log(
            (sales[:, before].sum(1) + size / 2) / (usual[:, before].sum(1) + size / 2)
        )
        known = cls(
            np.column_stack([features, a_season_ago]),
            mean,
            variance,
            size,
            (values > 0).sum(axis=1),
            (values > 0).sum(axis=1) / alive.sum(axis=1),
            silence(plain),
            *(np.roll(by_phase(x, length), -periods, axis=1) for x in (index, sales, usual)),
        )
        return known, Pooled(seasons, pool)

    def windows(self, offset: np.ndarray, length: np.ndarray) -> Windows:
        """For each item, the `length` periods that begin `offset` periods from now."""
        ahead, sold, expected = (_over(x, offset, length) for x in self[-3:])
        mean, noise = self.mean * ahead, self.variance * ahead
        # The shared season is no feature. All items have the same, so a few origins would be all
        # the evidence, and the network would learn each one's luck by heart.
        features = [
            np.log(length),
            np.log1p(offset),
            np.log((sold + self.size / 2) / (expected + self.size / 2)),
            np.log(noise / mean**2 + 1e-3) / 2,
            np.log1p(mean),
        ]
        return Windows(
            np.column_stack([self.features, *features]),
            ahead,
            mean,
            noise,
            (_DRIFT**2 + (_SWING * np.log(ahead / length)) ** 2) * mean**2,
        )
