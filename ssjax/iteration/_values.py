"""Relative value iteration.

Let T be a step of the recursion, and v any values. The equivalent cost per period lies between the
least and the greatest entry of T v - v, whether costs are discounted or not. Values are kept
relative to the first state, and the cost is that from there.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from ssjax import _rules as rules
from ssjax._arrays import Array, Numbers
from ssjax._records import Inputs
from ssjax._rules import Rule
from ssjax._status import Status


class Task(Inputs):
    problem: Any
    tolerance: Numbers
    max_iterations: Numbers


def task_rules(task: Any) -> Iterator[Rule]:
    yield from rules.positive("tolerance", task.tolerance)
    yield from rules.positive("max_iterations", task.max_iterations)


def stopped_early(task: Any, found: Any) -> Iterator[Rule]:
    yield Rule(
        "max_iterations must be enough to converge, and the error_bound",
        found.error_bound,
        found.status != Status.NOT_CONVERGED,
        "within the tolerance",
        advice="raise one or the other, or pass throw=False to have the cost with that bound",
    )


class Control(NamedTuple):
    tolerance: Array | float
    max_iterations: Array | int
    # A cost below this counts as this. Certain demand can cost nothing, of which no share could be
    # reached.
    least_cost: Array | float
    damping: Array | float = 0.8  # the share of a step that is taken, lest values go round a cycle

    def is_met(self, low: Array, high: Array) -> Array:
        return high - low <= self.tolerance * jnp.maximum(jnp.abs(high), self.least_cost)


class Values(NamedTuple):
    values: Array
    low: Array
    high: Array
    status: Array

    @property
    def cost(self) -> Array:
        return (self.low + self.high) / 2

    @property
    def error_bound(self) -> Array:
        return (self.high - self.low) / 2


def converge(
    step: Callable[[Array], Array],
    values: Array,
    control: Control,
    exists: Array | None = None,
    to_beat: Array | float = jnp.inf,
) -> Values:
    """Iterate from these `values`, and give up once the cost is known to be above `to_beat`."""

    def improve(state: Any) -> Any:
        values, *_, count = state
        change = step(values) - values
        low = jnp.min(change, where=exists, initial=jnp.inf)
        high = jnp.max(change, where=exists, initial=-jnp.inf)
        values = values + control.damping * (change - change.ravel()[0])
        return values if exists is None else jnp.where(exists, values, 0.0), low, high, count + 1

    def goes_on(state: Any) -> Array:
        _, low, high, count = state
        is_open = ~control.is_met(low, high) & (low <= to_beat)
        return (count == 0) | (is_open & (count < control.max_iterations))

    start: Any = values, 0.0, 0.0, 0
    values, low, high, _ = lax.while_loop(goes_on, improve, start)
    status = jnp.where(control.is_met(low, high), Status.SOLVED, Status.NOT_CONVERGED)
    return Values(values, low, high, status.astype(jnp.int32))


def smallest_best(costs: Array, cost: Array) -> Array:
    """The first of the cheapest orders on the last axis, where a period costs about `cost`."""
    return jnp.argmax(costs <= costs.min(axis=-1, keepdims=True) + 1e-12 * jnp.abs(cost), axis=-1)
