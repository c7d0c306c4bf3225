"""Requests that the classical methods refuse, and levels that they cannot take."""

import pytest

import ssjax
from ssjax import classical

import reference

PROBLEM = ssjax.Problem(ssjax.Poisson(6.0), 1.0, 4.0, 5.0)


@pytest.mark.parametrize("rule", [4, (4, 10, 12)])
def test_a_rule_is_a_function_a_policy_or_two_levels(rule):
    with pytest.raises(TypeError, match="rule must be a function, a policy, or"):
        classical.excess_cost(PROBLEM, rule)


@pytest.mark.parametrize("max_ties", [0, 1.5])
def test_ties_are_counted_from_one(max_ties):
    with pytest.raises(ValueError, match=f"max_ties must be .* but is {max_ties}"):
        classical.veinott_wagner(PROBLEM, max_ties=max_ties)


def test_with_lost_sales_a_negative_reorder_point_is_raised_to_zero():
    # Q = √(2 · 108 · 6) = 36, and 4 E max(D - s, 0) = 36 puts s at -3.
    problem = PROBLEM.replace(fixed_cost=108.0)
    waiting = classical.roberts(problem)
    assert (waiting.reorder_point, waiting.order_up_to_level) == (-3, 33)
    lost = classical.roberts(problem.replace(lost_sales=True))
    assert (lost.reorder_point, lost.order_up_to_level) == (0, 33)
    item = reference.Item(reference.counts(6.0), 1.0, 4.0, 108.0, lost=True)
    assert lost.cost == pytest.approx(item.cost(0, 33), rel=1e-10)
