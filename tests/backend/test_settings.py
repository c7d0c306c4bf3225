"""The caller's settings of JAX change no answer, and raise no error."""

import functools

import jax
import numpy as np
import pytest

import ssjax
from ssjax.backend import _devices

SETTINGS = {
    "disable_jit": jax.disable_jit,
    "rank_promotion": functools.partial(jax.numpy_rank_promotion, "raise"),
    "dtype_promotion": functools.partial(jax.numpy_dtype_promotion, "strict"),
    "transfer_guard": functools.partial(jax.transfer_guard, "disallow"),
    "debug_nans": functools.partial(jax.debug_nans, True),
    "debug_infs": functools.partial(jax.debug_infs, True),
}
ITEM = ssjax.Problem(ssjax.Poisson(21.0), 1, 9, 64)
COST, BY_FIXED_COST = 50.406019893, 0.343  # Veinott and Wagner's table, and a difference of it
SALES = np.random.default_rng(0).poisson(5, (40, 60))
CALLS = [
    lambda: ssjax.solve(ITEM).cost,
    lambda: ssjax.sensitivity(ITEM)["fixed_cost"],
    lambda: ssjax.solve_constrained(ITEM, fill_rate=0.99).cost,
    lambda: ssjax.simulate(ITEM, 15, 65, periods=50, runs=2).cost.mean,
    lambda: ssjax.Normal(5, [3, 4]).probabilities(9, periods=2),
    lambda: ssjax.Gamma(5, [3, 4]).quantile(0.9),
    lambda: ssjax.Gamma(5, [3, 4]).moments(),
    lambda: ssjax.forecast_demand(SALES).mean,
    lambda: ssjax.mdp.policy_iteration(ITEM.replace(demand_mean=3)).cost,
    lambda: ssjax.lost_sales.optimal(ssjax.Problem(ssjax.Poisson(2), 1, 4, 0, 0, 1, 1, True)).cost,
    lambda: ssjax.perishable.solve(ssjax.perishable.Problem(ssjax.Poisson(2), 1, 5, 7, 2)).cost,
]


def test_eager_calls_under_every_setting_at_once():
    # Strict first, since a program that is already compiled is not traced again.
    found = CALLS
    for setting in SETTINGS.values():
        found = [setting()(call) for call in found]
    for strict, usual in zip([call() for call in found], [call() for call in CALLS], strict=True):
        np.testing.assert_array_equal(strict, usual)


@pytest.mark.parametrize("window", [None, 128])
@pytest.mark.parametrize("name", SETTINGS)
def test_gradients_under_each_setting(name, window, x64):
    def cost(fixed_cost):
        return ssjax.solve(ITEM.replace(fixed_cost=fixed_cost), window=window).cost.sum()

    given = jax.device_put(np.full(2, 64.0))
    with SETTINGS[name]():
        value, slope = jax.jit(jax.value_and_grad(cost))(given)
    assert value == pytest.approx(2 * COST, rel=1e-10)
    np.testing.assert_allclose(slope, BY_FIXED_COST, atol=5e-4)


@pytest.mark.filterwarnings("error")
def test_traced_probabilities_under_strict_promotion():
    with SETTINGS["rank_promotion"](), SETTINGS["dtype_promotion"]():
        found = jax.jit(lambda demand: demand.probabilities(3))(ssjax.Poisson([1.0, 2.0]))
    np.testing.assert_allclose(found * np.exp([[1], [2]]), [[1, 1, 0.5], [1, 2, 2]], rtol=1e-5)


@pytest.mark.parametrize("platform", ["tpu", "METAL"])
def test_a_device_without_float64_gives_way_to_the_cpu_and_says_so_once(platform, monkeypatch, x64):
    _devices._has_float64.cache_clear()
    monkeypatch.setattr(jax, "default_backend", lambda: platform)
    with pytest.warns(UserWarning, match=f"float64, which {platform} lacks") as warned:
        found = [ssjax.solve(ITEM).cost, jax.jit(lambda p: ssjax.solve(p, window=128).cost)(ITEM)]
    assert len(warned) == 1
    np.testing.assert_allclose(found, COST, rtol=1e-10)
