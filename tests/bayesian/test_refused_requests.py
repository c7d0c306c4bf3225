"""Fields and states that do not exist, and items without a policy."""

import jax
import pytest

from ssjax import bayesian

PROBLEM = bayesian.Problem(2, 1, 2, 1, 9, 5)


def test_an_unknown_field_cannot_be_replaced():
    with pytest.raises(TypeError, match=r"field must be one of .* but is 'lead_time'"):
        PROBLEM.replace(lead_time=1)


@pytest.mark.parametrize(
    ("period", "total", "message"),
    [
        (-1, 0, "period must be from 0 to 1"),
        (2, 0, "period must be from 0 to 1"),
        (1, 0.5, "demand_so_far must be whole numbers"),
        (1, float("nan"), "demand_so_far must be whole numbers"),
    ],
)
def test_a_state_that_cannot_arise_is_refused(period, total, message):
    with pytest.raises(ValueError, match=message):
        bayesian.solve(PROBLEM).levels(period, total)


def test_levels_are_not_looked_up_under_a_trace():
    with pytest.raises(ValueError, match="table stays outside jit"):
        jax.jit(lambda best: best.levels(0, 0))(bayesian.solve(PROBLEM))


def test_a_failed_item_has_levels_of_zero_and_spares_its_neighbour():
    alone = bayesian.solve(PROBLEM)
    low, top = bayesian.solve(PROBLEM.replace(holding_cost=[-1, 1]), throw=False).levels(0, 0)
    assert low.tolist() == [0, alone.reorder_point]
    assert top.tolist() == [0, alone.order_up_to_level]
