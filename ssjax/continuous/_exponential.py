"""Any (s, S) under Poisson demand, with independent exponential lead times (Scarf, 1963).

Every order is for Q = S - s units. Net stock is S - Z, where Z rises by one with each sale and
falls by Q with each delivery, and n(Z) = Z // Q orders are open. If sales are lost, Z stops at S.
With the load a = demand_rate · lead_time, as much flows up from z as comes down past it:

    a π(z) = Σ n(k) π(k),    k = z + 1 .. z + Q.

That gives π from the top down. With a backlog it does not depend on S, and starts far in the tail.
"""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from ssjax._arrays import Array, ArrayLike, Ints, Numbers, OptionalNumbers
from ssjax._records import (
    Inputs,
    Record,
    by_label,
    namespace,
    select,
    setting,
)
from ssjax._rules import Rule
from ssjax._status import Status
from ssjax.batching import HostJob, Job, combined, run, status_if
from ssjax.continuous._average import Problem, field_rules, optimum_rules
from ssjax.continuous._random_lead_time import Stocking
from ssjax.demand import NO_DEMAND_BELOW
from ssjax.numerics import clipped, first_true, indexes, running_sum, scan
from ssjax.numerics.levels import whole_levels
from ssjax.stationary import level_rules, never_order_rule, require_lost_sales_flag

_MOST_LEVELS = 1e9  # summed over the policies that a search tries for one item


class _Policy(Inputs):
    problem: Problem
    size: Numbers
    order_up_to_level: OptionalNumbers  # without it, the best for that size
    lost_sales: bool = setting()


