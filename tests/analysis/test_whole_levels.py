"""A derivative by a whole-number level is refused, and every other use of traced levels works."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ssjax
from ssjax import Poisson, bayesian, classical, continuous, echelon, finite_horizon
from ssjax.numerics import levels

ITEM = ssjax.Problem(Poisson(6.0), 1.0, 4.0, 5.0)
WATCHED = continuous.Problem(2.0, 1, 9, 20, lead_time=1)
DISCOUNTED = continuous.DiscountedProblem(2, 1, 0.1, 9, 1, 1, 9, 2)
PLAN = finite_horizon.Problem(Poisson([4, 6]), 1, 9, 20)
SERIES = echelon.SerialProblem(Poisson(4), [1, 0.5], 9, lead_time=[1, 1], fixed_cost=5)
STAGED = echelon.FiniteProblem(Poisson([4, 6]), [1, 0.5], 9, lead_time=[1, 1])
POLICY = {"reorder_point": 4.0, "order_up_to_level": 10.0}
CALLS = [
    (ssjax.evaluate, (ITEM,), POLICY | {"initial_position": 3.0, "pack_size": 1.0}),
    (ssjax.solve_constrained, (ITEM,), {"pack_size": 2.0}),
    (ssjax.distributions, (ITEM,), POLICY | {"levels": [5.0]}),
    (ssjax.cost_surface, (ITEM,), {"reorder_points": [4.0], "order_up_to_levels": [9.0, 10.0]}),
    (continuous.evaluate, (WATCHED,), POLICY),
    (continuous.evaluate_discounted, (DISCOUNTED,), POLICY),
    (continuous.exponential_lead_times, (2, 1, 9, 20, 1), POLICY),
    (continuous.one_for_one, (2, 1, 9, 1), {"order_up_to_level": 4.0}),
    (continuous.order_when_empty, (2, 1, 9, 20, 1), {"order_up_to_level": 4.0}),
    (finite_horizon.evaluate, (PLAN,), POLICY | {"initial_position": 3.0}),
    (finite_horizon.solve, (PLAN,), {"initial_position": 3.0}),
    (finite_horizon.tabulate, (PLAN,), {"positions": [3.0]}),
    (echelon.evaluate, (SERIES,), {"base_stock_level": [9.0, 20.0], "reorder_point": 12.0}),
    (echelon.solve_finite, (STAGED,), {"initial_stock": [3.0, 0.0]}),
    (bayesian.solve, (bayesian.Problem(5, 1, 3, 1, 9, 20),), {"initial_position": 3.0}),
    (lambda item, **given: classical.excess_cost(item, [*given.values()]), (ITEM,), POLICY),
]


@pytest.mark.parametrize(
    ("call", "inputs", "levels", "name"), [(*case, name) for case in CALLS for name in case[2]]
)
def test_a_derivative_by_a_level_is_refused(call, inputs, levels, name):
    with pytest.raises(ValueError, match=f"^{name} is a whole number.*smooth_cost"):
        jax.jacfwd(lambda level: call(*inputs, **levels | {name: level}))(levels[name])


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("window", [None, 64])
def test_it_is_refused_through_jit_and_vmap_too(window):
    costs = jax.jit(jax.vmap(lambda low: ssjax.evaluate(ITEM, low, 10, window=window).cost))
    lows = jnp.array([3.0, 4.0])
    np.testing.assert_allclose(costs(lows), ssjax.evaluate(ITEM, [3, 4], 10).cost)
    with pytest.raises(ValueError, match="reorder_point is a whole number"):
        jax.grad(lambda lows: costs(lows).sum())(lows)


@pytest.mark.parametrize("wrap", [lambda cost: cost, jax.jit], ids=["plain", "jit"])
def test_levels_that_are_held_fixed_or_come_from_solve_leave_other_derivatives_alone(wrap):
    def cost(problem, low):
        top = ssjax.solve(problem).order_up_to_level
        held = jax.lax.stop_gradient(problem.stockout_cost)  # which is also the optimal s
        return sum(
            ssjax.evaluate(problem, *levels).cost for levels in ((low, top), (held, 1.0 * top))
        )

    found = jax.grad(wrap(cost))(ITEM, jnp.array(4.0))
    for name in ("demand_mean", "stockout_cost", "fixed_cost"):
        assert found[name] == pytest.approx(2 * ssjax.sensitivity(ITEM)[name], rel=1e-5)


def test_the_rule_passes_a_level_that_is_marked_as_constant():
    # JAX may skip a rule whose changes are all zero, but does not promise to.
    level = jnp.array(4.0)
    zero = jax.custom_derivatives.SymbolicZero(jax.eval_shape(lambda: level))
    found, change = levels._refuse("reorder_point", (level,), (zero,))
    assert found == 4 and change is zero
