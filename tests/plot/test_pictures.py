import pytest
from matplotlib.figure import Figure

import ssjax

PROBLEM = ssjax.Problem(ssjax.Poisson(52.0), 1, 9, 64)


@pytest.fixture
def ax():
    return Figure().subplots()


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def test_the_surface_marks_the_optimum_and_the_other_valley(ax):
    assert ssjax.plot.surface(PROBLEM, ax=ax) is ax
    assert "optimum (44, 112)" in lines(ax)
    assert 61 in lines(ax)["local minimum"].get_xdata()


def test_g_crosses_the_optimal_cost_at_the_reorder_point(ax):
    costs = dict(lines(ssjax.plot.period_cost(PROBLEM, ax=ax))["G"].get_xydata())
    assert costs[44] > 72.2461 > costs[45]


def test_the_policy_against_a_field(ax):
    ssjax.plot.policy(PROBLEM, "demand.mean", [21, 23], ax=ax)
    assert list(lines(ax)["order-up-to level S"].get_ydata()) == [65, 52]


def test_cost_elasticities_in_the_tornado_sum_to_one(ax):
    bars = ssjax.plot.tornado(PROBLEM, ax=ax).patches
    widths = {
        name.get_text(): bar.get_width()
        for name, bar in zip(ax.get_yticklabels(), bars, strict=True)
    }
    assert sum(width for name, width in widths.items() if "cost" in name) == pytest.approx(1)


def test_the_stock_distribution_shows_nearly_all_periods(ax):
    parts = ssjax.plot.stock(PROBLEM, ax=ax).patches
    assert sum(part.get_data().values.sum() for part in parts) == pytest.approx(1, abs=1e-3)


def test_a_batch_is_refused():
    with pytest.raises(ValueError, match="one item"):
        ssjax.plot.stock(PROBLEM.replace(fixed_cost=[1, 2]))


def test_half_a_policy_is_refused():
    with pytest.raises(TypeError, match="both reorder_point and order_up_to_level"):
        ssjax.plot.stock(PROBLEM, 15)
