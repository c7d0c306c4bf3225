import jax
import numpy as np
import pytest

import ssjax
from ssjax import Status

import reference
from reference import Item


def assert_optimal(items, best):
    for i, item in enumerate(items):
        s, S = int(best.reorder_point[i]), int(best.order_up_to_level[i])
        least, *_ = item.exhaustive(min(s, 0) - 120, S + 120)
        assert best.cost[i] == pytest.approx(least, rel=1e-10, abs=1e-10), i
        assert item.cost(s, S) == pytest.approx(least, rel=1e-10, abs=1e-10), i
        if item.K == 0:
            assert s == S - 1
        if item.alpha < 1:
            levels = np.arange(s - 15, S + 60)
            np.testing.assert_allclose(
                item.policy_values(s, S, levels), item.value_iteration(levels), rtol=1e-9, atol=1e-9
            )


def test_any_table_agrees_with_exhaustive_search_and_value_iteration(device_kind):
    rng = np.random.default_rng(1)
    pmfs, costs = reference.random_pmfs(rng, 400), reference.random_costs(rng, 400)
    best = ssjax.solve(ssjax.Problem(ssjax.Discrete(pmfs), *costs))
    assert_optimal([Item(*fields) for fields in zip(pmfs, *costs, strict=True)], best)
    assert (best.reorder_point < -1).any()


@pytest.mark.parametrize(
    ("family", "table"),
    [
        (ssjax.NegativeBinomial, reference.counts),
        (ssjax.Normal, reference.normal),
        (ssjax.Gamma, reference.gamma),
    ],
)
def test_two_parameter_families(family, table, device_kind):
    rng = np.random.default_rng(2)
    mean = 10 ** rng.uniform(-3, 1.5, 80)
    variance = mean * rng.choice([1.0, 1.5, 6.0], 80)
    if family is ssjax.Normal:
        variance += 0.1
    costs = reference.random_costs(rng, 80)
    best = ssjax.solve(ssjax.Problem(family(mean, variance), *costs))
    rows = zip(mean, variance, *costs, strict=True)
    assert_optimal([Item(table(m, v), *fields) for m, v, *fields in rows], best)


def test_compound_poisson_with_a_fractional_lead_time():
    rng = np.random.default_rng(3)
    rate, sizes = 10 ** rng.uniform(-2, 0.5, 20), reference.random_pmfs(rng, 20, 6)
    h, p, K, c, lead, alpha = reference.random_costs(rng, 20)
    costs = (h, p, K, c, lead + 0.4, alpha)
    best = ssjax.solve(ssjax.Problem(ssjax.CompoundPoisson(rate, sizes), *costs))
    items = [
        Item(reference.compound(r, q), *fields, before=reference.compound(r * fields[4], q))
        for r, q, *fields in zip(rate, sizes, *costs, strict=True)
    ]
    assert_optimal(items, best)


def test_lost_sales_agree_with_a_recursion_on_actual_purchases(device_kind):
    rng = np.random.default_rng(4)
    pmfs = reference.random_pmfs(rng, 150)
    h, p, K, c, _, alpha = reference.random_costs(rng, 150, alphas=(0.0, 0.8, 0.95))
    p = p + 0.013  # keeps ordering and never ordering from tying
    problem = ssjax.Problem(ssjax.Discrete(pmfs), h, p, K, c, 0, alpha, lost_sales=True)
    best = ssjax.solve(problem, throw=False)
    assert set(best.status.tolist()) == {Status.SOLVED, Status.NEVER_WORTH_ORDERING}
    levels = np.arange(90)
    for i, pmf in enumerate(pmfs):
        after = np.maximum(levels[:, None] - np.arange(12), 0)
        period = c[i] * levels + h[i] * (after @ pmf) + p[i] * reference.short(pmf, levels)
        value = np.zeros(90)
        for _ in range(700):
            keep = period + alpha[i] * value[after] @ pmf
            order = K[i] + np.minimum.accumulate(keep[::-1])[::-1]
            value = np.minimum(keep, order) - c[i] * levels
        mean = pmf @ np.arange(12)
        cost = (1 - alpha[i]) * value[0]
        if best.status[i] == Status.SOLVED:
            assert best.cost[i] + alpha[i] * c[i] * mean == pytest.approx(cost, rel=1e-9)
            ordering = levels <= best.reorder_point[i]
            assert np.all(np.where(ordering, order - keep, keep - order) < 1e-8)
        else:
            assert cost == pytest.approx(p[i] * mean, rel=1e-9)


