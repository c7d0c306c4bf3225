"""Many policies of one item, run side by side along the same paths."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ssjax._arrays import Array
from ssjax.compiling import kept_jit
from ssjax.lost_sales._paths import WARM_UP, Paths
from ssjax.lost_sales._policies import Rates, order_at
from ssjax.numerics import scan


class _State(NamedTuple):
    """By run and policy. Running totals take fewest steps, and may wrap around without harm."""

    ordered: Array
    gone: Array  # all that was sold
    gone_by_review: Array | None  # unless that is the same
    sent: Array  # `ordered` in each of the last periods
    sums: tuple[Array, ...]


@functools.partial(kept_jit, x64=False)
def _totals(paths: Paths, policies: Array, memory: int, is_packed: bool) -> tuple[Array, ...]:
    """Units left and lost, and orders. A policy by itself has its periods with a stockout too."""
    (periods, runs), (low, top, cap) = paths.demand.shape, policies.T
    within: dict[str, Any] = {"axis": 0, "allow_negative_indices": False}

    def period(state: _State, now: tuple[Any, ...]) -> tuple[_State, None]:
        (ordered, gone, seen, sent, sums), (time, demand, late, restarts) = state, now
        position = ordered - (gone if seen is None else seen)
        if restarts is not None:  # all that was ordered is written off
            gone, position = (
                jnp.where(restarts[:, None], ordered, gone),
                position * ~restarts[:, None],
            )
        ordered = ordered + order_at(position, low, top, cap, is_packed)
        sent = lax.dynamic_update_index_in_dim(sent, ordered, time & (memory - 1), **within)
        if paths.ages.ndim:
            due = sent[(time - paths.ages[time]) & (memory - 1), jnp.arange(runs)]
        else:
            due = lax.dynamic_index_in_dim(
                sent, (time - paths.ages) & (memory - 1), keepdims=False, **within
            )
        stock, demand = jnp.maximum(due - gone, 0), demand[:, None]
        sold = jnp.minimum(stock, demand)
        seen = None if late is None else gone + jnp.minimum(stock, demand - late[:, None])
        terms = stock - sold, demand - sold, ordered != state.ordered, sold < demand
        is_first = time == periods // WARM_UP
        sums = tuple(
            jnp.where(is_first, 0.0, x) + term for x, term in zip(sums, terms, strict=False)
        )
        return _State(ordered, gone + sold, seen, sent, sums), None

    stock = top - (paths.start[:, None] * (top - low)).astype(jnp.int32)
    none, sums = jnp.zeros_like(stock), (jnp.zeros(stock.shape),) * (3 + (len(policies) == 1))
    sent = jnp.broadcast_to(stock, (memory, *stock.shape))
    start = _State(stock, none, None if paths.late is None else none, sent, sums)
    inputs = jnp.arange(periods), paths.demand, paths.late, paths.restarts
    return scan(period, start, inputs)[0].sums


def simulated_rates(paths: Paths, policies: np.ndarray, is_packed: bool) -> Rates:
    """By run and policy."""
    memory = 4 ** -(-int(paths.ages.max() + 4).bit_length() // 2)
    totals = _totals(paths, policies.astype(np.int32), memory=memory, is_packed=is_packed)
    periods = len(paths.demand)
    rates = [np.asarray(total, float) / (periods - periods // WARM_UP) for total in totals]
    return Rates(*rates) if rates[3:] else Rates(rates[0], rates[1], rates[2], np.array(np.nan))
