"""Stages in series over a finite horizon, after Clark and Scarf (1960).

The stages and costs are those of `_serial`, with a cost c[j] for each unit that stage j orders
and a discount factor α. The least cost is a sum of one function of one echelon for each stage.
With P[t] the penalty that the stage below passes up, or (p + Σ h) E max(D[t] - x, 0) for stage 0,

    C[t](x) = h (x - μ[t]) + P[t](x)                      the cost of echelon stock x,
    J[t](y) = c y + α^L E C[t + L](y - D[t] - .. - D[t + L - 1]) + α E V[t + 1](y - D[t]),
    V[t](x) = min(J[t](x), K + min J[t](y) over y > x) - c x,

and the stage passes up J[t](min(x, S[t])) - J[t](S[t]). Costs after the horizon are zero. J is
K-convex, and a straight line far enough down, which is how a window of levels proves its answer.
The expectation and the choice of order are those of `finite_horizon`.
"""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ssjax import _rules as rules
from ssjax._arrays import Array, ArrayLike, Numbers
from ssjax._axes import aligned
from ssjax._records import Inputs, leaves, numbers, series
from ssjax._rules import Rule
from ssjax._solvers import usual_solver
from ssjax._status import MAX_LEVELS, Status
from ssjax.batching import Job, run, status_if
from ssjax.demand import Demands, convert_demand, demand_rules
from ssjax.echelon._serial import SerialSolution
from ssjax.echelon._stage import ratio_rule
from ssjax.finite_horizon import NEVER, after_demand, best_offers, with_orders
from ssjax.numerics import first_true, indexes, pick, running_sum, scan
from ssjax.numerics.levels import whole_levels
from ssjax.stationary import holding_rule, never_order_rule, require_problem

_BELOW_ZERO = 4  # one level in this many of a window is negative
_TIE = 1e-13


class FiniteProblem(Inputs):
    """Stages in series for a number of periods. Stage 0 faces demand.

    Args:
        demand: Demand, with periods on the last axis of its parameters.
        echelon_holding_cost: As in `SerialProblem`, with stages on the last axis.
        stockout_cost: For each unit backlogged at the end of a period.
        lead_time: Whole periods from a shipment to its arrival at each stage.
        fixed_cost: For each order of the last stage.
        purchase_cost: For each unit that a stage orders, paid at once: the price at the last
            stage, and the cost of shipping at the others.
        discount_factor: What a cost one period later is worth now.

    Examples:
        >>> import ssjax
        >>> from ssjax import echelon
        >>> problem = echelon.FiniteProblem(ssjax.Poisson([4, 6, 5]), [1, 1], 9, lead_time=[0, 1])
        >>> echelon.solve_finite(problem, initial_stock=[7, 0]).reorder_point[0].tolist()
        [6, 12]
    """

    demand: Demands = series()
    echelon_holding_cost: Numbers = series()
    stockout_cost: Numbers
    lead_time: Numbers = series(default=0.0)
    _: KW_ONLY
    fixed_cost: Numbers = numbers(default=0.0)
    purchase_cost: Numbers = series(default=0.0)
    discount_factor: Numbers = numbers(default=1.0)

    def __post_init__(self) -> None:
        convert_demand(self)
        super().__post_init__()


class _Start(Inputs):
    problem: FiniteProblem
    initial_stock: Numbers = series()


@usual_solver(FiniteProblem)
def solve_finite(
    problem: FiniteProblem,
    *,
    initial_stock: ArrayLike = 0.0,
    window: int | None = None,
    throw: bool = True,
) -> SerialSolution:
    """The optimal echelon levels for each period and stage (Clark and Scarf, 1960).

    Where no order pays, as when it would arrive too late, the reorder point is
    `finite_horizon.NEVER`.

    Args:
        problem: The items.
        initial_stock: What is on hand at each stage, on a last axis. Nothing is in transit.
        window: As in `ssjax.solve`.
        throw: As in `ssjax.solve`.

    Returns:
        A `SerialSolution` whose levels have shape (..., periods, stages), and whose `cost` is the
        expected discounted total.

    Examples:
        >>> import ssjax
        >>> from ssjax import echelon
        >>> problem = echelon.FiniteProblem(ssjax.Poisson([4, 6, 5]), [1, 1], 9, lead_time=[0, 1])
        >>> echelon.solve_finite(problem, initial_stock=[7, 0]).base_stock_level[0].tolist()
        [7, 13]
    """
    require_problem(problem, FiniteProblem)
    initial_stock = whole_levels("initial_stock", initial_stock)
    start = _Start(aligned(problem, "periods", "demand"), initial_stock)
    by_stage = "echelon_holding_cost", "lead_time", "purchase_cost", "initial_stock"
    return run(_SOLVE, aligned(start, "stages", *by_stage), window).unwrap(throw)


