"""A pattern search for the best (s, S), and then (s, S, q).

The cost has several valleys, so a wide spread of policies is tried first. The best is then moved
to its best neighbour, by steps that shrink whenever none is better. All of that uses one set of
paths. Where a chain is small, a last search at its exact prices removes the paths' luck.
"""

import itertools
from collections.abc import Callable

import numpy as np

from ssjax.lost_sales._item import Item
from ssjax.lost_sales._paths import draw_paths, run_length
from ssjax.lost_sales._policies import Limits
from ssjax.lost_sales._pricing import Priced

_RUNS, _AT_ONCE = 32, 32  # paths, and policies that run along them together
_EFFORT = 30_000  # transitions of a chain that prices each policy tried
_MOST_ROUNDS = 100
_FINEST = 1 / 100  # a step, as a share of the deviation of a lead time's demand
_INFEASIBLE = 1e100

_WIDE = np.array([(*move, 0) for move in itertools.product(range(-2, 3), repeat=2)])
_NEAR = _WIDE[np.abs(_WIDE).max(axis=1) < 2]
_CAPPED = np.array(list(itertools.product(range(-1, 2), repeat=3)))

_Pricer = Callable[[np.ndarray], np.ndarray]


def _merit(priced: Priced, target: float) -> np.ndarray:
    """The cost, but any policy that meets the fill rate beats any that does not."""
    short = target - priced.fill_rate
    return np.where(short > 0, _INFEASIBLE * (1 + short), priced.cost)


class _Trials:
    """Prices each policy once."""

    def __init__(self, price: _Pricer, limits: Limits, finest: float) -> None:
        self._price, self._limits, self._known = price, limits, dict[tuple[int, ...], float]()
        self._finest = np.maximum(np.floor(finest), [1, limits.pack_size, 1])

    def best(self, policies: np.ndarray) -> np.ndarray:
        """The first of the best, once they are moved within the limits."""
        tried = list(dict.fromkeys(map(tuple, self._limits.nearest(policies).tolist())))
        if new := [policy for policy in tried if policy not in self._known]:
            self._known.update(zip(new, self._price(np.array(new)).tolist(), strict=True))
        return np.array(min(tried, key=self._known.__getitem__))

    def descend(self, policy: np.ndarray, moves: np.ndarray, steps: np.ndarray) -> np.ndarray:
        finest, is_free = self._finest, np.array([1, 1, 1 if moves[:, 2].any() else np.inf])
        for _ in range(_MOST_ROUNDS):
            steps = np.maximum(np.round(steps), finest)
            better = self.best(np.vstack([policy, policy + moves * steps]) * is_free)
            if (better != policy).any():
                went_far = np.abs(better - policy) >= np.abs(moves).max() * steps
                steps = np.where(went_far, np.where(steps > finest, 1.5 * steps, steps + 1), steps)
            elif (steps > finest)[moves.any(axis=0)].any():
                steps = steps / 3
            else:
                break
            policy = better
        return policy


def first_guess(item: Item, limits: Limits) -> tuple[float, float]:
    """Roughly s and S - s."""
    from scipy.special import ndtri

    holding = item.holding + item.capital
    lot = max((2 * item.fixed * item.mean / holding) ** 0.5, limits.least_size)
    # A spare unit is held through a whole cycle, and saves at most one sale in it.
    wait = holding * max(lot / item.mean, 1.0)
    chance = max(max(item.stockout, 0.0) / (max(item.stockout, 0.0) + wait), limits.fill_rate)
    level = item.mean * (item.lead + 1) + ndtri(np.clip(chance, 0.1, 1 - 1e-9)) * item.deviation
    return max(level - min(lot, item.mean) / 2, limits.lowest), lot


def _spread(item: Item, low: float, lot: float) -> np.ndarray:
    sizes = np.array([0.01, 0.4, 0.65, 0.85, 1.0, 1.2, 1.5, 2.0]) * lot
    shifts = np.array([-2.2, -1.4, -0.8, -0.3, 0.2, 0.8, 1.6, 3.0]) * (
        item.deviation + item.mean / 4
    )
    return np.array(
        [(low + shift, low + shift + size, np.inf) for size in sizes for shift in shifts]
    )


def _with_caps(item: Item, policy: np.ndarray) -> np.ndarray:
    """Policies near this one with a cap, which spreads orders out and so wants higher levels."""
    low, top, _ = policy
    usual, more = top - low + item.mean / 2, item.deviation / 2
    swing = min(item.demand.rough_moments()[1] ** 0.5, item.mean / 2)
    caps = [
        *(item.mean + swing * np.array([-0.5, 0.0, 0.5, 1.0, 2.0])),
        0.75 * usual,
        0.9 * usual,
        usual,
    ]
    found = [
        (low + a * more, top + b * more, cap)
        for cap in caps
        for a, b in ((0, 0), (1, 1), (0, 2), (3, 3))
    ]
    return np.array([policy, *found[:-1]])


def search(item: Item, limits: Limits, is_capped: bool, seed: int) -> np.ndarray:
    """s, S and q. They miss the fill rate only if no policy was found that meets it."""
    is_packed, target, (low, lot) = (
        limits.pack_size > 1,
        limits.fill_rate,
        first_guess(item, limits),
    )

    def exactly(policy: np.ndarray, effort: float = 4 * _EFFORT) -> float:
        priced = Priced.exactly(item, policy, is_packed, effort)
        return _merit(priced, target).item() if priced else np.inf

    guess = limits.nearest(np.array([[low, low + lot, np.inf]]))[0]
    periods = run_length(item, None if item.mean < 1 and exactly(guess, _EFFORT) < np.inf else lot)
    paths = draw_paths(item, periods, _RUNS, (seed, 0))

    def along(policies: np.ndarray) -> np.ndarray:
        filled = np.resize(policies, (-(-len(policies) // _AT_ONCE), _AT_ONCE, 3))
        merits = [
            _merit(Priced.along(item, paths, own, is_packed, target > 0), target) for own in filled
        ]
        return np.concatenate(merits)[: len(policies)]

    trials, step = _Trials(along, limits, _FINEST * item.deviation), item.deviation / 5
    steps = np.array([step, max(step, lot / 12), 0.0])
    policy = plain = trials.descend(trials.best(_spread(item, low, lot)), _WIDE, steps)
    if is_capped:
        policy = trials.best(_with_caps(item, plain))
        policy = trials.descend(policy, _CAPPED, np.array([step, step, min(policy[2] / 16, step)]))
    if exactly(policy, _EFFORT) < np.inf:
        trials = _Trials(lambda policies: np.array(list(map(exactly, policies))), limits, 1)
        policy = trials.descend(
            policy, _CAPPED if is_capped else _WIDE if target else _NEAR, np.zeros(3)
        )
    return policy
