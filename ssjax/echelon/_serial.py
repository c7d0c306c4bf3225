"""Stages in series at average cost, after Clark and Scarf (1960).

Stage 0 meets demand and backlogs it, stage j + 1 supplies stage j, and the last stage buys from
outside. The echelon stock x[j] is all stock at stage j or on its way down from there, less the
backlog. At the end of a period it costs

    Σ h[j] x[j] + (p + Σ h[j]) max(-x[0], 0).

Each stage raises its echelon position towards a level of its own, as far as its supplier's stock
allows. The levels are found from stage 0 up, one at a time.
"""

from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Int

from ssjax import _rules as rules
from ssjax._arrays import Array, Floats, Ints, Numbers
from ssjax._axes import aligned
from ssjax._records import Inputs, Record, batch_shape, numbers, series
from ssjax._rules import Rule
from ssjax._solvers import usual_solver
from ssjax._status import Status
from ssjax.batching import Job, run, status_if
from ssjax.demand import Demand, Demands, convert_demand, demand_rules, duration_rules
from ssjax.echelon._stage import Curve, Delay, ratio_rule, supplier, top_policy
from ssjax.numerics import scan
from ssjax.stationary import (
    TABLE_PER_WINDOW,
    Cycle,
    Problem,
    holding_rule,
    never_order_rule,
    require_problem,
    set_width,
    solution,
)


class SerialProblem(Inputs):
    """Stages in series, on the last axis of two fields. Stage 0 faces demand.

    Args:
        demand: Demand in one period.
        echelon_holding_cost: What holding a unit at each stage costs beyond holding it at the
            stage above. A unit in transit costs as much as at the stage that sent it.
        stockout_cost: For each unit backlogged at the end of a period.
        lead_time: Periods from a shipment to its arrival at each stage. As in `ssjax.solve`,
            stage 0 is exposed to one period more than that.
        fixed_cost: For each order of the last stage.

    Examples:
        >>> import ssjax
        >>> from ssjax import echelon
        >>> problem = echelon.SerialProblem(ssjax.Poisson(5.0), [3, 2, 2], 37.12, [0, 1, 2])
        >>> echelon.solve(problem).reorder_point.tolist()
        [8, 14, 25]
    """

    demand: Demands
    echelon_holding_cost: Numbers = series()
    stockout_cost: Numbers
    lead_time: Numbers = series(default=0.0)
    _: KW_ONLY
    fixed_cost: Numbers = numbers(default=0.0)

    def __post_init__(self) -> None:
        convert_demand(self)
        super().__post_init__()


class SerialSolution(Record):
    """Each stage orders up to `base_stock_level` when at or below its `reorder_point`.

    Both are echelon positions. They are one apart, except at a last stage with a fixed cost.

    Attributes:
        reorder_point: With shape (..., stages), or (..., periods, stages) from `solve_finite`.
        base_stock_level: With the same shape.
        cost: The least cost per period, or from `solve_finite` the expected discounted total.
        status: The `Status` of each item.
    """

    reorder_point: Int[Array, "*batch_and_periods stages"]
    base_stock_level: Int[Array, "*batch_and_periods stages"]
    cost: Floats
    status: Ints


@usual_solver(SerialProblem)
def solve(
    problem: SerialProblem, *, window: int | None = None, throw: bool = True
) -> SerialSolution:
    """The optimal echelon levels and their cost per period (Clark and Scarf, 1960).

    A level may exceed the one above it, and is then never reached. A stage with no echelon
    holding cost takes all it can get, and is given the level of its supplier.

    Args:
        problem: The items.
        window: As in `ssjax.solve`.
        throw: As in `ssjax.solve`.

    Returns:
        A `SerialSolution` whose levels have shape (..., stages).

    Examples:
        >>> import ssjax
        >>> from ssjax import echelon
        >>> problem = echelon.SerialProblem(ssjax.Poisson(5.0), [3, 2, 2], 37.12, [0, 1, 2])
        >>> echelon.solve(problem).base_stock_level.tolist()
        [9, 15, 26]
    """
    return run(_SOLVE, over_stages(problem), window).unwrap(throw)


def over_stages(problem: SerialProblem) -> SerialProblem:
    require_problem(problem, SerialProblem)
    return aligned(problem, "stages", "echelon_holding_cost", "lead_time")


