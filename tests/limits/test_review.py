import jax
import numpy as np
import pytest

import ssjax
from ssjax import Status

import reference


def by_exhaustive_search(pmf, h, p, K, lead, interval):
    """The least cost a period, without that of the reviews."""
    levels = np.arange(-60, 260)
    terms = (reference.Item(pmf, h, p, K, lead=lead + more) for more in range(interval))
    costs = sum(item.period_cost(levels) for item in terms)
    visits = reference.visits(reference.power(pmf, interval), 1, levels.size)
    return reference.all_policies(costs, visits, K).min() / interval


def test_the_known_answer():
    best = ssjax.best_review_interval(ssjax.Problem(ssjax.Poisson(10), 1, 9, 64, lead_time=1), 10)
    assert (best.interval, best.reorder_point, best.order_up_to_level) == (4, 39, 52)
    assert best.cost == pytest.approx(40.593340, abs=1e-6)


def test_intervals_match_exhaustive_search():
    rng, count, longest = np.random.default_rng(3), 15, 18
    pmfs, (h, p, K, _, lead, _) = (
        reference.random_pmfs(rng, count, 7),
        reference.random_costs(rng, count),
    )
    fees = rng.choice([0.0, 2.0, 15.0, 90.0], count)
    problem = ssjax.Problem(ssjax.Discrete(pmfs), h, p, K, lead_time=lead)
    best = ssjax.best_review_interval(problem, fees, longest=longest)
    for i in range(count):
        costs = [
            by_exhaustive_search(pmfs[i], h[i], p[i], K[i], lead[i], r) + fees[i] / r
            for r in range(1, longest + 1)
        ]
        assert (best.cost[i], costs[best.interval[i] - 1]) == pytest.approx((min(costs),) * 2)
    assert {1, longest} < set(best.interval.tolist())


def test_free_reviews_give_the_plain_optimum_and_bad_items_fail_alone():
    problem = ssjax.Problem(ssjax.Poisson([10, 0, -1, 10]), 1, 9, 64, lead_time=1.5)
    best = ssjax.best_review_interval(problem, [0, 5, 5, -1], throw=False)
    assert best.status.tolist() == [0, Status.NO_DEMAND, Status.INVALID, Status.INVALID]
    assert best.interval.tolist() == [1, 1, 0, 0]
    np.testing.assert_allclose(best.cost[:2], ssjax.solve(problem, throw=False).cost[:2])


@pytest.mark.parametrize(
    ("changes", "fee", "message"),
    [
        ({}, -1, "review_cost must not be negative"),
        ({"discount_factor": 0.9}, 1, "discount_factor must be 1"),
        ({"lost_sales": True}, 1, "need a backlog"),
        ({"holding_cost": 0}, 1, "holding_cost must be positive"),
    ],
)
def test_unusable_calls_are_refused(changes, fee, message):
    with pytest.raises(ValueError, match=message):
        ssjax.best_review_interval(
            ssjax.Problem(ssjax.Poisson(10), 1, 9, 64).replace(**changes), fee
        )


def test_a_traced_search_is_refused():
    problem = ssjax.Problem(ssjax.Poisson(10), 1, 9, 64)
    with pytest.raises(ValueError, match="call it outside jit and grad"):
        jax.jit(lambda fee: ssjax.best_review_interval(problem, fee).cost)(10.0)
