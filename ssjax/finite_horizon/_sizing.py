"""Estimates where an item's window lies, and how wide it is. A low estimate costs only a retry.

The estimates follow the bounds of Veinott (1966): orders start where G is K above its minimum
on the left, and end before it is K above on the right.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax

from ssjax._arrays import Array
from ssjax._records import is_traced, namespace
from ssjax._status import MAX_LEVELS
from ssjax.finite_horizon._problem import Problem, limits, period_count

# This share of any window lies below zero, so that a wider one is wider at both ends.
_SHARE_BELOW = 1 / 8
# With a lead time, a table is kept for every period.
_MOST_TABULATED = 1 << 25


def is_lagged(problem: Problem) -> bool:
    return is_traced(problem.lead_time) or bool(np.any(np.asarray(problem.lead_time) != 0))


def most_levels(problem: Problem, lagged: bool) -> int:
    return min(MAX_LEVELS, _MOST_TABULATED // period_count(problem)) if lagged else MAX_LEVELS


def _largest_finite(values: Array) -> Array:
    xp = namespace(values)
    return xp.where(xp.isfinite(values), values, 0.0).max(axis=-1, initial=0.0)


def table_top(problem: Problem) -> Array | float:
    """The level above which the caller's own cost is a straight line."""
    if problem.period_cost is None:
        return 0.0
    return problem.lowest_level + np.shape(problem.period_cost)[-1] - 1


def all_demand(problem: Problem) -> Array:
    """The most that can be demanded over the whole horizon."""
    return problem.demand.support(1.0)[1].sum(axis=-1)


def depth_of_orders(problem: Problem, deepest: Array | float = np.inf) -> Array:
    """Roughly how far below zero the reorder points lie, leaving out any below `deepest`."""
    xp = namespace(problem)
    depth = problem.fixed_cost / problem.stockout_cost - problem.demand.rough_moments()[0] / 2
    depth = xp.where(depth < xp.asarray(deepest)[..., None], depth, 0.0)
    waiting = problem.backlog_fraction
    depth = _largest_finite(depth / xp.where(waiting > 0, xp.maximum(waiting, 0.05), 1.0))
    _, max_level = limits(problem)
    depth = xp.maximum(depth, _largest_finite(-max_level))
    if problem.period_cost is not None:
        depth = xp.maximum(depth, -problem.lowest_level)
    return depth + 2


def lowest_level(window: int, depth: Array) -> Array:
    """Where the window starts, if it should reach `depth` levels below zero."""
    depth = lax.stop_gradient(depth)
    return -jnp.ceil(jnp.clip(depth, _SHARE_BELOW * window, (1 - _SHARE_BELOW) * window - 2))


def levels_for(height: Array, depth: Array) -> Array:
    """The window that `lowest_level` places so that it reaches up to `height`."""
    return np.maximum(height + depth + 3, (np.maximum(height, depth) + 3) / (1 - _SHARE_BELOW))


def height_of_orders(problem: Problem) -> Array:
    """Roughly the level above which more stock plainly costs more."""
    mean, variance = problem.demand.rough_moments()
    periods = np.minimum(problem.lead_time + 1, period_count(problem))[..., None]
    cover = periods * mean + 4 * np.sqrt(periods * variance)
    everything = mean.sum(axis=-1) + 6 * np.sqrt(variance.sum(axis=-1))
    keeping = problem.discount_factor * problem.survival_fraction
    reach = problem.fixed_cost / (problem.holding_cost + (1 - keeping) * problem.purchase_cost)
    lots = np.fmin(reach, 2.5 * np.sqrt(2 * reach * mean))
    min_level, max_level = limits(problem)
    height = np.fmin(np.fmin(cover + np.nan_to_num(lots), everything[..., None]), max_level)
    height = np.maximum(height, min_level).max(axis=-1, initial=0.0)
    return np.maximum(height, table_top(problem))


def straight_above(problem: Problem, *levels: Array) -> Array:
    """A position so high that stock outlasts the horizon, clear of these `levels` too.

    From there up the cost is a straight line. Stock that spoils has no such position.
    """
    xp = namespace(problem)
    clear = table_top(problem)
    for marks in (*limits(problem), *levels):
        clear = xp.maximum(clear, _largest_finite(marks))
    lasting = clear + all_demand(problem) + 1
    return xp.where(xp.all(problem.survival_fraction == 1, axis=-1), lasting, np.inf)
