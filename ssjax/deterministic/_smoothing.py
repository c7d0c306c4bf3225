"""Known demand d[t] and convex costs: Johnson's production smoothing (Scarf, 1963, section 2).

    minimise Σ c_t(z[t]) + h_t(y[t]),    y[t] = y[t - 1] + z[t] - d[t] >= 0,

with no stock at either end. The least cost of having k units in a period is convex in k, so it
is a sorted list of marginal costs. Each period merges its own production into the list, spends
the d[t] cheapest entries, and adds the marginal holding costs to the others in order.
"""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ssjax import _rules as rules
from ssjax._arrays import Array, ArrayLike
from ssjax._axes import aligned
from ssjax._rules import Rule
from ssjax._status import Status
from ssjax.batching import Job, run
from ssjax.deterministic._plan import Plan, Tabulated, demand_status, tabulated_rules
from ssjax.numerics import indexes, pick, scan, take

# The sorted marginal costs, the period that makes each of those units, and what each has made.
_Lists = tuple[jax.Array, jax.Array, jax.Array]


def convex_plan(
    demand: ArrayLike,
    order_cost: ArrayLike,
    holding_cost: ArrayLike,
    *,
    capacity: ArrayLike | None = None,
    throw: bool = True,
) -> Plan:
    """The cheapest production under rising marginal costs, by Johnson's rule (Scarf, 1963).

    Args:
        demand: Whole units, with periods on the last axis.
        order_cost: The whole cost of making 0, 1, 2, ... units, on the last axis. No period makes
            more than the table covers. The axis before it, if there is one, is for periods.
        holding_cost: The cost of ending a period with 0, 1, 2, ... units, laid out likewise. No
            period ends with more than the table covers.
        capacity: A further limit on what each period can make.
        throw: As in `ssjax.solve`. Demand that cannot be met has the status INFEASIBLE.

    Returns:
        What to make in each period, and the total cost.

    Examples:
        >>> import numpy as np
        >>> from ssjax import deterministic
        >>> units = np.arange(10)
        >>> plan = deterministic.convex_plan([0, 0, 9], units**2, 2 * units)
        >>> plan.order_quantity.tolist(), float(plan.cost)
        ([2.0, 3.0, 4.0], 43.0)
    """
    items = aligned(Tabulated(demand, order_cost, holding_cost, capacity), "periods")
    return run(_CONVEX, items).unwrap(throw)


def _rules(items: Tabulated) -> Iterator[Rule]:
    yield from tabulated_rules(items, "convex")
    if items.capacity is not None:
        yield from rules.whole("capacity", items.capacity, axes=1, unbounded=True)
        yield Rule("capacity", items.capacity, items.capacity >= 0, "must not be negative", axes=1)


def _production(items: Tabulated) -> tuple[Array, Array]:
    """What each period makes, and whether that meets all demand."""
    # An entry that cannot be bought closes each list, so that no list is empty.
    making = jnp.diff(items.order_cost, axis=-1, append=jnp.inf)
    keeping = jnp.diff(items.holding_cost, axis=-1, append=jnp.inf)
    if items.capacity is not None:
        making = jnp.where(indexes(making.shape[-1]) < items.capacity[..., None], making, jnp.inf)
    count, periods, room = keeping.shape

    def step(state: _Lists, now: tuple[Array, ...]) -> tuple[_Lists, jax.Array]:
        (prices, origins, made), (period, wanted, making, keeping) = state, now
        # New units go first, so that a tie is made late rather than stored.
        prices = jnp.concatenate([making, prices], axis=-1)
        origins = jnp.concatenate([jnp.full(making.shape, period), origins], axis=-1)
        prices, origins = lax.sort((prices, origins), num_keys=1)
        spent = indexes(prices.shape[-1]) < wanted[..., None]
        made = made.at[jnp.arange(count)[:, None], origins].add(jnp.where(spent, 1.0, 0.0))
        left = wanted[..., None] + indexes(room)
        met = jnp.all(~spent | (prices < jnp.inf), axis=-1)
        return (take(prices, left) + keeping, take(origins, left), made), met

    start = (
        jnp.full((count, room), jnp.inf),
        jnp.zeros((count, room), int),
        jnp.multiply(0, items.demand),
    )
    by_period = (jnp.moveaxis(field, 1, 0) for field in (items.demand, making, keeping))
    (_, _, made), met = scan(step, start, (jnp.arange(periods), *by_period))
    return made, jnp.all(met, axis=0)


def _kernel(items: Tabulated, _: int) -> Plan:
    fixed = lax.stop_gradient(items)
    made, met = _production(fixed)
    stock = jnp.cumsum(made - fixed.demand, axis=-1)
    cost = jnp.sum(pick(items.order_cost, made) + pick(items.holding_cost, stock), axis=-1)
    status = demand_status(items.demand.sum(axis=-1))
    return Plan(made, cost, jnp.where(met, status, Status.INFEASIBLE.value))


def _verdicts(items: Tabulated, result: Any) -> Iterator[Rule]:
    advice = "raise the capacity or extend the cost tables"
    yield Rule(
        "demand", None, result.status != Status.INFEASIBLE, "cannot be met in time", advice=advice
    )


_CONVEX = Job(_kernel, _rules, verdicts=_verdicts)
