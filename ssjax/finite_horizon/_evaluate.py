"""The cost of any plan of (s_t, S_t): the recursion of `solve`, with the choice given.

f_t(x) = K_t + J_t(S_t) if x <= s_t, and J_t(x) otherwise.
"""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jax import lax

from ssjax import _rules as rules
from ssjax._arrays import Array, ArrayLike, Floats, Ints, Numbers
from ssjax._records import Inputs, Record, namespace, series, setting
from ssjax._rules import Rule
from ssjax.batching import run, status_if
from ssjax.finite_horizon import _choices as choices
from ssjax.finite_horizon import _sizing as sizing
from ssjax.finite_horizon._periods import Horizon, Period, PeriodCost, by_period
from ssjax.finite_horizon._problem import (
    NEVER,
    Problem,
    arrives_in_time,
    over_periods,
    with_limits,
)
from ssjax.finite_horizon._recursion import Curve, after_orders, look_ahead
from ssjax.finite_horizon._solve import job
from ssjax.numerics import scan
from ssjax.numerics.levels import whole_levels
from ssjax.stationary import level_rules


class Evaluation(Record):
    """What a plan costs.

    Attributes:
        cost: The expected discounted total, with purchases and salvage.
        status: The `Status` of each item.

    Examples:
        >>> from ssjax import Poisson, finite_horizon
        >>> problem = finite_horizon.Problem(Poisson([20, 40, 60, 40]), 1, 10, 100)
        >>> found = finite_horizon.evaluate(problem, 30, 90)
        >>> round(float(found.cost), 2), int(found.status)
        (507.26, 0)
    """

    cost: Floats
    status: Ints


class _Plan(Inputs):
    problem: Problem
    reorder_point: Numbers = series()
    order_up_to_level: Numbers = series()
    initial_position: Numbers
    lagged: bool = setting()


def plan_rules(plan: Any) -> Iterator[Rule]:
    problem, low, top = plan.problem, plan.reorder_point, plan.order_up_to_level
    yield from level_rules(low, top, 1)
    yield from rules.whole("initial_position", plan.initial_position)
    late = ~arrives_in_time(problem)
    fits = late | (low <= NEVER) | (top <= problem.max_level)
    yield Rule("order_up_to_level", top, fits, "must not be above max_level", axes=1)
    lifts = late | (low >= problem.min_level - 1)
    yield Rule("reorder_point", low, lifts, "must be at least min_level - 1", axes=1)


def _extent(plan: _Plan) -> tuple[Array, Array, Array]:
    """The periods that can order, and how far below and above zero the window must reach."""
    problem, low, top = plan.problem, plan.reorder_point, plan.order_up_to_level
    xp = namespace(plan)
    # Orders only raise the position, so a reorder point below this one is never reached.
    deepest = xp.minimum(plan.initial_position, 0) - sizing.all_demand(problem)
    active = arrives_in_time(problem) & (low >= deepest[..., None])
    depth = xp.where(active, -low, 0.0).max(axis=-1, initial=0.0)
    if problem.period_cost is not None:
        depth = xp.maximum(depth, -problem.lowest_level)
    start = xp.minimum(plan.initial_position, sizing.straight_above(problem, low))
    return active, depth, xp.maximum(xp.where(active, top, 0.0).max(axis=-1, initial=0.0), start)


def _needs(plan: _Plan) -> Array:
    _, depth, height = _extent(plan)
    if plan.problem.max_order is not None:
        return choices.needs(plan.problem, plan.initial_position[..., None], height / 2)
    return sizing.levels_for(height, depth)


