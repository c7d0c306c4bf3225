"""Relative value iteration over the stock x and the orders in transit.

Let q be the next delivery, and hold the later orders fixed. W(x, q) = E V((x - D)⁺ + q) has

    W(0, q) = V(q),    W(x + 1, q) = W(x, q + 1) - P(D > x) [V(q + 1) - V(q)],

so a state and an order take one multiply-add, and no tail of demand is cut off.
"""

import functools
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ssjax._arrays import Array
from ssjax.compiling import kept_jit
from ssjax.iteration import Control, Values, converge, smallest_best
from ssjax.lost_sales._states import all_lists, ranks, state_count
from ssjax.numerics import scan

# Less can be in transit beside a larger stock, so each band of stocks works on shorter arrays.
_BANDS = (0.0, 0.15, 0.32, 0.55, 1.0)
FEW_PAIRS = 100_000  # of a state and an order, where compiling takes longer than iterating


class Space(NamedTuple):
    """Each array has a row for each list of orders in transit."""

    in_transit: Array  # their sum
    raised: Array  # the row with one more unit in the next delivery
    following: Array  # by the order placed, where the next state is in V if no stock is left
    states: Array  # where each state is in V, in the order of their numbers


@functools.lru_cache(maxsize=4)
def space(lead: int, position: int, largest: int) -> Space:
    """For positions up to `position` and orders up to `largest`. V is by stock and then by row."""
    rows = all_lists(lead - 1, position).astype(np.int64)
    count, sums, orders = len(rows), rows.sum(axis=1), np.arange(largest + 1)
    raised = np.minimum(ranks(rows + (np.arange(lead - 1) == 0)), count - 1)
    following = orders[None]
    if lead > 1:  # a list's last entry adds a term of its own to the number
        last = ranks(np.arange(2 * position + 1)[:, None] * (np.arange(lead - 1) == lead - 2))
        later = ranks(rows[:, 1:])[:, None] + last[(sums - rows[:, 0])[:, None] + orders]
        following = np.where(sums[:, None] + orders <= position, rows[:, :1] * count + later, 0)
    stock, row = np.nonzero(np.arange(position + 1)[:, None] + sums <= position)
    states = (stock * count + row)[np.argsort(ranks(np.column_stack([stock, rows[row]])))]
    return Space(*(x.astype(np.int32) for x in (sums, raised, following, states)))


class Terms(NamedTuple):
    period_cost: Array  # by stock
    above: Array  # P(D > x)
    fixed_cost: Array | float
    discount_factor: Array | float


def _sweep(values: Array, terms: Terms, space: Space, lead: int, choose: Any) -> jax.Array:
    """`choose` of the costs of all orders, on the last axis, for each stock and row."""
    levels, count = values.shape
    expected = values.ravel()[space.following]

    def raised(table: Array) -> Array:
        return table[space.raised[: len(table)]] if lead > 1 else jnp.roll(table, -1, axis=1)

    rises, found = raised(expected) - expected, []
    edges = sorted(
        {
            round(share * levels)
            for share in (_BANDS if values.size * expected.shape[1] > FEW_PAIRS else (0, 1))
        }
    )
    for first, end in itertools.pairwise(edges):
        rows, width = state_count(lead - 1, levels - 1 - first), levels - first
        expected, rises = expected[:rows, :width], rises[:rows, :width]
        orders = jnp.arange(expected.shape[1])
        room = levels - 1 - space.in_transit[:rows, None] - orders

        def step(
            expected: Array,
            x: Array,
            orders: Array = orders,
            room: Array = room,
            rises: Array = rises,
        ) -> tuple[Array, Array]:
            costs = terms.discount_factor * expected + terms.fixed_cost * (orders > 0)
            return raised(expected) - terms.above[x] * rises, choose(
                jnp.where(x <= room, costs, jnp.inf)
            )

        expected, chosen = scan(step, expected, jnp.arange(first, end))
        found.append(jnp.pad(chosen, [(0, 0), (0, count - rows)]))
    return jnp.concatenate(found)


@kept_jit
def iterate(terms: Terms, space: Space, control: Control, lead: int) -> tuple[Values, Array]:
    """Bounds on the cost per period from the empty state, and each state's best order."""
    levels = terms.period_cost.size
    exists = jnp.arange(levels)[:, None] + space.in_transit < levels

    def step(values: Array) -> Array:
        least = _sweep(values, terms, space, lead, lambda costs: costs.min(axis=-1))
        return terms.period_cost[:, None] + least

    found = converge(step, jnp.zeros(exists.shape), control, exists)
    orders = _sweep(
        found.values, terms, space, lead, lambda costs: smallest_best(costs, found.high)
    )
    return found, orders.ravel()[space.states]
