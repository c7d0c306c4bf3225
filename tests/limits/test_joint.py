import itertools

import numpy as np
import pytest

import ssjax

import reference
from reference import Item

LEVELS = np.arange(-40, 70)


def frontier(item, value, limits_value, lowest):
    """The cost and the use of the limit for each policy that no other beats on both."""
    u = reference.visits(item.pmf, 1, LEVELS.size)
    cost = reference.all_policies(item.period_cost(LEVELS), u, item.K)
    used = reference.short(item.total, LEVELS) - reference.short(item.before, LEVELS)
    if limits_value:
        used = value * reference.left_over(item.total, LEVELS)
    allowed = np.isfinite(cost) & (LEVELS[:, None] >= lowest)
    points = sorted(zip(reference.all_policies(used, u)[allowed], cost[allowed], strict=True))
    if item.lost:
        points.append((0.0 if limits_value else item.mean, item.period_cost([0])[0]))
    points = np.array(sorted(points))
    return points[points[:, 1] <= np.minimum.accumulate(points[:, 1])]


@pytest.mark.parametrize(
    ("seed", "kind"), list(enumerate(["free", "free", "priced", "lost", "value", "value"]))
)
def test_the_true_optimum_lies_between_the_bound_and_the_cost(seed, kind):
    rng = np.random.default_rng(seed)
    pmfs, (h, p, K, _, lead, _) = reference.random_pmfs(rng, 3, 8), reference.random_costs(rng, 3)
    lost, c = kind == "lost", rng.uniform(0.1, 0.4, 3)
    p, lead = (p + 1) * (kind != "free"), lead * (not lost)
    problem = ssjax.Problem(ssjax.Discrete(pmfs), h, p, K, c, lead, 1, lost)
    items = [Item(pmfs[i], h[i], p[i], K[i], c[i], lead[i], 1, lost) for i in range(3)]
    if kind == "value":
        limit = 0.6 * ssjax.solve_jointly(problem, stock_value=1e9).totals.stock_value
        best = ssjax.solve_jointly(problem, stock_value=limit)
        assert best.totals.stock_value <= limit
    else:
        limit, best = (
            0.02 * sum(i.mean for i in items),
            ssjax.solve_jointly(problem, fill_rate=0.98),
        )
        assert best.totals.fill_rate >= 0.98

    lowest = {"free": 0, "lost": 1}.get(kind, LEVELS[0])
    a, b, last = (frontier(item, item.c, kind == "value", lowest) for item in items)
    sums = (a[:, None] + b).reshape(-1, 2)
    fits = np.searchsorted(last[:, 0], limit - sums[:, 0], side="right") - 1
    optimum = (sums[:, 1] + last[fits, 1])[fits >= 0].min()
    assert best.totals.lower_bound - 1e-9 <= optimum <= best.totals.cost + 1e-9
    for item, s, S, cost in zip(items, *itertools.islice(vars(best).values(), 3), strict=True):
        idle = lost and s < 0
        assert cost == pytest.approx(item.period_cost([0])[0] if idle else item.cost(s, S))


def catalog():
    rng = np.random.default_rng(0)
    mean, price = rng.uniform(0.2, 8, 200), rng.lognormal(3, 1, 200)
    return ssjax.Problem(ssjax.NegativeBinomial(mean, 2 * mean), price / 20, 0, 5, price, 2)


def test_a_shared_target_is_nearly_optimal_and_beats_one_for_each_item():
    problem = catalog()
    best = ssjax.solve_jointly(problem, fill_rate=0.95)
    report = ssjax.evaluate(problem, best.reorder_point, best.order_up_to_level)
    assert 0.95 <= np.average(report.fill_rate, weights=problem.demand.mean) < 0.9505
    assert best.totals.cost == pytest.approx(report.cost.sum())
    assert 0 <= best.totals.gap < 1e-3 * best.totals.cost
    assert best.totals.cost < ssjax.solve_constrained(problem, fill_rate=0.95).cost.sum()


def test_the_curve_rises_and_passes_through_each_solve():
    curve = ssjax.service_curve(catalog(), [0.8, 0.95, 0.99])
    assert (np.diff(curve.stock_value) > 0).all()
    assert (curve.fill_rate >= [0.8, 0.95, 0.99]).all()
    assert curve.cost[1] == pytest.approx(
        ssjax.solve_jointly(catalog(), fill_rate=0.95).totals.cost
    )


def test_a_bad_item_is_left_out_of_the_totals():
    problem = ssjax.Problem(ssjax.NegativeBinomial([[4, np.nan, 0]], [[8, 1, 0]]), 1, 0, 5)
    best = ssjax.solve_jointly(problem, fill_rate=0.9, throw=False)
    assert best.status.tolist() == [[0, ssjax.Status.INVALID, ssjax.Status.NO_DEMAND]]
    assert best.totals.cost == best.cost[0, 0]


@pytest.mark.parametrize(
    ("changes", "limits", "message"),
    [
        ({}, {}, "either"),
        ({}, {"fill_rate": 1.0}, "fill_rate must be one number from 0 to below 1"),
        ({"purchase_cost": 0}, {"stock_value": 9}, "purchase_cost"),
        ({"discount_factor": 0.9}, {"fill_rate": 0.9}, "discount_factor must be 1"),
    ],
)
def test_unusable_calls_are_refused(changes, limits, message):
    with pytest.raises(ValueError, match=message):
        ssjax.solve_jointly(catalog().replace(**changes), **limits)
