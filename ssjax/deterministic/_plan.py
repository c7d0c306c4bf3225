"""What the plans over several periods share: their result, and costs given as tables."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ssjax import _rules as rules
from ssjax._arrays import Array, Floats, Ints, Numbers, OptionalNumbers
from ssjax._records import Inputs, Record, namespace, series
from ssjax._rules import Rule
from ssjax._status import Status

_ROUNDING = 1e-13  # a straight line, tabulated in floats, bends this much either way


class Plan(Record):
    """The cheapest way to meet known demand.

    Attributes:
        order_quantity: What to order or make in each period, on the last axis.
        cost: The total of all periods.
        status: An `ssjax.Status` code.
    """

    order_quantity: Float[Array, "*batch periods"]
    cost: Floats
    status: Ints


class Tabulated(Inputs):
    """Costs of 0, 1, 2, ... units on the last axis, after an axis of periods."""

    demand: Numbers = series()
    order_cost: Numbers = series(axes=2)
    holding_cost: Numbers = series(axes=2)
    capacity: OptionalNumbers = series(default=None)


def tabulated_rules(items: Tabulated, shape: str) -> Iterator[Rule]:
    """The rules for tables that must be "concave" or "convex"."""
    yield from rules.non_negative("demand", items.demand, axes=1)
    yield from rules.whole("demand", items.demand, axes=1)
    for field in ("order_cost", "holding_cost"):
        table = getattr(items, field)
        yield from rules.finite(field, table, axes=2)
        xp = namespace(table)
        bend = xp.diff(table, 2, axis=-1) * (1 if shape == "convex" else -1)
        slack = _ROUNDING * xp.max(abs(table), axis=-1, keepdims=True)
        yield Rule(field, None, xp.all(bend >= -slack, axis=-1), f"must be {shape}", axes=1)


def demand_status(total: Array) -> Array:
    return jnp.where(total > 0, Status.SOLVED.value, Status.NO_DEMAND.value).astype(jnp.int32)


def unmet_rules(first_unmet: Array, status: Array) -> Iterator[Rule]:
    """For each period that is the first that some item's capacity cannot meet, a rule naming it."""
    unmet = np.where(status == Status.INFEASIBLE, first_unmet, -1)
    for period in np.unique(unmet[unmet >= 0]).astype(int).tolist():
        need = f"is too small: period {period}, counted from 0, is the first that cannot be met"
        yield Rule("capacity", None, unmet != period, need)


def first_short(needed: Array, available: Array) -> int | None:
    """The first period by whose end more is needed than can have been made."""
    short = np.cumsum(needed) > np.cumsum(available) * (1 + 1e-12)
    return int(short.argmax()) if short.any() else None
