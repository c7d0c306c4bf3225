"""The recursion with a limit C on each order, and with disposal at a price v (Fukuda, 1960):

    f_t(x) = the least of  J_t(x),
                           K + J_t(y)                for x < y <= x + C,
                           J_t(y) + (c - v) (x - y)  for 0 <= y < x.

A limited order leaves f bent far below zero. So the window here reaches further down than all the
demand of the horizon can go, and each period is right only above the demand that is still to come.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from ssjax._arrays import Array
from ssjax._records import namespace
from ssjax.finite_horizon import _sizing as sizing
from ssjax.finite_horizon._periods import Horizon, Period, PeriodCost, by_period
from ssjax.finite_horizon._problem import NEVER, Problem
from ssjax.finite_horizon._recursion import Curve, Decided, admissible, look_ahead
from ssjax.finite_horizon._step import best_offers, with_orders
from ssjax.numerics import first_true, indexes, pick, scan, take


def _depth(problem: Problem, positions: Array) -> Array:
    xp, most = namespace(problem, positions), problem.demand.support(1.0)[1]
    orders = sizing.depth_of_orders(problem, 2 * most.sum(axis=-1) + 100)
    lowest = xp.maximum(xp.maximum(orders, most.max(axis=-1)), -positions.min(axis=-1))
    return xp.ceil(lowest + most.sum(axis=-1)) + 1


def needs(problem: Problem, positions: Array, height: Array) -> Array:
    return _depth(problem, positions) + np.maximum(2 * height, positions.max(axis=-1)) + 4


def horizon_for(
    problem: Problem, positions: Array, window: int, lagged: bool
) -> tuple[Horizon, Array]:
    """The window, and whether it holds these positions and all that demand can make of them."""
    depth = _depth(*lax.stop_gradient((problem, positions)))
    horizon = Horizon.of(problem, -jnp.minimum(depth, window - 2), window, lagged=lagged)
    return horizon, (depth <= window - 2) & (positions.max(axis=-1) <= horizon.top)


def order_limits(problem: Problem) -> Array:
    most = np.inf if problem.max_order is None else problem.max_order
    return by_period(lax.stop_gradient(jnp.floor(most + 0 * problem.fixed_cost)))


def sliding_minimum(values: Array, reach: Array, tie: Array) -> Array:
    """For each index, the first of the least `values` up to `reach` further on.

    Stretches double in length until they cover it, and the last step overlaps.
    """
    index = indexes(window := values.shape[-1]) + jnp.zeros_like(values)

    def widen(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        least, place, covered = state
        step = jnp.minimum(covered + 1, reach - covered)
        further = index + step[..., None]
        other = take(least, further)
        is_lower = other < least - tie[..., None]
        return (
            jnp.where(is_lower, other, least),
            jnp.where(is_lower, take(place, further), place),
            covered + step,
        )

    start: Any = values, index, jnp.zeros_like(reach)
    return lax.fori_loop(0, window.bit_length(), widen, start)[1]


def onwards(keep: Curve, values: Array) -> Curve:
    return keep._replace(values=values, slope_below=values[..., 1] - values[..., 0])


def _summary(
    horizon: Horizon,
    keep: Curve,
    fixed_cost: Array,
    most: Array,
    orders: Array,
    targets: Array,
    best: Array,
) -> tuple[Array, Array, Array]:
    """s and S of the lowest run of `orders`, and the position from which that rule is optimal."""
    index = indexes(window := orders.shape[-1])
    first = first_true(orders)
    low = first_true(~orders & (index > first[..., None])) - 1
    never, top = first == window, pick(targets, low)
    follows = (index <= low[..., None]) & ~never[..., None]
    own = with_orders(keep.values, fixed_cost, follows, top[..., None] + 0 * index)
    fails = (own - best > 10 * horizon.tie_at(best)) | (
        follows & (top[..., None] - index > most[..., None])
    )
    return (
        jnp.where(never, NEVER, horizon.bottom + low),
        jnp.where(never, 0, horizon.bottom + top),
        jnp.max(jnp.where(fails, horizon.levels + 1, -jnp.inf), axis=-1),
    )


def _disposals(horizon: Horizon, period: Period, keep: Curve, loss: Array) -> tuple[Array, Array]:
    """From each position, the best index to come down to and the cost, at this `loss` a unit."""
    levels, last = horizon.levels, horizon.levels.shape[-1] - 1
    allowed = levels >= jnp.maximum(period.min_level, 0.0)[..., None]
    turned = (keep.values - loss[..., None] * levels)[..., ::-1]
    targets = (
        last - best_offers(turned, 0 * loss, horizon.tie, allowed[..., ::-1]).targets[..., ::-1]
    )
    costs = take(keep.values, targets) + loss[..., None] * (indexes(last + 1) - targets)
    return targets, jnp.where(allowed, costs, jnp.inf)


def decide(
    problem: Problem, positions: Array, window: int, lagged: bool
) -> tuple[Horizon, Decided, Array]:
    """Every period's decision, with items first, and whether the window proved them."""
    horizon, fits = horizon_for(problem, positions, window, lagged)
    levels, index, periods = horizon.levels, indexes(window), horizon.periods
    asked, limits = positions - horizon.bottom[..., None], order_limits(problem)
    highest = lax.stop_gradient(periods.demand).support(1.0)[1]
    right_from = horizon.bottom + lax.cumsum(jnp.asarray(highest), reverse=True)
    # Where no run of orders can pass the window's top, nothing above it matters.
    is_capped = jnp.maximum(positions.max(axis=-1), 0.0) + jnp.cumsum(limits, axis=0) <= horizon.top
    values = None if problem.disposal_value is None else by_period(problem.disposal_value)

    def step(later: Curve, inputs: Any) -> tuple[Curve, Decided]:
        period, most, value, lowest, capped = inputs
        keep, _ = look_ahead(horizon, period, PeriodCost.of(horizon, period), later)
        offers, fixed = lax.stop_gradient((keep.values, period.fixed_cost))
        allowed = jnp.where(admissible(horizon, period), offers, jnp.inf)
        targets = sliding_minimum(allowed, jnp.minimum(most, window), horizon.tie)
        gains = offers - take(allowed, targets) - fixed[..., None]
        orders = (gains > horizon.tie_at(abs(offers) + fixed[..., None])) | (
            levels < period.min_level[..., None]
        )
        best = onwards(keep, with_orders(keep.values, period.fixed_cost, orders, targets))
        moved, kept = jnp.where(orders, targets, index), None
        proved = (
            (keep.least_slope_above >= -horizon.tie) | (period.max_level <= horizon.top) | capped
        )
        if value is not None:
            may = value > -jnp.inf
            loss = period.purchase_cost - jnp.where(may, value, 0.0)
            down, costs = _disposals(horizon, period, keep, loss)
            throws = may[..., None] & (costs < best.values - horizon.tie_at(best.values))
            orders, moved, loss = (
                orders & ~throws,
                jnp.where(throws, down, moved),
                jnp.where(may, loss, jnp.inf),
            )
            best = best._replace(
                values=jnp.where(throws, costs, best.values),
                least_slope_above=jnp.minimum(keep.least_slope_above, loss),
                final_slope=jnp.minimum(keep.final_slope, loss),
            )
            ends = keep.final_slope > loss + 1e-9 * horizon.unit  # so that any great stock is cut
            kept = jnp.where(ends, horizon.bottom + down[..., -1], -NEVER)
            proved &= ~ends | (throws[..., -1] & (keep.least_slope_above >= loss))
        orders &= levels >= lowest[..., None]
        low, top, holds_from = _summary(horizon, keep, fixed, most, orders, targets, best.values)
        return best, Decided(
            low.astype(jnp.int64),
            top.astype(jnp.int64),
            jnp.maximum(holds_from, lowest),  # `forwards` turns this into is_ss
            (take(moved, asked) - asked).astype(jnp.int64),
            best.at(horizon, positions) - period.purchase_cost[..., None] * positions,
            proved & (period.min_level <= horizon.top),
            jnp.where((period.max_level == jnp.inf) & (most == jnp.inf), keep.final_slope, jnp.inf),
            None if kept is None else kept.astype(jnp.int64),
        )

    inputs = periods, limits, values, right_from, is_capped
    decided = scan(step, Curve.zero(horizon), inputs, reverse=True)[1]

    def forwards(floor: Array, inputs: Any) -> tuple[Array, Array]:
        """`floor` is the lowest position that the period can start from."""
        low, top, holds_from, most, backlog = inputs
        is_ss = holds_from <= floor
        least = jnp.where(
            is_ss & (low > NEVER), jnp.minimum(jnp.maximum(floor, low + 1), top), floor
        )
        return jnp.floor(backlog * (jnp.minimum(least, 0.0) - most)), is_ss

    backlog = lax.stop_gradient(periods.backlog)
    first = jnp.minimum(lax.stop_gradient(positions).min(axis=-1), -backlog[0] * highest[0])
    is_ss = scan(forwards, first, (*decided[:3], highest, backlog))[1]
    decided = by_period(decided._replace(is_ss=is_ss))
    return horizon, decided, fits & decided.proved.all(axis=-1) & horizon.reaches_table()
