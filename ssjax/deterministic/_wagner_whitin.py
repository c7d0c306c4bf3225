"""Known demand d[t] and concave costs, after Wagner and Whitin (1958).

Ordering z units in period t costs c_t(z), and ending it with y units costs h_t(y). Stock starts
and ends at zero, and demand is always met. Some best plan orders only when stock is zero, so the
least cost of the periods before t + 1 is

    F[t + 1] = min over j <= t of  F[j] + c_j(d[j] + .. + d[t]) + Σ h_i(d[i + 1] + .. + d[t]),

with i from j to t.
"""

from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
from jax import lax

from ssjax import _rules as rules
from ssjax._arrays import Array, ArrayLike, Numbers
from ssjax._axes import aligned
from ssjax._records import Inputs, series
from ssjax._rules import Rule
from ssjax.batching import Job, run
from ssjax.deterministic._plan import Plan, Tabulated, demand_status, tabulated_rules
from ssjax.numerics import indexes, pick, scan, take

_TIE = 1e-14

# From a quantity in each period to its cost in that period, which is zero for no units.
_Charge = Callable[[jax.Array], Array]
_Pair = tuple[jax.Array, jax.Array]
_Triple = tuple[jax.Array, jax.Array, jax.Array]


class _Linear(Inputs):
    demand: Numbers = series()
    fixed_cost: Numbers = series()
    holding_cost: Numbers = series()
    purchase_cost: Numbers = series()


def wagner_whitin(
    demand: ArrayLike,
    fixed_cost: ArrayLike,
    holding_cost: ArrayLike,
    *,
    purchase_cost: ArrayLike = 0.0,
    throw: bool = True,
) -> Plan:
    """The cheapest orders that meet known demand (Wagner and Whitin, 1958).

    Every array has periods on its last axis, so a cost that differs by item but not by period has
    shape (items, 1). Of equally cheap plans, the one whose last order is latest is returned.

    Args:
        demand: Units in each period, which need not be whole.
        fixed_cost: For each order.
        holding_cost: For a unit in stock at the end of a period.
        purchase_cost: For each unit ordered.
        throw: As in `ssjax.solve`.

    Returns:
        What to order in each period, and the total cost.

    Examples:
        >>> from ssjax import deterministic
        >>> plan = deterministic.wagner_whitin([90, 120, 80, 70], fixed_cost=500, holding_cost=2)
        >>> plan.order_quantity.tolist(), float(plan.cost)
        ([210.0, 0.0, 150.0, 0.0], 1380.0)
    """
    items = aligned(_Linear(demand, fixed_cost, holding_cost, purchase_cost), "periods")
    return run(_LINEAR, items).unwrap(throw)


def concave_plan(
    demand: ArrayLike, order_cost: ArrayLike, holding_cost: ArrayLike, *, throw: bool = True
) -> Plan:
    """The cheapest orders under any concave costs (Wagner and Whitin, 1958).

    Args:
        demand: Whole units, with periods on the last axis.
        order_cost: The whole cost of ordering 0, 1, 2, ... units, up to the total demand, on the
            last axis. The axis before it, if there is one, is for periods.
        holding_cost: The cost of ending a period with 0, 1, 2, ... units, laid out likewise.
        throw: As in `ssjax.solve`.

    Returns:
        What to order in each period, and the total cost.

    Examples:
        >>> import numpy as np
        >>> from ssjax import deterministic
        >>> units = np.arange(26)
        >>> plan = deterministic.concave_plan([4, 5, 16], 10 * np.sqrt(units), units)
        >>> plan.order_quantity.tolist(), float(plan.cost)
        ([9.0, 0.0, 16.0], 75.0)
    """
    items = aligned(Tabulated(demand, order_cost, holding_cost), "periods")
    return run(_CONCAVE, items).unwrap(throw)


def _cheapest(demand: Array, ordering: _Charge, holding: _Charge) -> Plan:
    periods = indexes(demand.shape[-1])

    def extend(state: _Triple, now: tuple[Array, Array]) -> tuple[_Triple, tuple[Array, Array]]:
        # lots[j] is the demand from period j until now, and before[j] is F[j].
        (lots, before, least), (period, wanted) = state, now
        open_ = periods <= period
        lots = jnp.where(open_, lots + wanted[..., None], 0.0)
        before = jnp.where(periods == period, least[..., None], before)
        stock = jnp.concatenate([lots[..., 1:], jnp.zeros_like(lots[..., :1])], axis=-1)
        carried = lax.cumsum(jnp.asarray(holding(stock)), axis=stock.ndim - 1, reverse=True)
        costs = jnp.where(open_, before + ordering(lots) + carried, jnp.inf)
        least = jnp.min(costs, axis=-1, keepdims=True)
        start = jnp.max(jnp.where(costs <= least + _TIE * abs(least), periods, 0.0), axis=-1)
        return (lots, before, pick(costs, start)), (start, pick(lots, start))

    def trace_back(state: _Pair, now: tuple[Array, ...]) -> tuple[_Pair, jax.Array]:
        period, start, lot = now
        ends_a_lot = period < state[0]
        start, lot = jnp.where(ends_a_lot, start, state[0]), jnp.where(ends_a_lot, lot, state[1])
        return (start, lot), jnp.where(period == start, lot, 0.0)

    empty, zero = jnp.zeros_like(demand), jnp.zeros_like(demand[..., 0])
    (_, _, cost), last_lots = scan(extend, (empty, empty, zero), (periods, demand.T))
    _, orders = scan(trace_back, (zero + jnp.inf, zero), (periods, *last_lots), reverse=True)
    return Plan(orders.T, cost, demand_status(demand.sum(axis=-1)))


def _linear_rules(items: _Linear) -> Iterator[Rule]:
    for field in ("demand", "fixed_cost", "holding_cost", "purchase_cost"):
        yield from rules.non_negative(field, getattr(items, field), axes=1)


def _linear_kernel(items: _Linear, _: int) -> Plan:
    return _cheapest(
        items.demand,
        lambda lots: jnp.where(lots > 0, items.fixed_cost, 0.0) + items.purchase_cost * lots,
        lambda stock: items.holding_cost * stock,
    )


def _concave_rules(items: Tabulated) -> Iterator[Rule]:
    yield from tabulated_rules(items, "concave")
    total = items.demand.sum(axis=-1)
    for field in ("order_cost", "holding_cost"):
        reaches = total < getattr(items, field).shape[-1]
        yield Rule(field, None, reaches, "must reach the total demand", advice="extend the table")


def _concave_kernel(items: Tabulated, _: int) -> Plan:
    def charge(table: Array) -> _Charge:
        return lambda units: take(table, units[..., None])[..., 0] - table[..., 0]

    plan = _cheapest(items.demand, charge(items.order_cost), charge(items.holding_cost))
    idle = jnp.sum(items.order_cost[..., 0] + items.holding_cost[..., 0], axis=-1)
    return plan.replace(cost=plan.cost + idle)


_LINEAR = Job(_linear_kernel, _linear_rules)
_CONCAVE = Job(_concave_kernel, _concave_rules)
