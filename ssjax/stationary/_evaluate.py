"""The cost and service of any (s, S) policy.

After ordering, the position is S - j with weight u[j], for j from 0 to S - s - 1. Every measure
is an average under those weights: discounted for costs, and undiscounted for the rest. A start
at x > s first spends (1 - α) u[j] of the discounted time at x - j (Veinott and Wagner, 1964,
formula 11).
"""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import lax

from ssjax import _rules as rules
from ssjax._records import Array, Inputs, Record, is_traced, setting
from ssjax._rules import Rule
from ssjax._status import MAX_LEVELS, Status
from ssjax.batching import Job, Outcome, run
from ssjax.demand import Demand, Exposure
from ssjax.numerics import indexes
from ssjax.stationary._problem import (
    Problem,
    Solution,
    capital_cost,
    field_rules,
    net_stockout_cost,
    optimum_rules,
    require_problem,
)
from ssjax.stationary._sizing import solve_needs, table_needs
from ssjax.stationary._solve import never_order_verdict, optimum, status_if
from ssjax.stationary._tables import TABLE_PER_WINDOW, Cycle, Tables


class Evaluation(Record):
    """What a policy costs, and how well it serves.

    Costs are discounted equivalents per period. The other measures are long-run averages, which
    depend on neither the discount factor nor the starting position.

    Attributes:
        cost: The sum of the next three.
        cost_of_ordering: Fixed costs.
        cost_of_holding: Holding costs, and the interest (1 - α) c on the position.
        cost_of_stockouts: Stockout costs, less the purchases that lost sales save.
        fill_rate: The share of demand met from stock in the period it arises.
        no_stockout_rate: The share of periods that end with no demand unmet.
        mean_stock: Units on hand at the end of a period.
        mean_backlog: Units owed at the end of a period.
    """

    cost: Array
    cost_of_ordering: Array
    cost_of_holding: Array
    cost_of_stockouts: Array
    fill_rate: Array
    no_stockout_rate: Array
    mean_stock: Array
    mean_backlog: Array
    orders_per_period: Array
    mean_order_size: Array
    status: Array


class Policy(Inputs):
    problem: Problem
    reorder_point: Array
    order_up_to_level: Array
    initial_position: Array = None
    pack_size: Array = None
    discounted: bool = setting(default=True)  # False saves a renewal sequence


def evaluate(
    problem: Problem,
    reorder_point: Array,
    order_up_to_level: Array,
    *,
    initial_position: Array = None,
    pack_size: Array = None,
    window: int | None = None,
    throw: bool = True,
) -> Evaluation:
    """The cost, its parts and the service measures of any policy.

    The levels broadcast against the problem. Without `initial_position`, the first period starts
    with an order. `window` and `throw` are as in `solve`. Costs may be zero here.

    Where `pack_size` is above 1, the policy orders the least multiple of S - s that lifts the
    position above s, as `solve_constrained` assumes. It starts from any remainder alike.

    >>> import ssjax
    >>> report = ssjax.evaluate(ssjax.Problem(ssjax.Poisson(6.0), 1.0, 4.0, 5.0), 4, 10)
    >>> round(float(report.cost), 6), round(float(report.fill_rate), 6)
    (8.034112, 0.938203)
    """
    require_problem(problem)
    discounted = window is not None or is_discounted(problem)
    policy = Policy(
        problem,
        reorder_point,
        order_up_to_level,
        initial_position,
        pack_size,
        discounted=discounted,
    )
    return run(EVALUATE, policy, window).unwrap(throw)


def is_discounted(problem: Problem) -> bool:
    return is_traced(problem) or bool(np.any(np.asarray(problem.discount_factor) != 1))


def level_rules(reorder_point: Array, order_up_to_level: Array, axes: int = 0) -> Iterator[Rule]:
    yield from rules.whole("reorder_point", reorder_point, axes)
    yield from rules.whole("order_up_to_level", order_up_to_level, axes)
    ordered = reorder_point < order_up_to_level
    yield Rule(
        "reorder_point", reorder_point, ordered, "must be below order_up_to_level", axes=axes
    )


def current_levels(minimum: Array, maximum: Array) -> tuple[Array, Array]:
    """A min and max as whole levels. Equal ones mean ordering up to the max every period."""
    top = np.round(maximum)
    return np.where(minimum <= maximum, np.minimum(np.floor(minimum), top - 1), minimum), top


def pack_rules(problem: Problem, pack_size: Array) -> Iterator[Rule]:
    yield from rules.positive("pack_size", pack_size)
    yield from rules.whole("pack_size", pack_size)
    if problem.lost_sales:
        advice = "the exact cost of ordering in packs is known only with a backlog"
        yield Rule(
            "pack_size", pack_size, pack_size == 1, "must be 1 with lost sales", advice=advice
        )