def test_a_unimodal_cost_of_the_callers_own():
    rng = np.random.default_rng(5)
    levels = np.arange(-150, 250)
    pmfs, alpha = reference.random_pmfs(rng, 30), rng.choice([0.8, 1.0], 30)
    centre = rng.integers(-20, 60, (30, 1))
    period = 6 * np.sqrt(np.abs(levels - centre) // 2) + 20.0 * (levels < centre - 3)
    best = ssjax.solve(ssjax.CustomProblem(ssjax.Discrete(pmfs), period, 15, -150, alpha))
    for i in range(30):
        table = reference.all_policies(period[i], reference.visits(pmfs[i], alpha[i], 400), 15)
        assert best.cost[i] == pytest.approx(table.min(), rel=1e-10)
        chosen = table[best.reorder_point[i] + 151, best.order_up_to_level[i] + 150]
        assert chosen == pytest.approx(table.min(), rel=1e-10)


@pytest.mark.parametrize(
    ("table", "message"),
    [([9, 1, 3, 2, 9], "must fall and then rise"), ([2, 1, 0, 1, 2], "extend the table")],
)
def test_a_callers_cost_is_checked(table, message):
    with pytest.raises(ValueError, match=f"period_cost.*{message}"):
        ssjax.solve(ssjax.CustomProblem(ssjax.Poisson(3), table, 50))


def test_an_answer_does_not_depend_on_its_batch():
    rng = np.random.default_rng(6)
    pmfs, costs = reference.random_pmfs(rng, 60), np.array(reference.random_costs(rng, 60))
    alone = [ssjax.solve(ssjax.Problem(ssjax.Discrete(pmfs[i]), *costs[:, i])) for i in range(60)]
    costs[0, 0], pmfs[1] = 1e-3, np.nan
    together = ssjax.solve(ssjax.Problem(ssjax.Discrete(pmfs), *costs), throw=False)
    for i in range(2, 60):
        assert together.reorder_point[i] == alone[i].reorder_point
        assert together.order_up_to_level[i] == alone[i].order_up_to_level
        assert together.cost[i] == pytest.approx(alone[i].cost, rel=1e-11, abs=1e-11)


def test_fields_broadcast_and_stay_float64():
    mean = np.array([21.0, 52.0 + 1e-9])[:, None]
    best = ssjax.solve(ssjax.Problem(ssjax.Poisson(mean), 1, 9, [16, 32, 64]))
    assert best.order_up_to_level.shape == (2, 3)
    assert best.order_up_to_level[:, 2].tolist() == [65, 112]
    assert best.cost[1, 2] > ssjax.solve(ssjax.Problem(ssjax.Poisson(52), 1, 9, 64)).cost
    assert not jax.config.jax_enable_x64


def test_jit_and_vmap_give_the_eager_answer(x64):
    def solve(mean):
        return ssjax.solve(ssjax.Problem(ssjax.Poisson(mean), 1, 9, 64), window=128)

    traced = jax.jit(jax.vmap(solve))(np.array([21.0, 52.0, 0.0, -1.0, 5000.0]))
    assert traced.status.tolist() == [
        0,
        0,
        Status.NO_DEMAND,
        Status.INVALID,
        Status.WINDOW_TOO_SMALL,
    ]
    assert traced.order_up_to_level[:3].tolist() == [65, 112, 0]
    np.testing.assert_allclose(traced.cost[::2], [50.406019893, 0, np.nan], rtol=1e-10)


def test_a_tight_window_is_right_or_says_that_it_is_too_small(x64):
    rng = np.random.default_rng(7)
    problem = ssjax.Problem(
        ssjax.Discrete(reference.random_pmfs(rng, 400)), *reference.random_costs(rng, 400)
    )
    exact, tight = ssjax.solve(problem), ssjax.solve(problem, window=18, throw=False)
    solved = np.asarray(tight.status) == Status.SOLVED
    assert 50 < solved.sum() < 350
    assert (tight.status[~solved] == Status.WINDOW_TOO_SMALL).all()
    assert (tight.reorder_point[solved] == exact.reorder_point[solved]).all()
    assert (tight.order_up_to_level[solved] == exact.order_up_to_level[solved]).all()


def test_window_for_is_wide_enough(x64):
    problem = ssjax.Problem(ssjax.Poisson([21.0, 520.0]), 1, 9, 64, lead_time=3)
    assert not ssjax.solve(problem, window=ssjax.window_for(problem)).status.any()


def test_a_window_without_64_bit_mode_says_what_to_do():
    with pytest.raises(ValueError, match=r"leave the window out.*jax_enable_x64"):
        ssjax.solve(ssjax.Problem(ssjax.Poisson(6.0), 1, 4, 5), window=64)


def test_a_steep_side_needs_no_wide_window(x64):
    problem = ssjax.Problem(ssjax.Discrete([0.5, 0.25, 0.25]), 1e-6, 10.0, 0.0)
    best = ssjax.solve(problem, window=8)
    assert (best.reorder_point, best.order_up_to_level) == (1, 2)


def test_lumpy_items_far_above_their_lowest_demand_match_exhaustive_search(device_kind):
    rng = np.random.default_rng(8)
    mean, lead = 10 ** rng.uniform(0, 1.7, 24), rng.integers(0, 9, 24)
    variance, p = mean * 10 ** rng.uniform(0, 1.7, 24), rng.choice([0.1, 1, 19, 999], 24)
    K, alpha = rng.choice([0, 0.05, 2], 24), rng.choice([0.9, 1], 24)
    # Enough copies for the narrowest windows to be worth compiling.
    demand = ssjax.NegativeBinomial(np.tile(mean, (400, 1)), variance)
    problem = ssjax.Problem(demand, 1, p, K, 0, lead, alpha)
    best, slopes = ssjax.solve(problem), ssjax.sensitivity(problem)
    for i, (s, S) in enumerate(zip(best.reorder_point[0], best.order_up_to_level[0], strict=True)):

        def item(change, i=i):
            pmf = reference.counts(mean[i], variance[i] + change)
            return Item(pmf, 1, p[i], K[i], 0, lead[i], alpha[i])

        assert best.cost[0, i] == pytest.approx(item(0).exhaustive(s - 60, S + 60)[0], rel=1e-9)
        slope = (item(1e-2).cost(s, S) - item(-1e-2).cost(s, S)) / 2e-2
        assert slopes["demand.variance"][0, i] == pytest.approx(slope, rel=1e-5)


def test_rounding_never_makes_a_cost_negative():
    rng = np.random.default_rng(0)
    certain = ssjax.Discrete(np.eye(12)[rng.integers(1, 12, 200)])
    cost = ssjax.solve(ssjax.Problem(certain, 1, 9, 0, lead_time=rng.integers(0, 5, 200))).cost
    assert not np.signbit(cost).any()
    assert cost.max() < 1e-12