def _chances(load: Array, size: Array, top: Array, window: int) -> Array:
    """π on the window. Each term is kept as a share of the sum so far, which could overflow."""
    items = jnp.arange(load.size)

    def lower(state: Any, z: Array) -> tuple[Any, None]:
        share, log_sum, shares, log_sums = state
        share = jnp.where(z == top, 1.0, share)
        place = z.astype(int)
        shares, log_sums = shares.at[place].set(share), log_sums.at[place].set(log_sum)
        far = jnp.minimum(z + size, window - 1).astype(int)
        leaving = (z + size <= top) * shares[far, items] * jnp.exp(log_sums[far, items] - log_sum)
        change = (z // size * share - (z // size + 1) * leaving) / load
        below = jnp.maximum((z < top) * share + change, 0.0)
        return (below / (1 + below), log_sum + jnp.log1p(below), shares, log_sums), None

    zero, table = jnp.zeros_like(load), jnp.zeros((window, load.size))
    shares, log_sums = scan(lower, (zero, zero, table, table), indexes(window), reverse=True)[0][2:]
    return (shares * jnp.exp(log_sums - log_sums[0])).T


def _tail(problem: Problem, size: Array) -> Array:
    """A Z that is passed with a chance under 1e-17, as open orders vary less than Poisson ones."""
    orders = problem.demand_rate * problem.lead_time / size
    return size * ((orders + 9 * orders**0.5) // 1 + 2) + 16


def _top(policy: _Policy) -> Array:
    tail, top = _tail(policy.problem, policy.size), policy.order_up_to_level
    return namespace(tail).minimum(tail, top) if policy.lost_sales else tail


def _kernel(policy: _Policy, window: int) -> Stocking:
    problem, size, level = policy.problem, lax.stop_gradient(policy.size), policy.order_up_to_level
    rate, holding, stockout = problem.demand_rate, problem.holding_cost, problem.stockout_cost
    top, load = _top(lax.stop_gradient(policy)), clipped(rate * problem.lead_time, 1e-14)
    chances = _chances(load, size, jnp.minimum(top, window - 1), window)
    if level is None:
        critical = stockout / (stockout + holding) * (1 - 1e-13)
        level = first_true(running_sum(chances) >= critical[:, None])
    level = lax.stop_gradient(level)
    net = level[:, None] - indexes(window)
    stock, owed, filled = (
        jnp.sum(chances * own, axis=-1) for own in (net * (net > 0), -net * (net < 0), net > 0)
    )
    sold, short = (rate * filled, rate * (1 - filled)) if policy.lost_sales else (rate, owed)
    cost = holding * stock + stockout * short + problem.fixed_cost * sold / size
    absent = rate < NO_DEMAND_BELOW
    return Stocking(
        (level - size).astype(jnp.int64),
        level.astype(jnp.int64),
        jnp.where(absent, holding * jnp.maximum(level, 0.0), clipped(cost, 0)),
        jnp.where(absent, 1.0, clipped(filled, 0, 1)),
        jnp.where(absent, jnp.maximum(level, 0.0), stock),
        status_if(top < window, jnp.where(absent, Status.NO_DEMAND, Status.SOLVED)),
    )


def _policy_rules(policy: _Policy) -> Iterator[Rule]:
    yield from field_rules(policy.problem)
    if (top := policy.order_up_to_level) is not None:
        yield from level_rules(low := top - policy.size, top)
        if policy.lost_sales:
            holds = (low >= 0) | ((low == -1) & (top == 0))
            yield Rule("reorder_point", low, holds, "must not be negative with lost sales")


_PRICE = Job(_kernel, _policy_rules, lambda policy: _top(policy) + 1, weight=lambda _: 0.25)


class _Choice(Record):
    size: Ints
    top: Ints
    levels: Ints  # that the search tried, or would have had to
    status: Ints


class _Search(Inputs):
    problem: Problem
    lost_sales: bool = setting()


def _candidates(item: Any, lost_sales: bool, to_beat: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each size Q whose lower bound is within this cost, and the highest s for which it is."""
    rate, h, p = item.demand_rate, item.holding_cost, item.stockout_cost
    load, ordering = rate * item.lead_time, rate * item.fixed_cost
    if not lost_sales:  # net stock is uniform modulo Q, so it costs no less than Q levels in a row
        slope = h * p / (h + p) / 2
        sizes = np.arange(1.0, min(to_beat / slope + h / p + p / h + 3, 1e7))
        on_hand = np.floor(sizes * p / (h + p))
        steady = (h * on_hand * (on_hand + 1) + p * (sizes - on_hand) * (sizes - on_hand - 1)) / 2
        sizes = sizes[(ordering + steady) / sizes <= to_beat]
        return sizes, 0 * sizes
    # With a fill rate f, stock is at least f (Q + 1) / 2, and at least s - f a more than that. The
    # bounds are lines in f, which lies between Q / (Q + a) and 1.
    sizes = np.arange(1.0, min(2 * to_beat / h + load + 1, 1e7))
    fills = np.stack([sizes / (sizes + load), 1 + 0 * sizes])
    costs = fills * (h * (sizes + 1) / 2 + ordering / sizes) + (1 - fills) * p * rate
    kept = costs.min(axis=0) <= to_beat
    return sizes[kept], np.floor(((to_beat - costs) / h + fills * load).max(axis=0))[kept]


def _best(search: _Search) -> _Choice:
    item, lost = search.problem, search.lost_sales
    rate, load = item.demand_rate, item.demand_rate * item.lead_time

    def choice(size: Any, top: Any, levels: Any, status: Status = Status.SOLVED) -> _Choice:
        return _Choice(*(np.array(int(min(own, 1e18))) for own in (size, top, levels, status)))

    def priced(sizes: np.ndarray, lows: np.ndarray) -> Stocking:
        policies = _Policy(item, sizes, sizes + lows if lost else None, lost_sales=lost)
        return run(_PRICE, policies).result

    if rate < NO_DEMAND_BELOW:
        return choice(1, 0, 0)
    lot = np.sqrt(2 * item.fixed_cost * rate / item.holding_cost) + 1
    sizes, lows = np.meshgrid(
        np.ceil(lot * 1.4 ** np.arange(-4, 3)),
        np.round((load + np.sqrt(load * lot)) * np.linspace(0, 3, 13 if lost else 1)),
    )
    if (levels := _tail(item, sizes).sum()) > _MOST_LEVELS / 10:
        return choice(1, 0, max(10 * levels, _MOST_LEVELS + 1), Status.TOO_LARGE)
    never = item.stockout_cost * rate if lost else np.inf
    to_beat = min(np.fmin.reduce(priced(sizes, lows).cost, None, initial=np.inf), never) * (
        1 + 1e-9
    )
    sizes, highest = _candidates(item, lost, to_beat)
    levels = np.sum((highest + 1) * (sizes + highest / 2) if lost else _tail(item, sizes))
    if levels > _MOST_LEVELS:
        return choice(1, 0, levels, Status.TOO_LARGE)
    counts = (highest + 1).astype(int)
    found = priced(
        np.repeat(sizes, counts),
        np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts),
    )
    if found.status.any():
        return choice(1, 0, _MOST_LEVELS + 1, Status.TOO_LARGE)
    if not (least := found.cost.min(initial=np.inf)) < never:
        return choice(1, 0, levels, Status.NEVER_WORTH_ORDERING)
    best = select(found, np.argmax(found.cost <= least * (1 + 1e-11)))
    return choice(best.order_up_to_level - best.reorder_point, best.order_up_to_level, levels)


def _verdicts(search: _Search, found: _Choice) -> Iterator[Rule]:
    yield never_order_rule(
        search.problem.stockout_cost, found.status != Status.NEVER_WORTH_ORDERING
    )
    need, advice = f"must be at most {_MOST_LEVELS:,.0f}", "count the item in larger units"
    holds = found.status != Status.TOO_LARGE
    yield Rule("the levels of all policies to try", found.levels, holds, need, advice=advice)


_SEARCH = HostJob(
    _best,
    lambda search: optimum_rules(search.problem),
    verdicts=_verdicts,
    blank=_Choice(np.array(0), np.array(0), np.array(0), np.array(0, np.int32)),
    is_discrete=True,
)


def exponential_lead_times(
    demand_rate: ArrayLike,
    holding_cost: ArrayLike,
    stockout_cost: ArrayLike,
    fixed_cost: ArrayLike,
    lead_time: ArrayLike,
    *,
    lost_sales: bool = False,
    reorder_point: ArrayLike | None = None,
    order_up_to_level: ArrayLike | None = None,
    throw: bool = True,
) -> Stocking:
    """The best (s, S) when each order has its own exponential lead time, so that some overtake.

    Every policy that a lower bound does not rule out is priced exactly. An item is TOO_LARGE if
    those have over a billion levels in all. The results have first derivatives.

    Args:
        demand_rate: Single units per unit of time, as a Poisson process.
        holding_cost: For a unit on hand for a unit of time.
        stockout_cost: For a unit backlogged for a unit of time, or for each sale lost.
        fixed_cost: For each order.
        lead_time: The mean.
        lost_sales: Whether unmet demand is lost. One flag for the batch.
        reorder_point: With `order_up_to_level`, a policy to evaluate instead of the best one.
        order_up_to_level: Its S.
        throw: As in `ssjax.solve`.

    Returns:
        The policy, with its cost, fill rate and mean stock.

    Examples:
        >>> from ssjax import continuous
        >>> best = continuous.exponential_lead_times(1.5, 20, 150, 100, lead_time=2)
        >>> int(best.reorder_point), int(best.order_up_to_level)
        (4, 8)
    """
    require_lost_sales_flag(lost_sales)
    problem = Problem(demand_rate, holding_cost, stockout_cost, fixed_cost, lead_time=lead_time)
    reorder_point = whole_levels("reorder_point", reorder_point)
    order_up_to_level = whole_levels("order_up_to_level", order_up_to_level)
    lost, top = bool(lost_sales), order_up_to_level
    if (reorder_point is None) != (top is None):
        raise ValueError("give both reorder_point and order_up_to_level, or neither")
    if top is not None:
        given = {"problem": problem, "reorder_point": reorder_point, "order_up_to_level": top}
        (_, low, high), _ = by_label(given)
        return run(_PRICE, _Policy(problem, high - low, high, lost_sales=lost)).unwrap(throw)
    search = run(_SEARCH, _Search(problem, lost_sales=lost))
    best = search.unwrap(throw)
    priced = run(_PRICE, _Policy(problem, best.size, best.top, lost_sales=lost))
    return combined(priced.result, search, priced).unwrap(throw)
