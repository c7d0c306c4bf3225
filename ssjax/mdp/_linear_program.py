"""The linear program of d'Epenoux (1960) for α < 1, and of Manne (1960) for α = 1.

In relative values they are one program: maximise the cost Π g subject to

    h(i, x) + g(i) <= K δ(y - x) + J(i, y)  for all y >= x,    J = G + α P E h.

A variable m(i, x), at most J(i, x) and at most m(i, x + 1), stands for the least J from x up.
That turns W² / 2 constraints a demand state into 4 W.
"""

import functools

import numpy as np

from ssjax._arrays import Array, ArrayLike
from ssjax.batching import run
from ssjax.mdp._chain import Backup, Chain
from ssjax.mdp._matrices import backup_from, matrix_job, transition_matrix, unknowns_matrix
from ssjax.mdp._policy_iteration import improve
from ssjax.mdp._problem import MarkovProblem, Solution, task_for
from ssjax.numerics.programs import run_highs
from ssjax.stationary import Problem

_MOST_ENTRIES = 1 << 23
# For the steps that extend the program's values to the positions that its optimum never visits.
_COMPLETION_TOLERANCE, _COMPLETION_STEPS = 1e-10, 200


def _method(chain: Chain, _: float, most: int) -> tuple[Backup, Array, Array, Array]:
    from scipy import optimize, sparse

    states, window = chain.costs.shape[1:]
    size, unknowns = states * window, unknowns_matrix(chain)
    same = sparse.eye_array(size)
    step_up = sparse.eye_array(window - 1, window) - sparse.eye_array(window - 1, window, k=1)
    # The solver's tolerances are absolute, so costs are counted in about a period's worth.
    excess = np.sort(chain.costs - chain.costs.min(), axis=None)
    unit = excess[size // 8] or excess[-1] or 1.0
    # The columns are h with g, then J, then m.
    rows = sparse.block_array(
        [
            [-chain.discount_factor.item() * transition_matrix(chain), same, None],
            [unknowns, -same, None],
            [unknowns, None, -same],
            [None, -same, same],
            [None, None, sparse.block_diag([step_up] * states)],
        ],
        format="csr",
    )
    limits = np.zeros(rows.shape[0] - size)
    limits[size : 2 * size] = chain.fixed_cost.item() / unit
    objective = np.zeros(3 * size)
    objective[:size:window] = -chain.occupancy[0].sum(axis=0)
    solver = functools.partial(
        optimize.linprog,
        objective,
        *(rows[size:], limits, rows[:size], chain.costs.ravel() / unit),
        bounds=(None, None),
        # The simplex method stalls on the many positions that the optimum never visits.
        method="highs-ipm",
    )
    found = run_highs(solver, {"maxiter": most}, rows.nnz)
    solved = unit * found.x[:size] if found.success else np.zeros(size)
    steps = _COMPLETION_STEPS if found.success else 0
    backup, _ = improve(chain, backup_from(chain, solved), _COMPLETION_TOLERANCE, steps)
    converged = backup.converged(_COMPLETION_TOLERANCE) & found.success
    return backup, converged, np.array([found.nit]), chain.occupancy @ solved[::window]


def linear_program(
    problem: Problem | MarkovProblem, *, max_iterations: ArrayLike = 1_000_000, throw: bool = True
) -> Solution:
    """The optimal cost as the value of a linear program (Scarf, 1963, §4), solved by HiGHS.

    `cost` is the program's own, good to about six digits, and `error_bound` says how many.
    The program settles only the positions that the optimal policy visits, so steps of policy
    iteration extend its answer to the rest. It cannot be traced, and suits up to a few hundred
    levels.

    Args:
        problem: Stationary items, or items with Markov demand.
        max_iterations: A limit on the steps of HiGHS.
        throw: As in `ssjax.solve`.

    Returns:
        The optimal policy, for each demand state if there are any, with its cost and a bound on the
        error.

    Examples:
        >>> import ssjax
        >>> from ssjax import mdp
        >>> best = mdp.linear_program(ssjax.Problem(ssjax.Poisson(6.0), 1.0, 4.0, 5.0))
        >>> int(best.reorder_point), int(best.order_up_to_level), round(float(best.cost), 5)
        (4, 10, 8.03411)
    """
    task = task_for(problem, _COMPLETION_TOLERANCE, max_iterations)
    return run(matrix_job(_method, _MOST_ENTRIES), task).unwrap(throw)
