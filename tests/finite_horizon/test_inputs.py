import jax
import numpy as np
import pytest

import ssjax
from ssjax import Status
from ssjax import finite_horizon as fh
from ssjax.finite_horizon._solve import solve_outcome

SEASON = fh.Problem(ssjax.Poisson([20, 40, 60, 40]), 1, 10, 100)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fixed_cost": [1, 2, 3]}, "fixed_cost has 3 periods, but demand.mean has 4"),
        ({"demand": ssjax.Poisson([])}, "demand.mean has no periods"),
        (
            {"min_level": [0, 0, 9, 0], "max_level": 5},
            r"min_level\[2\] must not be above max_level",
        ),
        ({"lead_time": 1, "backlog_fraction": 0}, "lead_time must be 0 with lost sales"),
        ({"lead_time": 1, "survival_fraction": 0.9}, "lead_time must be 0 with spoilage"),
        ({"lead_time": 0.5}, "lead_time must be a whole number"),
        ({"survival_fraction": 1.5}, r"survival_fraction\[0\] must be from 0 to 1"),
        ({"holding_cost": [1, np.nan, 1, 1]}, r"holding_cost\[1\] must be a finite number"),
        ({"max_level": np.nan}, "max_level"),
        ({"period_cost": [1.0]}, "period_cost needs at least two levels"),
        ({"salvage_value": 1.5}, "salvage_value"),
        ({"holding_cost": 0}, "holding_cost"),
        ({"demand": ssjax.Poisson([1e9] * 4)}, "needs more than"),
    ],
)
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises(ValueError, match=message):
        fh.solve(SEASON.replace(**changes))


def test_a_plan_must_keep_the_limits_and_the_periods():
    with pytest.raises(ValueError, match="must not be above max_level"):
        fh.evaluate(SEASON.replace(max_level=50), 10, 60)
    with pytest.raises(ValueError, match="at least min_level - 1"):
        fh.evaluate(SEASON.replace(min_level=20), 10, 60)
    with pytest.raises(ValueError, match="reorder_point has 2 periods"):
        fh.evaluate(SEASON, [10, 10], 60)


def test_a_stationary_problem_is_refused():
    with pytest.raises(TypeError, match=r"finite_horizon\.Problem"):
        fh.solve(ssjax.Problem(ssjax.Poisson(1), 1, 1, 1))


def test_bad_items_leave_their_neighbours_alone():
    problem = SEASON.replace(holding_cost=[[1], [-1], [1]], salvage_value=[0, 0, 5])
    outcome = solve_outcome(problem)
    assert outcome.result.status.tolist() == [Status.SOLVED, Status.INVALID, Status.INVALID]
    assert outcome.result.cost[0] == pytest.approx(fh.solve(SEASON).cost, rel=1e-13)
    assert np.isnan(outcome.result.cost[1:]).all()
    negative, unbounded = outcome.notes(np.array([1, 2]))
    assert "must not be negative" in negative
    assert "more stock is always better" in unbounded


def test_single_numbers_stand_for_every_period():
    spelled_out = fh.solve(SEASON.replace(demand=ssjax.Poisson([20] * 4), fixed_cost=[100] * 4))
    plan = fh.solve(fh.Problem(ssjax.Poisson(20), 1, 10, [100] * 4))
    np.testing.assert_array_equal(plan.reorder_point, spelled_out.reorder_point)
    assert plan.cost == spelled_out.cost


def test_one_period_is_the_newsvendor():
    plan = fh.solve(fh.Problem(ssjax.Poisson(20), 1, 10, 0))
    best = ssjax.solve(ssjax.Problem(ssjax.Poisson(20), 1, 10, 0))
    assert plan.order_up_to_level.tolist() == [best.order_up_to_level]
    assert plan.cost == pytest.approx(best.cost, rel=1e-12)


def test_batch_axes_lead_and_may_be_empty():
    plan = fh.solve(SEASON.replace(fixed_cost=np.full((2, 1, 1), 100)), initial_position=[0, 9, 70])
    assert (plan.reorder_point.shape, plan.cost.shape) == ((2, 3, 4), (2, 3))
    plan = fh.solve(SEASON.replace(demand=ssjax.Poisson(np.empty((0, 4)))))
    assert (plan.reorder_point.shape, plan.cost.shape) == ((0, 4), (0,))


def test_an_item_without_demand_needs_no_stock():
    plan = fh.solve(SEASON.replace(demand=ssjax.Poisson([0] * 4)), initial_position=[0, 3, -2])
    assert plan.status.tolist() == [Status.NO_DEMAND, Status.NO_DEMAND, Status.SOLVED]
    assert (plan.reorder_point[0] == -1).all()
    assert (plan.order_up_to_level[0] == 0).all()
    np.testing.assert_allclose(plan.cost, [0, 12, 80], atol=1e-11)


def test_a_traced_problem_with_a_lead_time_and_a_bad_item(x64):
    problem = SEASON.replace(lead_time=np.array([0.0, 2.0, 9.0, -1.0]))
    eager = fh.solve(problem, throw=False)
    traced = jax.jit(lambda problem: fh.solve(problem, window=512))(problem)
    np.testing.assert_array_equal(traced.reorder_point, eager.reorder_point)
    np.testing.assert_allclose(traced.cost, eager.cost, rtol=1e-12)
    assert (eager.reorder_point[1, 2:] == fh.NEVER).all()
    assert eager.cost[2] == pytest.approx(10 * (20 + 60 + 120 + 160))
    assert np.isnan(eager.cost[3])


def test_a_period_cost_cannot_be_a_function():
    with pytest.raises(TypeError, match="period_cost must be a table"):
        fh.Problem(ssjax.Poisson([2, 3]), 1, 9, 5, period_cost=abs)
