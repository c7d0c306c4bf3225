"""One step of the recursion for perishables.

A vector is numbered by its entries as digits, oldest first. Let k be the units about to expire, and
y the rest of those on hand. Demand matters only through the number j that it takes from y, and
neither depends on what is in transit. So one product of matrices gives every expectation:

    E V(next) = Σ P(j | k) V(y less j units, in transit).
"""

from typing import Self

import jax.numpy as jnp

from ssjax._arrays import Array
from ssjax._records import Record
from ssjax.numerics import indexes, running_sum
from ssjax.perishable._problem import Problem


def digits(length: int, base: int) -> Array:
    """Every vector of this length, in the order of their numbers."""
    return jnp.arange(base**length)[:, None] // base ** jnp.arange(length)[::-1] % base


class Shelf(Record):
    takes: Array  # P(j | k), with one row if k does not matter
    left: Array  # the number of y less j units, by j and y
    wasted: Array  # by k and y, like the next two
    lost: Array
    stock_cost: Array
    order_cost: Array
    discount_factor: Array

    @classmethod
    def of(cls, item: Problem, life: int, base: int) -> Self:
        """For orders below `base`."""
        rest, k = digits(life - 1, base), jnp.arange(base)[:, None]
        j, held = jnp.arange((life - 1) * (base - 1) + 1), rest.sum(axis=1)
        cdf = running_sum(item.demand.table(life * (base - 1) + 1))
        surplus = jnp.concatenate([jnp.zeros(1), running_sum(cdf)])  # E max(stock - D, 0)
        if item.oldest_first:
            before, wasted, first = rest.cumsum(axis=1), surplus[k] + 0 * held, k
        else:
            before = rest[:, ::-1].cumsum(axis=1)[:, ::-1]
            wasted, first = surplus[k + held] - surplus[held], k[:1]
        takes = jnp.diff(jnp.where(j < j[-1], cdf[first + j], 1.0), prepend=0.0)
        left = jnp.clip(before - j[:, None, None], 0, rest) @ base ** jnp.arange(life - 1)[::-1]

        lost = item.demand.expectation() - (k + held) + surplus[k + held]
        stock_cost = item.stockout_cost * lost + item.waste_cost * wasted
        stock_cost += item.holding_cost * (surplus[k + held] - wasted)
        order_cost = item.fixed_cost * (indexes(base) > 0) + item.purchase_cost * indexes(base)
        left = left.astype(jnp.int32)
        return cls(takes, left, wasted, lost, stock_cost, order_cost, item.discount_factor)

    def expected(self, values: Array) -> Array:
        """E V(next), by k, y and what is in transit."""
        later = jnp.reshape(values, (self.left.shape[1], -1))
        found = jnp.tensordot(self.takes, later.at[self.left].get(mode="promise_in_bounds"), 1)
        return jnp.broadcast_to(found, (self.order_cost.size, *later.shape))

    def options(self, values: Array) -> Array:
        """The cost of each state and order."""
        costs = self.stock_cost[..., None] + self.discount_factor * self.expected(values)
        return costs.reshape(values.size, -1) + self.order_cost


class Run(Record):
    """The shelf under a policy."""

    shelf: Shelf
    orders: Array

    def _chosen(self) -> Array:
        return jnp.arange(self.orders.size) * self.shelf.order_cost.size + self.orders

    def ahead(self, values: Array) -> Array:
        return self.shelf.expected(values).ravel()[self._chosen()]

    def met(self, table: Array) -> Array:
        """For each state, the entry of a table by k and y."""
        in_transit = self.orders.size * self.shelf.order_cost.size // table.size
        return table.ravel()[self._chosen() // in_transit]

    def costs(self) -> Array:
        return self.met(self.shelf.stock_cost) + self.shelf.order_cost[self.orders]

    def step(self, values: Array) -> Array:
        return self.costs() + self.shelf.discount_factor * self.ahead(values)
