"""The stationary problem of Veinott and Wagner (1964).

Each period: review the inventory position, order, receive what was ordered `lead_time` periods
ago, meet demand, and pay for what is left or short. In the paper's symbols

    h  holding_cost     K  fixed_cost       λ  lead_time
    p  stockout_cost    c  purchase_cost    α  discount_factor

and a period at position y, with D the demand of λ + 1 periods, costs

    G(y) = h E max(y - D, 0) + p E max(D - y, 0) + (1 - α) c y.

A lost sale is a unit that never has to be bought, so p is then replaced by p - α c.
"""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from ssjax import _rules as rules
from ssjax._arrays import Array, Floats, Ints, Numbers
from ssjax._records import Inputs, Record, namespace, numbers, series, setting
from ssjax._rules import Rule
from ssjax._solvers import wrong_problem
from ssjax._status import Status
from ssjax.batching import status_if
from ssjax.demand import (
    Demands,
    LeadTimes,
    convert_demand,
    demand_rules,
    lead_time_moments,
    lead_time_rules,
)

# Past this ratio of costs, rounding in the tail probabilities would decide the policy.
LARGEST_COST_RATIO = 1e10
_STEEP = 1e3  # and past this one, it would show in the tenth digit of the cost


class Problem(Inputs):
    """Items with the same demand and costs in every period. Fields broadcast like NumPy arrays.

    Args:
        demand: Demand in one period, such as `Poisson(mean)`.
        holding_cost: For each unit in stock at the end of a period.
        stockout_cost: For each unit backlogged at the end of a period, or for each sale lost.
        fixed_cost: For each order.
        purchase_cost: For each unit ordered. It matters only with discounting or lost sales.
        lead_time: Periods from an order to its delivery, or a `RandomLeadTime`.
        discount_factor: What a cost one period later is worth now. 1 gives the average cost.
        lost_sales: Whether unmet demand is lost rather than backlogged. One flag for the batch.
            With a lead time, use the functions of `ssjax.lost_sales`.

    Examples:
        >>> import ssjax
        >>> problem = ssjax.Problem(ssjax.Poisson(6.0), 1.0, 4.0, fixed_cost=[5.0, 50.0])
        >>> ssjax.solve(problem).order_up_to_level
        array([10, 25])
    """

    demand: Demands
    holding_cost: Numbers
    stockout_cost: Numbers
    fixed_cost: Numbers
    purchase_cost: Numbers = numbers(default=0.0)
    lead_time: LeadTimes = numbers(default=0.0)
    discount_factor: Numbers = numbers(default=1.0)
    lost_sales: bool = setting(default=False, kw_only=False)

    def __post_init__(self) -> None:
        convert_demand(self)
        require_lost_sales_flag(self.lost_sales)
        super().__post_init__()


class CustomProblem(Inputs):
    """Items whose one-period cost G is the caller's own table, convex or only unimodal.

    Args:
        demand: Demand in one period.
        period_cost: G on the last axis, at positions `lowest_level`, `lowest_level + 1`, and so
            on. It covers any lead time and purchase cost. It must fall and then rise, and end
            above the optimal cost on both sides.
        fixed_cost: For each order.
        lowest_level: The position of the table's first entry.
        discount_factor: What a cost one period later is worth now.

    Examples:
        >>> import ssjax
        >>> table = [(level - 8) ** 2 for level in range(-5, 25)]
        >>> problem = ssjax.CustomProblem(ssjax.Poisson(2.0), table, 20.0, lowest_level=-5)
        >>> best = ssjax.solve(problem)
        >>> int(best.reorder_point), int(best.order_up_to_level)
        (4, 10)
    """

    demand: Demands
    period_cost: Numbers = series()
    fixed_cost: Numbers
    lowest_level: Numbers = numbers(default=0.0)
    discount_factor: Numbers = numbers(default=1.0)

    def __post_init__(self) -> None:
        convert_demand(self)
        if callable(self.period_cost):
            raise TypeError("period_cost must be a table: pass G(levels), and levels[0] as well")
        super().__post_init__()


class Solution(Record):
    """Order up to `order_up_to_level` when the position is at or below `reorder_point`.

    A failed item has a NaN cost, zero for both levels, and a `status` that says why.

    Attributes:
        reorder_point: s, which is -1 for an item of a `Problem` that has no demand.
        order_up_to_level: S, which is 0 for such an item.
        cost: The equivalent cost per period, from a position that triggers an order.
        status: A `ssjax.Status` code for each item.

    Examples:
        >>> import ssjax
        >>> best = ssjax.solve(ssjax.Problem(ssjax.Poisson(6.0), 1.0, 4.0, 5.0))
        >>> int(best.reorder_point), int(best.order_up_to_level), ssjax.Status(best.status).label
        (4, 10, 'solved')
    """

    reorder_point: Ints
    order_up_to_level: Ints
    cost: Floats
    status: Ints


def require_problem(problem: object, kind: type = Problem) -> None:
    if not isinstance(problem, kind):
        raise wrong_problem(problem, kind)


def require_lost_sales_flag(lost_sales: object) -> None:
    if not isinstance(lost_sales, bool | np.bool_):
        raise TypeError("lost_sales must be True or False: it is one flag for the whole batch")


def capital_cost(problem: Problem) -> Array:
    """(1 - α) c: the interest on a unit of position."""
    return (1 - problem.discount_factor) * problem.purchase_cost


def net_stockout_cost(problem: Problem) -> Array:
    if problem.lost_sales:
        return problem.stockout_cost - problem.discount_factor * problem.purchase_cost
    return problem.stockout_cost