def _rules(start: _Start) -> Iterator[Rule]:
    problem, stock = start.problem, start.initial_stock
    yield from demand_rules(problem.demand, axes=1)
    for field in ("echelon_holding_cost", "lead_time", "purchase_cost"):
        yield from rules.non_negative(field, getattr(problem, field), axes=1)
    yield from rules.whole("lead_time", problem.lead_time, axes=1)
    yield from rules.non_negative("stockout_cost", problem.stockout_cost)
    yield from rules.non_negative("fixed_cost", problem.fixed_cost)
    yield from rules.share("discount_factor", problem.discount_factor)
    yield from rules.whole("initial_stock", stock, axes=1)
    held = (stock >= 0) | (np.arange(stock.shape[-1]) == 0)
    yield Rule("initial_stock", stock, held, "must not be negative above stage 0", axes=1)
    field, holding = "echelon_holding_cost", problem.echelon_holding_cost
    idle = _is_idle(start)[..., None]
    yield holding_rule(field, holding, idle | (holding > 0))._replace(axes=1)
    yield never_order_rule(problem.stockout_cost, idle[..., 0] | (problem.stockout_cost > 0))
    yield ratio_rule(field, holding, problem.stockout_cost[..., None], idle)


def _is_idle(start: _Start) -> Array:
    return start.problem.demand.is_absent().all(axis=-1) & (start.initial_stock[..., 0] >= 0)


def _periods(start: _Start) -> int:
    return next(leaves(start.problem)).item_shape[0]


def _needs(start: _Start) -> Array:
    problem, periods = start.problem, _periods(start)
    mean, variance = (moment.max(axis=-1) for moment in problem.demand.rough_moments())
    covered = np.minimum(problem.lead_time.sum(axis=-1) + 2, periods)
    lot = np.sqrt(2 * problem.fixed_cost * mean / problem.echelon_holding_cost[..., -1])
    top = covered * mean + 4 * np.sqrt(covered * variance) + 2 * np.fmin(lot, periods * mean)
    above = np.maximum(top, start.initial_stock.sum(axis=-1)) + 8
    below = np.maximum(np.nan_to_num(problem.fixed_cost / problem.stockout_cost, posinf=0.0), 0.0)
    below = np.maximum(below, -start.initial_stock[..., 0]) + 2
    return np.maximum(above / (1 - 1 / _BELOW_ZERO), _BELOW_ZERO * below)


class _Line(NamedTuple):
    """A function on the window's levels, which goes on below them as a straight line."""

    values: Array
    slope: Array  # with a last axis of one


class _Chance(NamedTuple):
    pmf: Array
    mean: Array  # with a last axis of one

    def expected(self, line: _Line) -> _Line:
        """E f(y - D)."""
        lowest, slopes = after_demand(line.values, line.slope[..., 0], self.pmf, self.mean[..., 0])
        rises = running_sum(jnp.roll(slopes, 1, axis=-1).at[..., 0].set(0.0))
        return _Line(lowest[..., None] + rises, line.slope)


def _scaled(factor: Array, line: _Line) -> _Line:
    return _Line(factor * line.values, factor * line.slope)


def _brought_forward(
    costs: _Line, chances: _Chance, discount: Array, lead_time: Array
) -> tuple[_Line, Array]:
    """The term in C[t + L] for every t, and the cost of the periods before the first arrival."""

    def earlier(count: Array, costs: _Line, early: Array) -> tuple[_Line, Array]:
        later = jax.tree.map(lambda field: jnp.concatenate([field[1:], 0 * field[:1]]), costs)
        moved, waiting = _scaled(discount, chances.expected(later)), (count < lead_time)[..., None]
        early += jnp.where(waiting, costs.values[0], 0.0)
        return jax.tree.map(lambda new, old: jnp.where(waiting, new, old), moved, costs), early

    def step(state: tuple[_Line, jax.Array], count: Array) -> tuple[tuple[_Line, jax.Array], None]:
        return lax.cond(jnp.any(count < lead_time), earlier, lambda _, *s: s, count, *state), None

    start = costs, jnp.zeros_like(costs.values[0])
    return scan(step, start, indexes(len(costs.values)))[0]


class _Choice(NamedTuple):
    reorder_point: Array
    level: Array
    penalty: _Line
    proved: Array