def policy_rules(policy: Policy) -> Iterator[Rule]:
    problem, low, start = policy.problem, policy.reorder_point, policy.initial_position
    yield from field_rules(problem)
    yield from level_rules(low, policy.order_up_to_level)
    if start is not None:
        yield from rules.whole("initial_position", start)
    if (pack := policy.pack_size) is not None:
        yield from pack_rules(problem, pack)
        divides = ((policy.order_up_to_level - low) % pack == 0) | problem.demand._is_absent()
        yield Rule("pack_size", pack, divides, "must divide order_up_to_level - reorder_point")
        if start is not None:
            yield Rule("pack_size", pack, pack == 1, "must be 1 with an initial_position")
    if problem.lost_sales:
        reached = (low >= 0) | problem.demand._is_absent()
        advice = "the position never falls below zero, so nothing would be ordered"
        yield Rule(
            "reorder_point", low, reached, "must not be negative with lost sales", advice=advice
        )
        if start is not None:
            yield from rules.non_negative("initial_position", start)


def policy_needs(policy: Policy) -> Array:
    demand, lead_time = policy.problem.demand, policy.problem.lead_time
    top = policy.order_up_to_level
    if policy.initial_position is not None and policy.discounted:
        top = np.maximum(top, policy.initial_position)
    tables = np.maximum(
        table_needs(demand, lead_time + 1, top), table_needs(demand, lead_time, top)
    )
    return np.maximum(top - policy.reorder_point, tables)


def descent(visits: Array, reorder_point: Array, top: Array) -> tuple[Array, Array]:
    """The levels from `top` down, and the visits to each before the reorder point is reached."""
    levels = top[..., None] - indexes(visits.shape[-1])
    return levels, jnp.where(levels > reorder_point[..., None], visits, 0.0)


def _clipped(value: Array, low: float, high: float = np.inf) -> Array:
    """`value` without the rounding that took it out of range. Derivatives pass through."""
    return lax.stop_gradient(jnp.clip(value, low, high)) + (value - lax.stop_gradient(value))


def _average(weights: Array, values: Array) -> Array:
    return jnp.sum(weights * values, axis=-1)


def long_run_cycle(tables: Tables, discounted: bool) -> Cycle:
    if not discounted:
        return tables.cycle
    problem = tables.problem
    return Cycle.of(problem.demand, jnp.ones_like(problem.discount_factor), tables.window)


def lead_time_exposure(tables: Tables) -> Exposure:
    """Demand before the period that a position has to serve."""
    problem = tables.problem
    return Exposure.of(problem.demand, problem.lead_time, TABLE_PER_WINDOW * tables.window)


class Occupancy(Record):
    """How a policy spreads its time over positions after ordering."""

    levels: Array
    shares: Array
    order_rate: Array

    @classmethod
    def of(cls, cycle: Cycle, reorder_point: Array, top: Array) -> "Occupancy":
        levels, visits = descent(cycle.visits, reorder_point, top)
        length = jnp.sum(visits, axis=-1)
        return cls(levels, visits / length[..., None], cycle.scale / length)


def pack_order_rate(demand: Demand, sizes: Array, window: int) -> Array:
    """Orders a period when ordering in multiples of each of `sizes`: E min(demand, Q) / Q."""
    return 1 - Exposure.of(demand, jnp.ones(sizes.shape[:-1]), window).surplus(sizes) / sizes


def _in_packs(tables: Tables, policy: Policy, plain: Occupancy, discount: Array) -> Occupancy:
    """`plain`, but uniform for the items that order in packs."""
    if policy.pack_size is None:
        return plain
    demand, size = tables.problem.demand, policy.order_up_to_level - policy.reorder_point
    packed = (policy.pack_size > 1) & ~demand._is_absent()
    later = pack_order_rate(demand, size[..., None], tables.window)[..., 0]
    uniform = (indexes(tables.window) < size[..., None]) / size[..., None]
    return plain.replace(
        shares=jnp.where(packed[..., None], uniform, plain.shares),
        order_rate=jnp.where(packed, 1 - discount + discount * later, plain.order_rate),
    )


def _from_start(tables: Tables, policy: Policy, later: Occupancy) -> Occupancy:
    """`later`, preceded by the run down from the initial position."""
    levels, visits = descent(tables.cycle.visits, policy.reorder_point, policy.initial_position)
    scale = jnp.where(tables.cycle.scale > 0, tables.cycle.scale, 1.0)
    first = visits * ((1 - tables.problem.discount_factor) / scale)[..., None]
    rest = 1 - jnp.sum(first, axis=-1)
    return Occupancy(
        jnp.concatenate([levels, later.levels], axis=-1),
        jnp.concatenate([first, rest[..., None] * later.shares], axis=-1),
        rest * later.order_rate,
    )