def field_rules(problem: SerialProblem) -> Iterator[Rule]:
    yield from demand_rules(problem.demand)
    yield from rules.non_negative("echelon_holding_cost", problem.echelon_holding_cost, axes=1)
    yield from rules.non_negative("stockout_cost", problem.stockout_cost)
    yield from rules.non_negative("fixed_cost", problem.fixed_cost)
    yield from duration_rules(problem.demand, "lead_time", problem.lead_time, axes=1)


def optimum_rules(problem: SerialProblem) -> Iterator[Rule]:
    yield from field_rules(problem)
    field, holding = "echelon_holding_cost", problem.echelon_holding_cost
    stockout, absent = problem.stockout_cost, problem.demand.is_absent()
    inner = np.arange(holding.shape[-1]) < holding.shape[-1] - 1
    yield holding_rule(field, holding, absent[..., None] | inner | (holding > 0))._replace(axes=1)
    yield never_order_rule(stockout, absent | (stockout > 0))
    yield ratio_rule(field, holding, stockout[..., None], absent[..., None] | (holding == 0))


def serial_needs(problem: SerialProblem) -> Array:
    demand, stages = problem.demand, problem.lead_time.shape[-1]
    periods = problem.lead_time + (np.arange(stages) == 0)
    periods = np.moveaxis(np.broadcast_to(periods, (*batch_shape(problem), stages)), -1, 0)
    costs = problem.echelon_holding_cost[..., -1], problem.stockout_cost, problem.fixed_cost
    single = Problem(demand, *costs, lead_time=periods.sum(axis=0) - 1)
    width, highest = set_width(single)
    table = highest - demand.support(periods)[0].sum(axis=0) + 3
    return np.where(demand.is_absent(), 0.0, np.maximum(1.1 * width + 3, table / TABLE_PER_WINDOW))


class Stage(NamedTuple):
    holding_cost: Array
    lead_time: Array
    review: Array  # 1 for stage 0, which is exposed to one period more
    steepness: Array

    def above(self, demand: Demand, below: Curve) -> Curve:
        """This stage's G, from what it sees of those below."""
        periods = self.lead_time + self.review
        table = demand.total_table(periods, below.rise.shape[-1])
        delay = Delay(demand.support(periods)[0], demand.total_expectation(periods), table)
        drawn = delay.mean + (1 - self.review) * demand.expectation()
        return supplier(below, delay, self.holding_cost, drawn, self.steepness)


def stages_of(problem: SerialProblem, size: int) -> tuple[Curve, Stage]:
    """The cost of a backlog, which lies below stage 0, and the stages on a first axis."""
    holding, zero = problem.echelon_holding_cost.T, jnp.zeros_like(problem.stockout_cost)
    # A backlog costs p, and gives back the holding that the stages above were credited for it.
    steepness = problem.stockout_cost + lax.cumsum(jnp.pad(holding, [(0, 1), (0, 0)]), reverse=True)
    review = (np.arange(len(holding)) == 0).astype(float)
    backlog = Curve(zero, zero, steepness[0], steepness[0][..., None] * jnp.ones(size))
    return backlog, Stage(holding, problem.lead_time.T, review, steepness[1:])


def _kernel(problem: SerialProblem, window: int) -> SerialSolution:
    demand, size, holding = (
        problem.demand,
        TABLE_PER_WINDOW * window,
        problem.echelon_holding_cost.T,
    )

    def climb(below: Curve, stage: Stage) -> tuple[Curve, tuple[Array, Array]]:
        curve = stage.above(demand, below.capped())
        index = curve.lowest_minimiser()
        return curve, (curve.corner + index, index < size)

    curve, (levels, found) = scan(climb, *stages_of(problem, size))
    top = top_policy(
        curve, Cycle.of(demand, jnp.ones_like(curve.value), window), problem.fixed_cost
    )

    def inherit(above: Array, stage: tuple[Array, Array]) -> tuple[Array, Array]:
        level = jnp.where(stage[0] > 0, stage[1], above)
        return level, level

    _, inner = scan(inherit, top.order_up_to_level, (holding[:-1], levels[:-1]), reverse=True)
    highs = jnp.concatenate([inner, top.order_up_to_level[None]])
    lows = jnp.concatenate([inner - 1, top.reorder_point[None]])
    proved = jnp.all((found | (holding == 0))[:-1], axis=0) & (top.status == Status.SOLVED)
    best = solution(lows, highs, top.cost, status_if(proved), demand.is_absent())
    return SerialSolution(best.reorder_point.T, best.order_up_to_level.T, best.cost, best.status)


_SOLVE = Job(_kernel, optimum_rules, serial_needs)
