"""The best (r, nQ) policy of Karlin and Fabens, as surveyed by Scarf (1963, section 4).

At or below r, order the least multiple of Q that lifts the position above r. That position is
then uniform on r + 1, ..., r + Q whatever the demand X, so a period costs

    K (1 - α + α E min(X, Q) / Q) + (G(r + 1) + ... + G(r + Q)) / Q.

For each Q this falls and then rises with r, and the fill rate rises with r, so bisection finds r.
"""

import jax.numpy as jnp
from jax import lax

from ssjax._arrays import Array
from ssjax.limits._frame import FILL_TOLERANCE, Frame, split_excess
from ssjax.limits._staircase import Limits
from ssjax.numerics import first_true, first_where, indexes, pick, running_sum, take
from ssjax.stationary import Found, pack_order_rate, slopes, tolerance


def _none_outside(frame: Frame, limits: Limits, cost: Array) -> Array:
    """Whether no policy that leaves the window can cost less."""
    problem, target = lax.stop_gradient(frame.tables.problem), limits.fill_rate
    level = cost - problem.fixed_cost * (1 - problem.discount_factor)
    excess, index = frame.costs - level[..., None], indexes(frame.costs.shape[-1])
    falling = index <= jnp.argmin(excess, axis=-1)[..., None]
    left = jnp.sum(jnp.where(falling | (excess < 0), excess, 0.0), axis=-1)
    floored = limits.first > 0
    none_lower = floored | ((excess[..., 0] > 0) & (left > 0))
    none_lower |= jnp.mean(frame.fills, axis=-1) < target - FILL_TOLERANCE

    # Where G falls without end below the origin, the fill rate ties each level down there to
    # levels above it, and those can be charged for it instead.
    drift = jnp.where(floored, 0.0, jnp.minimum(slopes(problem)[1], 0.0))[..., None]
    height = index - (frame.origin - frame.start)[..., None]
    tied = ((1 - target) / jnp.where(target > 0, target, 1.0))[..., None] ** 2
    costs = frame.costs + drift * jnp.where(height > 0, tied, 1.0) * height
    split = split_excess(costs, frame.fills, target, level, jnp.array(True), limits.first)
    none_higher = split.valid & (jnp.sum(split.gains + split.losses, axis=-1) > 0)
    return none_lower & (limits.capped | none_higher)


def pack_search(frame: Frame, limits: Limits, pack_size: Array) -> Found:
    """The best policy whose Q is a whole number of packs. Its cost is infinite if none."""
    problem, window = lax.stop_gradient(frame.tables.problem), frame.costs.shape[-1]
    packs = jnp.ceil(limits.min_order / pack_size)[..., None] + indexes(window // 2)
    sizes, least = packs * pack_size[..., None], jnp.min(frame.costs, axis=-1, keepdims=True)
    margins = frame.fills - (limits.fill_rate - FILL_TOLERANCE)[..., None]
    summed_costs, summed_margins = (
        jnp.pad(running_sum(values), [(0, 0), (1, 0)]) for values in (frame.costs - least, margins)
    )

    def total(summed: Array, first: Array) -> Array:
        return take(summed, first + sizes) - take(summed, first)

    bottom = first_true(frame.costs <= least + tolerance(least, least))[..., None]

    def is_high_enough(first: Array) -> Array:
        dropped = take(frame.costs, first)
        rising = take(frame.costs, first + sizes) >= dropped - tolerance(dropped, least)
        # Costs can be level on the way down to their `bottom`, which is no sign of a rise.
        return rising & (first + sizes > bottom) & (total(summed_margins, first) >= 0)

    lowest, highest = limits.first[..., None], limits.last[..., None] + 1 - sizes
    first = first_where(is_high_enough, lowest, jnp.maximum(highest, lowest))
    discount = problem.discount_factor[..., None]
    orders = 1 - discount + discount * pack_order_rate(problem.demand, sizes, window)
    costs = least + total(summed_costs, first) / sizes + problem.fixed_cost[..., None] * orders
    costs = jnp.where((highest >= lowest) & (total(summed_margins, first) >= 0), costs, jnp.inf)

    cost = jnp.min(costs, axis=-1)
    best = first_true(costs <= cost[..., None] + tolerance(cost[..., None], least))
    impossible = limits.capped & (sizes[..., 0] <= window)
    proved = jnp.where(jnp.isfinite(cost), _none_outside(frame, limits, cost), impossible)
    return Found(pick(first, best), pick(first + sizes, best) - 1, cost, proved)
