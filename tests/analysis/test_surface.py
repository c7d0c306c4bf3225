import jax
import numpy as np
import optax
import pytest

import ssjax

import reference
from reference import Item

PROBLEM = ssjax.Problem(ssjax.Poisson(6.0), 1, 9, 20, 2, 1, 0.9)
ITEM = Item(reference.counts(6.0), 1, 9, 20, 2, 1, 0.9)
TWO_VALLEYS = ssjax.Problem(ssjax.Poisson(52.0), 1, 9, 64)


def test_both_surfaces_equal_the_plain_cost_at_whole_numbers():
    lows, tops = np.arange(-3, 20), np.arange(5, 40, 3)
    expected = np.array([[ITEM.cost(s, S) if s < S else np.nan for S in tops] for s in lows])
    np.testing.assert_allclose(ssjax.cost_surface(PROBLEM, lows, tops), expected, rtol=1e-11)
    smooth = np.where(np.isnan(expected), np.nan, ssjax.smooth_cost(PROBLEM, lows[:, None], tops))
    np.testing.assert_allclose(smooth, expected, rtol=1e-11)
    np.testing.assert_allclose(ssjax.period_cost(PROBLEM, lows), ITEM.period_cost(lows), rtol=1e-11)


def test_the_gradient_is_continuous_across_whole_numbers(x64):
    slope = jax.vmap(jax.grad(lambda x: ssjax.smooth_cost(PROBLEM, x[0], x[1], window=32)))
    points = np.array([[9.0, 25.0], [9.3, 25.0], [9.4, 25.4], [12.0, 13.0], [12.0, 14.0]])
    step = np.array([-1e-8, 2e-8])
    np.testing.assert_allclose(slope(points - step), slope(points + step), atol=1e-6)
    assert np.abs(slope(points)).min() > 1e-3


def test_descent_ends_in_the_valley_that_it_starts_in():
    found = ssjax.descend(TWO_VALLEYS, 40, np.array([70.0, 100.0]))
    assert found.path.shape == (2, 301, 2)
    assert found.order_up_to_level.tolist() == [61, 112]
    assert found.optimum.order_up_to_level.tolist() == [112, 112]
    # Veinott and Wagner's Table 1 prices the wrong valley 6.6% above the optimum.
    np.testing.assert_allclose(found.gap / found.optimum.cost, [0.066, 0], atol=5e-4)


def test_an_optimiser_with_a_line_search():
    assert ssjax.descend(PROBLEM, 8, 20, optimizer=optax.lbfgs(), steps=30).gap == 0


def test_a_sweep_is_a_tidy_table():
    problem = ssjax.Problem(ssjax.Poisson([6.0, 21.0]), 1, 9, 64, purchase_cost=20)
    table = ssjax.sweep(problem, discount_factor=[0.5, 0.9], fixed_cost=[5, 20], lead_time=[0, 1])
    assert table.height == 16
    assert set(table.filter(discount_factor=0.5)["status"]) == {"never worth ordering"}
    for row in table.filter(discount_factor=0.9).iter_rows(named=True):
        pmf = reference.counts([6.0, 21.0][row["item"]])
        item = Item(pmf, 1, 9, row["fixed_cost"], 20, row["lead_time"], 0.9)
        assert row["cost"] == pytest.approx(item.exhaustive(-10, 90)[0])
    with pytest.raises(ValueError, match="cannot sweep K"):
        ssjax.sweep(problem, K=[1])
