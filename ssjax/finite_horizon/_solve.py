"""The optimal plan: the best action in every period and position, and its (s, S) summary.

Nothing is assumed about the form of the policy. The recursion finds the best order at every
position, and a period is reported as (s, S) only if that is what the orders turn out to be.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from ssjax import _rules as rules
from ssjax._arrays import Array, ArrayLike, Floats, Ints, Numbers
from ssjax._records import Inputs, Record, series, setting
from ssjax._rules import Rule
from ssjax._solvers import usual_solver
from ssjax._status import Status
from ssjax.batching import Job, Outcome, run, status_if
from ssjax.finite_horizon import _choices as choices
from ssjax.finite_horizon import _sizing as sizing
from ssjax.finite_horizon._periods import Horizon, Period, PeriodCost, by_period
from ssjax.finite_horizon._problem import (
    NEVER,
    Problem,
    field_rules,
    has_more_choices,
    over_periods,
    with_limits,
)
from ssjax.finite_horizon._recursion import (
    Choice,
    Curve,
    Decided,
    after_choice,
    choose,
    look_ahead,
    settled_above,
    settled_below,
)
from ssjax.numerics import first_true, indexes, pick, scan, take
from ssjax.numerics.levels import whole_levels

# A spare unit must cost at least this share of the largest cost, or rounding would decide.
_LEAST_SLOPE = 1e-10


class Solution(Record):
    """In each period, order up to `order_up_to_level` at or below `reorder_point`.

    Attributes:
        reorder_point: One a period. It is `NEVER`, with a level of 0, if no position orders.
        order_up_to_level: One a period. Of equally good levels, the lowest.
        is_ss: For each period, whether that rule is optimal at every position the period can
            start from. If not, the two levels describe the lowest run of positions that order,
            and `tabulate` has the whole policy. So it is false where a `max_order` binds, and
            where stock is thrown out.
        cost: The least expected discounted cost, with purchases and salvage. It is that of the
            optimal policy, whether or not that is (s, S).
        status: The `Status` of each item.
        disposal_level: With a `disposal_value`, one a period: any stock above this is cut down
            to it, and it is `-NEVER` if there is no such level. With a fixed cost, some lower
            stocks may be trimmed too, as `tabulate` shows. Without that field it is None.

    Examples:
        >>> from ssjax import Poisson, finite_horizon
        >>> problem = finite_horizon.Problem(Poisson([20, 40, 60, 40]), 1, 10, 100)
        >>> plan = finite_horizon.solve(problem)
        >>> plan.reorder_point.tolist(), plan.is_ss.tolist()
        ([15, 28, 55, 28], [True, True, True, True])
    """

    reorder_point: Int[Array, "*batch periods"]
    order_up_to_level: Int[Array, "*batch periods"]
    is_ss: Bool[Array, "*batch periods"]
    cost: Floats
    status: Ints
    disposal_level: Int[Array, "*batch periods"] | None = None


class Table(Record):
    """The optimal policy and its cost, with shape (..., periods, positions).

    Attributes:
        order_quantity: The best order, which is 0 for none, and negative for stock thrown out.
        cost_to_go: The least expected cost from this period on, in this period's money. With a
            lead time, both are counted from the period in which the order would arrive.
        status: The `Status` of each item.
    """

    order_quantity: Int[Array, "*batch periods positions"]
    cost_to_go: Float[Array, "*batch periods positions"]
    status: Ints


class _Start(Inputs):
    problem: Problem
    initial_position: Numbers
    lagged: bool = setting()


class _Positions(Inputs):
    problem: Problem
    positions: Numbers = series()
    lagged: bool = setting()


def _summary(horizon: Horizon, choice: Choice, floor: Array) -> tuple[Array, Array, Array]:
    """s and S, and whether they say all there is to say from `floor` up."""
    window, bottom = horizon.levels.shape[-1], horizon.bottom
    deep = choice.deep_point > NEVER
    first = jnp.where(deep, 0, first_true(choice.orders))
    never = first == window
    last = first_true(~choice.orders & (indexes(window) > first[..., None])) - 1
    low = jnp.where(deep, choice.deep_point, bottom + last)
    more = choice.clear & (horizon.levels >= jnp.maximum(low + 1, floor)[..., None])
    return (
        jnp.where(never, NEVER, low).astype(jnp.int64),
        jnp.where(never, 0, bottom + pick(choice.targets, first)).astype(jnp.int64),
        never | ((bottom + first <= jnp.maximum(floor, bottom)) & ~more.any(axis=-1)),
    )


def _depth(problem: Problem) -> Array:
    # A reorder point that lies well below all demand is found without being in the window.
    return sizing.depth_of_orders(problem, 2 * sizing.all_demand(problem) + 100)


def _decide(
    items: _Start | _Positions, positions: Array, window: int
) -> tuple[Horizon, Decided, Array]:
    """Every period's decision, with items first, and whether the window proved them."""
    problem = items.problem
    lowest = sizing.lowest_level(window, _depth(lax.stop_gradient(problem)))
    horizon = Horizon.of(problem, lowest, window, lagged=items.lagged)
    index = positions - horizon.bottom[..., None]

    def step(later: Curve, inputs: tuple[Period, Array]) -> tuple[Curve, Decided]:
        period, floor = inputs
        cost = PeriodCost.of(horizon, period)
        keep, straight = look_ahead(horizon, period, cost, later)
        choice = choose(horizon, period, keep)
        best = after_choice(period, keep, choice)
        quantity = jnp.where(take(choice.orders, index), take(choice.targets, index) - index, 0)
        return best, Decided(
            *_summary(horizon, choice, floor),
            quantity.astype(jnp.int64),
            best.at(horizon, positions) - period.purchase_cost[..., None] * positions,
            straight
            & (best.straight_from <= positions.min(axis=-1))
            & settled_below(horizon, period, keep, choice)
            & settled_above(horizon, period, cost, keep, choice),
            jnp.where(period.max_level == jnp.inf, keep.final_slope, jnp.inf),
        )

    # No position is negative after a period of lost sales, nor before one unless it is asked for.
    lost = horizon.periods.backlog == 0
    lost = jnp.concatenate([lost[:1] & jnp.all(positions >= 0, axis=-1), lost[:-1]])
    inputs = (horizon.periods, jnp.where(lost, 0.0, -jnp.inf))
    decided = by_period(scan(step, Curve.zero(horizon), inputs, reverse=True)[1])

    highest = jnp.minimum(positions.max(axis=-1), sizing.straight_above(problem))
    proved = decided.proved.all(axis=-1) & horizon.reaches_table() & (highest <= horizon.top)
    return horizon, decided, proved


