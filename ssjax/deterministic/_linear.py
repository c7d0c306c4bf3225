"""Plans that are linear programs (Scarf, 1963, section 2).

In period t, z[t] units are made and d[t] are sold, and stock y[t] = y[t - 1] + z[t] - d[t] never
falls below zero. One plan pays for each change in z (Dantzig and Johnson). The other chooses d too,
at given prices.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from ssjax import _rules as rules
from ssjax._arrays import Array, ArrayLike, Floats, Ints, Numbers
from ssjax._axes import aligned
from ssjax._records import Inputs, Record, leaves, series
from ssjax._rules import Rule
from ssjax._status import Status
from ssjax.batching import HostJob, run
from ssjax.deterministic._plan import first_short, unmet_rules
from ssjax.numerics.programs import Program, scale_rule, size_rule

_MAY_BE_INFINITE = ("capacity", "overtime_capacity", "max_sales")


class SmoothPlan(Record):
    """The cheapest production when changing its rate costs something.

    Attributes:
        order_quantity: What to make in each period, on the last axis.
        cost: The total of all periods.
        status: An `ssjax.Status` code.
    """

    order_quantity: Float[Array, "*batch periods"]
    cost: Floats
    _first_unmet: Ints
    status: Ints


class SalesPlan(Record):
    """The most profitable production and sales.

    Attributes:
        order_quantity: What to make in each period, with any overtime, on the last axis.
        sales: What to sell in each period.
        profit: The total of all periods.
        status: An `ssjax.Status` code.
    """

    order_quantity: Float[Array, "*batch periods"]
    sales: Float[Array, "*batch periods"]
    profit: Floats
    _first_unmet: Ints
    status: Ints


class _Smoothing(Inputs):
    demand: Numbers = series()
    holding_cost: Numbers = series()
    increase_cost: Numbers = series()
    decrease_cost: Numbers = series()
    purchase_cost: Numbers = series()
    capacity: Numbers = series()
    initial_rate: Numbers
    initial_stock: Numbers


class _Selling(Inputs):
    price: Numbers = series()
    purchase_cost: Numbers = series()
    holding_cost: Numbers = series()
    capacity: Numbers = series()
    overtime_cost: Numbers = series()
    overtime_capacity: Numbers = series()
    min_sales: Numbers = series()
    max_sales: Numbers = series()
    initial_stock: Numbers


def _balance(
    program: Program, item: Any, demand: Array, available: Array
) -> tuple[np.ndarray, int | None]:
    """Sums to which production adds and from which further sales take, and the first shortfall."""
    opening = item.initial_stock * (np.arange(demand.size) == 0)
    stock, sums = (
        program.variables(item.holding_cost),
        program.limits(demand - opening, demand - opening),
    )
    program.add(sums, stock, -1)
    program.add(sums[1:], stock[:-1])
    return sums, first_short(demand, available + opening)


def _smoothed(item: _Smoothing) -> SmoothPlan:
    program = Program()
    sums, unmet = _balance(program, item, item.demand, item.capacity)
    if unmet is not None:
        return SmoothPlan(
            0 * item.demand, np.zeros(()), np.array(unmet), np.array(Status.INFEASIBLE)
        )
    made, before = (
        program.variables(item.purchase_cost, item.capacity),
        item.initial_rate * (sums == sums[0]),
    )
    program.add(sums, made)
    changes = program.limits(before, before)
    program.add(changes, made)
    program.add(changes[1:], made[:-1], -1)
    program.add(changes, program.variables(item.increase_cost), -1)
    program.add(changes, program.variables(item.decrease_cost))
    found = program.solve_feasible()
    return SmoothPlan(found.values[made], np.array(found.cost), np.array(0), np.array(found.status))


def _sold(item: _Selling) -> SalesPlan:
    program, none = Program(), 0 * item.price
    sums, unmet = _balance(program, item, item.min_sales, item.capacity + item.overtime_capacity)
    if unmet is not None:
        return SalesPlan(none, none, np.zeros(()), np.array(unmet), np.array(Status.INFEASIBLE))
    costs = [item.purchase_cost, item.purchase_cost + item.overtime_cost]
    made = program.variables(costs, [item.capacity, item.overtime_capacity])
    more = program.variables(-item.price, item.max_sales - item.min_sales)
    program.add(sums, made)
    program.add(sums, more, -1)
    found = program.solve_feasible()
    return SalesPlan(
        found.values[made].sum(axis=0),
        item.min_sales + found.values[more],
        np.array(item.price @ item.min_sales - found.cost),
        np.array(0),
        np.array(found.status),
    )


def _rules(items: Any) -> Iterator[Rule]:
    for name, value, axes in leaves(items):
        if name in _MAY_BE_INFINITE:
            yield Rule(name, value, value >= 0, "must not be negative", axes=axes)
        else:
            yield from rules.non_negative(name, value, axes)
    if isinstance(items, _Selling):
        holds = items.min_sales <= items.max_sales
        yield Rule("min_sales", items.min_sales, holds, "must not be above max_sales", axes=1)
    yield size_rule(4 * items.capacity.shape[-1], "use fewer or longer periods")


def _verdicts(items: Any, found: Any) -> Iterator[Rule]:
    yield from unmet_rules(found["_first_unmet"], found.status)
    advice = "otherwise there is no end to the profit"
    holds = found.status != Status.INVALID
    yield Rule("capacity or max_sales", None, holds, "must be finite", advice=advice)
    yield scale_rule(found.status != Status.NOT_CONVERGED)


def smooth_plan(
    demand: ArrayLike,
    holding_cost: ArrayLike,
    increase_cost: ArrayLike,
    *,
    decrease_cost: ArrayLike = 0.0,
    purchase_cost: ArrayLike = 0.0,
    capacity: ArrayLike = np.inf,
    initial_rate: ArrayLike = 0.0,
    initial_stock: ArrayLike = 0.0,
    throw: bool = True,
) -> SmoothPlan:
    """The cheapest way to meet known demand, with a cost for changing the rate of production.

    Periods lie on the last axis of all but the two initial values. Quantities need not be whole,
    and stock may be left at the end. Call it outside `jit`.

    Args:
        demand: Units in each period.
        holding_cost: For a unit in stock at the end of a period.
        increase_cost: For each unit made beyond the period before.
        decrease_cost: For each unit fewer.
        purchase_cost: For each unit made.
        capacity: The most that can be made in a period.
        initial_rate: What was made in the period before the first, one an item.
        initial_stock: One an item.
        throw: As in `ssjax.solve`.

    Returns:
        What to make in each period, and the cost.

    Examples:
        >>> from ssjax import deterministic
        >>> best = deterministic.smooth_plan([2, 4, 9], 1, increase_cost=5)
        >>> best.order_quantity.round(9), round(float(best.cost), 6)
        (array([5., 5., 5.]), 32.0)
    """
    costs = holding_cost, increase_cost, decrease_cost, purchase_cost
    items = aligned(_Smoothing(demand, *costs, capacity, initial_rate, initial_stock), "periods")
    none = np.zeros(np.shape(items.demand)[-1])
    blank = SmoothPlan(none, np.zeros(()), np.array(0), np.array(0, np.int32))
    job = HostJob(_smoothed, _rules, verdicts=_verdicts, blank=blank)
    return run(job, items).unwrap(throw)


def sales_plan(
    price: ArrayLike,
    purchase_cost: ArrayLike,
    holding_cost: ArrayLike,
    capacity: ArrayLike,
    *,
    overtime_cost: ArrayLike = 0.0,
    overtime_capacity: ArrayLike = 0.0,
    min_sales: ArrayLike = 0.0,
    max_sales: ArrayLike = np.inf,
    initial_stock: ArrayLike = 0.0,
    throw: bool = True,
) -> SalesPlan:
    """What to make and what to sell in each period, for the most profit at given prices.

    Periods lie on the last axis of all but `initial_stock`. Call it outside `jit`.

    Args:
        price: What a unit sells for.
        purchase_cost: For each unit made.
        holding_cost: For a unit in stock at the end of a period.
        capacity: The most that can be made in a period at that cost.
        overtime_cost: What each further unit costs on top.
        overtime_capacity: How many further units can be made.
        min_sales: Sales that have been promised.
        max_sales: The most that the market takes.
        initial_stock: One an item.
        throw: As in `ssjax.solve`.

    Returns:
        Production, sales and the profit.

    Examples:
        >>> from ssjax import deterministic
        >>> best = deterministic.sales_plan([3, 3.5, 9], 2, 1, capacity=10, max_sales=15)
        >>> best.sales.round(9), round(float(best.profit), 6)
        (array([10.,  5., 15.]), 117.5)
    """
    making = purchase_cost, holding_cost, capacity, overtime_cost, overtime_capacity
    items = aligned(_Selling(price, *making, min_sales, max_sales, initial_stock), "periods")
    none = np.zeros(np.shape(items.price)[-1])
    blank = SalesPlan(none, none, np.zeros(()), np.array(0), np.array(0, np.int32))
    job = HostJob(_sold, _rules, verdicts=_verdicts, blank=blank)
    return run(job, items).unwrap(throw)
