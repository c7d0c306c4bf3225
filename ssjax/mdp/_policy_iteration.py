"""Howard's method: price a policy exactly, then take the best action against those prices.

Pricing the policy y(i, x) is one sparse linear system,

    h(i, x) + g(i) = K δ(y - x) + G_i(y) + α Σ_j P_ij E h(j, y - D_i),

whose g is the cost per period. The policies on the way need not be (s, S).
"""

import numpy as np

from ssjax._arrays import Array, ArrayLike
from ssjax._solvers import usual_solver
from ssjax.batching import run
from ssjax.mdp._chain import Backup, Chain
from ssjax.mdp._matrices import backup_from, matrix_job, transition_matrix, unknowns_matrix
from ssjax.mdp._problem import MarkovProblem, Solution, task_for
from ssjax.stationary import Problem

# At α = 1 a policy with two closed cycles has no single g, and a singular system. A trace of
# discounting ranks the cycles, and refinement removes its effect wherever the system is regular.
_LARGEST_DISCOUNT = 1 - 1e-9
_REFINEMENTS = 2
_MOST_ENTRIES = 1 << 26


def _best_levels(chain: Chain, keep: Array) -> np.ndarray:
    """For each state, the number of the state after the best order."""
    numbers = np.arange(keep.size).reshape(keep.shape)
    least = np.minimum.accumulate(keep[..., ::-1], axis=-1)[..., ::-1]
    stops = np.where(keep == least, numbers, keep.size)
    targets = np.minimum.accumulate(stops[..., ::-1], axis=-1)[..., ::-1]
    return np.where(keep > chain.fixed_cost + least, targets, numbers).ravel()


def improve(chain: Chain, backup: Backup, tolerance: float, most: int) -> tuple[Backup, int]:
    """Values that meet the tolerance, starting from `backup`, and the policies priced for them."""
    from scipy.sparse.linalg import splu

    moves, unknowns = transition_matrix(chain), unknowns_matrix(chain)
    discount, fixed = chain.discount_factor.item(), chain.fixed_cost.item()
    policy = numbers = np.arange(chain.costs.size)
    for steps in range(most):
        if backup.converged(tolerance).all():
            return backup, steps
        # Keeping the present action in a tie is what rules out going round in circles.
        current = backup.keep.ravel()[policy] + fixed * (policy != numbers)
        gains = current - (backup.residual + backup.values).ravel()
        policy = np.where(gains > backup.slack(0) / 2, _best_levels(chain, backup.keep), policy)

        costs = chain.costs.ravel()[policy] + fixed * (policy != numbers)
        following = moves[policy]
        factors = splu((unknowns - min(discount, _LARGEST_DISCOUNT) * following).tocsc())
        solved = np.zeros_like(costs)
        for _ in range(1 + _REFINEMENTS):
            solved += factors.solve(costs - unknowns @ solved + discount * (following @ solved))
        backup = backup_from(chain, solved)
    return backup, most


def _method(chain: Chain, tolerance: float, most: int) -> tuple[Backup, Array, Array, None]:
    backup, steps = improve(chain, backup_from(chain, 0 * chain.costs), tolerance, most)
    return backup, backup.converged(tolerance), np.array([steps]), None


@usual_solver(MarkovProblem)
def policy_iteration(
    problem: Problem | MarkovProblem,
    *,
    tolerance: ArrayLike = 1e-10,
    max_iterations: ArrayLike = 200,
    throw: bool = True,
) -> Solution:
    """The optimal policy, by the policy iteration of Howard (1960), as in Scarf (1963, §4).

    It takes few steps, each a sparse factorisation in SciPy, so it cannot be traced and suits
    up to a few thousand levels.

    Args:
        problem: Stationary items, or items with Markov demand.
        tolerance: The error allowed in the cost, as a share of it.
        max_iterations: An item that needs more steps gets the status `NOT_CONVERGED`.
        throw: As in `ssjax.solve`.

    Returns:
        The optimal policy, for each demand state if there are any, with its cost and a bound on the
        error.

    Examples:
        >>> import ssjax
        >>> from ssjax import mdp
        >>> best = mdp.policy_iteration(ssjax.Problem(ssjax.Poisson(6.0), 1.0, 4.0, 5.0))
        >>> int(best.reorder_point), int(best.order_up_to_level), round(float(best.cost), 6)
        (4, 10, 8.034112)
    """
    task = task_for(problem, tolerance, max_iterations)
    return run(matrix_job(_method, _MOST_ENTRIES), task).unwrap(throw)
