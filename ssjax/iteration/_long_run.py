"""What a fixed policy does in the long run.

With π the discounted share of time in each state, a cost c has the rate π c. Its derivative by any
parameter is that of π (c + α P v) with π and the relative values v held still.
"""

from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import lax

from ssjax._arrays import Array
from ssjax.iteration._values import Control, converge

_SETTLED = 1e-12


class Chain(Protocol):
    """A model under one policy. It must be a pytree."""

    def ahead(self, values: Array) -> Array:
        """P v: the expected value of the next state."""


def occupancy(
    chain: Chain,
    start: Array,
    control: Control,
    discount: Array | float = 1.0,
    watch: Callable[[Array], Array] = lambda shares: shares,
) -> tuple[Array, Array]:
    """π from this first distribution, and whether all that `watch` makes of it has settled."""
    chain, discount, control = lax.stop_gradient((chain, discount, control))
    onwards = jax.linear_transpose(chain.ahead, start)

    def move(state: Any) -> Any:
        shares, _, count = state
        change = (1 - discount) * start + discount * onwards(shares)[0] - shares
        return shares + control.damping * change, jnp.abs(watch(change)).sum(), count + 1

    def goes_on(state: Any) -> Array:
        return (state[1] > _SETTLED) & (state[2] < control.max_iterations)

    shares, change, _ = lax.while_loop(goes_on, move, (start, jnp.inf, 0))
    return shares, jnp.less_equal(change, _SETTLED)


def long_run(
    chain: Chain,
    costs: Array,
    shares: Array,
    control: Control,
    is_sloped: bool,
    discount: Array | float = 1.0,
) -> Array:
    """The rate of these costs under the `occupancy`. Its derivative is right if `is_sloped`."""
    rate = jnp.vdot(shares, costs)
    if not is_sloped:
        return rate
    fixed, own, alpha, control = lax.stop_gradient((chain, costs, discount, control))
    control = control._replace(least_cost=1e-4 * jnp.abs(own).max())
    values = converge(lambda v: own + alpha * fixed.ahead(v), jnp.zeros_like(own), control).values
    later = discount * jnp.vdot(shares, chain.ahead(values))
    return rate + (later - lax.stop_gradient(later))