def _limited_kernel(plan: _Plan, window: int) -> Evaluation:
    problem, start = plan.problem, plan.initial_position
    active, _, height = _extent(lax.stop_gradient(plan))
    horizon, fits = choices.horizon_for(problem, start[..., None], window, plan.lagged)

    def step(later: Curve, inputs: tuple[Period, Array, Array, Array]) -> tuple[Curve, None]:
        period, most, low, top = inputs
        keep, _ = look_ahead(horizon, period, PeriodCost.of(horizon, period), later)
        orders = (horizon.levels <= low[..., None]) & (most[..., None] > 0)
        targets = (
            jnp.minimum(top[..., None], horizon.levels + most[..., None]) - horizon.levels[..., :1]
        )
        return choices.onwards(keep, after_orders(period, keep, orders, targets).values), None

    policy = by_period((jnp.where(active, plan.reorder_point, -jnp.inf), plan.order_up_to_level))
    inputs = horizon.periods, choices.order_limits(problem), *policy
    first, _ = scan(step, Curve.zero(horizon), inputs, reverse=True)
    later = first.at(horizon, start[..., None])[..., 0] - horizon.periods.purchase_cost[0] * start
    return Evaluation(horizon.total_cost(later, start), status_if(fits & (height <= horizon.top)))


def _kernel(plan: _Plan, window: int) -> Evaluation:
    if plan.problem.max_order is not None:
        return _limited_kernel(plan, window)
    problem, start = plan.problem, plan.initial_position
    active, depth, height = _extent(lax.stop_gradient(plan))
    lowest = sizing.lowest_level(window, depth)
    horizon = Horizon.of(problem, lowest, window, lagged=plan.lagged)

    def step(later: Curve, inputs: tuple[Period, Array, Array]) -> tuple[Curve, Array]:
        period, low, top = inputs
        keep, straight = look_ahead(horizon, period, PeriodCost.of(horizon, period), later)
        orders = horizon.levels <= low[..., None]
        return after_orders(period, keep, orders, (top - lowest)[..., None]), straight

    policy = by_period((jnp.where(active, plan.reorder_point, -jnp.inf), plan.order_up_to_level))
    first, straight = scan(step, Curve.zero(horizon), (horizon.periods, *policy), reverse=True)
    later = first.at(horizon, start[..., None])[..., 0] - horizon.periods.purchase_cost[0] * start
    proved = straight.all(axis=0) & (lowest <= -depth) & (height <= horizon.top)
    return Evaluation(horizon.total_cost(later, start), status_if(proved))


_EVALUATE = job(_kernel, plan_rules, _needs)


def evaluate(
    problem: Problem,
    reorder_point: ArrayLike,
    order_up_to_level: ArrayLike,
    *,
    initial_position: ArrayLike = 0,
    window: int | None = None,
    throw: bool = True,
) -> Evaluation:
    """The cost of ordering up to S_t at or below s_t: equation 1 of Veinott (1966), in full.

    The levels must keep the problem's limits. No order is placed in the last `lead_time` periods.
    An order is cut to any `max_order`, and nothing is thrown out.

    Args:
        problem: The items.
        reorder_point: s_t, with periods on the last axis. `NEVER` places no order.
        order_up_to_level: S_t, with periods on the last axis.
        initial_position: As in `finite_horizon.solve`.
        window: As in `finite_horizon.solve`.
        throw: As in `finite_horizon.solve`.

    Returns:
        An `Evaluation` with the expected discounted cost of each item.

    Examples:
        >>> from ssjax import Poisson, finite_horizon
        >>> problem = finite_horizon.Problem(Poisson([20, 40, 60, 40]), 1, 10, 100)
        >>> round(float(finite_horizon.evaluate(problem, 30, 90).cost), 2)
        507.26
    """
    problem = with_limits(problem)
    lagged = sizing.is_lagged(problem)
    reorder_point = whole_levels("reorder_point", reorder_point)
    order_up_to_level = whole_levels("order_up_to_level", order_up_to_level)
    initial_position = whole_levels("initial_position", initial_position)
    plan = _Plan(problem, reorder_point, order_up_to_level, initial_position, lagged=lagged)
    return run(_EVALUATE, over_periods(plan), window).unwrap(throw)
