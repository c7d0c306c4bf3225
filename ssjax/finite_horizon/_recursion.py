"""One step of the backward recursion, equations 4 and 5 of Veinott (1966):

    J_t(y) = G_t(y) + α E f_{t+1}(v(y, D_t)),    f_t(x) = min over y >= x of K δ(y - x) + J_t(y).

The expected cost from position x is f_t(x) - c_t x. Positions are all the integers, and only a
window of them is tabulated. Each step proves that the rest changes nothing: below the window
f_t is a straight line, and no order starts or ends above it. Where a fixed cost is prohibitive,
that line meets the cost of ordering further down than demand can go, and gives s_t there.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax

from ssjax._arrays import Array
from ssjax.finite_horizon._periods import Horizon, Period, PeriodCost
from ssjax.finite_horizon._step import after_demand, best_offers, with_orders
from ssjax.numerics import running_minimum_from_end, take


class Curve(NamedTuple):
    """f or J. On the window it is `base + values`."""

    base: Array
    values: Array
    slope_below: Array
    straight_from: Array  # where that slope starts to hold. Further down, the curve never rises.
    least_slope_above: Array
    final_slope: Array

    @classmethod
    def zero(cls, horizon: Horizon) -> Self:
        zero = jnp.zeros_like(horizon.bottom)
        return cls(zero, jnp.zeros_like(horizon.levels), zero, zero - jnp.inf, zero, zero)

    def at(self, horizon: Horizon, positions: Array) -> Array:
        """Right from `straight_from` up to the window's top, and above if that is on a line."""
        index = positions - horizon.bottom[..., None]
        below = self.slope_below[..., None] * jnp.minimum(index, 0.0)
        above = self.final_slope[..., None] * jnp.maximum(positions - horizon.top[..., None], 0.0)
        return self.base[..., None] + take(self.values, index) + below + above


def _handed_on(horizon: Horizon, period: Period, values: Array) -> Array:
    """`values` at what remains of each net stock, after spoilage and lost sales."""
    levels = horizon.levels
    share = jnp.where(levels > 0, period.survival[..., None], period.backlog[..., None])
    kept = share * levels
    # At a whole unit either neighbour will do. This one gives a share of 0 or 1 its derivative.
    left = jnp.where((levels > 0) == (share > 0), jnp.ceil(kept) - 1, jnp.floor(kept))
    index, weight = left - levels[..., :1], kept - left
    return (1 - weight) * take(values, index) + weight * take(values, index + 1)


def _least_slope_above(
    horizon: Horizon, period: Period, cost: PeriodCost, later: Curve, slopes: Array
) -> Array:
    """A lower bound on the slope of J from the top up, given the `slopes` of f(v(.)).

    A position above the top lands above top - D, so it meets at worst the least slope from there.
    """
    survivors = horizon.levels[..., 1:] > (period.survival * horizon.top)[..., None]
    met = jnp.where(survivors, jnp.diff(later.values), jnp.inf).min(axis=-1)
    last = period.survival * jnp.minimum(met, later.least_slope_above)
    least = running_minimum_from_end(jnp.concatenate([slopes, last[..., None]], axis=-1))
    anywhere = jnp.minimum(least[..., 0], period.backlog * later.slope_below)
    expected = anywhere + jnp.sum(cost.pmf * (least[..., ::-1] - anywhere[..., None]), axis=-1)
    return cost.least_slope_above + period.discount_factor * expected


def look_ahead(
    horizon: Horizon, period: Period, cost: PeriodCost, later: Curve
) -> tuple[Curve, Array]:
    """J_t from f_{t+1}, and whether it is proved to be a straight line below the window."""
    discount = period.discount_factor
    handed = _handed_on(horizon, period, later.values)
    slopes, tail = jnp.diff(handed), period.backlog * later.slope_below
    lowest, expected = after_demand(handed, tail, cost.pmf, period.mean)
    values = horizon.summed(cost.slopes + discount[..., None] * expected)
    at_bottom = cost.at_bottom + discount * (later.base + lowest)
    backlog, highest = lax.stop_gradient((period.backlog, period.demand.support(1.0)[1]))
    straight_from = (later.straight_from + 1) / backlog + highest
    keep = Curve(
        at_bottom - values[..., 0],
        values,
        cost.slope_below + discount * tail,
        jnp.where(backlog * discount > 0, straight_from, -jnp.inf),
        _least_slope_above(*lax.stop_gradient((horizon, period, cost, later, slopes))),
        cost.final_slope + discount * period.survival * later.final_slope,
    )

    # A partial backlog brings positions from below the window into it.
    landing = horizon.levels[..., :-1] < (period.backlog * horizon.bottom)[..., None]
    bend = period.backlog[..., None] * abs(jnp.diff(later.values) - later.slope_below[..., None])
    straight = jnp.all(~landing | (bend <= horizon.tie_at(later.values[..., :-1])), axis=-1)
    falls = (keep.straight_from <= horizon.bottom) & (cost.slope_below <= horizon.flat)
    return keep, straight & (falls | (keep.straight_from == -jnp.inf))


