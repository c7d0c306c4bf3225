"""What the shape of each G_t says about the optimal plan, before any recursion is run.

With G least at level m, Veinott (1966, section 4) bounds the plan in whole units by

    the lowest level with G <= G(m) + K_t,                less one, below s_t,
    the lowest level with G <= G(m) + K_t - α K_{t+1},    less one, above s_t,
    m                                                     below S_t,
    the last level before G >= G(m) + α K_{t+1},          above S_t.

That is (6). For (6′), the lower bounds put min(m_t, m′_{t+1} + η_t) in the place of m, where
η_t is the least demand. The paper orders below its s, so each reorder point here is one less.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from ssjax._arrays import Array, Ints
from ssjax._records import Inputs, Record, setting
from ssjax.batching import status_if
from ssjax.finite_horizon import _sizing as sizing
from ssjax.finite_horizon._periods import Horizon, Period, PeriodCost, by_period, over_exposure
from ssjax.finite_horizon._problem import NEVER, Problem, period_count
from ssjax.finite_horizon._recursion import admissible
from ssjax.finite_horizon._solve import job
from ssjax.numerics import first_true, indexes, pick, scan


class Findings(NamedTuple):
    """One value for each period. `veinott` and `scarf` cover the later periods too."""

    rises_above: Array
    rises_below: Array
    unimodal: Array
    fixed_cost_falls: Array
    minimum_rises: Array
    limits_nest: Array
    convex: Array
    veinott: Array
    scarf: Array
    min_reorder_point: Array
    max_reorder_point: Array
    min_order_up_to_level: Array
    max_order_up_to_level: Array
    myopic_reorder_point: Array
    myopic_level: Array


class Shape(Record):
    findings: Findings
    planning_horizon: Int[Array, "*batch periods"]
    status: Ints


class Question(Inputs):
    problem: Problem
    lagged: bool = setting()


class _Later(NamedTuple):
    minimum: Array
    lowered_minimum: Array
    veinott: Array
    scarf: Array


def _most_left(period: Period, level: Array, least_demand: Array) -> Array:
    """The highest position that can follow `level`."""
    net = level - least_demand
    share = jnp.where(net > 0, period.survival, period.backlog)
    # The margin keeps 0.1 * 30 from being rounded up to 4.
    return jnp.ceil(jnp.where(share > 0, share * net, 0.0) - 1e-9)


def _form(horizon: Horizon, slopes: Array, allowed: Array) -> tuple[Array, Array]:
    """Whether G is unimodal, and whether it is convex, within the limits."""
    flat, inside = horizon.flat[..., None], allowed[..., :-1] & allowed[..., 1:]
    slopes = slopes[..., :-1]
    risen = indexes(slopes.shape[-1]) > first_true(inside & (slopes > flat))[..., None]
    bends_down = inside[..., :-1] & inside[..., 1:] & (jnp.diff(slopes) < -flat)
    return ~jnp.any(inside & risen & (slopes < -flat), axis=-1), ~jnp.any(bends_down, axis=-1)


def _examine(
    horizon: Horizon, later: _Later, period: Period
) -> tuple[_Later, tuple[Findings, Array, Array]]:
    cost, allowed = PeriodCost.of(horizon, period), admissible(horizon, period)
    fixed, next_fixed = period.fixed_cost, period.next_fixed_cost
    values, tie, flat = horizon.summed(cost.slopes), horizon.tie_at(fixed), horizon.flat
    least_demand = jnp.maximum(period.demand.support(1.0)[0], first_true(cost.pmf > 0))
    closed = period.max_level == -jnp.inf
    least = jnp.where(allowed, values, jnp.inf).min(axis=-1)

    def first_within(height: Array) -> Array:
        height += horizon.tie_at(height - least)
        return horizon.bottom + first_true(allowed & (values <= height[..., None]))

    minimum = first_within(least)
    walled_above = (period.max_level < jnp.inf) | (cost.final_slope > flat)
    walled_below = (period.min_level > -jnp.inf) | (cost.slope_below < -flat)
    high_above = (cost.final_slope >= -flat) & (values[..., -1] > least + next_fixed + tie)
    high_below = (cost.slope_below <= flat) & (values[..., 0] > least + fixed + tie)
    above, below = walled_above | high_above, walled_below | high_below
    exists = above & below & ~closed

    unimodal, convex = _form(horizon, cost.slopes, allowed)
    falls = fixed >= next_fixed - tie
    rises = ~exists | (_most_left(period, minimum, least_demand) <= later.minimum)
    nest = closed | (_most_left(period, period.max_level, least_demand) <= period.next_max_level)
    plain = (period.survival == 1) & (period.backlog == 1) & walled_above & walled_below
    veinott = later.veinott & (closed | (exists & unimodal & falls & rises & nest))
    scarf = later.scarf & (closed | (plain & convex & falls & nest))

    lowered = jnp.clip(later.lowered_minimum + least_demand, period.min_level, minimum)
    lowered = jnp.where(scarf, lowered, minimum)
    trigger = pick(values, lowered - horizon.bottom) + fixed
    last = (values + cost.slopes >= (least + next_fixed - tie)[..., None]) | (
        horizon.levels >= period.max_level[..., None]
    )
    highest = horizon.bottom + first_true(last & (horizon.levels >= minimum[..., None]))

    holds_left = (cost.slope_below <= flat) & (values[..., 0] > trigger + tie)
    holds_right = (cost.final_slope >= -flat) | (period.max_level <= horizon.top)
    proved = (holds_left | (period.min_level >= horizon.bottom)) & holds_right
    proved = ~exists | (proved & (highest <= horizon.top) & allowed.any(axis=-1))

    def level(value: Array, if_closed: int, if_absent: int) -> Array:
        return jnp.where(exists, value, jnp.where(closed, if_closed, if_absent)).astype(jnp.int64)

    findings = Findings(
        closed | above,
        closed | below,
        closed | unimodal,
        closed | falls,
        closed | rises,
        closed | nest,
        closed | convex,
        veinott,
        scarf,
        level(first_within(trigger) - 1, NEVER, NEVER),
        level(jnp.minimum(first_within(least + fixed - next_fixed), minimum) - 1, NEVER, -NEVER),
        level(lowered, 0, NEVER),
        level(highest, 0, -NEVER),
        level(first_within(least + fixed) - 1, NEVER, NEVER),
        level(minimum, 0, 0),
    )
    minimum, lowered = jnp.where(exists, jnp.stack([minimum, lowered]), jnp.inf)
    return _Later(minimum, lowered, veinott, scarf), (findings, least_demand, proved)


def _planning_horizons(periods: Period, findings: Findings, least_demand: Array) -> Array:
    """Theorem 3: the first period after which an order is sure, whatever was ordered since t."""
    count = least_demand.shape[0]
    starts = indexes(count)[:, None]
    # f is constant up to the reorder point, and a level further if ordering is free.
    constant = findings.min_reorder_point + (periods.fixed_cost == 0)
    constant = jnp.where(periods.max_level == -jnp.inf, jnp.inf, constant)
    constant = jnp.concatenate([constant[1:], jnp.full_like(constant[:1], jnp.inf)])

    def advance(
        state: tuple[jax.Array, jax.Array], inputs: tuple[Array, Period, Array, Array, Array]
    ) -> tuple[tuple[jax.Array, jax.Array], None]:
        reach, found = state
        now, period, highest, demand, sure = inputs
        begun = starts <= now
        reach = jnp.where(begun, _most_left(period, jnp.maximum(reach, highest), demand), reach)
        return (reach, jnp.where(begun & (reach <= sure), jnp.minimum(found, now), found)), None

    state = jnp.full_like(least_demand, -jnp.inf), jnp.full_like(least_demand, count - 1)
    inputs = (indexes(count), periods, findings.max_order_up_to_level, least_demand, constant)
    found = scan(advance, state, inputs)[0][1]
    return jnp.where(findings.veinott | findings.scarf, found, count - 1).astype(jnp.int64)


def _kernel(question: Question, window: int) -> Shape:
    problem = question.problem
    lowest = sizing.lowest_level(window, sizing.depth_of_orders(problem))
    horizon = Horizon.of(problem, lowest, window, lagged=question.lagged)
    nothing, holds = jnp.full_like(lowest, jnp.inf), jnp.ones(lowest.shape, bool)
    _, (findings, least_demand, proved) = scan(
        lambda later, period: _examine(horizon, later, period),
        _Later(nothing, nothing, holds, holds),
        horizon.periods,
        reverse=True,
    )
    # G is a straight line on both sides of the window once that holds all demand.
    highest = over_exposure(problem, problem.demand.support(1.0)[1]).max(axis=-1)
    straight = horizon.top > jnp.maximum(highest, sizing.table_top(problem))
    status = status_if(proved.all(axis=0) & straight & horizon.reaches_table())
    horizons = _planning_horizons(horizon.periods, findings, least_demand)
    return Shape(by_period(findings), by_period(horizons), status)


def _needs(question: Question) -> Array:
    problem = question.problem
    periods = np.minimum(problem.lead_time + 1, period_count(problem))
    highest = periods * problem.demand.support(1.0)[1].max(axis=-1)
    height = np.maximum(highest, sizing.height_of_orders(problem))
    return sizing.levels_for(height, sizing.depth_of_orders(problem))


EXAMINE = job(_kernel, lambda question: (), _needs)
