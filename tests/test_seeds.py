"""JAX keys as seeds, against the whole numbers that JAX makes those keys from."""

import jax
import numpy as np
import pytest

import ssjax
from ssjax import echelon, lost_sales

PROBLEM = ssjax.Problem(ssjax.Poisson(6.0), 1, 9, 64)
LONG_WAIT = PROBLEM.replace(lead_time=12, lost_sales=True)  # too many states to price exactly
OUTLETS = echelon.DistributionProblem(
    ssjax.Poisson([2, 3]), 1, 9, warehouse_holding_cost=1, warehouse_lead_time=2
)


def rationed(seed):
    return echelon.rationing_heuristic(OUTLETS, periods=200, seed=seed).simulated_cost


@pytest.mark.parametrize(
    "draw",
    [
        lambda seed: PROBLEM.demand.sample(20, seed=seed),
        lambda seed: ssjax.simulate(PROBLEM, 3, 30, periods=20, runs=2, seed=seed).cost.mean,
        lambda seed: lost_sales.evaluate(LONG_WAIT, 70, 95, seed=seed).cost,
        rationed,
    ],
    ids=["sample", "simulate", "lost sales", "rationing"],
)
def test_a_key_draws_as_its_seed_does_and_split_keys_differ(draw):
    expected = draw(70_001)
    for key in (jax.random.key(70_001), jax.random.PRNGKey(70_001)):
        np.testing.assert_array_equal(draw(key), expected)
    for kind in ("threefry2x32", "rbg"):
        first, second = jax.random.split(jax.random.key(0, impl=kind))
        assert np.any(draw(first) != draw(second))


def test_keys_may_be_a_batch_and_be_traced_where_seeds_may():
    keys = jax.random.split(jax.random.key(1))
    alone = [rationed(key) for key in keys]
    np.testing.assert_allclose(rationed(keys), alone, rtol=1e-12)
    with jax.enable_x64(False):  # where a traced seed has only 24 bits
        np.testing.assert_allclose(jax.jit(jax.vmap(rationed))(keys), alone, rtol=1e-6)


def test_one_known_key_is_needed_elsewhere():
    keys = jax.random.split(jax.random.key(1))
    with pytest.raises(ValueError, match="one key, but is an array of 2"):
        ssjax.simulate(PROBLEM, 3, 30, seed=keys)
    with pytest.raises(ValueError, match="outside jit"):
        jax.jit(lambda key: PROBLEM.demand.sample(seed=key))(keys[0])
