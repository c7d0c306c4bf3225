import jax
import numpy as np
import pytest
from scipy import optimize

from ssjax import Status, deterministic

PERIODS, UNITS = 6, np.arange(31)


def random_demand(rng, count):
    return rng.integers(0, 6, (count, PERIODS)) * (rng.random((count, PERIODS)) < 0.7)


def over_all_stock_levels(demand, order_cost, holding_cost):
    """The least cost of every plan in whole units, with no assumption about its form."""
    least = np.where(UNITS == 0, 0.0, np.inf)
    for wanted, ordering, holding in zip(demand, order_cost, holding_cost, strict=True):
        order = UNITS[:, None] + wanted - UNITS
        possible = (order >= 0) & (order < len(UNITS))
        least = np.where(possible, least + ordering[order % len(UNITS)], np.inf).min(1) + holding
    return least[0]


def cost_of(orders, demand, order_cost, holding_cost):
    stock = np.cumsum(orders - demand).astype(int)
    assert stock.min() >= 0
    assert stock[-1] == 0
    periods = np.arange(PERIODS)
    return (order_cost[periods, orders.astype(int)] + holding_cost[periods, stock]).sum()


def assert_optimal(plan, demand, order_cost, holding_cost):
    for i, item in enumerate(zip(demand, order_cost, holding_cost, strict=True)):
        assert plan.cost[i] == pytest.approx(over_all_stock_levels(*item), rel=1e-12)
        assert plan.cost[i] == pytest.approx(cost_of(plan.order_quantity[i], *item), rel=1e-12)


def test_known_answer_and_its_derivative(x64):
    def plan(holding):
        return deterministic.wagner_whitin([90, 120, 80, 70], 500, holding)

    cost, slope = jax.value_and_grad(lambda holding: plan(holding).cost)(2.0)
    assert (plan(2).order_quantity.tolist(), cost, slope) == ([210, 0, 150, 0], 1380, 190)


def test_costs_that_change_over_time():
    rng = np.random.default_rng(1)
    demand = random_demand(rng, 150)
    fixed, holding, price = rng.integers(0, [[[15]], [[3]], [[4]]], (3, 150, PERIODS))
    plan = deterministic.wagner_whitin(demand, fixed, holding, purchase_cost=price)
    order_cost = fixed[..., None] * (UNITS > 0) + price[..., None] * UNITS
    assert_optimal(plan, demand, order_cost, holding[..., None] * UNITS)


def test_idle_periods_bad_items_and_empty_batches():
    demand = [[0, 0, 3, 0, 1, 0], [0] * 6, [1, 1, -1, 1, 1, 1]]
    plan = deterministic.wagner_whitin(demand, 10, 1, throw=False)
    assert plan.order_quantity[:2].tolist() == [[0, 0, 4, 0, 0, 0], [0] * 6]
    np.testing.assert_array_equal(plan.cost, [12, 0, np.nan])
    assert plan.status.tolist() == [Status.SOLVED, Status.NO_DEMAND, Status.INVALID]
    with pytest.raises(ValueError, match=r"item 2: demand\[2\] must not be negative"):
        deterministic.wagner_whitin(demand, 10, 1)
    assert deterministic.wagner_whitin(np.empty((0, 6)), 10, 1).order_quantity.shape == (0, 6)


def test_any_concave_costs():
    rng = np.random.default_rng(2)
    demand = random_demand(rng, 100)
    steps = -np.sort(-(rng.exponential(1, (2, 100, PERIODS, len(UNITS))) ** 2))
    order_cost, holding_cost = np.cumsum(steps, axis=-1) * [[[[1]]], [[[0.2]]]]
    plan = deterministic.concave_plan(demand, order_cost, holding_cost)
    assert_optimal(plan, demand, order_cost, holding_cost)


def test_smoothing_matches_a_linear_program():
    rng = np.random.default_rng(3)
    demand, capacity = random_demand(rng, 80), rng.integers(1, 8, (80, PERIODS))
    making = np.sort(rng.integers(0, 20, (80, PERIODS, 6)))
    keeping = np.sort(rng.integers(0, 4, (80, PERIODS, 4)))
    tables = [np.cumsum(np.insert(steps, 0, 0, axis=-1), axis=-1) for steps in (making, keeping)]
    plan = deterministic.convex_plan(demand, *tables, capacity=capacity, throw=False)

    # One variable for each unit made or kept, and one balance for each period.
    flow = np.eye(PERIODS, k=-1) - np.eye(PERIODS)
    balance = np.hstack([np.repeat(np.eye(PERIODS), 6, axis=1), np.repeat(flow, 4, axis=1)])
    for i in range(80):
        allowed = [*(np.arange(6) < capacity[i, :, None]).flat, *[1] * 4 * (PERIODS - 1), *[0] * 4]
        program = optimize.linprog(
            np.concatenate([making[i].flat, keeping[i].flat]),
            A_eq=balance,
            b_eq=demand[i],
            bounds=[(0, float(most)) for most in allowed],
        )
        assert (plan.status[i] == Status.INFEASIBLE) == (not program.success)
        if program.success:
            paid = cost_of(plan.order_quantity[i], demand[i], tables[0][i], tables[1][i])
            assert plan.cost[i] == paid == pytest.approx(program.fun)
            assert np.all(plan.order_quantity[i] <= capacity[i])
    assert 5 < np.sum(plan.status == Status.INFEASIBLE) < 50


@pytest.mark.parametrize(
    ("method", "demand", "order_cost", "message"),
    [
        (deterministic.concave_plan, [1, 2], UNITS**2, r"order_cost\[0\] must be concave"),
        (deterministic.concave_plan, [1, 30], UNITS, "order_cost must reach the total demand"),
        (deterministic.convex_plan, [1, 2], UNITS**0.5, r"order_cost\[0\] must be convex"),
        (deterministic.convex_plan, [1, 2.5], UNITS, r"demand\[1\] must be a whole number"),
        (deterministic.convex_plan, [1, 70], UNITS, "demand cannot be met in time"),
    ],
)
def test_messages_name_the_cause(method, demand, order_cost, message):
    with pytest.raises(ValueError, match=message):
        method(demand, order_cost, 0.1 * UNITS)
