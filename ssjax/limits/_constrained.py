"""The cheapest policy that meets a fill rate, a least order, a pack size and a highest level."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from ssjax import _rules as rules
from ssjax._arrays import Array, ArrayLike, Floats, Ints, Numbers, OptionalNumbers
from ssjax._records import Inputs, Record, namespace, setting
from ssjax._rules import Rule
from ssjax._status import Status
from ssjax.batching import Job, Outcome, run, status_if
from ssjax.demand import Discrete
from ssjax.limits._frame import Frame, frame_needs, share_below
from ssjax.limits._limited_search import limited_search
from ssjax.limits._packs import pack_search
from ssjax.limits._staircase import Limits
from ssjax.stationary import (
    Policy,
    Priced,
    Problem,
    cost_ratio_rule,
    field_rules,
    holding_rule,
    is_discounted,
    long_run_cycle,
    never_order_rule,
    never_order_verdict,
    pack_rules,
    pays_to_order,
    price,
    require_problem,
    slopes,
    solution,
)

_HIGHEST_FILL_RATE = 1 - 1e-8


class ConstrainedSolution(Record):
    """As `Solution`, with the policy's fill rate.

    With a pack size above 1, an order is the least multiple of `order_up_to_level` less
    `reorder_point` that lifts the position above the reorder point.

    Attributes:
        reorder_point: s for each item.
        order_up_to_level: S for each item.
        cost: The equivalent cost per period.
        fill_rate: The long-run share of demand met from stock.
        status: A `ssjax.Status` code for each item.
    """

    reorder_point: Ints
    order_up_to_level: Ints
    cost: Floats
    fill_rate: Floats
    status: Ints


class _Limited(Inputs):
    problem: Problem
    fill_rate: Numbers
    min_order: Numbers
    max_level: Numbers
    pack_size: OptionalNumbers  # None spares the search for packs
    discounted: bool = setting()


def solve_constrained(
    problem: Problem,
    *,
    fill_rate: ArrayLike | None = None,
    min_order: ArrayLike | None = None,
    pack_size: ArrayLike | None = None,
    max_level: ArrayLike | None = None,
    window: int | None = None,
    throw: bool = True,
) -> ConstrainedSolution:
    """The cheapest (s, S) policy that meets every limit given, exactly.

    Limits broadcast against the problem. An item whose limits cannot all be met has the status
    INFEASIBLE.

    Args:
        problem: The items. With a fill rate, the stockout cost may be zero.
        fill_rate: The least long-run share of demand to meet from stock. 0 is no limit.
        min_order: The least S - s, and so the least that is ever ordered.
        pack_size: Above 1, the answer is the best (r, nQ) policy of Karlin and Fabens, with
            r = s and Q = S - s a whole number of packs. Pass it to `evaluate` as well.
        max_level: The highest S. Infinity is no limit.
        window: As in `ssjax.solve`, though it has to be wider.
        throw: As in `ssjax.solve`.

    Returns:
        Each item's policy, with its cost and its fill rate.

    Examples:
        >>> import ssjax
        >>> problem = ssjax.Problem(ssjax.Poisson(6.0), 1.0, 0.0, 5.0)
        >>> best = ssjax.solve_constrained(problem, fill_rate=0.95, min_order=10)
        >>> int(best.reorder_point), int(best.order_up_to_level), round(float(best.fill_rate), 4)
        (4, 14, 0.9521)
    """
    require_problem(problem)
    found = solve_within(problem, fill_rate, min_order, pack_size, max_level, window).unwrap(throw)
    best = found.solution
    return ConstrainedSolution(
        best.reorder_point,
        best.order_up_to_level,
        best.cost,
        found.evaluation.fill_rate,
        found.status,
    )


def solve_within(
    problem: Problem,
    fill_rate: ArrayLike | None,
    min_order: ArrayLike | None,
    pack_size: ArrayLike | None,
    max_level: ArrayLike | None,
    window: int | None = None,
) -> Outcome:
    """The constrained optimum with all its measures. The result is `Priced`."""
    items = _Limited(
        problem,
        0.0 if fill_rate is None else fill_rate,
        1.0 if min_order is None else min_order,
        np.inf if max_level is None else max_level,
        pack_size,
        discounted=is_discounted(problem, window),
    )
    return run(_JOB, items, window)


def _rules(items: _Limited) -> Iterator[Rule]:
    problem, target, most = items.problem, items.fill_rate, items.max_level
    xp = namespace(items)
    yield from field_rules(problem)
    yield from rules.share("fill_rate", target)
    yield from rules.non_negative("min_order", items.min_order)
    yield Rule("max_level", most, most > -1e15, "must be a number")
    absent, capped, (above, below) = problem.demand.is_absent(), most < np.inf, slopes(problem)
    yield holding_rule("holding_cost", problem.holding_cost, absent | capped | (above > 0))
    yield never_order_rule(problem.stockout_cost, absent | (target > 0) | pays_to_order(problem))
    yield cost_ratio_rule(problem, absent | (above == 0) | (below <= above))
    if items.pack_size is not None:
        yield from pack_rules(problem, items.pack_size)
        # If a backlog costs less than the interest it saves (`below` < 0), the cost can fall
        # without end as orders grow. Only a cap, or the stock that a fill rate forces, stops it.
        bounded = above * target**2 > -below * (1 - target) ** 2
        yield never_order_rule(
            problem.stockout_cost, absent | capped | bounded | (items.pack_size == 1)
        )
    reachable = absent | (target <= _HIGHEST_FILL_RATE) | isinstance(problem.demand, Discrete)
    advice = "no stock covers all of a demand that has no upper limit"
    yield Rule("fill_rate", target, reachable, "must be below 1", Status.INFEASIBLE, advice=advice)
    if problem.lost_sales:
        room = absent | (xp.floor(most) >= xp.maximum(items.min_order, 1))
        demand = "must be at least min_order, and at least 1, with lost sales"
        yield Rule("max_level", most, room, demand, Status.INFEASIBLE)


def _verdicts(items: _Limited, status: Array) -> Iterator[Rule]:
    yield from never_order_verdict(items.problem, status)
    met, large = status != Status.INFEASIBLE, items.min_order > 1
    packed = items.pack_size is not None and items.pack_size > 1
    for others, applies in (
        (", min_order and pack_size", large & packed),
        (" and pack_size", packed),
        (" and min_order", large),
        ("", True),
    ):
        demand = f"cannot be met together with max_level{others}"
        yield Rule("fill_rate", None, met | ~np.asarray(applies), demand, Status.INFEASIBLE)


def _needs(items: _Limited) -> Array:
    size = np.maximum(items.min_order, 1.0 if items.pack_size is None else items.pack_size)
    return frame_needs(items.problem, items.fill_rate, size, items.max_level)


def _kernel(items: _Limited, window: int) -> Priced:
    problem, fixed = items.problem, jax.lax.stop_gradient(items)
    absent, target = problem.demand.is_absent(), fixed.fill_rate
    size, most = jnp.maximum(jnp.ceil(fixed.min_order), 1.0), jnp.floor(fixed.max_level)
    below = share_below(fixed.problem, target) * window
    # Heavy discounting can make it best to spend most of a large order on old backlog.
    late = (fixed.problem.discount_factor < 1) & (target == 0)
    below = jnp.where(late, jnp.maximum(below, jnp.minimum(size, window / 2)), below)
    frame = Frame.of(problem, window, below, target > 0, most)
    room = most - frame.start
    limits = Limits(target, size, jnp.minimum(room, window - 1), room <= window - 1)

    packed = jnp.zeros_like(absent) if fixed.pack_size is None else fixed.pack_size > 1
    usual = long_run_cycle(frame.tables, items.discounted).visits
    found = limited_search(frame, usual, limits, absent | packed)
    if fixed.pack_size is not None:
        in_packs = pack_search(frame, limits, jnp.maximum(fixed.pack_size, 2.0))
        found = jax.tree.map(lambda pack, plain: jnp.where(packed, pack, plain), in_packs, found)

    status = jnp.where(jnp.isfinite(found.cost), Status.SOLVED, Status.INFEASIBLE)
    if problem.lost_sales:
        idle = (target == 0) & (frame.costs[..., 0] < found.cost * (1 - 1e-11))
        status = jnp.where(idle, Status.NEVER_WORTH_ORDERING, status)
    usable = jnp.isfinite(found.cost) & ~absent
    low = jnp.where(usable, frame.start + found.first - 1, -1.0)
    top = jnp.where(usable, frame.start + found.top, 0.0)
    policy = Policy(problem, low, top, None, fixed.pack_size, discounted=items.discounted)
    report = price(frame.tables, policy, frame.before)
    return Priced.of(
        solution(low, top, report.cost, status_if(found.proved, status), absent), report
    )


_JOB = Job(_kernel, _rules, _needs, _verdicts, weight=lambda items: 3.0)
