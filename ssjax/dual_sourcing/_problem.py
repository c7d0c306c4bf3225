"""Two sources, with a backlog and at average cost (Scarf, 1963, who cites Daniel for L = 1).

The state is the net stock x after this period's regular delivery, and the L - 1 regular orders
still in transit, t. An emergency order raises x to y at once, and a regular one adds q behind t:

    g + V(x, t) = min over y >= x and q >= 0 of  c (y - x) + G(y) + E V(y + t[0] - D, t[1:], q),

where G(y) = h E max(y - D, 0) + p E max(D - y, 0). With L = 1, q takes the place of t[0].
"""

from collections.abc import Iterator
from dataclasses import KW_ONLY

import numpy as np

from ssjax import _rules as rules
from ssjax import stationary
from ssjax._arrays import Array, Numbers
from ssjax._records import Inputs, numbers
from ssjax._rules import Rule
from ssjax.demand import Demands, convert_demand, independence_rules
from ssjax.iteration import Task, task_rules

REDUCE = "reduce lead_time, or count in larger units or longer periods"


class Problem(Inputs):
    """Items with a regular source, and an emergency one that delivers before this period's demand.

    Args:
        demand: Demand in one period. What is not met is backlogged.
        holding_cost: For each unit in stock at the end of a period.
        stockout_cost: For each unit backlogged at the end of a period.
        premium: What an emergency unit costs beyond a regular one.
        lead_time: Of a regular order, in whole periods from 1 up.

    Examples:
        >>> from ssjax import Discrete, dual_sourcing
        >>> problem = dual_sourcing.Problem(Discrete([0.2] * 5), 5, 495, premium=[5, 10, 20])
        >>> dual_sourcing.solve(problem).cost.round(6)
        array([16., 18., 20.])
    """

    demand: Demands
    holding_cost: Numbers
    stockout_cost: Numbers
    premium: Numbers
    _: KW_ONLY
    lead_time: Numbers = numbers(default=1.0)

    def __post_init__(self) -> None:
        convert_demand(self)
        super().__post_init__()


def _one_source(problem: Problem, lead_time: Array | float) -> stationary.Problem:
    costs = problem.holding_cost, problem.stockout_cost, 0.0
    return stationary.Problem(problem.demand, *costs, lead_time=lead_time)


def all_rules(task: Task) -> Iterator[Rule]:
    problem, lead = task.problem, task.problem.lead_time
    yield from stationary.optimum_rules(_one_source(problem, lead))
    yield from independence_rules(problem.demand)
    yield from rules.non_negative("premium", problem.premium)
    yield from rules.whole("lead_time", lead)
    advice = "otherwise the regular source is as quick, and ssjax.solve is enough"
    yield Rule("lead_time", lead, lead >= 1, "must be at least 1", advice=advice)
    yield from task_rules(task)


def widened(size: int) -> int:
    """The next size of table to try: about a third more, in steps of four."""
    return size + 4 + size // 12 * 4


def landmarks(problem: Problem) -> tuple[Array, Array, Array]:
    """Three levels that bound the optimal policy.

    No regular order lifts the position above the base stock of that source alone, and no emergency
    order lifts net stock above its own. If the premium is below p, net stock is always lifted to
    the level that pays within the period, and otherwise the third is 0.
    """
    saves = problem.premium < problem.stockout_cost
    at_once = _one_source(problem, 0.0).replace(
        holding_cost=problem.holding_cost + problem.premium,
        stockout_cost=np.where(saves, problem.stockout_cost - problem.premium, 1.0),
    )
    sources = _one_source(problem, problem.lead_time), _one_source(problem, 0.0), at_once
    found = [stationary.solve(source, throw=False) for source in sources]
    regular, quick = (np.where(own.status > 1, 1e15, own.order_up_to_level) for own in found[:2])
    return regular, quick, found[2].order_up_to_level * saves
