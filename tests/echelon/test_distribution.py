import itertools

import numpy as np
import pytest

import ssjax
from ssjax import Status, echelon

import reference

MEAN, VARIANCE = np.array([1.0, 3.0]), np.array([6.0, 4.0])
HOLDING, STOCKOUT, LEAD_TIME = np.array([0.2, 0.5]), np.array([9.0, 4.0]), np.array([1, 0])
PROBLEM = echelon.DistributionProblem(
    ssjax.NegativeBinomial(MEAN, VARIANCE),
    HOLDING,
    STOCKOUT,
    LEAD_TIME,
    warehouse_holding_cost=1,
    warehouse_lead_time=2,
    fixed_cost=20,
)
PMFS = [reference.counts(*moments) for moments in zip(MEAN, VARIANCE, strict=True)]
LEVELS = np.arange(-400, 80)


def outlet_costs():
    for pmf, h, p, lead_time in zip(PMFS, HOLDING, STOCKOUT, LEAD_TIME, strict=True):
        total = reference.power(pmf, lead_time + 1)
        left = LEVELS - total @ np.arange(len(total))
        yield h * left + (p + h + 1) * reference.short(total, LEVELS)


def test_the_bound_matches_exhaustive_search():
    first, second = outlet_costs()
    sums, pairs = LEVELS[:, None] + LEVELS, first[:, None] + second
    shared = np.array([pairs[sums <= stock].min() for stock in LEVELS])
    total = np.convolve(*PMFS)
    levels = LEVELS[380:]
    delayed = np.convolve(shared, reference.power(total, 2))[380 : len(LEVELS)]
    table = reference.all_policies(
        delayed + levels - 3 * MEAN.sum(), reference.visits(total, 1, 100), 20
    )
    low, top = np.unravel_index(table.argmin(), table.shape)
    found = echelon.rationing_heuristic(PROBLEM)
    assert found.outlet_level.tolist() == [LEVELS[first.argmin()], LEVELS[second.argmin()]]
    assert (found.reorder_point, found.order_up_to_level) == (levels[low] - 1, levels[top])
    assert found.lower_bound == pytest.approx(table.min(), rel=1e-10)


def test_the_cost_matches_a_simulation_of_every_shipment():
    found = echelon.rationing_heuristic(PROBLEM, seed=np.arange(8))
    low, top, targets = found.reorder_point[0], found.order_up_to_level[0], found.outlet_level[0]
    savings = [dict(zip(LEVELS.tolist(), -np.diff(G), strict=False)) for G in outlet_costs()]
    rng, periods = np.random.default_rng(10), 120_000
    demands = [rng.choice(len(pmf), periods, p=pmf / pmf.sum()).tolist() for pmf in PMFS]
    central, coming, stocks, roads, cost = int(top), [0, 0], [0, 0], [[0], []], 0.0
    for wanted in zip(*demands, strict=True):
        positions = [stock + sum(road) for stock, road in zip(stocks, roads, strict=True)]
        position = central + sum(coming) + sum(positions)
        coming.append(top - position if position <= low else 0)
        cost += 20 * (position <= low)
        central += coming.pop(0)
        for road in roads:
            road.append(0)
        while central and (open_ := [i for i in (0, 1) if positions[i] < targets[i]]):
            i = max(open_, key=lambda i: savings[i][positions[i]])
            central, positions[i], roads[i][-1] = central - 1, positions[i] + 1, roads[i][-1] + 1
        for i in (0, 1):
            stocks[i] += roads[i].pop(0) - wanted[i]
            cost += stocks[i] * (1 + HOLDING[i] if stocks[i] > 0 else -STOCKOUT[i])
        cost += central + sum(itertools.chain(*roads))
    assert found.simulated_cost.mean() == pytest.approx(cost / periods, rel=0.008)
    assert found.simulated_cost.mean() > 1.02 * found.lower_bound[0]
    assert found.standard_error.mean() == pytest.approx(found.simulated_cost.std(), rel=0.6)


def test_one_outlet_with_demand_is_a_series():
    present = np.array([[1, 0], [0, 0], [1, 1], [1, -1]])
    demand = ssjax.NegativeBinomial(MEAN * present, VARIANCE * present)
    found = echelon.rationing_heuristic(PROBLEM.replace(demand=demand), throw=False)
    assert found.status.tolist() == [Status.SOLVED, Status.NO_DEMAND, Status.SOLVED, Status.INVALID]
    assert found.simulated_cost[1] == 0
    assert found.simulated_cost[2] == echelon.rationing_heuristic(PROBLEM).simulated_cost

    demand = ssjax.NegativeBinomial(MEAN[0], VARIANCE[0])
    best = echelon.solve(echelon.SerialProblem(demand, [0.2, 1], 9, [1, 2], fixed_cost=20))
    assert [found.outlet_level[0, 0], found.order_up_to_level[0]] == best.base_stock_level.tolist()
    np.testing.assert_allclose([found.lower_bound[0], found.simulated_cost[0]], best.cost, 1e-10)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"warehouse_holding_cost": 0}, "warehouse_holding_cost must be positive"),
        ({"warehouse_lead_time": 0.5}, "warehouse_lead_time must be a whole number"),
        ({"stockout_cost": [9, 0]}, r"stockout_cost\[1\] must be high enough"),
    ],
)
def test_messages_name_the_cause(changes, message):
    with pytest.raises(ValueError, match=message):
        echelon.rationing_heuristic(PROBLEM.replace(**changes))


@pytest.mark.parametrize("periods", [1, 1000.5, 10**9])
def test_the_simulated_periods_are_a_count_within_limits(periods):
    problem = echelon.DistributionProblem(
        ssjax.Poisson([2, 3]), 1, 9, 1, warehouse_holding_cost=1, warehouse_lead_time=2
    )
    with pytest.raises(ValueError, match=f"periods must be a static whole .* but is {periods}"):
        echelon.rationing_heuristic(problem, periods=periods)
