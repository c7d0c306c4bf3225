"""A limit on each order, and disposal."""

import jax
import numpy as np
import pytest
from finite_horizon.plain import PERIODS, orders_of, random_item, stacked

import ssjax
from ssjax import finite_horizon

SEASON = finite_horizon.Problem(ssjax.Poisson([20, 40, 60, 40]), 1, 10, 100)
LEVELS = np.arange(-12, 25)


def test_known_answers_and_a_loose_limit():
    found = finite_horizon.solve(SEASON.replace(max_order=[[65], [35], [300], [1e9]]))
    np.testing.assert_allclose(
        found.cost, [395.372398246, 786.705257002, *[332.176742513] * 2], rtol=1e-11
    )
    assert found.is_ss.all(axis=1).tolist() == [False, False, True, True]
    free = finite_horizon.solve(SEASON)
    for name in ("reorder_point", "order_up_to_level"):
        assert (found[name][2:] == free[name]).all()


def seeded(count=60):
    rng, items, limits, values = np.random.default_rng(8), [], [], []
    for _ in range(count):
        items.append(item := random_item(rng))
        most = rng.choice([0, 1, 3, 5.5, 9, 40, np.inf], rng.choice([1, PERIODS]))
        limits.append(np.where(item.min_level > -np.inf, np.inf, most))
        value = rng.choice([-np.inf, -30, -1, 0, 0.5, 1], rng.choice([1, PERIODS])) * (
            item.purchase_cost.min() + 0.1
        )
        values.append(np.where(item.lead_time, -np.inf, value + np.zeros(PERIODS)))
    return items, np.array(limits), np.array(values)


def test_seeded_items_match_a_plain_recursion_and_is_ss_is_truthful():
    items, limits, values = seeded()
    problem = stacked(items).replace(max_order=limits, disposal_value=values)
    plans, tables = (
        finite_horizon.solve(problem, initial_position=-12),
        finite_horizon.tabulate(problem, LEVELS),
    )
    seen = np.zeros(3)
    for item, most, value, plan, table in zip(items, limits, values, plans, tables, strict=True):
        orders, costs, totals = item.recursion(-12, 200, most=most, disposal=value)
        deciding, shown = max(PERIODS - int(item.lead_time), 0), slice(LEVELS.size)
        assert plan.cost == pytest.approx(totals[0], rel=1e-9, abs=1e-9)
        np.testing.assert_allclose(
            table.cost_to_go[:deciding], costs[:deciding, shown], rtol=1e-9, atol=1e-8
        )
        np.testing.assert_array_equal(table.order_quantity, orders[:, shown])
        rule = orders_of(plan.reorder_point, plan.order_up_to_level, LEVELS)
        for t in np.flatnonzero(plan.is_ss):
            assert (rule[t] == orders[t, shown])[(t == 0) | (LEVELS >= 0)].all()
        assert not plan.is_ss[(orders < 0).any(axis=1)].any()
        kept = np.where(orders[:, -1] < -100, 200 + orders[:, -1], -finite_horizon.NEVER)
        assert (plan.disposal_level == kept)[(kept < 100) | (plan.disposal_level < 100)].all()
        if plan.is_ss.all():
            followed = item.recursion(
                -12, 200, (plan.reorder_point, plan.order_up_to_level), most=most
            )
            assert followed[2][0] == pytest.approx(plan.cost)
        seen += plan.is_ss.any(), (orders < 0).any(), (orders == most[:, None])[most > 0].any()
    assert seen.min() >= 10


def test_a_given_plan_is_cut_to_the_limit_when_priced_and_simulated():
    problem = SEASON.replace(max_order=[65, 0, 50, 65], purchase_cost=2, salvage_value=1)
    exact = finite_horizon.evaluate(problem, 30, 90).cost
    runs = ssjax.simulate(problem, 30, 90, runs=4000, confidence=0.999, paths=True)
    assert runs.cost.covers(exact) and runs.paths.order.max(axis=0).tolist() == [65, 0, 50, 65]
    assert finite_horizon.evaluate(SEASON.replace(max_order=999), 30, 90).cost == pytest.approx(
        finite_horizon.evaluate(SEASON, 30, 90).cost
    )


def test_the_cost_has_a_derivative_by_the_disposal_value():
    def cost(value):
        return finite_horizon.solve(
            SEASON.replace(purchase_cost=2, disposal_value=value), initial_position=400
        ).cost

    assert jax.grad(cost)(0.5) == pytest.approx((cost(0.5001) - cost(0.4999)) / 2e-4, rel=1e-4)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"max_order": -1}, "must not be negative"),
        ({"max_order": 9, "min_level": 0}, "cannot go with a max_order"),
        ({"disposal_value": 1, "lead_time": 1}, "must be 0 with a disposal_value"),
        ({"disposal_value": 5}, "must clearly outweigh"),
    ],
)
def test_what_cannot_be_solved_is_named(fields, message):
    with pytest.raises(ValueError, match=message):
        finite_horizon.solve(SEASON.replace(**fields))
    with pytest.raises(ValueError, match="do not cover"):
        finite_horizon.bounds(SEASON.replace(**fields))


def test_the_command_reads_both(cli, write):
    rows = [
        f"{item},{t},{mean},{most},{start}"
        for item, most, start in (("A", 65, 0), ("B", "", 400))
        for t, mean in enumerate([20, 40, 60, 40])
    ]
    path = write("item,period,forecast,max_order,initial_position\n" + "\n".join(rows))
    run = cli(
        "plan",
        path,
        "--holding-cost",
        1,
        "--stockout-cost",
        10,
        "--fixed-cost",
        100,
        "--disposal-value=-0.5",
    )
    problem = SEASON.replace(max_order=[[65], [np.inf]], disposal_value=-0.5)
    plans = finite_horizon.solve(problem, initial_position=[0, 400])
    np.testing.assert_allclose(run.numbers("cost")[::4], plans.cost)
    assert run.numbers("disposal_level") == plans.disposal_level.ravel().tolist()
    assert run.numbers("order_quantity")[::4] == [65, 0]
    assert run.numbers("disposal_quantity")[::4] == [0, 400 - plans.disposal_level[1, 0]]
