import numpy as np
import pytest

import ssjax
from ssjax import Status

GOOD = ssjax.Problem(ssjax.Poisson(21.0), 1.0, 9.0, 64.0)


@pytest.mark.parametrize(
    ("changes", "message", "status"),
    [
        ({"demand": ssjax.Poisson([21, np.nan])}, "demand.mean must be a finite", Status.INVALID),
        ({"holding_cost": [1, np.inf]}, "holding_cost must be a finite", Status.INVALID),
        ({"fixed_cost": [64, -2]}, "fixed_cost must not be negative, but is -2", Status.INVALID),
        ({"discount_factor": [1, 1.1]}, "discount_factor must be from 0 to 1", Status.INVALID),
        ({"holding_cost": [1, 0]}, "holding_cost must be positive", Status.INVALID),
        ({"stockout_cost": [9, 1e12]}, "stockout_cost must be within a factor", Status.INVALID),
        (
            {"demand": ssjax.NegativeBinomial(21, [21, 20])},
            "demand.variance must be at least the mean",
            Status.INVALID,
        ),
        (
            {"purchase_cost": [0, 90], "discount_factor": [1, 0.9]},
            "stockout_cost must be high enough",
            Status.NEVER_WORTH_ORDERING,
        ),
        ({"holding_cost": [1, 1e-9], "fixed_cost": [64, 1e9]}, ".*larger units", Status.TOO_LARGE),
    ],
)
def test_a_bad_item_is_named_and_spares_its_neighbour(changes, message, status):
    problem = GOOD.replace(**changes)
    with pytest.raises(ValueError, match=f"item 1: {message}"):
        ssjax.solve(problem)
    best = ssjax.solve(problem, throw=False)
    assert best.status.tolist() == [Status.SOLVED, status]
    np.testing.assert_allclose(best.cost, [50.406019893, np.nan], rtol=1e-10)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"demand": ssjax.Discrete([0.5, 0.4])}, "demand.pmf must sum to 1, but is 0.9"),
        ({"demand": ssjax.Discrete([1.5, -0.5])}, r"demand.pmf\[1\] must not be negative"),
        ({"demand": ssjax.Discrete(1.0)}, "demand.pmf needs 1 trailing axis"),
        ({"lead_time": ssjax.RandomLeadTime([0.5, 0.4])}, "lead_time.pmf must sum to 1"),
        ({"lost_sales": True, "lead_time": 1}, "lead_time must be 0 with lost sales"),
        ({"holding_cost": [1, 2], "fixed_cost": [1, 2, 3]}, "fixed_cost .* against holding_cost"),
        ({"holding_cost": [[1, -1], [-1, -1]]}, r"item \(0, 1\).*\(2 more failed\)"),
        ({"holding_cost": "dear"}, "holding_cost must be a number"),
    ],
)
def test_messages_name_the_cause(changes, message):
    with pytest.raises(ValueError, match=message):
        ssjax.solve(GOOD.replace(**changes))


def test_a_bare_number_is_not_a_demand():
    with pytest.raises(TypeError, match=r"ssjax\.Poisson"):
        ssjax.Problem(21.0, 1, 9, 64)


def test_interest_makes_up_for_free_holding():
    assert ssjax.solve(GOOD.replace(holding_cost=0, purchase_cost=10, discount_factor=0.9)).cost > 0


def test_no_demand_counts_as_solved_whatever_the_costs():
    best = ssjax.solve(ssjax.Problem(ssjax.Poisson(0), [0, 1], [0, 9], 64, discount_factor=0.9))
    assert best.status.tolist() == [Status.NO_DEMAND] * 2
    assert (best.reorder_point.tolist(), best.order_up_to_level.tolist()) == ([-1, -1], [0, 0])
    assert best.cost.tolist() == [0, 0]


def test_an_empty_batch_gives_empty_arrays():
    problem = GOOD.replace(fixed_cost=np.empty((0, 3)))
    assert ssjax.solve(problem).cost.shape == (0, 3)
    assert ssjax.evaluate(problem, 1, 2).fill_rate.shape == (0, 3)


@pytest.mark.parametrize(
    ("s", "S", "message"), [(5, 5, "must be below"), (1.5, 5, "whole"), (0, 10**9, "larger units")]
)
def test_bad_policies(s, S, message):
    with pytest.raises(ValueError, match=message):
        ssjax.evaluate(GOOD, s, S)


def test_a_period_cost_is_a_table_and_lost_sales_one_flag():
    with pytest.raises(TypeError, match="period_cost must be a table"):
        ssjax.CustomProblem(GOOD.demand, abs, 64)
    with pytest.raises(TypeError, match="lost_sales must be True or False"):
        GOOD.replace(lost_sales=[True, False])


def test_packs_do_not_go_with_an_initial_position():
    with pytest.raises(ValueError, match="pack_size must be 1 with an initial_position"):
        ssjax.evaluate(GOOD, 10, 20, pack_size=5, initial_position=3)


def test_distributions_ask_for_levels_that_they_cannot_choose():
    with pytest.raises(ValueError, match="with window, pass the levels too"):
        ssjax.distributions(GOOD, 15, 65, window=128)
    with pytest.raises(ValueError, match=r"the items span more than .* levels: pass levels"):
        ssjax.distributions(GOOD, [15, 10**8], [65, 10**8 + 50])


def test_distributions_of_bad_policies_alone_are_nan():
    found = ssjax.distributions(GOOD, [65, 70], 65, throw=False)
    assert found.status.tolist() == [Status.INVALID] * 2
    np.testing.assert_array_equal(found.net_stock, [[np.nan], [np.nan]])
