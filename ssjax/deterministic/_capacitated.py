"""Several products that share a capacity, with setup costs (Manne, 1958).

Let x[i, j, t] be the share of product i's demand in period t that is made in period j <= t, and
y[i, j] whether it is set up then. With x <= y this integer program is far tighter than one in
quantities: for a single product without a capacity, its linear relaxation is already exact.
"""

import bisect
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from ssjax import _rules as rules
from ssjax._arrays import Array, ArrayLike, Floats, Ints, Numbers
from ssjax._axes import aligned
from ssjax._records import Inputs, Record, as_numbers, by_label, series
from ssjax._rules import Rule
from ssjax._status import Status
from ssjax.batching import HostJob, run
from ssjax.deterministic._plan import first_short, unmet_rules
from ssjax.numerics.programs import Found, Program, scale_rule, size_rule

_BY_PRODUCT = ("demand", "fixed_cost", "holding_cost", "purchase_cost", "usage", "setup_usage")


class SharedPlan(Record):
    """The cheapest way to make several products.

    Attributes:
        order_quantity: What to make, with shape (..., products, periods).
        cost: The total of all periods.
        lower_bound: No plan costs less. It is below `cost` only where the search ran out of time,
            which has the status NOT_CONVERGED and keeps the best plan found, or NaN if none was.
        status: An `ssjax.Status` code.
    """

    order_quantity: Float[Array, "*batch products periods"]
    cost: Floats
    lower_bound: Floats
    _first_unmet: Ints
    status: Ints


class _Plant(Inputs):
    demand: Numbers = series(axes=2)
    fixed_cost: Numbers = series(axes=2)
    holding_cost: Numbers = series(axes=2)
    purchase_cost: Numbers = series(axes=2)
    usage: Numbers = series(axes=2)
    setup_usage: Numbers = series(axes=2)
    capacity: Numbers = series()
    time_limit: Numbers


def _solved(plant: _Plant, periods: int, is_free: bool = False) -> tuple[Found, np.ndarray]:
    """The first `periods`, and the quantities. If `is_free`, any plan that fits will do."""
    demand, later = plant.demand[:, :periods], np.triu(np.ones((periods, periods)))
    product, made, sold = np.nonzero(later * demand[:, None])
    # Summed from each period of making, since a difference of running totals would lose every
    # holding cost after a prohibitive one.
    carried = np.triu(np.roll(plant.holding_cost[:, None, :periods], 1, axis=-1) * later, 1)
    units, program = demand[product, sold], Program()
    unit_cost = plant.purchase_cost[product, made] + carried.cumsum(axis=-1)[product, made, sold]
    shares = program.variables(units * unit_cost * (not is_free))
    setups = program.variables(plant.fixed_cost[:, :periods] * (not is_free), 1, is_whole=True)

    program.add(program.limits(demand > 0, demand > 0)[product, sold], shares)
    needs_setup = program.limits(most=np.zeros(shares.size))
    program.add(needs_setup, shares)
    program.add(needs_setup, setups[product, made], -1)
    used = program.limits(most=plant.capacity[:periods])
    program.add(used[made], shares, units * plant.usage[product, made])
    program.add(used, setups, plant.setup_usage[:, :periods])

    found, quantities = program.solve(float(plant.time_limit)), np.zeros(demand.shape)
    is_set_up = found.values[setups][product, made]
    np.add.at(quantities, (product, made), units * found.values[shares] * is_set_up)
    return found, quantities


def _tidied(quantities: np.ndarray, demand: Array) -> np.ndarray:
    """Without the rounding that shares leave in whole lots, which is far less than any demand."""
    smallest = np.where(demand > 0, demand, np.inf).min(axis=1, keepdims=True)
    whole = quantities.round()
    return np.where(abs(quantities - whole) < np.minimum(1e-7, 1e-9 * smallest), whole, quantities)


def _blank(shape: tuple[int, ...], status: Status = Status.SOLVED, unmet: int = 0) -> SharedPlan:
    return SharedPlan(
        np.zeros(shape), np.zeros(()), np.zeros(()), np.array(unmet), np.array(status, np.int32)
    )