def _optimise(
    items: _Start | _Positions, positions: Array, window: int
) -> tuple[Horizon, Decided, Array]:
    """The decisions with the status."""
    if has_more_choices(problem := items.problem):
        horizon, decided, proved = choices.decide(problem, positions, window, items.lagged)
    else:
        horizon, decided, proved = _decide(items, positions, window)
    # A cost that levels off has a minimum if it is a table, or if nothing is ever needed.
    may_level_off = problem.demand.is_absent().all(axis=-1) | (problem.period_cost is not None)
    slope = decided.final_slope.min(axis=-1)
    bounded = jnp.where(may_level_off, slope >= -horizon.flat, slope > _LEAST_SLOPE * horizon.unit)
    return horizon, decided, jnp.where(bounded, status_if(proved), Status.INVALID.value)


def _solve_kernel(items: _Start, window: int) -> Solution:
    start = items.initial_position
    horizon, decided, status = _optimise(items, start[..., None], window)
    low, top, is_ss = decided[:3]
    # Without demand, a position that is not negative stays so, and all such policies are alike.
    idle = jnp.all(items.problem.demand.is_absent() & (low < 0) & is_ss, axis=-1) & (start >= 0)
    alike = idle[..., None] & (by_period(horizon.periods.max_level) >= 0)
    return Solution(
        jnp.where(alike, -1, low),
        jnp.where(alike, 0, top),
        is_ss,
        horizon.total_cost(decided.cost_to_go[:, 0, 0], start),
        jnp.where(idle & (status == Status.SOLVED), Status.NO_DEMAND.value, status),
        decided.disposal_level,
    )


def _table_kernel(items: _Positions, window: int) -> Table:
    _, decided, status = _optimise(items, items.positions, window)
    return Table(decided.order_quantity, decided.cost_to_go, status)


def _needs(problem: Problem, positions: Array) -> Array:
    if has_more_choices(problem):
        return choices.needs(problem, positions, sizing.height_of_orders(problem))
    highest = np.minimum(positions.max(axis=-1), sizing.straight_above(problem))
    return sizing.levels_for(np.maximum(sizing.height_of_orders(problem), highest), _depth(problem))


def _unbounded_verdict(items: Any, result: Any) -> Iterator[Rule]:
    yield Rule(
        "holding_cost",
        None,
        result.status != Status.INVALID,
        "and purchase_cost must clearly outweigh a spare unit's salvage_value or disposal_value",
        advice="otherwise more stock is always better and no level is optimal without a max_level",
    )


def job(
    kernel: Callable[[Any, int], Record],
    own_rules: Callable[[Any], Iterable[Rule]],
    needs: Callable[[Any], Array],
    verdicts: Callable[[Any, Any], Iterable[Rule]] = lambda items, result: (),
) -> Job:
    """A job for items that hold a `problem` and say whether it is `lagged`."""
    return Job(
        kernel,
        lambda items: [*field_rules(items.problem), *own_rules(items)],
        needs,
        verdicts,
        weight=lambda items: 4.0,
        max_levels=lambda items: sizing.most_levels(items.problem, items.lagged),
    )


