"""The best policy in Beckmann and Muth's model, whose symbols are in `_lag`.

The search of the periodic problem does not apply: the cost has a term in S alone, and its G,

    G(x) = h(x) + (1 - ρ) k x + ρ k,

need not be unimodal. But h(x) - h(x + 1) rises and then falls with x, so G at worst rises to a
peak, falls, and rises again. Lowering s by one pays as long as G(s) < (1 - ρ) (l + K + k S).
Above the peak that holds down to some s and no further, so bisection finds the best s for every S
at once. Below the peak, the only rival is never to order.

No best S lies above the window if F, the least cost in it, is less than c S + min(c, k) λ / α
there. For unless lowering S by one is a gain, (1 - ρ) l >= ρ min(c, k).
"""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import lax

from ssjax import _rules as rules
from ssjax._arrays import Array, ArrayLike, Floats, Ints, Numbers
from ssjax._records import Inputs, Record
from ssjax._rules import Rule
from ssjax._solvers import usual_solver
from ssjax._status import Status
from ssjax.batching import Job, run, status_if
from ssjax.continuous._lag import DiscountedProblem, Lag, decay, field_rules, is_absent
from ssjax.demand import Poisson
from ssjax.numerics import FARTHEST, first_true, first_where, indexes, pick, square_root
from ssjax.numerics.levels import whole_levels
from ssjax.stationary import (
    Solution,
    holding_rule,
    level_rules,
    never_order_verdict,
    require_problem,
    solution,
)

_TIE = 1e-14


class DiscountedEvaluation(Record):
    """What a policy costs under continuous review with interest.

    Attributes:
        cost: The present cost of all time, from position S.
        shortage_chance: The chance that demand during the lead time exceeds s.
        status: An `ssjax.Status` code.
    """

    cost: Floats
    shortage_chance: Floats
    status: Ints


class UnlaggedOrder(Record):
    """The best order when deliveries are immediate.

    Attributes:
        order_quantity: The exact n.
        cost: Its present cost.
        square_root_quantity: The square-root approximation to n.
        status: An `ssjax.Status` code.
    """

    order_quantity: Ints
    cost: Floats
    square_root_quantity: Floats
    status: Ints


class _Policy(Inputs):
    problem: DiscountedProblem
    reorder_point: Numbers
    order_up_to_level: Numbers


@usual_solver(DiscountedProblem)
def solve_discounted(
    problem: DiscountedProblem, *, window: int | None = None, throw: bool = True
) -> Solution:
    """The (s, S) with S >= 0 of least present cost (Beckmann and Muth, 1955, section 2.6).

    Args:
        problem: The items.
        window: As in `ssjax.solve`, but it counts levels from zero.
        throw: As in `ssjax.solve`.

    Returns:
        The best policy of each item. Its `cost` is a total over all time, from position S.

    Examples:
        >>> from ssjax import continuous
        >>> problem = continuous.DiscountedProblem(1.0, 90.0, 0.0002, 1.8, 0.3, 10.0, 1.8, 0.0)
        >>> best = continuous.solve_discounted(problem)
        >>> int(best.reorder_point), int(best.order_up_to_level), round(float(best.cost), 4)
        (106, 139, 3200.2046)
    """
    _require(problem)
    return run(_SOLVE, problem, window).unwrap(throw)


def evaluate_discounted(
    problem: DiscountedProblem,
    reorder_point: ArrayLike,
    order_up_to_level: ArrayLike,
    *,
    window: int | None = None,
    throw: bool = True,
) -> DiscountedEvaluation:
    """Any policy's present cost and chance of a shortage (Beckmann and Muth, 1955).

    Args:
        problem: The items.
        reorder_point: s. An order is placed when the position is at or below it.
        order_up_to_level: S, the position after an order.
        window: As in `ssjax.solve`.
        throw: As in `ssjax.solve`.

    Returns:
        The present cost from position S, and the chance of a shortage during a lead time.

    Examples:
        >>> from ssjax import continuous
        >>> problem = continuous.DiscountedProblem(1.0, 90.0, 0.0002, 1.8, 0.3, 10.0, 1.8, 0.0)
        >>> report = continuous.evaluate_discounted(problem, 107, 140)
        >>> round(float(report.cost), 4), round(float(report.shortage_chance), 4)
        (3200.7369, 0.0354)
    """
    _require(problem)
    reorder_point = whole_levels("reorder_point", reorder_point)
    order_up_to_level = whole_levels("order_up_to_level", order_up_to_level)
    policy = _Policy(problem, reorder_point, order_up_to_level)
    return run(_EVALUATE, policy, window).unwrap(throw)


