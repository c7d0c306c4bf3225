"""Reviews every R periods, at a cost A for each.

An order serves R periods, so the problem is the usual one in the demand of R periods, with

    G = G_L + ... + G_(L+R-1),    cost a period = (A + optimal cost a review) / R.

That need not have one valley in R. But the cost without A and K never falls as R grows, so once it
exceeds the best so far, no longer interval can be better.
"""

from collections.abc import Iterator

import numpy as np

from ssjax import _rules as rules
from ssjax._arrays import ArrayLike, Floats, Ints, Numbers
from ssjax._records import Inputs, Record, batch_shape, flattened, is_traced, on_host, select
from ssjax._rules import Rule
from ssjax._status import Status
from ssjax.batching import Outcome, blanked, reshaped
from ssjax.demand import MAX_LEAD_TIME, Reviewed
from ssjax.stationary import Problem, optimum_of, require_problem, solve

_AT_ONCE = 8  # intervals


class ReviewSolution(Record):
    """Every `interval` periods, order up to `order_up_to_level` at or below `reorder_point`.

    Attributes:
        interval: R, the periods from one review to the next. It is 0 for an item that failed.
        reorder_point: s for that interval.
        order_up_to_level: S for that interval.
        cost: The average cost per period, with the reviews. An item without demand has none.
        status: A `ssjax.Status` code for each item.
    """

    interval: Ints
    reorder_point: Ints
    order_up_to_level: Ints
    cost: Floats
    status: Ints


class _Reviews(Inputs):
    problem: Problem
    review_cost: Numbers


def reviewed(problem: Problem, interval: np.ndarray) -> Problem:
    """`problem` with fewer reviews. Its measures count orders a review, and all else a period."""
    return problem.replace(
        demand=Reviewed(problem.demand, interval), fixed_cost=problem.fixed_cost / interval
    )


def _rules(items: _Reviews) -> Iterator[Rule]:
    discount, advice = items.problem.discount_factor, "add any interest to the holding cost"
    yield from rules.non_negative("review_cost", items.review_cost)
    yield Rule("discount_factor", discount, discount == 1, "must be 1", advice=advice)


def _improve(
    best: ReviewSolution, rows: np.ndarray, items: _Reviews, tried: np.ndarray
) -> np.ndarray:
    """Try these intervals on `rows`, and return the rows for which a longer one may be better."""
    problem, last = select(items.problem, rows), tried[-1]
    found = solve(reviewed(problem, tried[:, None]), throw=False)
    costs = found.cost + items.review_cost[rows] / tried[:, None]
    for own, interval in enumerate(tried):
        better = costs[own] < best.cost[rows] * (1 - 1e-11)
        new = {"interval": interval, "cost": costs[own][better]}
        new |= {n: getattr(found, n)[own][better] for n in ("reorder_point", "order_up_to_level")}
        for name, values in new.items():
            getattr(best, name)[rows[better]] = values
    np.asarray(best.status)[rows] = found.status.max(axis=0)
    least = solve(reviewed(problem.replace(fixed_cost=0.0), last), throw=False).cost
    return rows[(least < best.cost[rows]) & (best.status[rows] == Status.SOLVED)]


def best_review_interval(
    problem: Problem, review_cost: ArrayLike, *, longest: int = 365, throw: bool = True
) -> ReviewSolution:
    """How often to review each item, with its exactly optimal (s, S) for that interval.

    Call it outside `jit`.

    Args:
        problem: The items, with a backlog and a discount factor of 1. The fixed cost is paid only
            at the reviews that place an order.
        review_cost: For each review, with or without an order. It broadcasts against the problem.
        longest: The longest interval allowed. Of equally good ones, the shortest is returned.
        throw: As in `ssjax.solve`.

    Returns:
        Each item's interval, levels and cost.

    Examples:
        >>> import ssjax
        >>> problem = ssjax.Problem(ssjax.Poisson(10.0), 1.0, 9.0, 64.0, lead_time=1)
        >>> best = ssjax.best_review_interval(problem, 10.0)
        >>> int(best.interval), int(best.reorder_point), round(float(best.cost), 6)
        (4, 39, 40.59334)
    """
    require_problem(problem)
    longest, items = (
        rules.count("longest", longest, 1, MAX_LEAD_TIME),
        _Reviews(problem, review_cost),
    )
    if problem.lost_sales:
        raise ValueError("review intervals need a backlog, so lost_sales must be False")
    if is_traced(items):
        raise ValueError("this search chooses its own array sizes, so call it outside jit and grad")
    items, shape = on_host(items), batch_shape(items)
    checks, flat = list(_rules(items)), flattened(items)
    first = optimum_of(items.problem)
    status = np.where(rules.statuses(checks, shape), Status.INVALID, first.result.status).ravel()
    idle = status == Status.NO_DEMAND
    best = ReviewSolution(1 * idle, -1 * idle, 0 * idle, np.where(idle, 0.0, np.inf), status)
    rows = np.flatnonzero(status == Status.SOLVED)
    for start in range(1, longest + 1, _AT_ONCE):
        if rows.size:
            rows = _improve(best, rows, flat, np.arange(start, min(start + _AT_ONCE, longest + 1)))
    best = reshaped(blanked(best, status), shape)
    too_large = Rule(
        "demand",
        None,
        best.status <= Status.NO_DEMAND,
        "needs too many inventory levels at long intervals",
        advice="count the item in larger units, or lower longest",
    )
    return Outcome(best, [*checks, *(first.rules or ()), too_large], 0).unwrap(throw)
