"""`jit`, `vmap` and `grad` with no window and no setting."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import ssjax

MEANS = np.array([0.5, 6.0, 21.0])
PRECISIONS = pytest.mark.parametrize("is_double", [False, True])


def item(mean, fixed_cost):
    return ssjax.Problem(ssjax.NegativeBinomial(mean, 2 * mean), 1, 9, fixed_cost, 2, 1.5, 0.96875)


def optimal(mean, fixed_cost, window=None):
    return ssjax.solve(item(mean, fixed_cost), window=window).cost


def measured(mean, fixed_cost, window=None):
    found = ssjax.evaluate(item(mean, fixed_cost), 3, 40, window=window)
    return found.cost + 30 * found.fill_rate - found.orders_per_period


def summed(function):
    return lambda *inputs, **window: function(*inputs, **window).sum()


@pytest.fixture(scope="module", params=[optimal, measured])
def function_and_slopes(request):
    with jax.enable_x64(True):
        slopes = jax.jit(jax.grad(lambda *x: request.param(*x, window=256).sum(), (0, 1)))
        return request.param, jax.device_get(slopes(MEANS, 64.0))


@PRECISIONS
@pytest.mark.parametrize("way", ["grad", "jit", "vmap", "jit of vmap", "forward"])
def test_gradients_match_those_with_a_window(function_and_slopes, way, is_double):
    function, expected = function_and_slopes
    each = jax.vmap(jax.grad(function, (0, 1)), (0, None))
    slopes = {
        "grad": jax.grad(summed(function), (0, 1)),
        "jit": jax.jit(jax.grad(summed(function), (0, 1))),
        "vmap": each,
        "jit of vmap": jax.jit(each),
        "forward": jax.jacfwd(summed(function), (0, 1)),
    }[way]
    with jax.enable_x64(is_double):
        by_mean, by_fixed_cost = jax.device_get(slopes(jnp.asarray(MEANS), 64.0))
    assert by_mean.dtype == (np.float64 if is_double else np.float32)
    tolerance = 1e-10 if is_double else 2e-6
    np.testing.assert_allclose(by_mean, expected[0], rtol=tolerance)
    np.testing.assert_allclose(by_fixed_cost.sum(), expected[1], rtol=tolerance)


@PRECISIONS
def test_results_come_back_in_the_callers_precision_and_shape(is_double):
    fixed_costs = np.array([8, 64])
    expected = ssjax.solve(item(MEANS, fixed_costs[:, None]))
    with jax.enable_x64(is_double):
        found = jax.jit(jax.vmap(lambda cost: ssjax.solve(item(MEANS, cost))))(fixed_costs)
    assert found.cost.dtype.itemsize == found.reorder_point.dtype.itemsize == 4 + 4 * is_double
    np.testing.assert_array_equal(found.order_up_to_level, expected.order_up_to_level)
    np.testing.assert_array_equal(found.cost, expected.cost.astype(found.cost.dtype))


@pytest.mark.parametrize("function", [optimal, measured])
@pytest.mark.parametrize("bad", [-1.0, np.nan])
def test_a_failed_item_is_nan_and_spoils_no_gradient(function, bad):
    def total(*inputs):
        return jnp.nansum(costs := function(*inputs)), costs

    slopes = jax.jit(jax.grad(total, (0, 1), has_aux=True))
    (by_mean, shared), costs = slopes(jnp.array([6.0, bad, 21.0]), 64.0)
    expected, _ = slopes(jnp.array([6.0, 21.0]), 64.0)
    assert np.isnan(costs).tolist() == [False, True, False]
    np.testing.assert_allclose([*by_mean[::2], shared], [*expected[0], expected[1]], rtol=1e-6)


def test_a_gradient_by_a_whole_problem_is_the_sensitivity():
    for demand in (ssjax.Poisson(52.0), ssjax.Discrete([0.2, 0.5, 0.3]), stats.lognorm(0.5, 0, 9)):
        problem = ssjax.Problem(demand, 1, 9, 64, lead_time=1)
        slopes = jax.jit(jax.grad(lambda problem: ssjax.solve(problem).cost))(problem)
        for name, expected in ssjax.sensitivity(problem).items():
            np.testing.assert_allclose(slopes[name], expected, rtol=2e-5, atol=1e-6, err_msg=name)


def test_other_models_pass_through_too():
    def plan(fixed_cost):
        problem = ssjax.finite_horizon.Problem(ssjax.Poisson([20, 40, 60, 40]), 1, 10, fixed_cost)
        return ssjax.finite_horizon.solve(problem).cost

    slope = (plan(100.001) - plan(99.999)) / 0.002
    assert jax.grad(plan)(100.0) == pytest.approx(slope, rel=1e-5)
    lot = jax.grad(lambda rate: ssjax.deterministic.wilson(rate, 25, 4).order_quantity)
    assert lot(200.0) == pytest.approx(50 / 400)


def test_a_second_derivative_asks_for_a_window():
    with pytest.raises(ValueError, match="window=256"):
        jax.hessian(optimal)(6.0, 64.0)


def test_a_sensitivity_has_derivatives_too():
    def slope(mean):
        return ssjax.sensitivity(ssjax.Problem(ssjax.Poisson(mean), 1, 9, 21))["fixed_cost"]

    means, step = np.array([6.1, 300.0]), 1e-4
    found = jax.grad(lambda means: slope(means).sum())(means)
    expected = (slope(means + step) - slope(means - step)) / (2 * step)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-9)


def test_a_call_that_takes_no_window_is_not_told_to_give_one():
    def milk(waste_cost):
        return ssjax.perishable.solve(
            ssjax.perishable.Problem(ssjax.Poisson(2), 1, 5, waste_cost, 2)
        ).cost

    def lot(rate):
        return ssjax.deterministic.wilson(rate, 25, 4).cost

    for call, advice in (milk, "take differences"), (lot, "jax_enable_x64"):
        with pytest.raises(ValueError, match=advice) as error:
            jax.jit(jax.hessian(call))(7.0)
        assert "window" not in str(error.value)
