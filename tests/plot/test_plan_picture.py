import numpy as np
import pytest
from matplotlib.figure import Figure

import ssjax
from ssjax import finite_horizon

SEASON = finite_horizon.Problem(ssjax.Poisson([20, 40, 60, 40]), 1, 10, 100)


def drawn(problem):
    handles, labels = ssjax.plot.plan(problem, ax=Figure().subplots()).get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


def test_the_levels_lie_inside_their_bands():
    parts = drawn(SEASON)
    levels = parts["order-up-to level S"].get_data().values
    assert levels.tolist() == [67, 49, 109, 49]
    for level, band in zip(levels, parts["bounds on S"], strict=True):
        assert band.get_y() <= level <= band.get_y() + band.get_height()
    assert "not (s, S)" not in parts


def test_a_period_without_orders_is_left_blank():
    parts = drawn(SEASON.replace(purchase_cost=[0, 0, 0, 11]))
    assert np.isnan(parts["reorder point s"].get_data().values).tolist() == [False] * 3 + [True]
    assert "bounds on s" not in parts


def test_a_period_that_is_not_ss_is_marked():
    parts = drawn(SEASON.replace(demand=ssjax.Poisson([90, 90, 0, 0]), fixed_cost=[1, 80, 0, 0]))
    assert parts["not (s, S)"].get_xdata().tolist() == [0]


def test_a_batch_is_refused():
    with pytest.raises(ValueError, match="one item"):
        ssjax.plot.plan(SEASON.replace(salvage_value=[0, 0.5]))
