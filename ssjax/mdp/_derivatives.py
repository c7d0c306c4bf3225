"""Derivatives of the optimal cost, at the fixed point and not through the steps that found it.

Away from a switch of policy, they are those of the optimal policy's cost with its levels held
fixed. With T that policy's side of the optimality equation, relative values h and gains g solve

    T h - h = g,    h = 0 at the lowest position,    cost = Π g.

The implicit function theorem gives the change in h as the solution of a linear system, which the
same damped steps solve, at the same rate, as found h itself.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ssjax._arrays import Array
from ssjax._records import expand
from ssjax.mdp._chain import Chain, Policy, cost_of_keeping, long_run_occupancy
from ssjax.mdp._problem import MarkovProblem
from ssjax.numerics import indexes
from ssjax.stationary import Problem

_TOLERANCE = 1e-14  # of a term of the series, as a share of its sum
_MOST_TERMS = 1_000_000

_Sum = tuple[Array, Array, Array]  # the total, the last term and the count of terms


class FixedPoint(NamedTuple):
    """What an iteration found. None of it has a derivative."""

    cost: Array
    values: Array
    policy: Policy
    is_solved: Array
    step: float  # τ


def _series(system: Callable[[Array], Array], right: Array) -> Array:
    """The x with `system(x) = right`, as the sum of (1 - system)ⁿ right, item by item."""

    def is_running(state: _Sum) -> Array:
        total, term, count = state
        last, size = (jnp.abs(part).max(axis=(-2, -1)) for part in (term, total))
        return jnp.any(last > _TOLERANCE * size) & (count < _MOST_TERMS)

    def add_term(state: _Sum) -> _Sum:
        total, term, count = state
        term = term - system(term)
        return total + term, term, count + 1

    start: _Sum = right, right, jnp.array(0)
    return lax.while_loop(is_running, add_term, start)[0]


def _averaged(chain: Chain, gains: Array) -> Array:
    """Π g, in a form whose derivatives stay finite as α rises to 1.

    Differentiating the 60 squarings behind Π would multiply their rounding by 2⁶⁰. Instead let Q be
    the long-run average of the powers of P₀, today's P. Then Z = (1 - α P + α Q)⁻¹ is regular, and

        w = Z g,    Π g = α Q w + (1 - α) w + (1 - α P)⁻¹ v,    v = α² (P - P₀) Q w,

    as multiplying by 1 - α P shows. At P₀, (1 - α P)⁻¹ is Z + α Q / (1 - α). With one closed class
    of states, Q w is constant and v is zero. With several and α = 1, a change that joins them makes
    the cost jump, and Q v is zero for any other.
    """
    moves, discount = chain.transitions, chain.discount_factor[..., 0]
    today = lax.stop_gradient(moves)
    limit = long_run_occupancy(today)
    system = jnp.eye(moves.shape[-1]) - discount[..., None] * (moves - limit)

    def solved(right: Array) -> Array:
        return jnp.linalg.solve(system, right[..., None])[..., 0]

    relative = solved(gains)
    long_run = jnp.matvec(limit, relative)
    drift = discount**2 * jnp.matvec(moves - today, long_run)
    horizon = jnp.where(discount < 1, discount / jnp.where(discount < 1, 1 - discount, 1.0), 0.0)
    correction = solved(drift) + horizon * jnp.matvec(limit, drift)
    return discount * long_run + (1 - discount) * relative + correction


def _policy_cost(found: FixedPoint, problem: Problem | MarkovProblem) -> Array:
    window = found.values.shape[-1]
    chain = Chain.of(problem, window, is_reversible=True)

    def residual(values: Array) -> Array:
        return found.policy.cost(chain, cost_of_keeping(chain, values)) - values

    def imbalance(values: Array) -> Array:
        """Zero at the fixed point. A failed item has none, so its values are held still."""
        gains = residual(values)
        is_free = (indexes(window) > 0) & expand(found.is_solved, values)
        return jnp.where(is_free, found.step * (gains[..., :1] - gains), values - found.values)

    values = lax.custom_root(
        imbalance,
        found.values,
        solve=lambda _, known: known,
        tangent_solve=lambda system, right: lax.custom_linear_solve(
            system, right, _series, _series
        ),
    )
    cost = _averaged(chain, residual(values)[..., 0])
    return jnp.where(found.is_solved[:, None], cost, 0.0)


@jax.custom_jvp
def differentiable_cost(problem: Problem | MarkovProblem, found: FixedPoint) -> Array:
    """`found.cost`, with derivatives by `problem`. A call that takes none pays nothing for them."""
    return found.cost


@differentiable_cost.defjvp
def _(
    given: tuple[Problem | MarkovProblem, FixedPoint],
    changes: tuple[Problem | MarkovProblem, FixedPoint],
) -> tuple[Array, Array]:
    problem, found = given
    cost = functools.partial(_policy_cost, lax.stop_gradient(found))
    return differentiable_cost(problem, found), jax.jvp(cost, (problem,), changes[:1])[1]
