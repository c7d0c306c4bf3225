"""Slow, plain versions of the stationary model. They share no code with ssjax."""

from dataclasses import dataclass

import numpy as np
from scipy import stats


def counts(mean, variance=None):
    if variance is None or variance == mean:
        law = stats.poisson(mean)
    else:
        law = stats.nbinom(mean**2 / (variance - mean), mean / variance)
    return law.pmf(np.arange(int(law.isf(1e-15) * 1.3) + 12))


def _rounded(law):
    return -np.diff(law.sf(np.arange(int(law.isf(1e-18)) + 3) + 0.5), prepend=1.0)


def normal(mean, variance):
    return _rounded(stats.norm(mean, variance**0.5))


def gamma(mean, variance):
    return _rounded(stats.gamma(mean**2 / variance, scale=variance / mean))


def compound(rate, sizes):
    """Panjer's recursion."""
    sizes = np.asarray(sizes) / np.sum(sizes)
    pmf = [np.exp(-rate * (1 - sizes[0]))]
    for k in range(1, int(len(sizes) * (rate + 9 * rate**0.5 + 20))):
        terms = (j * sizes[j] * pmf[k - j] for j in range(1, min(k + 1, len(sizes))))
        pmf.append(rate / k * sum(terms))
    return np.array(pmf)


def power(pmf, periods):
    total = np.ones(1)
    for _ in range(int(periods)):
        total = np.convolve(total, pmf)
    return total


def left_over(pmf, levels):
    return np.maximum(np.asarray(levels)[:, None] - np.arange(len(pmf)), 0) @ pmf


def short(pmf, levels):
    return np.maximum(np.arange(len(pmf)) - np.asarray(levels)[:, None], 0) @ pmf


def visits(pmf, alpha, size):
    pmf = np.pad(pmf, (0, size))
    u = np.zeros(size)
    u[0] = 1 / (1 - alpha * pmf[0])
    for k in range(1, size):
        u[k] = alpha * u[0] * (pmf[k:0:-1] @ u[:k])
    return u


def all_policies(values, u, extra=0.0):
    """table[a, b] averages `values` over the policy with lowest index a and highest b."""
    table = np.full((len(values), len(values)), np.inf)
    for b in range(len(values)):
        table[b::-1, b] = (extra + np.cumsum(u[: b + 1] * values[b::-1])) / np.cumsum(u[: b + 1])
    return table


@dataclass
class Item:
    pmf: np.ndarray
    h: float
    p: float
    K: float
    c: float = 0.0
    lead: float = 0
    alpha: float = 1.0
    lost: bool = False
    before: np.ndarray | None = None  # demand over a fractional lead time

    def __post_init__(self):
        if self.before is None:
            self.before = power(self.pmf, self.lead)
        self.total = np.convolve(self.before, self.pmf)
        self.mean = self.pmf @ np.arange(len(self.pmf))

    def period_cost(self, levels):
        p = self.p - self.alpha * self.c * self.lost
        capital = (1 - self.alpha) * self.c * np.asarray(levels)
        return self.h * left_over(self.total, levels) + p * short(self.total, levels) + capital

    def cost(self, s, S):
        u = visits(self.pmf, self.alpha, S - s)
        return (self.K + u @ self.period_cost(np.arange(S, s, -1))) / u.sum()

    def exhaustive(self, low, high):
        """The least cost of every policy with low <= s < S <= high, and one that has it."""
        levels = np.arange(low + 1, high + 1)
        u = visits(self.pmf, self.alpha, len(levels))
        table = all_policies(self.period_cost(levels), u, self.K)
        a, b = np.unravel_index(table.argmin(), table.shape)
        return table[a, b], levels[a] - 1, levels[b]

    def _step(self, levels):
        """P(next position | position after ordering). The lowest level stands for all below."""
        matrix = np.zeros((len(levels), len(levels)))
        floor = -levels[0] if self.lost else 0
        for i in range(len(levels)):
            np.add.at(matrix[i], np.maximum(i - np.arange(len(self.pmf)), floor), self.pmf)
        return matrix

    def value_iteration(self, levels):
        """The least equivalent cost per period from each level, over all ordering rules."""
        step, period = self._step(levels), self.period_cost(levels)
        value = np.zeros(len(levels))
        for _ in range(int(np.log(1e-13) / np.log(max(self.alpha, 1e-3))) + 2):
            keep = period + self.alpha * step @ value
            value = np.minimum(keep, self.K + np.minimum.accumulate(keep[::-1])[::-1])
        return (1 - self.alpha) * value

    def policy_values(self, s, S, levels):
        """The equivalent cost per period of one policy from each level, by a linear system."""
        after = np.where(levels <= s, S, levels) - levels[0]
        charge = self.K * (levels <= s) + self.period_cost(levels)[after]
        system = np.eye(len(levels)) - self.alpha * self._step(levels)[after]
        return (1 - self.alpha) * np.linalg.solve(system, charge)

    def long_run(self, s, S):
        """Service measures from the stationary distribution of the Markov chain."""
        levels = np.arange(s, S + 1)
        step = Item(self.pmf, 0, 0, 0)._step(levels)
        chain = step[np.where(levels == s, S, levels) - s]
        system = np.vstack([(chain.T - np.eye(len(levels))), np.ones(len(levels))])
        before = np.linalg.lstsq(system, np.eye(len(levels) + 1)[-1], rcond=None)[0]
        shares = before[1:] + before[0] * (levels[1:] == S)
        y = levels[1:]
        unmet = short(self.total, y) - short(self.before, y)
        fill_rate = 1 - shares @ unmet / self.mean
        return {
            "fill_rate": fill_rate,
            "no_stockout_rate": shares @ [self.total[: max(level + 1, 0)].sum() for level in y],
            "mean_stock": shares @ left_over(self.total, y),
            "mean_backlog": 0.0 if self.lost else shares @ short(self.total, y),
            "orders_per_period": before[0],
            "mean_order_size": self.mean * (fill_rate if self.lost else 1) / before[0],
        }


def random_pmfs(rng, count, size=12):
    """Tables with gaps, guaranteed demand, certain demand and slow movers among them."""
    pmfs = rng.dirichlet(np.full(size, 0.6), count)
    for pmf, kind in zip(pmfs, np.arange(count) % 5, strict=True):
        if kind == 1:
            pmf[np.arange(size) % rng.integers(2, 5) > 0] = 0
        elif kind == 2:
            pmf[: rng.integers(2, size - 1)] = 0
        elif kind == 3:
            pmf[:] = np.arange(size) == rng.integers(1, size)
        elif kind == 4:
            pmf[0] += 10 ** rng.uniform(0, 3)
    return pmfs / pmfs.sum(axis=1, keepdims=True)


def random_costs(rng, count, alphas=(0.0, 0.5, 0.9, 0.97, 1.0, 1.0)):
    """Fields of `Item` and of `ssjax.Problem` alike: h, p, K, c, lead time, discount factor."""
    c, alpha = rng.choice([0.0, 1.0, 3.0], count), rng.choice(alphas, count)
    h = rng.choice([0.5, 1.0, 2.0], count)
    p = rng.choice([0.5, 1.0, 4.0, 9.0, 49.0], count) + (1 - alpha) * c
    K = rng.choice([0.0, 1.0, 8.0, 20.0, 40.0], count)
    return h, p, K, c, rng.integers(0, 4, count).astype(float), alpha