SOLVE = job(
    _solve_kernel,
    lambda items: rules.whole("initial_position", items.initial_position),
    lambda items: _needs(items.problem, items.initial_position[..., None]),
    _unbounded_verdict,
)
_TABULATE = job(
    _table_kernel,
    lambda items: rules.whole("positions", items.positions, 1),
    lambda items: _needs(items.problem, items.positions),
    _unbounded_verdict,
)


def spread(problem: Problem) -> Problem:
    """`problem` with both limits, and with every series given for every period."""
    return over_periods(with_limits(problem))


def solve_outcome(
    problem: Problem, initial_position: ArrayLike = 0, window: int | None = None
) -> Outcome:
    """`solve`, with the means to say why each failed item failed. The result is a `Solution`."""
    problem = spread(problem)
    return run(SOLVE, _Start(problem, initial_position, lagged=sizing.is_lagged(problem)), window)


@usual_solver(Problem)
def solve(
    problem: Problem,
    *,
    initial_position: ArrayLike = 0,
    window: int | None = None,
    throw: bool = True,
) -> Solution:
    """The optimal plan, by the recursion in equation 4 of Veinott (1966):

        f_t(x) = min over y >= x of K_t δ(y - x) + G_t(y) + α_t E f_{t+1}(v_t(y, D_t)).

    Check `is_ss` if a fixed cost rises, stock spoils, sales are lost, a `max_level` falls, orders
    are limited, stock can be thrown out or a cost is your own: the best policy need not be (s, S).

    Args:
        problem: The items.
        initial_position: Stock less backlog before the first order, one an item.
        window: As in `ssjax.solve`. `finite_horizon.window_for` finds one.
        throw: Whether a failed item raises `ValueError`. Otherwise, and always under a trace,
            it gets a NaN cost and a `status`.

    Returns:
        A `Solution` with the two levels of each period, and the least expected cost.

    Examples:
        >>> from ssjax import Poisson, finite_horizon
        >>> problem = finite_horizon.Problem(Poisson([20, 40, 60, 40]), 1, 10, 100)
        >>> plan = finite_horizon.solve(problem)
        >>> plan.reorder_point, plan.order_up_to_level, round(float(plan.cost), 4)
        (array([15, 28, 55, 28]), array([ 67,  49, 109,  49]), 332.1767)
    """
    initial_position = whole_levels("initial_position", initial_position)
    return solve_outcome(problem, initial_position, window).unwrap(throw)


def tabulate(
    problem: Problem, positions: ArrayLike, *, window: int | None = None, throw: bool = True
) -> Table:
    """The best order and the value function f_t(x) - c_t x of Veinott (1966), period by period.

    Args:
        problem: The items.
        positions: The whole numbers x to report, on a last axis.
        window: As in `finite_horizon.solve`.
        throw: As in `finite_horizon.solve`.

    Returns:
        A `Table` of orders and costs, with shape (..., periods, positions).

    Examples:
        >>> from ssjax import Poisson, finite_horizon
        >>> problem = finite_horizon.Problem(Poisson([20, 40, 60, 40]), 1, 10, 100)
        >>> finite_horizon.tabulate(problem, [0, 15, 16]).order_quantity[0]
        array([67, 52,  0])
    """
    problem = spread(problem)
    positions = whole_levels("positions", positions)
    items = _Positions(problem, positions, lagged=sizing.is_lagged(problem))
    return run(_TABULATE, items, window).unwrap(throw)


def window_for(problem: Problem, *, initial_position: ArrayLike = 0) -> int:
    """A window in which `solve` succeeds for every valid item, with a margin for nearby ones.

    It is found by solving, so call it outside `jit`.

    Args:
        problem: The items.
        initial_position: As in `finite_horizon.solve`.

    Returns:
        A count of inventory levels, to pass as `window`.

    Examples:
        >>> from ssjax import Poisson, finite_horizon
        >>> problem = finite_horizon.Problem(Poisson([20, 40, 60, 40]), 1, 10, 100)
        >>> finite_horizon.window_for(problem)
        1024
    """
    problem = spread(problem)
    items = _Start(problem, initial_position, lagged=sizing.is_lagged(problem))
    limit = sizing.most_levels(problem, items.lagged)

    def used_from(least: int) -> int:
        return run(
            SOLVE.replace(needs=lambda _: least, takes_any_window=False), items
        ).largest_window

    # A wider window can end just above a reorder point that a narrower one found by extrapolation,
    # so the one returned is tried on every item.
    window = min(run(SOLVE.replace(takes_any_window=False), items).largest_window * 5 // 4, limit)
    while (used := used_from(window)) > window:
        window = used
    return window
