"""The best policy when each unit of demand not met from stock has a price λ on top of its costs.

A period then costs H = G + λ μ (1 - f), which need not be unimodal. The search runs on the
highest unimodal function under H. Its optimum bounds every policy from below, and its policy is
priced exactly. The two agree wherever H is unimodal.
"""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import lax

from ssjax._arrays import Array, Floats, Ints, Numbers
from ssjax._records import Inputs, Record
from ssjax._rules import Rule
from ssjax._status import Status
from ssjax.batching import Job, status_if
from ssjax.limits._frame import Frame, frame_needs, share_below
from ssjax.numerics import indexes, running_minimum_from_end
from ssjax.stationary import Policy, Problem, field_rules, holding_rule, price, search


class PricedService(Inputs):
    problem: Problem
    shortage_price: Numbers


class Choice(Record):
    reorder_point: Floats
    order_up_to_level: Floats
    other_costs: Floats  # all but holding
    mean_stock: Floats
    demand: Floats
    unmet: Floats
    doubt: Floats  # how much less than this policy the best one might cost, λ included
    status: Ints


def _rules(items: PricedService) -> Iterator[Rule]:
    problem = items.problem
    yield from field_rules(problem)
    advice = "a shared target is for long-run averages, so add any interest to the holding cost"
    discount = problem.discount_factor
    yield Rule("discount_factor", discount, discount == 1, "must be 1", advice=advice)
    holds = problem.demand.is_absent() | (problem.holding_cost > 0)
    yield holding_rule("holding_cost", problem.holding_cost, holds)


def _needs(items: PricedService) -> Array:
    problem = items.problem
    problem = problem.replace(stockout_cost=problem.stockout_cost + items.shortage_price)
    return frame_needs(problem, np.float64(0.5), 1.0, np.inf)


def _kernel(items: PricedService, window: int) -> Choice:
    problem, absent = items.problem, items.problem.demand.is_absent()
    free = problem.stockout_cost == 0
    frame = Frame.of(problem, window, share_below(problem, 1.0 * free) * window)
    tables, mean = frame.tables, jnp.where(absent, 0.0, problem.demand.expectation())
    costs = frame.costs + (items.shortage_price * mean)[..., None] * (1 - frame.fills)

    # A backlog that costs nothing could be left for ever, so it has to trigger an order.
    levels = frame.start[..., None] + indexes(window)
    barred = levels < 1 if problem.lost_sales else free[..., None] & (levels < 0)
    wall = 4 * (jnp.max(abs(costs), axis=-1) + tables.fixed_cost) + 1
    walled = jnp.where(barred, wall[..., None], costs)
    under = jnp.maximum(lax.cummin(walled, axis=1), running_minimum_from_end(walled))
    found = search(under, tables.cycle.visits, tables.fixed_cost)
    proved = found.proved & (frame.costs[..., -1] > jnp.maximum(found.cost, frame.costs[..., -2]))

    low, top = frame.start + found.first - 1, frame.start + found.top
    report = price(tables, Policy(problem, low, top, discounted=False), frame.before)
    unmet = mean * (1 - report.fill_rate)
    doubt = jnp.maximum(report.cost + items.shortage_price * unmet - found.cost, 0.0)
    idle = absent | ((costs[..., 0] <= found.cost) & problem.lost_sales)
    other_costs = report.cost_of_ordering + report.cost_of_stockouts
    return Choice(
        reorder_point=jnp.where(idle, -1.0, low),
        order_up_to_level=jnp.where(idle, 0.0, top),
        other_costs=jnp.where(absent, 0.0, jnp.where(idle, frame.costs[..., 0], other_costs)),
        mean_stock=jnp.where(idle, 0.0, report.mean_stock),
        demand=mean,
        unmet=jnp.where(idle, mean, unmet),
        doubt=jnp.where(idle, 0.0, doubt),
        status=jnp.where(absent, Status.NO_DEMAND, status_if(proved)).astype(jnp.int32),
    )


PRICED_SERVICE = Job(_kernel, _rules, _needs)