def measures(
    tables: Tables, before: Exposure, priced: Occupancy, usual: Occupancy, proved: Array
) -> Evaluation:
    """Costs under the discounted occupancy `priced`, and the rest under the long-run `usual`."""
    problem, exposure = tables.problem, tables.exposure
    absent = problem.demand._is_absent()

    def ends(occupancy: Occupancy) -> tuple[Array, Array, Array]:
        stock = _average(occupancy.shares, exposure.surplus(occupancy.levels))
        position = _average(occupancy.shares, occupancy.levels)
        short = _average(occupancy.shares, exposure.shortage(occupancy.levels))
        return position, _clipped(stock, 0), _clipped(short, 0)

    position, stock, short = ends(priced)
    ordering = problem.fixed_cost * priced.order_rate
    holding = problem.holding_cost * stock + capital_cost(problem) * position
    stockouts = net_stockout_cost(problem) * short

    if usual is not priced:
        _, stock, short = ends(usual)
    mean = jnp.where(absent, 1.0, problem.demand._mean())
    served = _average(usual.shares, before.surplus(usual.levels)) - stock
    fill_rate = jnp.where(absent, 1.0, _clipped(served / mean, 0, 1))
    bought = mean * fill_rate if problem.lost_sales else mean
    return Evaluation(
        cost=ordering + holding + stockouts,
        cost_of_ordering=ordering,
        cost_of_holding=holding,
        cost_of_stockouts=stockouts,
        fill_rate=fill_rate,
        no_stockout_rate=_clipped(_average(usual.shares, exposure.at_most(usual.levels)), 0, 1),
        mean_stock=stock,
        mean_backlog=jnp.zeros_like(short) if problem.lost_sales else short,
        orders_per_period=jnp.where(absent, 0.0, usual.order_rate),
        mean_order_size=jnp.where(absent, 0.0, bought / jnp.where(absent, 1.0, usual.order_rate)),
        status=status_if(proved, jnp.where(absent, Status.NO_DEMAND, Status.SOLVED)),
    )


def price(tables: Tables, policy: Policy, before: Exposure | None = None) -> Evaluation:
    low, top, start = policy.reorder_point, policy.order_up_to_level, policy.initial_position
    absent = tables.problem.demand._is_absent()
    # Without demand the position stays where it starts, and only a low start leads to an order.
    idle = absent if start is None else absent & (start > low)
    if start is not None:
        top = jnp.where(idle, start, top)

    discount = tables.problem.discount_factor
    priced = usual = _in_packs(tables, policy, Occupancy.of(tables.cycle, low, top), discount)
    highest = top
    if policy.discounted:
        usual = _in_packs(tables, policy, Occupancy.of(long_run_cycle(tables, True), low, top), 1.0)
        priced = priced.replace(order_rate=jnp.where(idle, 0.0, priced.order_rate))
        if start is not None:
            priced, highest = _from_start(tables, policy, priced), jnp.maximum(top, start)
    before = lead_time_exposure(tables) if before is None else before
    proved = (highest - low <= tables.window) & tables.exposure.reaches(highest)
    return measures(tables, before, priced, usual, (proved & before.reaches(top)) | absent)


def _kernel(policy: Policy, window: int) -> Evaluation:
    return price(Tables.of(policy.problem, window), policy)


EVALUATE = Job(_kernel, policy_rules, policy_needs)


class Priced(Record):
    solution: Solution
    evaluation: Evaluation
    status: Array

    @classmethod
    def of(cls, solution: Solution, evaluation: Evaluation) -> "Priced":
        failed = solution.status > Status.NO_DEMAND
        return cls(solution, evaluation, jnp.where(failed, solution.status, evaluation.status))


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


_SOLVE_AND_EVALUATE = Job(
    _priced_kernel,
    lambda items: optimum_rules(items.problem),
    lambda items: solve_needs(items.problem),
    lambda items, status: never_order_verdict(items.problem, status),
)


def solve_and_evaluate(problem: Problem) -> Outcome:
    """The optimum with all its measures, from one program. The result is `Priced`."""
    return run(_SOLVE_AND_EVALUATE, _Unsolved(problem, discounted=is_discounted(problem)))


def window_for(problem: Problem) -> int:
    """A window in which `solve`, and `evaluate` of its answer, succeed for every valid item.

    It is found by solving, so call it outside `jit`. It has a margin for nearby problems.
    """
    require_problem(problem)
    outcome = solve_and_evaluate(problem)
    return min(1 << (outcome.largest_window * 5 // 4).bit_length(), MAX_LEVELS)
