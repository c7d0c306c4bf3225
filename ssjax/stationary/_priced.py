"""The optimum together with its measures."""

import jax.numpy as jnp

from ssjax._arrays import Ints
from ssjax._records import Inputs, Record, setting
from ssjax._status import MAX_LEVELS, Status
from ssjax.batching import Job, Outcome, finished, run
from ssjax.stationary import direct
from ssjax.stationary._evaluate import Policy, is_discounted, price
from ssjax.stationary._measures import Evaluation
from ssjax.stationary._problem import (
    Problem,
    Solution,
    optimum_rules,
    require_problem,
)
from ssjax.stationary._sizing import solve_needs
from ssjax.stationary._solve import never_order_verdict, optimum
from ssjax.stationary._tables import Tables


class Priced(Record):
    solution: Solution
    evaluation: Evaluation
    status: Ints

    @classmethod
    def of(cls, solution: Solution, evaluation: Evaluation) -> "Priced":
        failed = solution.status > Status.NO_DEMAND
        return cls(solution, evaluation, jnp.where(failed, solution.status, evaluation.status))


class _Unsolved(Inputs):
    problem: Problem
    discounted: bool = setting()


def _priced_kernel(items: _Unsolved, window: int) -> Priced:
    tables = Tables.of(items.problem, window)
    best = optimum(tables)
    low, top = best.reorder_point.astype(float), best.order_up_to_level.astype(float)
    return Priced.of(
        best, price(tables, Policy(items.problem, low, top, discounted=items.discounted))
    )


_SOLVE_AND_EVALUATE = Job(
    _priced_kernel,
    lambda items: optimum_rules(items.problem),
    lambda items: solve_needs(items.problem),
    lambda items, status: never_order_verdict(items.problem, status),
)


def solve_and_evaluate(problem: Problem) -> Outcome:
    """The optimum with all its measures, from one program. The result is `Priced`."""
    items = _Unsolved(problem, discounted=is_discounted(problem))
    if found := direct.work_out(problem, direct.MEASURED):
        return finished(
            _SOLVE_AND_EVALUATE, items, Priced(found.solution, found.evaluation, found.status)
        )
    return run(_SOLVE_AND_EVALUATE, items)


def window_for(problem: Problem) -> int:
    """A window in which `solve`, and `evaluate` of its answer, succeed for every valid item.

    It is found by solving, so call it outside `jit`. It has a margin for nearby problems.

    Args:
        problem: The items.

    Returns:
        A count of inventory levels to pass as `window`. It is a power of two.

    Examples:
        >>> import ssjax
        >>> ssjax.window_for(ssjax.Problem(ssjax.Poisson(6.0), 1.0, 4.0, 5.0))
        512
    """
    require_problem(problem)
    items = _Unsolved(problem, discounted=is_discounted(problem))
    outcome = run(_SOLVE_AND_EVALUATE._replace(takes_any_window=False), items)
    return min(1 << (outcome.largest_window * 5 // 4).bit_length(), MAX_LEVELS)