def after_orders(period: Period, keep: Curve, orders: Array, targets: Array) -> Curve:
    """f_t, if the positions in `orders` are raised to the indexes in `targets`."""
    return keep._replace(
        values=with_orders(keep.values, period.fixed_cost, orders, targets),
        slope_below=jnp.where(orders[..., 0], 0.0, keep.slope_below),
    )


class Choice(NamedTuple):
    orders: jax.Array
    targets: Array  # indexes into the window
    clear: Array  # where an order saves far more than rounding could explain
    deep_point: Array  # the highest position that orders, if that is below the window. Or -inf.


def admissible(horizon: Horizon, period: Period) -> Array:
    levels = horizon.levels
    return (levels >= period.min_level[..., None]) & (levels <= period.max_level[..., None])


def choose(horizon: Horizon, period: Period, keep: Curve) -> Choice:
    """The best action at every position. A tie goes to the smaller order."""
    slope, fixed = lax.stop_gradient((keep.slope_below, period.fixed_cost))
    targets, gains = best_offers(keep.values, fixed, horizon.tie, admissible(horizon, period))
    tie = horizon.tie_at(fixed)[..., None]
    orders = jnp.logical_or(gains > tie, horizon.levels < period.min_level[..., None])

    deep = horizon.bottom - jnp.floor((gains - tie)[..., 0] / slope) - 1
    deep = jnp.where((slope < -horizon.flat) & ~orders[..., 0], deep, -jnp.inf)
    deep = jnp.where(deep > -jnp.inf, jnp.maximum(deep, period.min_level - 1), deep)
    return Choice(orders, targets, gains > 10 * tie, deep)


def after_choice(period: Period, keep: Curve, choice: Choice) -> Curve:
    straight_from = jnp.maximum(keep.straight_from, choice.deep_point + 1)
    best = after_orders(period, keep, choice.orders, choice.targets)
    return best._replace(straight_from=jnp.where(choice.orders[..., 0], -jnp.inf, straight_from))


def settled_below(horizon: Horizon, period: Period, keep: Curve, choice: Choice) -> Array:
    """Whether the action is known at every position below the window."""
    always = (keep.slope_below <= horizon.flat) | (period.min_level > horizon.bottom)
    never = (keep.slope_below >= -horizon.flat) & (period.min_level == -jnp.inf)
    never = (never & (keep.straight_from == -jnp.inf)) | (period.max_level == -jnp.inf)
    return jnp.where(
        choice.orders[..., 0], always, never | (choice.deep_point > keep.straight_from)
    )


def settled_above(
    horizon: Horizon, period: Period, cost: PeriodCost, keep: Curve, choice: Choice
) -> Array:
    """Whether no position gains by an order that ends above the window.

    So it is if J never falls up there. If G never does, then by Veinott's Lemma 1 J falls
    by at most the next fixed cost, as long as the next period may order up to any such level.
    """
    nested = period.next_max_level >= jnp.maximum(period.max_level, 0.0)
    cheapest = period.fixed_cost + keep.values[..., -1] - period.next_fixed_cost
    # The window's lowest position is made to stand for any that order further down.
    orders = choice.orders.at[..., 0].max(choice.deep_point > -jnp.inf)
    dearest = after_orders(period, keep, orders, choice.targets).values.max(axis=-1)
    rises = cost.least_slope_above >= -horizon.flat
    lemma = rises & nested & (cheapest >= dearest - horizon.tie_at(cheapest))
    unbeaten = lemma | (keep.least_slope_above >= -horizon.tie) | (period.max_level <= horizon.top)
    return unbeaten & (period.min_level <= horizon.top)


class Decided(NamedTuple):
    """What a step of the optimal recursion reports."""

    reorder_point: Array
    order_up_to_level: Array
    is_ss: Array
    order_quantity: Array
    cost_to_go: Array
    proved: Array
    final_slope: Array
    disposal_level: Array | None = None
