import numpy as np
import pytest

import ssjax
from ssjax import Status, classical

import reference

MEANS = [21, 22, 23, 24, 51, 52, 55, 59, 61, 63, 64]
TABLE_1 = ssjax.Problem(ssjax.Poisson(MEANS), 1, 9, 64)
GUARANTEED = np.isin(np.arange(25), [20, 21, 22, 23, 24]) / 5


def assert_same(found, best, where=...):
    for field in ("status", "reorder_point", "order_up_to_level"):
        np.testing.assert_array_equal(getattr(found, field)[where], getattr(best, field)[where])
    np.testing.assert_allclose(found.cost[where], best.cost[where], rtol=1e-9, atol=1e-10)


def random_problem(count):
    rng = np.random.default_rng(11)
    pmfs = reference.random_pmfs(rng, count, size=25)
    return ssjax.Problem(ssjax.Discrete(pmfs), *reference.random_costs(rng, count))


def test_the_published_algorithm_agrees_with_solve():
    problem = random_problem(600)
    steps, best = classical.veinott_wagner(problem), ssjax.solve(problem)
    assert_same(steps, best)
    assert np.all(steps.lowest_reorder_point <= best.reorder_point)
    assert np.all(steps.lowest_level <= best.order_up_to_level)
    assert np.all(steps.highest_level >= best.order_up_to_level)
    assert np.sum(steps.needs_comparison) > 50

    theorem = classical.guaranteed_demand(problem, throw=False)
    applies = theorem.status == Status.SOLVED
    assert 50 < applies.sum() < 500
    assert_same(theorem, best, applies)


def test_lost_sales_agree_with_solve():
    problem = ssjax.Problem(ssjax.Poisson([0, 0.1, 3, 8]), 1, 9, 20, 2, 0, 0.9, lost_sales=True)
    steps = classical.veinott_wagner(problem, throw=False)
    assert steps.status.tolist() == [Status.NO_DEMAND, Status.NEVER_WORTH_ORDERING, 0, 0]
    assert_same(steps, ssjax.solve(problem, throw=False))


@pytest.mark.parametrize(
    ("pmf", "costs"),
    [
        (GUARANTEED, (1, 9, 8, 1, 0, 0.9)),
        (np.isin(np.arange(25), [3, 6]) / 2, (1, 9, 20, 0, 1, 1)),
        (np.isin(np.arange(25), [0, 1, 2, 3]) / 4, (1, 3, 0, 0, 0, 0.5)),
    ],
)
def test_the_tied_policies_are_all_of_them(pmf, costs):
    steps = classical.veinott_wagner(ssjax.Problem(ssjax.Discrete(pmf), *costs))
    item = reference.Item(pmf, *costs)
    tied = [
        [s, S]
        for S in range(steps.lowest_level, steps.highest_level + 1)
        for s in range(steps.lowest_reorder_point, S)
        if item.cost(s, S) < steps.cost + 1e-9
    ]
    assert steps.tie_count == len(tied) > 1
    assert sorted(steps.tied_policies[: len(tied)].tolist()) == sorted(tied)


def test_step_iii_against_value_iteration():
    problem, levels = random_problem(60), np.arange(-120, 200)
    steps, fields = classical.veinott_wagner(problem), list(vars(problem).values())[1:7]
    passed_over = 0
    for i in np.flatnonzero(np.isin(problem.discount_factor, [0.5, 0.9]) & (steps.tie_count <= 32)):
        item = reference.Item(problem.demand.pmf[i], *(field[i] for field in fields))
        least = item.value_iteration(levels)
        chosen = item.policy_values(steps.reorder_point[i], steps.order_up_to_level[i], levels)
        np.testing.assert_allclose(chosen, least, rtol=1e-9, atol=1e-12)
        highest = max(steps.tied_policies[i, : steps.tie_count[i]].tolist())
        if not np.allclose(item.policy_values(*highest, levels), least, rtol=1e-9, atol=1e-12):
            assert steps.needs_comparison[i]
            passed_over += 1
    assert passed_over


def test_table_1_and_the_shortcut():
    best, quick = ssjax.solve(TABLE_1), classical.fibonacci_shortcut(TABLE_1)
    assert_same(classical.veinott_wagner(TABLE_1), best)
    policies = zip(MEANS, quick.reorder_point, quick.order_up_to_level, quick.cost, strict=True)
    for mean, s, S, cost in policies:
        item = reference.Item(reference.counts(mean), 1, 9, 64)
        assert cost == pytest.approx(item.cost(s, S), rel=1e-10)
        # The search ends in a dip: the best policy one unit wider or narrower costs no less.
        for size in (S - s - 1, S - s + 1):
            assert min(item.cost(top - size, top) for top in range(S - 3, S + 4)) > cost - 1e-8
    assert_same(quick, best, slice(2))
    assert 1.01 < np.max(quick.cost / best.cost) < 1.1


def test_messages_name_the_cause():
    with pytest.raises(ValueError, match="item 1: fixed_cost must not be negative"):
        classical.veinott_wagner(ssjax.Problem(ssjax.Poisson(21), 1, 9, [64, -1]))
    with pytest.raises(ValueError, match="more than 32,768 inventory levels"):
        classical.veinott_wagner(ssjax.Problem(ssjax.Poisson(21), 1e-3, 9, 64))
    with pytest.raises(ValueError, match="demand must be large enough to force an order"):
        classical.guaranteed_demand(ssjax.Problem(ssjax.Discrete(GUARANTEED), 1, 9, 64))
