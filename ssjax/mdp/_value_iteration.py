"""Successive approximation, in relative values so that α = 1 is no special case.

    h ← h + τ (r - r at the lowest position),    r = T h - h.

A step τ below 1 is the same as letting the chain stand still now and then. It keeps the optimal
policy, and ends the oscillation that seasons or steady demand would keep up for ever.
"""

import jax
import jax.numpy as jnp
from jax import lax

from ssjax._arrays import Array, ArrayLike
from ssjax._records import expand
from ssjax._status import MAX_LEVELS, Status
from ssjax.batching import Job, run
from ssjax.mdp._chain import Backup, Chain, Policy, conclude, levels_needed, shaped_for
from ssjax.mdp._derivatives import FixedPoint, differentiable_cost
from ssjax.mdp._problem import (
    MarkovProblem,
    Solution,
    Task,
    state_count,
    task_for,
    task_rules,
    task_verdicts,
)
from ssjax.stationary import Problem

_STEP = 2 / 3


def _kernel(task: Task, window: int) -> Solution:
    # Derivatives are taken at the fixed point, so none goes through the iteration.
    problem, task = task.problem, lax.stop_gradient(task)
    chain = Chain.of(task.problem, window)

    def running(state: tuple[Backup, jax.Array]) -> Array:
        backup, steps = state
        return ~backup.converged(task.tolerance) & ~chain.absent & (steps < task.max_iterations)

    def improve(state: tuple[Backup, jax.Array]) -> tuple[Backup, jax.Array]:
        (values, _, residual), steps = state
        moved = Backup.of(chain, values + _STEP * (residual - residual[..., :1])), steps + 1
        # An item that has finished waits unchanged, so that its batch does not affect it.
        active = running(state)
        return jax.tree.map(lambda new, old: jnp.where(expand(active, new), new, old), moved, state)

    start = Backup.of(chain, jnp.zeros_like(chain.costs)), jnp.ones_like(chain.bottom)
    backup, steps = lax.while_loop(lambda state: running(state).any(), improve, start)
    best = conclude(chain, backup, backup.converged(task.tolerance), steps)
    is_solved = best.status == Status.SOLVED
    found = FixedPoint(best.cost, backup.values, Policy.best(chain, backup), is_solved, _STEP)
    return shaped_for(problem, best.replace(cost=differentiable_cost(problem, found)))


_VALUE_ITERATION = Job(
    _kernel,
    task_rules,
    levels_needed,
    task_verdicts,
    # A block runs as long as its slowest item, so blocks are kept small.
    weight=lambda task: 64.0 * state_count(task.problem),
    max_levels=lambda task: MAX_LEVELS // state_count(task.problem),
)


def value_iteration(
    problem: Problem | MarkovProblem,
    *,
    tolerance: ArrayLike = 1e-10,
    max_iterations: ArrayLike = 200_000,
    window: int | None = None,
    throw: bool = True,
) -> Solution:
    """The optimal policy, by applying the optimality equation until it holds (Scarf, 1963, §4).

    A step is one convolution and one running minimum. Steps grow with the periods between
    orders, so `policy_iteration` is the better choice for slow movers. `cost` has derivatives by
    the problem, which are taken at the fixed point and cost about one more solve.

    Args:
        problem: Stationary items, or items with Markov demand.
        tolerance: The error allowed in the cost, as a share of it.
        max_iterations: An item that needs more steps gets the status `NOT_CONVERGED`.
        window: As in `ssjax.solve`.
        throw: Whether a failed item raises `ValueError`, as in `ssjax.solve`.

    Returns:
        The optimal policy, for each demand state if there are any, with its cost and a bound on the
        error.

    Examples:
        >>> from ssjax import Poisson, mdp
        >>> problem = mdp.MarkovProblem(Poisson([4, 16]), [[0.9, 0.1], [0.2, 0.8]], 1, 9, 32)
        >>> best = mdp.value_iteration(problem)
        >>> best.reorder_point.tolist(), best.order_up_to_level.tolist()
        ([2, 13], [17, 36])
        >>> best.cost.round(4).tolist()
        [21.6488, 21.6488]
    """
    return run(_VALUE_ITERATION, task_for(problem, tolerance, max_iterations), window).unwrap(throw)