def unlagged_order(problem: DiscountedProblem, *, throw: bool = True) -> UnlaggedOrder:
    """The n that minimises (K + k n) / (1 - ρ^n) + c n (Beckmann and Muth, 1955, section 2.3).

    Orders arrive at once, so the lead time and the penalties play no part. The square-root form
    is √(2 K λ / (α (k + 2 c))).

    Args:
        problem: The items.
        throw: As in `ssjax.solve`.

    Returns:
        The best n and its present cost, with the square-root form beside them.

    Examples:
        >>> from ssjax import continuous
        >>> problem = continuous.DiscountedProblem(1.0, 0.0, 0.0002, 1.8, 0.3, 10.0, 0.0, 0.0)
        >>> found = continuous.unlagged_order(problem)
        >>> int(found.order_quantity), round(float(found.square_root_quantity), 2)
        (30, 29.78)
    """
    _require(problem)
    return run(_UNLAGGED, problem).unwrap(throw)


def _require(problem: object) -> None:
    require_problem(problem, DiscountedProblem)


def _optimum_rules(problem: DiscountedProblem) -> Iterator[Rule]:
    yield from field_rules(problem)
    charged = is_absent(problem) | (problem.carrying_cost > 0)
    yield holding_rule("carrying_cost", problem.carrying_cost, charged)


def _table_needs(problem: DiscountedProblem) -> Array:
    lowest, highest = Poisson(problem.demand_rate).support(problem.lead_time)
    return highest - lowest + 2


def _solve_needs(problem: DiscountedProblem) -> Array:
    span = problem.demand_rate / problem.interest_rate
    lot = np.sqrt(problem.fixed_cost * span / problem.carrying_cost)
    # Where carrying a unit costs less than buying it later, a large first stock pays.
    hoard = span * np.log(np.maximum(problem.purchase_cost / problem.carrying_cost, 1.0))
    mean = problem.demand_rate * problem.lead_time
    # A large estimate is left to the retries, since stocking nothing may need no such window.
    levels = np.minimum(mean + 4 * np.sqrt(mean) + 2.2 * lot + hoard, 2 * mean + 1e5)
    return np.where(is_absent(problem), 0.0, np.maximum(levels, _table_needs(problem)))


def _best_reorder_points(lag: Lag, tops: Array) -> tuple[Array, Array]:
    """The best s above the peak of G for each S, and whether G has a peak at all."""
    price, loss = lag.problem.purchase_cost, lag.loss
    steepness = lag.slope - loss * price  # of G, far below the lowest demand

    def gain(low: Array) -> Array:
        restart = lag.running_cost(low, tops) + lag.order_cost(low, tops)
        return loss * restart - lag.penalty(low) - (1 - loss) * price

    corner = jnp.minimum(lag.lowest - 1, tops - 1)
    peaked = steepness <= _TIE * lag.slope
    deepest = corner - jnp.ceil(jnp.maximum(gain(corner), 0.0) / jnp.where(peaked, 1.0, steepness))
    falls = -jnp.diff(lag.penalties, axis=-1) > loss * price
    peak = lag.lowest - 1 + first_true(falls)[..., None]
    lowest = jnp.minimum(jnp.where(peaked, peak, deepest), tops - 1)
    return first_where(lambda low: gain(low) > 0, lowest + 1, tops) - 1, peaked[..., 0]


