"""Costs keep their digits when a shortage costs far more than stock, against 50-digit sums."""

import decimal
import functools
import itertools
from decimal import Decimal

import numpy as np
import pytest
from scipy import stats

import ssjax


def counts(mean, variance, size):
    mean, dispersion = Decimal(mean), Decimal(variance) / Decimal(mean) - 1
    first = (-mean * ((1 + dispersion).ln() / dispersion if dispersion else 1)).exp()
    ratios = ((mean + k * dispersion) / ((1 + dispersion) * (k + 1)) for k in range(size - 1))
    return list(itertools.accumulate(ratios, Decimal.__mul__, initial=first))


def exact_cost(pmf, total, p, K):
    """Of any policy, with a holding cost of 1."""

    @functools.cache
    def period(level):
        return sum(x * max(level - k, Decimal(p) * (k - level)) for k, x in enumerate(total))

    def cost(low, top):
        u = []
        for j in range(top - low):
            u.append(((j == 0) + sum(pmf[j - i] * u[i] for i in range(j))) / (1 - pmf[0]))
        return float((K + sum(x * period(top - j) for j, x in enumerate(u))) / sum(u))

    return cost


def check(problem, cost):
    best = ssjax.solve(problem)
    low, top = int(best.reorder_point), int(best.order_up_to_level)
    assert best.cost == pytest.approx(cost(low, top), rel=1e-10)
    nearby = [(s, S) for s in range(low - 1, low + 2) for S in range(top - 1, top + 2) if s < S]
    assert min(cost(*levels) for levels in nearby) >= cost(low, top) * (1 - 1e-11)
    for levels in (low, top), (low - 2, top + 30):
        assert ssjax.evaluate(problem, *levels).cost == pytest.approx(cost(*levels), rel=1e-9)


@pytest.fixture(autouse=True)
def _fifty_digits():
    with decimal.localcontext(prec=50):
        yield


@pytest.mark.parametrize("p", [1e4, 1e8, 1e10])
@pytest.mark.parametrize(
    ("mean", "variance", "K", "size"),
    [(2673, 2673, 5, 6500), (300, 2400, 0, 2200), (4, 40, 64, 700), (0.01, 0.01, 8, 60)],
)
def test_counts(mean, variance, K, size, p, device_kind):
    problem = ssjax.Problem(ssjax.NegativeBinomial(mean, variance), 1, p, K, lead_time=1)
    tables = counts(mean, variance, size), counts(2 * mean, 2 * variance, size)
    check(problem, exact_cost(*tables, p, K))


def test_the_cost_that_fifty_digits_give():
    problem = ssjax.Problem(ssjax.Poisson(2673), 1, 1e8, 5, lead_time=1)
    assert ssjax.solve(problem).cost == pytest.approx(433.008236, abs=5e-7)


def test_a_random_lead_time():
    lead_time = ssjax.RandomLeadTime([0.5, 0.5])
    problem = ssjax.Problem(ssjax.NegativeBinomial(60, 90), 1, 1e10, 5, lead_time=lead_time)
    one, two = counts(60, 90, 500), counts(120, 180, 500)
    check(problem, exact_cost(one, [(x + y) / 2 for x, y in zip(one, two, strict=True)], 1e10, 5))


def test_normal_demand():
    above = stats.norm(300, 20).sf(np.arange(600) + 0.5)
    pmf = [Decimal(x) for x in -np.diff(above, prepend=1.0)]
    check(ssjax.Problem(ssjax.Normal(300, 400), 1, 1e9, 5), exact_cost(pmf, pmf, 1e9, 5))
