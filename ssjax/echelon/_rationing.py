"""Clark's rule for sharing scarce stock, and a simulation of what it costs.

Every unit that an outlet wants has a marginal cost G_i(y + 1) - G_i(y). Scarce stock goes to the
units that save most, which minimises Σ G_i(y_i). The rule cannot take stock back from an outlet,
and that is all that separates its cost from the lower bound.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from ssjax._arrays import Array
from ssjax.numerics import first_where, indexes, invert, pick, running_sum, scan, take, uniforms
from ssjax.stationary import follow

_KEY_STEPS = 1e10  # savings are ranked this finely, so that rounding does not reorder ties


class Queue(NamedTuple):
    """The units that outlets want, in the order they are served."""

    levels: Array  # [item, outlet, rank]: what an outlet has been given before each rank
    owners: Array  # [item, rank]

    @classmethod
    def of(cls, marginals: Array, lowest: Array, wanted: Array) -> Self:
        """`marginals` start at `lowest` - 1, with an entry for all the units below `lowest`."""
        count, outlets, size = marginals.shape
        flat = marginals.reshape(count, -1)
        keys = jnp.round(flat / jnp.min(flat, axis=-1, keepdims=True) * _KEY_STEPS)
        owners = jnp.argsort(-keys - (flat < 0), axis=-1)[..., :size] // size
        own = jnp.where(owners[:, None] == indexes(outlets)[:, None], 1.0, 0.0)
        served = running_sum(own) - own
        levels = jnp.minimum(lowest[..., None] - 1 + served, wanted[..., None])
        return cls(jnp.where(served > 0, levels, -jnp.inf), owners)

    def share(self, positions: Array, stock: Array) -> jax.Array:
        """The outlets' positions after shipping, when they may sum to at most `stock`."""

        def before(rank: Array) -> jax.Array:
            return jnp.maximum(positions, pick(self.levels, rank[..., None]))

        def exhausts(rank: Array) -> Array:
            return before(rank + 1).sum(axis=-1) > stock

        last = jnp.full_like(stock, self.owners.shape[-1] - 1)
        rank = first_where(exhausts, jnp.zeros_like(stock), last)
        given = before(rank)
        rest = jnp.where(rank < last, stock - given.sum(axis=-1), 0.0)
        next_up = indexes(given.shape[-1]) == pick(self.owners, rank)[..., None]
        return given + jnp.where(next_up, rest[..., None], 0.0)


def draw(pmf: Array, lowest: Array, periods: int, seed: Array) -> Array:
    """Demand by item, outlet and period. An item's draws depend on its seed alone."""
    cdf, keys = running_sum(pmf), jax.vmap(jax.random.key)(seed.astype(jnp.int64))
    chances = uniforms(keys, (cdf.shape[1], periods))
    return lowest[..., None] + jax.vmap(invert)(cdf, chances * cdf[..., -1:])


def simulate(
    queue: Queue, demands: Array, low: Array, top: Array, lead_time: Array
) -> tuple[Array, Array]:
    """For each period, the outlets' positions after shipping and the warehouse's echelon stock.

    The outlets start empty, and the warehouse at its level `top`.
    """
    total, opening = demands.sum(axis=1), jnp.maximum(top, 0.0)

    def ship(positions: jax.Array, now: tuple[Array, Array]) -> tuple[jax.Array, jax.Array]:
        positions = queue.share(positions, now[0])
        return positions - now[1], positions

    _, orders, _ = follow(opening, total.T, low, top)
    bought = jnp.cumsum(orders.T, axis=-1)
    # Nothing is bought in the first period, so an index clipped to it stands for no arrival.
    arrived = take(bought, indexes(total.shape[-1]) - lead_time[..., None])
    stock = opening[..., None] + arrived - (jnp.cumsum(total, axis=-1) - total)
    by_period = stock.T, jnp.moveaxis(demands, -1, 0)
    _, positions = scan(ship, jnp.zeros_like(demands[..., 0]), by_period)
    return jnp.moveaxis(positions, 0, -1), stock
