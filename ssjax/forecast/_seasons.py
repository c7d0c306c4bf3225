"""Seasonal indexes: one that a catalog shares, times what each item repeats by itself.

A pattern is believed as far as it was unchanged a season later. Before a second season can show
that, half of what two halves of the items agree on is believed. With k seasons of a pattern of
which the share ρ repeats, the best guess is their sum times ρ / (1 + (k - 1) ρ).
"""

from typing import NamedTuple, Self

import numpy as np

_STANDARD_ERRORS = 2.0
_PLAIN = 3.4  # standard errors, which make an own season sure whatever the other items do
_LEAST_INDEX = 0.05


def since_first_sale(history: np.ndarray) -> np.ndarray:
    """Whether each period was observed, and is not before the item's first sale."""
    return np.logical_or.accumulate(history > 0, axis=-1) & ~np.isnan(history)


def _moving_level(values: np.ndarray, seen: np.ndarray, length: int) -> np.ndarray:
    """The mean of what is seen in the whole season around each period."""
    periods = values.shape[-1]
    first = np.clip(np.arange(periods) - length // 2, 0, periods - length)
    sums, counts = (np.pad(np.cumsum(x, axis=-1), [(0, 0), (1, 0)]) for x in (values * seen, seen))
    total, count = (x[:, first + length] - x[:, first] for x in (sums, counts))
    return total / np.maximum(count, 1)


def by_phase(values: np.ndarray, length: int) -> np.ndarray:
    """Sums over the periods that lie a season apart."""
    padded = np.pad(values, [(0, 0), (0, -values.shape[-1] % length)])
    return padded.reshape(len(values), -1, length).sum(axis=1)


def _expected(
    pattern: np.ndarray, seen: np.ndarray, repeats: np.ndarray, length: int
) -> np.ndarray:
    seasons = np.maximum(by_phase(1.0 * seen, length), 1)
    return by_phase(pattern * seen, length) * repeats / (1 + (seasons - 1) * repeats)


def _common_index(history: np.ndarray, length: int) -> np.ndarray:
    alive, sales = since_first_sale(history), np.nan_to_num(history)
    periods = np.maximum(alive.sum(axis=1, keepdims=True), 1)
    relative = sales * periods / np.maximum(sales.sum(axis=1, keepdims=True), 1e-300)
    # An item's first period always has a sale, so it would make that period look busy.
    counted = (
        alive & np.pad(np.logical_or.accumulate(alive, axis=1), [(0, 0), (1, 0)], "edge")[:, :-1]
    )
    weights = counted * (sales > 0).mean(axis=1, keepdims=True)
    halves = [(weights[half::2] * relative[half::2], weights[half::2]) for half in (0, 1)]
    prior = min(1.0, weights.sum(axis=0).mean() / 20 + 1e-9)
    levels = np.log(
        [(sold.sum(axis=0) + prior) / (own.sum(axis=0) + prior) for sold, own in halves]
    )
    seen = (weights.sum(axis=0) > 0)[None]
    # The level is flat in the first and last half season, where a trend would pass for a pattern.
    paired = seen[:, length:] & seen[:, :-length]
    growth = np.sum(paired * (levels[:, length:] - levels[:, :-length])) / (
        2 * paired.sum() + length
    )
    levels -= growth / length * np.arange(levels.shape[1])
    one, other = (levels - _moving_level(levels, seen, length)) * seen
    pattern = (one + other) / 2
    shared = max(one @ other, 0.0) / (pattern @ pattern + 1e-12)
    changed = np.sum((pattern[length:] - pattern[:-length]) ** 2) / 2 / (pattern.var() + 1e-12)
    pairs, doubt = pattern.size - length, length / 10
    repeats = (pairs - changed + doubt * shared / 2) / (pairs + doubt)
    logs = _expected(pattern[None], seen, np.clip(repeats, 0.0, shared), length)[0]
    return np.exp(logs) / np.exp(logs).mean()


class _Own(NamedTuple):
    """Each item's swings about its moving level, once the common index is taken out."""

    swings: np.ndarray
    seen: np.ndarray
    likeness: np.ndarray  # their correlation with those a season earlier
    pairs: np.ndarray  # how many periods that rests on, in effect
    density: np.ndarray  # the share of periods with a sale
    is_plain: np.ndarray  # they came back so closely, and twice or more, that chance is ruled out

    @classmethod
    def of(cls, history: np.ndarray, common: np.ndarray) -> Self:
        length, alive = common.size, since_first_sale(history)
        values = np.nan_to_num(history) / np.resize(common, history.shape[-1])
        level = _moving_level(values, alive, length)
        seen = alive & (level > 0)
        swings = np.where(seen, values / np.where(seen, level, 1.0) - 1, 0.0)
        now, before = swings[:, length:] * seen[:, :-length], swings[:, :-length] * seen[:, length:]
        squares = (now**2 + before**2) / 2
        spread = squares.sum(axis=1) + 1e-12
        # Two lumps that happen to lie a season apart are one piece of evidence, and not many.
        pairs = spread**2 / ((squares**2).sum(axis=1) + 1e-12)
        density = (values > 0).sum(axis=1) / np.maximum(alive.sum(axis=1), 1)
        likeness, compared = (now * before).sum(axis=1) / spread, np.sum(squares > 0, axis=1)
        is_plain = (pairs > 1.8) & (likeness > np.maximum(_PLAIN / np.sqrt(compared + 1e-9), 0.7))
        return cls(swings, seen, likeness, pairs + 1e-9, density, is_plain)


class Seasons(NamedTuple):
    common: np.ndarray  # by phase, counted from the history's first period
    usual: float = 0.0  # how much of its own swings a steady seller repeats
    spread: float = 0.0  # the variance of that between items

    @classmethod
    def of(cls, history: np.ndarray, length: int) -> Self:
        """From the histories of items that have sold. Less than a season of them shows none."""
        if length < 2 or history.shape[-1] < length or not len(history):
            return cls(np.ones(1))
        common = _common_index(history, length)
        if history.shape[-1] < 1.5 * length:
            return cls(common)
        own = _Own.of(history, common)
        weights = own.pairs * own.density**2
        total = weights @ own.density**2 + 1e-12
        usual = max(weights @ own.likeness / total - _STANDARD_ERRORS / np.sqrt(total + 1), 0.0)
        excess = (own.likeness - usual * own.density**2) ** 2 * (
            own.likeness > usual * own.density**2
        )
        spread = weights @ (2 * excess - 1 / (own.pairs + 1)) / (weights.sum() + 1e-12)
        return cls(common, float(usual), float(max(spread, 0.0)))

    def indexes(self, history: np.ndarray) -> np.ndarray:
        """For each item and phase, demand over the item's mean."""
        index = np.broadcast_to(self.common, (len(history), self.common.size))
        if self.common.size < 2 or history.shape[-1] < 1.5 * self.common.size:
            return index
        own = _Own.of(history, self.common)
        prior, trust = self.usual * own.density**2, self.spread / (self.spread + 1 / own.pairs)
        repeats = np.clip(prior + trust * own.density * (own.likeness - prior), 0.0, 0.95)
        repeats = np.where(own.is_plain, np.clip(own.likeness, repeats, 0.95), repeats)
        swings = _expected(own.swings, own.seen, repeats[:, None], self.common.size)
        index = np.maximum(index * (1 + swings), _LEAST_INDEX * index)
        return index / index.mean(axis=1, keepdims=True)