def _solve_kernel(problem: DiscountedProblem, window: int) -> Solution:
    lag = Lag.of(problem, window)
    fixed, items = lax.stop_gradient((lag, problem))
    tops = jnp.zeros_like(fixed.lowest) + indexes(window)
    lows, peaked = _best_reorder_points(fixed, tops)
    carrying = fixed.problem.carrying_cost * tops
    costs = fixed.running_cost(lows, tops) + carrying
    least = jnp.min(costs, axis=-1)
    top = first_true(costs <= least[..., None] * (1 + _TIE))
    low = pick(lows, top)

    idle = jnp.min(fixed.penalty_down_to(tops - 1e3 / fixed.decay - 1, tops) + carrying, axis=-1)
    never = (peaked & (idle <= least * (1 + _TIE))) | (low <= -FARTHEST)
    cheaper = jnp.minimum(items.carrying_cost, items.purchase_cost)
    floor = items.carrying_cost * window + cheaper * items.demand_rate / items.interest_rate
    # However unlikely, the demand beyond the tables could matter if a shortage were dear enough.
    negligible = fixed.penalties[..., -1] <= _TIE * fixed.loss[..., 0] * items.carrying_cost
    proved = lag.complete & negligible & (jnp.minimum(least, idle) < floor)
    status = status_if(proved, jnp.where(never, Status.NEVER_WORTH_ORDERING, Status.SOLVED))
    return solution(low, top, _cost(lag, low, top), status, is_absent(problem))


def _cost(lag: Lag, low: Array, top: Array) -> Array:
    low, top = low[..., None], top[..., None]
    return (lag.running_cost(low, top) + lag.problem.carrying_cost * top)[..., 0]


def _policy_rules(policy: _Policy) -> Iterator[Rule]:
    yield from field_rules(policy.problem)
    yield from level_rules(policy.reorder_point, policy.order_up_to_level)
    yield from rules.non_negative("order_up_to_level", policy.order_up_to_level)


def _evaluate_kernel(policy: _Policy, window: int) -> DiscountedEvaluation:
    problem, low, top = policy.problem, policy.reorder_point, policy.order_up_to_level
    lag, absent = Lag.of(problem, window), is_absent(problem)
    return DiscountedEvaluation(
        jnp.where(absent, problem.carrying_cost * top, _cost(lag, low, top)),
        jnp.where(absent, 0.0, lag.shortage_chance(low[..., None])[..., 0]),
        jnp.where(absent, Status.NO_DEMAND.value, status_if(lag.complete)),
    )


def _unlagged_kernel(problem: DiscountedProblem, _: int) -> UnlaggedOrder:
    absent, rate = is_absent(problem), decay(problem)
    fixed, price = problem.fixed_cost, problem.purchase_cost
    carrying = jnp.where(absent, 1.0, problem.carrying_cost)

    def spent(size: Array | float) -> Array:  # 1 - ρ^n
        return -jnp.expm1(-rate * size)

    def rises(size: Array) -> Array:  # the cost is convex in n
        saved = (fixed + price * size) * jnp.exp(-rate * size) * spent(1.0)
        return (carrying * spent(size + 1) + price) * spent(size) >= saved

    size = first_where(rises, jnp.ones_like(rate), jnp.full_like(rate, FARTHEST))
    cost = (fixed + price * size) / spent(size) + carrying * size
    squared = 2 * fixed * problem.demand_rate / (problem.interest_rate * (price + 2 * carrying))
    status = jnp.where(size < FARTHEST, Status.SOLVED, Status.TOO_LARGE)
    found = solution(size, size, cost, status, absent)
    return UnlaggedOrder(found.order_up_to_level, found.cost, square_root(squared), found.status)


_SOLVE = Job(_solve_kernel, _optimum_rules, _solve_needs, never_order_verdict, lambda _: 8.0)
_EVALUATE = Job(_evaluate_kernel, _policy_rules, lambda policy: _table_needs(policy.problem))
_UNLAGGED = Job(_unlagged_kernel, _optimum_rules)