def _plan(plant: _Plant) -> SharedPlan:
    shape = plant.demand.shape
    # At the lowest usage that a unit could have had, a shortfall needs no search.
    least = (plant.demand * np.minimum.accumulate(plant.usage, axis=1)).sum(axis=0)
    if (last := first_short(least, plant.capacity)) is None:
        found, quantities = _solved(plant, shape[1])
        if found.status != Status.INFEASIBLE:
            status = found.status if plant.demand.any() else Status.NO_DEMAND
            tidy = _tidied(quantities, plant.demand)
            return _blank(shape, status).replace(
                order_quantity=tidy, cost=found.cost, lower_bound=max(found.lower_bound, 0.0)
            )
        last = shape[1] - 1

    def is_infeasible(period: int) -> bool:
        return _solved(plant, period + 1, is_free=True)[0].status == Status.INFEASIBLE

    return _blank(
        shape, Status.INFEASIBLE, bisect.bisect_left(range(last), True, key=is_infeasible)
    )


def _rules(plant: _Plant) -> Iterator[Rule]:
    for name in _BY_PRODUCT:
        yield from rules.non_negative(name, plant[name], 2)
    yield Rule("capacity", plant.capacity, plant.capacity >= 0, "must not be negative", axes=1)
    yield Rule("time_limit", plant.time_limit, plant.time_limit > 0, "must be positive")
    products, periods = plant.demand.shape[-2:]
    yield size_rule(products * periods * (periods + 3) // 2, "use fewer products or longer periods")


def _verdicts(plant: _Plant, found: SharedPlan) -> Iterator[Rule]:
    yield from unmet_rules(found["_first_unmet"], found.status)
    yield scale_rule((found.status != Status.NOT_CONVERGED) | ~np.isnan(found.lower_bound))
    yield Rule(
        "time_limit must be long enough to prove a plan optimal, by a lower_bound",
        found.lower_bound,
        found.status != Status.NOT_CONVERGED,
        "that meets its cost",
        advice="raise it, or pass throw=False to have the best plan found",
    )


def capacitated_plan(
    demand: ArrayLike,
    fixed_cost: ArrayLike,
    holding_cost: ArrayLike,
    capacity: ArrayLike,
    *,
    purchase_cost: ArrayLike = 0.0,
    usage: ArrayLike = 1.0,
    setup_usage: ArrayLike = 0.0,
    time_limit: float = 60.0,
    throw: bool = True,
) -> SharedPlan:
    """The cheapest lots of several products that share a capacity, by an integer program.

    All but `capacity` broadcast to (..., products, periods), so one number a product has the shape
    (products, 1). Stock starts at zero, and all demand is met. There are about half the products
    times the square of the periods in variables, and at most 500,000. Call it outside `jit`.

    Args:
        demand: Units of each product in each period, which need not be whole.
        fixed_cost: For each period in which a product is made.
        holding_cost: For a unit in stock at the end of a period.
        capacity: Of each period, on the last axis.
        purchase_cost: For each unit made.
        usage: The capacity that a unit takes.
        setup_usage: The capacity that a setup takes.
        time_limit: Seconds for the search of each item.
        throw: As in `ssjax.solve`.

    Returns:
        Each product's lots, their cost and a lower bound.

    Examples:
        >>> from ssjax import deterministic
        >>> best = deterministic.capacitated_plan([[4, 4, 4], [0, 6, 6]], 20, 1, capacity=12)
        >>> best.order_quantity.tolist(), round(float(best.cost), 6)
        ([[12.0, 0.0, 0.0], [0.0, 12.0, 0.0]], 58.0)
    """
    given = demand, fixed_cost, holding_cost, purchase_cost, usage, setup_usage
    named = dict(zip(_BY_PRODUCT, given, strict=True)) | {"capacity": capacity}
    (*ordered, capacity), _ = by_label(named)
    fields = [
        np.atleast_2d(as_numbers(field, name))
        for name, field in zip(_BY_PRODUCT, ordered, strict=True)
    ]
    plant = aligned(_Plant(*fields, capacity, time_limit), "products", *_BY_PRODUCT)  # type: ignore[call-arg]
    lengths = {name: np.shape(plant[name])[-1:] for name in (*_BY_PRODUCT, "capacity")}
    if len(odd := {n: name for name, n in lengths.items() if n not in ((), (1,))}) > 1:
        counts = " and ".join(f"{name} has {n[0]}" for n, name in odd.items())
        raise ValueError(
            f"periods lie on the last axis, but {counts}: "
            "one value a product needs shape (products, 1)"
        )
    periods = np.zeros(next(iter(odd), 1))
    plant = plant.replace(**{name: plant[name] + periods for name in lengths})
    job = HostJob(_plan, _rules, verdicts=_verdicts, blank=_blank(plant.demand.shape[-2:]))
    return run(job, plant).unwrap(throw)
