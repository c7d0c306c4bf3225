"""A table of period costs that is longer than the window which searches it."""

import numpy as np
import pytest

import ssjax
from ssjax import Status

import reference

pytestmark = pytest.mark.usefixtures("x64")

LEVELS = np.arange(-20, 80)
PMF = np.array([0.2, 0.5, 0.3])
TABLES = np.array(
    [
        (LEVELS - 30.3) ** 2,
        (LEVELS + 14.3) ** 2,  # at the start of the table
        (LEVELS - 74.3) ** 2,  # at its end
        np.minimum((LEVELS - 60.3) ** 2, 90),  # flat for more than a window before its minimum
    ]
)
PROBLEM = ssjax.CustomProblem(ssjax.Discrete(PMF), TABLES, 20.0, lowest_level=LEVELS[0])


def test_the_window_finds_the_optimum_wherever_it_lies():
    best = ssjax.solve(PROBLEM, window=16)
    for item, table in enumerate(TABLES):
        costs = reference.all_policies(table, reference.visits(PMF, 1.0, table.size), 20.0)
        first, top = np.unravel_index(costs.argmin(), costs.shape)
        assert best.reorder_point[item] == LEVELS[first] - 1
        assert best.order_up_to_level[item] == LEVELS[top]
        assert best.cost[item] == pytest.approx(costs.min(), rel=1e-12)


@pytest.mark.parametrize(("window", "fixed_cost"), [(16, 5000.0), (4, 20.0)])
def test_a_window_narrower_than_the_policy_says_so(window, fixed_cost):
    best = ssjax.solve(PROBLEM.replace(fixed_cost=fixed_cost), window=window, throw=False)
    assert best.status.tolist() == [Status.WINDOW_TOO_SMALL] * 4
    assert np.isnan(best.cost).all()