def _choose(
    goal: _Line, levels: Array, price: Array, fixed_cost: Array, ample: Array
) -> tuple[_Line, _Choice]:
    """V and the period's policy, for J in `goal`. `ample` says the window holds all demand left."""
    values = goal.values
    slack = _TIE * jnp.max(jnp.abs(values), axis=-1, keepdims=True)
    targets, gains = best_offers(values, fixed_cost[..., 0], slack[..., 0])
    top, first = targets[..., 0], first_true(gains <= slack)
    least = pick(values, top)[..., None]
    # A K-convex function that does not fall at first never rewards an order, and any other
    # rewards one only below the first position that does without.
    orders = goal.slope < 0
    low = orders & (indexes(levels.size) < first[..., None])
    value = with_orders(values, fixed_cost[..., 0], low, top[..., None]) - price * levels
    short = orders & (indexes(levels.size) < top[..., None])
    penalty = _Line(jnp.where(short, values - least, 0.0), jnp.where(orders, goal.slope, 0.0))

    # Once it is K above its least value, it never comes back below that value.
    passed = jnp.any(~short & (values > least + fixed_cost + 2 * slack), axis=-1)
    proved = ~orders[..., 0] | ((first > 0) & (passed | ample))
    reorder_point = jnp.where(orders[..., 0], levels[0] + first - 1, NEVER)
    level = jnp.where(orders[..., 0], levels[0] + top, NEVER + 1)
    slope = jnp.where(orders, 0.0, goal.slope) - price
    return _Line(value, slope), _Choice(reorder_point, level, penalty, proved)


def _kernel(start: _Start, window: int) -> SerialSolution:
    problem, demand = start.problem, start.problem.demand
    levels = indexes(window) - math.ceil(window / _BELOW_ZERO)
    discount = problem.discount_factor[..., None]
    # Periods lead from here on.
    chances = _Chance(jnp.moveaxis(demand.table(window), 1, 0), demand.expectation().T[..., None])
    ample = lax.cumsum(jnp.transpose(demand.support(1.0)[1]), reverse=True) < levels[-1]

    def climb(penalty: _Line, stage: tuple[Array, ...]) -> tuple[_Line, tuple[Array, ...]]:
        holding, price, fixed_cost = (field[..., None] for field in stage[:3])
        lead_time, position = stage[3:]
        costs = _Line(penalty.values + holding * (levels - chances.mean), penalty.slope + holding)
        costs, early = _brought_forward(costs, chances, discount, lead_time)

        def back(later: _Line, now: tuple[_Line, _Chance, Array]) -> tuple[_Line, _Choice]:
            cost, chance, ample = now
            later = _scaled(discount, chance.expected(later))
            slope = price + cost.slope + later.slope
            slope = jnp.where(jnp.abs(slope) > _TIE * (price + dearness), slope, 0.0)
            goal = _Line(price * levels + cost.values + later.values, slope)
            return _choose(goal, levels, price, fixed_cost, ample)

        end = _Line(jnp.zeros_like(early), jnp.zeros_like(price))
        value, choice = scan(back, end, (costs, chances, ample), reverse=True)
        proved = jnp.all(choice.proved, axis=0) | idle
        proved &= (position >= levels[0]) & (position <= levels[-1])
        cost = pick(value.values + early, position - levels[0])
        return choice.penalty, (choice.reorder_point, choice.level, cost, proved)

    idle, holding = _is_idle(start), problem.echelon_holding_cost.T
    backlog = _Line(jnp.maximum(-levels, 0.0), -jnp.ones_like(chances.mean))
    dearness = (problem.stockout_cost + holding.sum(axis=0))[..., None]
    fixed_cost = jnp.zeros_like(holding).at[-1].set(problem.fixed_cost)
    positions = jnp.cumsum(start.initial_stock.T, axis=0)
    stages = holding, problem.purchase_cost.T, fixed_cost, problem.lead_time.T, positions
    _, (lows, highs, costs, proved) = scan(
        climb, _scaled(dearness, chances.expected(backlog)), stages
    )
    resting = (holding * positions).sum(axis=0) * (discount ** np.arange(len(ample))).sum(axis=-1)
    return SerialSolution(
        jnp.where(idle, -1, lows).T.astype(jnp.int64),
        jnp.where(idle, 0, highs).T.astype(jnp.int64),
        jnp.where(idle, resting, costs.sum(axis=0)),
        status_if(jnp.all(proved, axis=0), jnp.where(idle, Status.NO_DEMAND, Status.SOLVED)),
    )


_SOLVE = Job(
    _kernel,
    _rules,
    _needs,
    weight=lambda start: float(_periods(start)),
    max_levels=lambda start: min(MAX_LEVELS, 4 * MAX_LEVELS >> _periods(start).bit_length()),
)
