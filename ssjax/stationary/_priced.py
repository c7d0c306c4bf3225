"""The optimum together with its measures."""

from ssjax._records import Inputs, setting
from ssjax._status import MAX_LEVELS
from ssjax.batching import Batch, Job, Outcome, run
from ssjax.stationary._evaluate import Policy, is_discounted, price
from ssjax.stationary._loop_kernel import MEASURED
from ssjax.stationary._loops import Loops, has_loops
from ssjax.stationary._measures import Priced
from ssjax.stationary._problem import (
    Problem,
    optimum_rules,
    require_problem,
)
from ssjax.stationary._sizing import solve_needs
from ssjax.stationary._solve import never_order_verdict, optimum
from ssjax.stationary._tables import Tables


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


def _loops(batch: Batch, with_jacobian: bool = False) -> Loops | None:
    problem = batch.items.problem
    return Loops(batch, problem, MEASURED) if has_loops(problem) and not with_jacobian else None


_SOLVE_AND_EVALUATE = Job(
    _priced_kernel,
    lambda items: optimum_rules(items.problem),
    lambda items: solve_needs(items.problem),
    lambda items, result: never_order_verdict(items.problem, result),
    shortcut=_loops,
)


def solve_and_evaluate(problem: Problem) -> Outcome:
    """The optimum with all its measures, from one program. The result is `Priced`."""
    return run(_SOLVE_AND_EVALUATE, _Unsolved(problem, discounted=is_discounted(problem)))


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
    outcome = run(_SOLVE_AND_EVALUATE.replace(takes_any_window=False, shortcut=None), items)
    return min(1 << (outcome.largest_window * 5 // 4).bit_length(), MAX_LEVELS)
