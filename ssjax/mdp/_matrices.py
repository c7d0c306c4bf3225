"""Runs the methods that work on sparse matrices: one item at a time, on the host.

States are numbered by demand state and then by position. Values are zero at each lowest
position, so the chance of falling to it or below needs no entry, and the matrix is banded.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ssjax._arrays import Array
from ssjax._records import batch_shape, flattened, is_traced, on_host, select
from ssjax._rules import Rule, statuses
from ssjax._status import Status
from ssjax.batching import Outcome, kept_jit
from ssjax.mdp._chain import Backup, Chain, conclude, levels_needed, shaped_for
from ssjax.mdp._problem import Solution, Task, state_count, task_rules, task_verdicts

_SMALLEST_WINDOW = 64
_NEGLIGIBLE = 1e-17

# From a chain of one item, a tolerance and a limit on steps, to the arguments of `conclude`.
_Found = tuple[Backup, Array, Array, Array | None]
Method = Callable[[Chain, float, int], _Found]

_chain_of = kept_jit(Chain.of, static=("window",))
_conclude = kept_jit(conclude)
backup_of = kept_jit(Backup.of)


def transition_matrix(chain: Chain) -> Any:
    """From each state after ordering, the chance of each next state above the bottom."""
    from scipy import sparse

    window = chain.pmf.shape[-1]
    blocks = []
    for pmf in chain.pmf[0]:
        demands = np.union1d(np.flatnonzero(pmf > _NEGLIGIBLE), 0)
        blocks.append(sparse.diags_array(pmf[demands], offsets=-demands, shape=(window, window)))
    above_bottom = sparse.diags_array(np.minimum(np.arange(window), 1.0))
    moves = sparse.kron(sparse.csr_array(chain.transitions[0]), above_bottom, format="csr")
    return sparse.csr_array(sparse.block_diag(blocks, format="csr") @ moves)


def unknowns_matrix(chain: Chain) -> Any:
    """h(i, x) + g(i) in terms of the unknowns, where g(i) takes the place of h at the bottom."""
    from scipy import sparse

    states, window = chain.pmf.shape[1:]
    above = np.arange(1, window)
    index = np.r_[np.arange(window), above], np.r_[np.zeros(window, int), above]
    block = sparse.coo_array((np.ones(2 * window - 1), index))
    return sparse.csr_array(sparse.block_diag([block] * states))


def backup_from(chain: Chain, unknowns: Array) -> Backup:
    values = np.array(unknowns).reshape(chain.pmf.shape)
    values[..., 0] = 0.0
    return on_host(backup_of(chain, values))


def _solve_item(method: Method, task: Task, need: float, most_entries: int) -> Solution | None:
    """The answer in the first window that proves it, or None if that would be too large."""
    window = max(_SMALLEST_WINDOW, 1 << math.ceil(math.log2(np.clip(need, 1, most_entries))))
    links = np.count_nonzero(getattr(task.problem, "transition_matrix", 1))
    while links * window**2 <= most_entries:
        chain = jax.tree.map(np.asarray, _chain_of(task.problem, window=window))
        found: _Found
        if chain.absent[0]:
            found = backup_from(chain, 0 * chain.pmf), chain.absent, np.zeros(1), None
        else:
            found = method(chain, float(task.tolerance[0]), int(task.max_iterations[0]))
        solution = _conclude(chain, *found)
        if solution.status[0] != Status.WINDOW_TOO_SMALL:
            return solution
        window *= 2
    return None


def run_on_host(method: Method, task: Task, most_entries: int) -> Outcome:
    """`method` for each item whose transition matrix could not exceed `most_entries`."""
    if is_traced(task):
        raise ValueError("this method runs in SciPy, so it cannot be traced: use value_iteration")
    task, shape = on_host(task), batch_shape(task)
    items = flattened(task)
    with np.errstate(all="ignore"):
        rules, needs = list(task_rules(task)), levels_needed(items)
    status = np.array(statuses(rules, shape)).reshape(-1)
    levels = np.zeros((2, status.size, state_count(task.problem)), np.int64)
    costs, steps = np.full(levels.shape, np.nan), np.zeros(status.size, np.int64)
    result = Solution(levels[0], levels[1], costs[0], costs[1], steps, status)

    with jax.enable_x64(True):
        for row in np.flatnonzero(status == Status.SOLVED):
            found = _solve_item(method, select(items, [row]), float(needs[row]), most_entries)
            status[row] = Status.TOO_LARGE if found is None else found.status[0]
            if status[row] <= Status.NO_DEMAND:
                for whole, part in zip(*map(jax.tree.leaves, (result, found)), strict=True):
                    whole[row] = np.asarray(part)[0]

    result = jax.tree.map(
        lambda field: field.reshape(shape + field.shape[1:]), shaped_for(task.problem, result)
    )
    too_large = Rule(
        "demand",
        None,
        result.status != Status.TOO_LARGE,
        "needs too many inventory levels for a matrix",
        advice="use value_iteration, or count the item in larger units",
    )
    return Outcome(result, [*rules, *task_verdicts(task, result.status), too_large], 0)
