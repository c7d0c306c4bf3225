import numpy as np
import pytest

import ssjax

import reference
from reference import Item


def random_problem(kind, count=120):
    rng = np.random.default_rng(11)
    h, p, K, c, lead, alpha = reference.random_costs(rng, count)
    h, p = h * rng.uniform(1, 1.1, count), p * rng.uniform(1, 1.1, count)
    if kind == "counts":
        mean = 10 ** rng.uniform(-1.5, 2, count)
        demand = ssjax.NegativeBinomial(mean, mean * rng.choice([1, 3], count))
    else:
        demand = ssjax.Discrete(reference.random_pmfs(rng, count))
    lost = kind == "lost"
    return ssjax.Problem(demand, h, p, K, c, lead * (not lost), alpha, lost)


@pytest.mark.parametrize("kind", ["counts", "table", "lost"])
@pytest.mark.parametrize("field", ["fixed_cost", "holding_cost", "stockout_cost"])
def test_solving_just_inside_and_outside_confirms_the_range(kind, field):
    problem = random_problem(kind)
    best, found = ssjax.solve(problem, throw=False), ssjax.policy_range(problem, field, throw=False)
    solved, now = best.status == 0, getattr(problem, field)
    assert np.isnan(found.lower[~solved]).all()
    assert ((found.lower <= now) & (now <= found.upper))[solved].all()

    def same(value):
        moved = ssjax.solve(problem.replace(**{field: value}), throw=False)
        low, top = moved.reorder_point, moved.order_up_to_level
        return (low == best.reorder_point) & (top == best.order_up_to_level)

    lower, upper = np.maximum(found.lower, now / 100), np.minimum(found.upper, 1e4)
    margin = 1e-5 * np.minimum(upper - lower, np.maximum(now, 1))
    assert same(lower + margin)[solved].all()
    assert same(upper - margin)[solved].all()
    assert not same(found.lower * (1 - 1e-5))[solved & (found.lower > 0)].any()
    assert not same(found.upper * (1 + 1e-5))[solved & np.isfinite(found.upper)].any()


def test_an_optimal_policy_implies_its_own_range():
    problem = random_problem("counts")
    best, expected = ssjax.solve(problem), ssjax.policy_range(problem, "stockout_cost")
    policy = best.reorder_point, best.order_up_to_level
    found = ssjax.implied_stockout_cost(problem.replace(stockout_cost=0), *policy)
    assert not found.excess.any()
    np.testing.assert_allclose(found.lower, expected.lower, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(found.upper, expected.upper, rtol=1e-7)


@pytest.mark.parametrize(("s", "S"), [(2, 30), (8, 10), (0, 7)])
def test_a_policy_that_is_never_optimal_gets_its_least_excess(s, S):
    found = ssjax.implied_stockout_cost(ssjax.Problem(ssjax.Poisson(6), 1, 9, 20), s, S)

    def excess(p):
        item = Item(reference.counts(6.0), 1, p, 20)
        return item.cost(s, S) / item.exhaustive(-90, 50)[0] - 1

    assert np.isnan(found.lower)
    assert found.excess == pytest.approx(excess(found.closest), rel=1e-8)
    others = [*np.geomspace(0.1, 1e4, 60), *(found.closest * np.array([0.999, 1.001]))]
    assert 0 < found.excess <= min(map(excess, others))


@pytest.mark.parametrize("lead", [0, 2])
def test_an_optimum_that_costs_nothing_gives_no_excess_or_is_refused(lead):
    # Without a lead time the optimal cost comes out as exactly zero, and with one as rounding.
    pmf = np.array([0, 0, 0, 1.0])
    problem = ssjax.Problem(ssjax.Discrete(pmf), 0.37, 4, 0, lead_time=lead)
    low, top = np.array([[2, 1, 0, 2, -1, 1, -3], [3, 3, 3, 6, 3, 2, 0]]) + 3 * lead
    item = Item(pmf, 0.37, 4, 0, lead=lead)
    free = np.array([item.cost(s, S) == 0 for s, S in zip(low, top, strict=True)])
    assert free.sum() == 3
    found = ssjax.implied_stockout_cost(problem, low, top, throw=False)
    np.testing.assert_array_equal(found.status, np.where(free, 0, ssjax.Status.INVALID))
    for field, value in {"lower": 0, "upper": np.inf, "closest": 4, "excess": 0}.items():
        np.testing.assert_array_equal(getattr(found, field), np.where(free, value, np.nan))
    with pytest.raises(ValueError, match=r"item 3: .*the optimum costs nothing"):
        ssjax.implied_stockout_cost(problem, low, top)