def slopes(problem: Problem) -> tuple[Array, Array]:
    """How steeply G rises far above and far below its minimum."""
    capital = capital_cost(problem)
    return problem.holding_cost + capital, net_stockout_cost(problem) - capital


def position_cost(
    problem: Problem, position: Array, stock: Array, short: Array
) -> tuple[Array, Array]:
    """G in two parts, for holding and for stockouts, from what a position leaves and lacks."""
    holding = problem.holding_cost * stock + capital_cost(problem) * position
    return holding, net_stockout_cost(problem) * short


def idle_cost(problem: Problem, mean: Array) -> Array | float:
    """The cost of never ordering. With lost sales the position then rests at zero."""
    return net_stockout_cost(problem) * mean if problem.lost_sales else np.inf


def is_steep(problem: Problem) -> Array:
    """Whether a shortage costs so much that the digits of demand's far tail matter."""
    above, below = slopes(problem)
    return below > _STEEP * above


def solution(
    reorder_point: Array, order_up_to_level: Array, cost: Array, status: Array, absent: Array | bool
) -> Solution:
    """A kernel's answer, with the fixed one for items that have no demand."""
    return Solution(
        jnp.where(absent, -1, reorder_point).astype(jnp.int64),
        jnp.where(absent, 0, order_up_to_level).astype(jnp.int64),
        jnp.where(absent, 0.0, cost),
        jnp.where(absent, Status.NO_DEMAND.value, status).astype(jnp.int32),
    )


def optimum_of_levels(
    problem: Problem, low: Array, top: Array, cost: Array, proved: Array
) -> Solution:
    """`solution` for the levels that a search found. With lost sales, s < 0 never orders."""
    status = jnp.where(problem.lost_sales & (low < 0), Status.NEVER_WORTH_ORDERING, Status.SOLVED)
    return solution(low, top, cost, status_if(proved, status), problem.demand.is_absent())


def value_rules(problem: Problem) -> Iterator[Rule]:
    """What each field must be by itself."""
    yield from demand_rules(problem.demand)
    for field in ("holding_cost", "stockout_cost", "fixed_cost", "purchase_cost"):
        yield from rules.non_negative(field, getattr(problem, field))
    yield from lead_time_rules(problem.lead_time)
    yield from rules.share("discount_factor", problem.discount_factor)


def field_rules(problem: Problem) -> Iterator[Rule]:
    """What any calculation on the position needs of a problem."""
    yield from value_rules(problem)
    if problem.lost_sales:
        rule = lost_sales_rule(lead_time_moments(problem.lead_time)[0])
        yield rule._replace(advice=f"{rule.advice}. Use ssjax.lost_sales.solve or evaluate")


def lost_sales_rule(lead_time: Array, cause: str = "lost sales") -> Rule:
    advice = "the best order would depend on every delivery in transit, not on the position alone"
    return Rule("lead_time", lead_time, lead_time == 0, f"must be 0 with {cause}", advice=advice)


def holding_rule(field: str, value: Array, holds: Array) -> Rule:
    advice = "when holding is free, more stock is always better and no level is optimal"
    return Rule(field, value, holds, "must be positive", advice=advice)


def never_order_rule(
    stockout_cost: Array | None, holds: Array, field: str = "stockout_cost"
) -> Rule:
    return Rule(
        field,
        stockout_cost,
        holds,
        "must be high enough to justify an order",
        Status.NEVER_WORTH_ORDERING,
        advice="never ordering costs least",
    )


def pays_to_order(problem: Problem) -> Array:
    # The margin keeps a stockout cost equal to the interest from passing by a rounding error.
    return slopes(problem)[1] > 1e-14 * problem.stockout_cost


def cost_ratio_rule(problem: Problem, exempt: Array) -> Rule:
    above, below = slopes(problem)
    return Rule(
        "stockout_cost",
        problem.stockout_cost,
        exempt | ((below <= LARGEST_COST_RATIO * above) & (above <= LARGEST_COST_RATIO * below)),
        f"must be within a factor of {LARGEST_COST_RATIO:.0e} of the holding cost",
        advice="beyond that, rounding would decide the policy",
    )


def optimum_rules(problem: Problem) -> Iterator[Rule]:
    """What a problem needs in order to have an optimal policy."""
    yield from field_rules(problem)
    absent = problem.demand.is_absent()
    yield holding_rule("holding_cost", problem.holding_cost, absent | (slopes(problem)[0] > 0))
    yield never_order_rule(problem.stockout_cost, absent | pays_to_order(problem))
    yield cost_ratio_rule(problem, absent)


def custom_rules(problem: CustomProblem) -> Iterator[Rule]:
    yield from demand_rules(problem.demand)
    yield from rules.finite("period_cost", problem.period_cost, axes=1)
    yield from rules.non_negative("fixed_cost", problem.fixed_cost)
    yield from rules.whole("lowest_level", problem.lowest_level)
    yield from rules.share("discount_factor", problem.discount_factor)
    yield Rule("period_cost", None, is_unimodal(problem.period_cost), "must fall and then rise")


def is_unimodal(table: Array) -> Array:
    """Whether a table never rises before its minimum nor falls after it, rounding aside."""
    xp = namespace(table)
    rises = xp.diff(table, axis=-1)
    before = np.arange(rises.shape[-1]) < xp.argmin(table, axis=-1)[..., None]
    return xp.all(xp.where(before, rises, -rises) <= 1e-11 * xp.abs(table[..., 1:]), axis=-1)
