"""One period of shipments between outlets and from a warehouse (Gross, in Scarf, 1963).

Stock is moved first, and then each outlet meets its demand at the cost

    G(y) = h E max(y - D, 0) + p E max(D - y, 0).

G is convex, so this is a flow of least cost, with an arc for each further unit at each outlet.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Int

from ssjax import _rules as rules
from ssjax._arrays import Array, ArrayLike, Floats, Ints, Numbers
from ssjax._axes import aligned
from ssjax._records import Inputs, Record, as_numbers, series
from ssjax._rules import Rule
from ssjax._status import Status
from ssjax.batching import HostJob, run
from ssjax.demand import Demand, Demands, convert_demand, demand_rules
from ssjax.numerics.programs import MOST_VARIABLES, Program, scale_rule, size_rule
from ssjax.stationary import holding_rule


class Transshipment(Record):
    """The best moves before one period's demand.

    Attributes:
        shipments: Units from each outlet to each other, with shape (..., from, to).
        order_quantity: Units from the warehouse to each outlet.
        level: Each outlet's stock after all of those.
        cost: Of the moves, and the expected cost of the period.
        saving: Over leaving all stock where it is.
        status: The `Status` of each item.
    """

    shipments: Int[Array, "*batch outlets outlets"]
    order_quantity: Int[Array, "*batch outlets"]
    level: Int[Array, "*batch outlets"]
    cost: Floats
    saving: Floats
    _variables: Ints
    status: Ints


class _Outlets(Inputs):
    demand: Demands = series()
    stock: Numbers = series()
    holding_cost: Numbers = series()
    stockout_cost: Numbers = series()
    purchase_cost: Numbers = series()
    transport_cost: Numbers = series(axes=2)
    warehouse_stock: Numbers

    def __post_init__(self) -> None:
        convert_demand(self)
        super().__post_init__()


def _blank(count: int) -> Transshipment:
    none, zero = np.zeros(count, np.int64), np.zeros(())
    return Transshipment(np.diag(none), none, none, zero, zero, np.array(0), np.array(0, np.int32))


def _best(item: _Outlets) -> Transshipment:
    stock, h, p, count = item.stock, item.holding_cost, item.stockout_cost, item.stock.size
    spare, wanted = np.maximum(stock, 0), np.zeros(count)
    if item.warehouse_stock:  # past its newsvendor's level, an outlet takes no more from there
        wanted = np.asarray(item.demand.quantile(np.clip(p / (p + h), 1e-15, 1 - 1e-15)), float)
    size = int(min(item.demand.support(1.0)[1].max(), max(spare.sum(), wanted.max()))) + 1
    if (variables := count * (size + count + 3)) > MOST_VARIABLES:
        return _blank(count).replace(_variables=variables, status=Status.TOO_LARGE)
    means = item.demand.mean  # type: ignore[attr-defined]
    below = np.cumsum(item.demand.probabilities(1 << size.bit_length())[:, :size], axis=1)
    # Each outlet starts from its backlog, or from nothing. Units clear that, and then fill up.
    slopes = np.column_stack([-p, (h + p)[:, None] * below - p[:, None], h])
    widths = np.column_stack([spare - stock, np.ones_like(below), np.full(count, np.inf)])

    program, is_open = Program(), np.isfinite(item.transport_cost) & ~np.eye(count, dtype=bool)
    moves = program.variables(
        np.where(is_open, item.transport_cost, 0), np.where(is_open, np.inf, 0), True
    )
    orders = program.variables(item.purchase_cost, is_whole=True)
    kept = program.limits(spare, spare)
    program.add(kept[:, None], program.variables(slopes, widths))
    program.add(kept[:, None], moves)
    program.add(kept, moves, -1)
    program.add(kept, orders, -1)
    program.add(program.limits(most=spare)[:, None], moves)
    program.add(program.limits(most=item.warehouse_stock), orders)
    found = program.solve_feasible()
    if found.status != Status.SOLVED:
        return _blank(count).replace(status=found.status)
    moved, ordered = found.values[moves], found.values[orders]
    level, empty = (
        stock + moved.sum(axis=0) - moved.sum(axis=1) + ordered,
        p @ (means + spare - stock),
    )

    def period_cost(levels: Array) -> float:
        starts = np.column_stack([np.zeros(count), np.cumsum(widths[:, :-1], axis=1)])
        return empty + np.sum(
            slopes * np.clip((levels + spare - stock)[:, None] - starts, 0, widths)
        )

    cost = (
        period_cost(level)
        + item.purchase_cost @ ordered
        + item.transport_cost[is_open] @ moved[is_open]
    )
    saving = max(period_cost(stock) - cost, 0.0)
    return Transshipment(
        moved,
        ordered,
        level,
        np.array(cost),
        np.array(saving),
        np.array(variables),
        np.array(found.status),
    )


def _rules(items: _Outlets) -> Iterator[Rule]:
    yield from demand_rules(items.demand, 1)
    yield from rules.whole("stock", items.stock, 1)
    for name in ("holding_cost", "stockout_cost", "purchase_cost"):
        yield from rules.non_negative(name, items[name], 1)
    for name, axes in (("transport_cost", 2), ("warehouse_stock", 0)):
        yield Rule(name, items[name], items[name] >= 0, "must not be negative", axes=axes)
    yield from rules.whole("warehouse_stock", items.warehouse_stock, unbounded=True)
    holds = (items.holding_cost > 0) | (items.warehouse_stock[..., None] == 0)
    yield holding_rule("holding_cost", items.holding_cost, holds)._replace(axes=1)


def _verdicts(items: _Outlets, found: Transshipment) -> Iterator[Rule]:
    yield size_rule(found["_variables"], "use fewer outlets or larger units")
    yield scale_rule(found.status == 0)


def transship(
    demand: Demand,
    stock: ArrayLike,
    holding_cost: ArrayLike,
    stockout_cost: ArrayLike,
    transport_cost: ArrayLike,
    *,
    warehouse_stock: ArrayLike = 0.0,
    purchase_cost: ArrayLike = 0.0,
    throw: bool = True,
) -> Transshipment:
    """The best shipments between outlets, and from a warehouse, before a single period.

    Outlets lie on the last axis. Each ships only from the stock that it has now. The program has
    about the outlets times the levels in variables, and at most 500,000. Call it outside `jit`.

    Args:
        demand: Each outlet's demand in the period.
        stock: Each outlet's stock now, less any backlog.
        holding_cost: For each unit left at the end.
        stockout_cost: For each unit short at the end.
        transport_cost: For each unit moved: one number, or the shape (..., from, to). Infinity
            closes a route.
        warehouse_stock: What a warehouse can send as well, one an item. It may be infinite.
        purchase_cost: For each unit that it sends to each outlet.
        throw: As in `ssjax.solve`.

    Returns:
        The moves, the levels that they lead to, and the cost.

    Examples:
        >>> import ssjax
        >>> ssjax.echelon.transship(ssjax.Poisson([5, 5]), [16, 0], 1, 9, 2).shipments
        array([[0, 7],
               [0, 0]])
    """
    routes = np.asarray(as_numbers(transport_cost, "transport_cost"))
    items = _Outlets(
        demand,
        stock,
        holding_cost,
        stockout_cost,
        purchase_cost,
        transport_cost if routes.ndim > 1 else np.atleast_2d(routes),  # a table keeps its labels
        warehouse_stock,
    )
    items = aligned(items, "outlets")
    count = items.stock.shape[-1]
    if routes.ndim == 1 or items.transport_cost.shape[-1] not in (1, count):
        raise ValueError(f"transport_cost must be one number, or end in the shape {(count, count)}")
    items = items.replace(transport_cost=items.transport_cost + np.zeros(count))
    job = HostJob(_best, _rules, verdicts=_verdicts, blank=_blank(count))
    return run(job, items).unwrap(throw)
