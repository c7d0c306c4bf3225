"""Many policies of one item, run side by side along the same paths."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ssjax._arrays import Array
from ssjax.lost_sales._paths import WARM_UP, Paths
from ssjax.lost_sales._policies import Rates, order_at
from ssjax.numerics import scan


@jax.jit(static_argnames=("memory", "is_packed"))
def _totals(paths: Paths, policies: Array, memory: int, is_packed: bool) -> Array:
    """By measure, run and policy. Running totals of orders may wrap around, which does no harm."""
    (periods, runs), (low, top, cap) = paths.demand.shape, policies.T

    def period(state: tuple[Array, ...], time: Array) -> tuple[tuple[Array, ...], None]:
        stock, position, ordered, received, sent, totals = state
        if paths.restarts is not None:
            goes_on = ~paths.restarts[time][:, None]
            stock, position = stock * goes_on, position * goes_on
            received = jnp.where(goes_on, received, ordered)
        order = order_at(position, low, top, cap, is_packed)
        sent = lax.dynamic_update_index_in_dim(sent, ordered + order, time % memory, 0)
        if paths.ages.ndim:
            due = sent[(time - paths.ages[time]) % memory, jnp.arange(runs)]
        else:
            due = sent[(time - paths.ages) % memory]
        arrived = jnp.maximum(due - received, 0)
        ordered, received, stock = ordered + order, received + arrived, stock + arrived
        demand = paths.demand[time][:, None]
        early = demand if paths.late is None else demand - paths.late[time][:, None]
        position = jnp.maximum(stock - early, 0) + (ordered - received)
        net = stock - demand
        terms = jnp.maximum(net, 0), jnp.maximum(-net, 0), order > 0, net < 0
        totals = jnp.where(time == periods // WARM_UP, 0.0, totals) + jnp.stack(
            terms, dtype=jnp.float32
        )
        return (terms[0], position, ordered, received, sent, totals), None

    stock = top - (paths.start[:, None] * (top - low)).astype(jnp.int32)
    none = jnp.zeros_like(stock)
    start = (
        stock,
        stock,
        none,
        none,
        jnp.zeros((memory, *stock.shape), jnp.int32),
        jnp.zeros((4, *stock.shape)),
    )
    return scan(period, start, jnp.arange(periods))[0][-1]


def simulated_rates(paths: Paths, policies: np.ndarray, is_packed: bool) -> Rates:
    """By run and policy."""
    memory = 4 ** -(-int(paths.ages.max() + 4).bit_length() // 2)
    with jax.enable_x64(False):
        totals = _totals(paths, policies.astype(np.int32), memory, is_packed)
    periods = len(paths.demand)
    return Rates(*np.asarray(totals, float) / (periods - periods // WARM_UP))
