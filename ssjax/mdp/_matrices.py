"""Runs the methods that work on sparse matrices: one item at a time, on the host.

States are numbered by demand state and then by position. Values are zero at each lowest
position, so the chance of falling to it or below needs no entry, and the matrix is banded.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from ssjax._arrays import Array
from ssjax._records import on_host, select
from ssjax._rules import Rule
from ssjax._status import Status
from ssjax.batching import HostJob, Limit
from ssjax.compiling import kept_jit
from ssjax.mdp._chain import Backup, Chain, conclude, levels_needed, shaped_for
from ssjax.mdp._problem import Solution, Task, state_count, task_rules, task_verdicts

_SMALLEST_WINDOW = 64
_NEGLIGIBLE = 1e-17
_SMALLER = "use value_iteration, or count the item in larger units"

# From a chain of one item, a tolerance and a limit on steps, to the arguments of `conclude`.
_Found = tuple[Backup, Array, Array, Array | None]
Method = Callable[[Chain, float, int], _Found]

_chain_of = kept_jit(Chain.of)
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


def _solve_item(method: Method, task: Task, window: int, links: int) -> Solution:
    problem = jax.tree.map(lambda field: np.asarray(field)[None], task.problem)
    chain = _chain_of(problem, window=window)
    found: _Found
    if chain.absent[0]:
        found = backup_from(chain, 0 * chain.pmf), chain.absent, np.zeros(1), None
    else:
        found = method(chain, float(task.tolerance), int(task.max_iterations))
    return select(shaped_for(problem, _conclude(chain, *found)), 0)


def _sizes(tasks: Task) -> tuple[Array, Array]:
    """A window, and the number of moves between demand states, which stays as it is."""
    needs = np.maximum(levels_needed(tasks), _SMALLEST_WINDOW)
    moves = getattr(tasks.problem, "transition_matrix", np.ones((1, 1)))
    return 2 ** np.ceil(np.log2(needs)), np.count_nonzero(moves, axis=(-2, -1))


def _blank(task: Task) -> Solution:
    levels = np.zeros((1, state_count(task.problem)), np.int64)
    costs, steps, status = np.zeros(levels.shape), np.zeros(1, np.int64), np.zeros(1, np.int32)
    return select(
        shaped_for(task.problem, Solution(levels, levels, costs, costs, steps, status)), 0
    )


def _verdicts(task: Task, found: Solution) -> Iterator[Rule]:
    yield from task_verdicts(task, found)
    holds, need = found.status != Status.TOO_LARGE, "needs too many inventory levels for a matrix"
    yield Rule("demand", None, holds, need, advice=_SMALLER)


def matrix_job(method: Method, most_entries: int) -> HostJob:
    """`method` for each item whose transition matrix could not exceed `most_entries`."""
    return HostJob(
        functools.partial(_solve_item, method),
        task_rules,
        _sizes,
        _verdicts,
        blank=_blank,
        most_work=Limit(lambda window, links: links * window**2, "entries", most_entries, _SMALLER),
        keeps_unconverged=False,
        advice="use value_iteration",
    )
