"""Derivatives of value iteration, against the exact search and against finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ssjax
from ssjax import mdp

pytestmark = pytest.mark.usefixtures("x64")


@jax.jit(static_argnames="window")
def gradient(problem, window, weights):
    def total(problem):
        return jnp.sum(weights * mdp.value_iteration(problem, window=window).cost)

    return jax.grad(total)(problem)


@pytest.mark.parametrize(("window", "lost_sales"), [(None, False), (128, False), (128, True)])
def test_a_stationary_problem_has_the_derivatives_of_the_exact_search(window, lost_sales):
    problem = ssjax.Problem(
        ssjax.Poisson([6.0, 0.4, 11.0, 3.0]),
        holding_cost=np.ones(4),
        stockout_cost=[9, 19, 4, 9],
        fixed_cost=[20, 30, 0, 12],
        purchase_cost=[0, 1, 0.5, 2],
        lead_time=np.array([0, 2, 1.5, 1]) * (not lost_sales),
        discount_factor=[1, 1, 0.9, 0.999],
        lost_sales=lost_sales,
    )
    found = gradient(problem, window, 1.0)
    for name, expected in ssjax.sensitivity(problem).derivatives.items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-6, atol=1e-8, err_msg=name)


MIXING = [[0.7, 0.2, 0.1], [0.3, 0.6, 0.1], [0.2, 0.3, 0.5]]
SEASONS = np.roll(np.eye(3), 1, axis=1)
FORKING = [[0.5, 0.2, 0.3], [0, 1, 0], [0, 0, 1]]  # it settles in either of two states for good


def markov(transitions, discount_factor, lead_time=2.0):
    demand = ssjax.Poisson(np.array([2.0, 7.0, 4.0]) / max(1, lead_time / 2))
    return mdp.MarkovProblem(
        demand, transitions, 1, 9, 14, lead_time=lead_time, discount_factor=discount_factor
    )


def difference(problem, name, direction, step=1e-5):
    """From one side, to the second order, by a method that shares no step with the derivative."""
    values = problem[name] + np.multiply.outer(step * np.arange(3), direction)
    costs = mdp.policy_iteration(problem.replace(**{name: values}), tolerance=1e-13).cost
    return np.array([-1.5, 2, -0.5]) @ costs / step


@pytest.mark.parametrize("window", [None, 128])
@pytest.mark.parametrize("discount_factor", [1.0, 0.9])
@pytest.mark.parametrize("chain", [MIXING, SEASONS, FORKING], ids=["mixing", "seasons", "forking"])
def test_markov_demand_matches_finite_differences(chain, discount_factor, window):
    problem, weights = markov(chain, discount_factor), np.array([1.0, -0.4, 0.7])
    moves = np.zeros((3, 3))
    moves[0, 1:] = -1, 1
    if chain is not FORKING or discount_factor < 1:  # or the cost would jump
        moves[2] = np.array([0, 1, 0]) - np.asarray(chain)[2]
    directions = {
        "demand_mean": np.array([1, 2, -1.0]),
        "transition_matrix": moves,
        "discount_factor": -1.0,
    } | dict.fromkeys(["holding_cost", "stockout_cost", "fixed_cost", "purchase_cost"], 1.0)
    found = gradient(problem, window, weights)
    for name, direction in directions.items():
        expected = weights @ difference(problem, name, direction)
        assert np.sum(found[name] * direction) == pytest.approx(expected, rel=1e-5, abs=1e-6), name


def test_a_long_lead_time_with_markov_demand():
    problem, direction = markov(MIXING, 1.0, lead_time=70.0), np.array([1, 2, -1.0])
    found = gradient(problem, 128, np.ones(3))["demand_mean"] @ direction
    assert found == pytest.approx(difference(problem, "demand_mean", direction, 1e-6).sum(), 1e-5)


def test_second_derivatives_under_vmap_and_a_failed_item_spoils_no_other():
    def cost(mean):
        problem = ssjax.Problem(ssjax.Poisson(mean * jnp.array([1, 0, -1])), 1, 9, 20)
        return jnp.nansum(mdp.value_iteration(problem, window=64).cost)

    means, step = np.array([3.0, 6.0]), 1e-3
    found = jax.jit(jax.vmap(jax.jacfwd(jax.grad(cost))))(means)
    nearby = ssjax.Problem(ssjax.Poisson(means + step * np.array([[-1], [0], [1]])), 1, 9, 20)
    np.testing.assert_allclose(found, [1, -2, 1] @ ssjax.solve(nearby).cost / step**2, rtol=1e-4)
