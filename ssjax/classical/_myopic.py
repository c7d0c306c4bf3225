"""Policies that look one period ahead, each exact for its own model.

With G as in `ssjax.solve`, S is the lowest level that minimises G, and the reorder point is just
below the first level with G(y) <= G(S) + K. The models differ in what they leave of K and α.
"""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np

from ssjax import _rules as rules
from ssjax._arrays import Array
from ssjax._records import namespace
from ssjax._rules import Rule
from ssjax._status import Status
from ssjax.batching import Job, run, status_if
from ssjax.classical._bounds import Basin, answer, basin_needs, known_levels
from ssjax.numerics import indexes
from ssjax.stationary import (
    Problem,
    Solution,
    Tables,
    never_order_verdict,
    optimum_rules,
    require_problem,
    solve,
)

_NEVER = 1e-16  # a chance too small to change a cost in float64


def newsvendor(problem: Problem, *, window: int | None = None, throw: bool = True) -> Solution:
    """The best stock for one period: the (p - c) / (p + h) quantile of demand (Scarf, 1963).

    The fixed cost and the discount factor are ignored. `cost` includes buying the stock.

    Args:
        problem: The items.
        window: As in `ssjax.solve`.
        throw: As in `ssjax.solve`.

    Returns:
        The best stock as `order_up_to_level`, and the cost of the period.

    Examples:
        >>> import ssjax
        >>> from ssjax import classical
        >>> best = classical.newsvendor(ssjax.Problem(ssjax.Poisson(10.0), 1.0, 9.0, 0.0))
        >>> int(best.order_up_to_level), round(float(best.cost), 4)
        (14, 5.8694)
    """
    require_problem(problem)
    return one_period(_without(problem, "fixed_cost"), window=window, throw=throw)


def one_period(problem: Problem, *, window: int | None = None, throw: bool = True) -> Solution:
    """The (s₁, S₁) that is optimal when only one period is left (Veinott and Wagner, 1964).

    S₁ is the newsvendor's level. The discount factor is ignored, and `cost` is K + G(S₁) with
    the purchase of S₁ units.

    Args:
        problem: The items.
        window: As in `ssjax.solve`.
        throw: As in `ssjax.solve`.

    Returns:
        The policy (s₁, S₁), and the cost of the period if an order is placed.

    Examples:
        >>> import ssjax
        >>> from ssjax import classical
        >>> best = classical.one_period(ssjax.Problem(ssjax.Poisson(10.0), 1.0, 9.0, 5.0))
        >>> int(best.reorder_point), int(best.order_up_to_level)
        (10, 14)
    """
    require_problem(problem)
    return solve(_without(problem, "discount_factor"), window=window, throw=throw)


def base_stock(problem: Problem, *, window: int | None = None, throw: bool = True) -> Solution:
    """The (p - (1 - α) c) / (p + h) quantile of demand (Veinott and Wagner, 1964, section 4).

    Ordering up to it in every period is optimal without a fixed cost, which `cost` leaves out.

    Args:
        problem: The items.
        window: As in `ssjax.solve`.
        throw: As in `ssjax.solve`.

    Returns:
        The quantile as `order_up_to_level`, and its cost per period.

    Examples:
        >>> import ssjax
        >>> from ssjax import classical
        >>> problem = ssjax.Problem(ssjax.Poisson(10.0), 1.0, 9.0, 0.0, lead_time=1)
        >>> int(classical.base_stock(problem).order_up_to_level)
        26
    """
    require_problem(problem)
    return solve(_without(problem, "fixed_cost"), window=window, throw=throw)


def guaranteed_demand(
    problem: Problem, *, window: int | None = None, throw: bool = True
) -> Solution:
    """The optimum by Theorem 3 of Veinott and Wagner (1964): order up to G's minimum each period.

    It holds if every period's demand exceeds the span of the levels with G(y) <= min G + K. An
    item for which it does not is INVALID.

    Args:
        problem: The items.
        window: As in `ssjax.solve`.
        throw: As in `ssjax.solve`.

    Returns:
        The optimal policy, and its cost per period.

    Examples:
        >>> import ssjax
        >>> from ssjax import classical
        >>> demand = ssjax.Discrete([0.0] * 20 + [0.2] * 5)
        >>> problem = ssjax.Problem(demand, 1, 9, 8, 1, discount_factor=0.9)
        >>> best = classical.guaranteed_demand(problem)
        >>> int(best.reorder_point), int(best.order_up_to_level), round(float(best.cost), 6)
        (21, 24, 12.4)
    """
    require_problem(problem)
    return run(_GUARANTEED, problem, window).unwrap(throw)


def _without(problem: Problem, field: str) -> Problem:
    """`problem` with this field at zero, except where it is invalid and has to be reported."""
    value = getattr(problem, field)
    check = rules.share if field == "discount_factor" else rules.non_negative
    valid = rules.statuses(list(check(field, value)), np.shape(value)) == Status.SOLVED
    return problem.replace(**{field: namespace(value).where(valid, 0.0, value)})


def _kernel(problem: Problem, window: int) -> Solution:
    tables = Tables.of(problem, window)
    levels = known_levels(tables)
    basin = Basin.of(levels, tables.period_cost(levels), problem.fixed_cost)
    span = basin.last - basin.first
    small = jnp.where(indexes(window) <= span[..., None], problem.demand.table(window), 0.0)
    verdict = jnp.where(jnp.abs(small).sum(axis=-1) <= _NEVER, Status.SOLVED, Status.INVALID)
    status = status_if(basin.closed_below & basin.closed_above & (span < window), verdict)
    cost = problem.fixed_cost + tables.period_cost(basin.bottom[..., None])[..., 0]
    return answer(problem, basin.first - 1, basin.bottom, cost, status)


def guarantee_rule(field: str, value: Array | None, holds: Array) -> Rule:
    demand = "must be large enough to force an order in every period"
    return Rule(field, value, holds, demand, advice="ssjax.solve needs no such guarantee")


def _verdicts(problem: Problem, result: Any) -> Iterator[Rule]:
    yield from never_order_verdict(problem, result)
    yield guarantee_rule("demand", None, result.status != Status.INVALID)


_GUARANTEED = Job(_kernel, optimum_rules, basin_needs, _verdicts)
