"""Levels that may change from time to time, run through recorded demand."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ssjax import _rules as rules
from ssjax._arrays import Array, ArrayLike, Floats, Ints, Numbers
from ssjax._records import Inputs, Record, on_host, series, setting
from ssjax._rules import Rule
from ssjax.batching import Job, Outcome, run
from ssjax.demand import LeadTimes, RandomLeadTime, age_path, lead_time_rules
from ssjax.numerics import indexes, pick, running_sum, scan, take, uniforms
from ssjax.simulation._sampling import item_keys
from ssjax.stationary import Problem, after_ordering, level_rules, net_stockout_cost

Levels = tuple[np.ndarray, np.ndarray]
"""Reorder points and order-up-to levels, with an entry for each origin on the last axis."""


class Replay(Record):
    """A policy, and its averages over the scored periods of recorded demand.

    Attributes:
        reorder_point: The policy orders at or below this position, until any refit.
        order_up_to_level: The position that it orders up to.
        cost: Mean fixed, holding and stockout cost per period.
        fill_rate: The share of demand met from stock.
        mean_stock: Mean stock on hand at the end of a period.
        stock_value: Mean stock at its purchase cost.
        demand: Mean demand, by which fill rates are weighed across items.
        status: The `Status` of each item.
    """

    reorder_point: Ints
    order_up_to_level: Ints
    cost: Floats
    fill_rate: Floats
    mean_stock: Floats
    stock_value: Floats
    demand: Floats
    status: Ints


class Schedule(NamedTuple):
    """When a backtest's levels are set."""

    train: int
    periods: int
    refit: int | None = None

    @property
    def origins(self) -> range:
        return range(self.train, self.periods, self.refit or self.periods)


class _Recorded(Inputs):
    history: Numbers = series()
    # Before the scored periods, and then from each origin on.
    lows: Numbers = series()
    tops: Numbers = series()
    reorder_point: Numbers  # from the first origin on
    order_up_to_level: Numbers
    pack_size: Numbers
    packed_from: Numbers
    holding_cost: Numbers
    stockout_cost: Numbers
    fixed_cost: Numbers
    purchase_cost: Numbers
    lead_time: LeadTimes
    train: Numbers
    kept_for: Numbers
    lost_sales: bool = setting()


def _lead_times(items: _Recorded, demand: Array) -> Array:
    """By item and period. Random ones are the same for every policy, and for any later sales."""
    if not isinstance(items.lead_time, RandomLeadTime):
        return jnp.broadcast_to(items.lead_time[:, None], demand.shape)
    time = indexes(demand.shape[-1])
    stream = jnp.sum(demand * (time + 1) * (time < items.train[:, None]), axis=-1) % 2**31
    uniform = uniforms(item_keys(jnp.zeros_like(stream), stream), time.shape)
    chances = items.lead_time.pmf / items.lead_time.pmf.sum(axis=-1, keepdims=True)
    return age_path(chances, uniform.T).T.astype(float)


def _with_backlog(
    first: Array, demand: Array, early: Array, lead: Array, policy: Any
) -> tuple[Array, Array]:
    """Each period's order, and its stock less what is short."""

    def period(position: Array, now: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        level = after_ordering(position, *now[1:])
        return level - now[0], (level - position, level)

    _, (orders, levels) = scan(period, first, (demand.T, *policy))
    sold = running_sum(demand)
    supplied = take(levels.T + sold - demand, indexes(demand.shape[-1]) - jnp.ceil(lead))
    return orders.T, supplied - sold + early


def _with_lost_sales(
    first: Array, demand: Array, early: Array, lead: Array, policy: Any
) -> tuple[Array, Array]:
    def period(state: tuple[Any, ...], now: tuple[Array, ...]) -> tuple[Any, tuple[Array, Array]]:
        (stock, received, lost, sent), (time, units, early, lead, *levels) = state, now
        position = stock + sent[:, time] - received
        order = after_ordering(position, *levels) - position
        sent = sent.at[:, time + 1].set(sent[:, time] + order)  # all that was ordered so far
        before, after = (
            jnp.maximum(pick(sent, time + 1 - whole(lead)), received)
            for whole in (jnp.ceil, jnp.floor)
        )
        net = stock + before - received - (units - early)
        rest = jnp.maximum(net, 0.0) + after - before - early
        return (jnp.maximum(rest, 0.0), after, jnp.maximum(-rest, 0.0), sent), (order, net - lost)

    none, times = jnp.zeros_like(first), jnp.arange(demand.shape[-1])
    start = jnp.maximum(first, 0.0), none, none, jnp.zeros((first.size, times.size + 1))
    _, (orders, net) = scan(period, start, (times, demand.T, early.T, lead.T, *policy))
    return orders.T, net.T


def _kernel(items: _Recorded, window: int) -> Replay:
    low, top, time = items.reorder_point, items.order_up_to_level, indexes(items.history.shape[-1])
    demand = jnp.maximum(jnp.nan_to_num(items.history), 0.0)
    stage = jnp.maximum((time - items.train[:, None]) // items.kept_for[:, None] + 1, 0)
    packed = (items.pack_size[:, None] > 1) & (time >= items.packed_from[:, None])
    policy = take(items.lows, stage).T, take(items.tops, stage).T, packed.T
    lead = _lead_times(items, demand)
    # With a fractional lead time, stock is counted just before the delivery within a period.
    early = (jnp.ceil(lead) - lead) * demand
    follow = _with_lost_sales if items.lost_sales else _with_backlog
    orders, net = follow(items.tops[:, 0], demand, early, lead, policy)
    wanted = demand - early + jnp.pad(early, [(0, 0), (1, 0)])[:, :-1]
    scored = (time >= items.train[:, None]) & ~jnp.isnan(items.history)

    def mean(values: Array) -> Array:
        return jnp.sum(scored * values, axis=-1) / jnp.maximum(jnp.sum(scored, axis=-1), 1)

    stock, short = mean(jnp.maximum(net, 0.0)), jnp.maximum(-net, 0.0)
    cost = items.fixed_cost * mean(orders > 0) + items.holding_cost * stock
    return Replay(
        low.astype(jnp.int64),
        top.astype(jnp.int64),
        cost + items.stockout_cost * mean(short),
        1 - mean(jnp.minimum(short, wanted)) / jnp.maximum(mean(wanted), 1e-300),
        stock,
        stock * items.purchase_cost,
        mean(wanted),
        jnp.zeros(low.shape, jnp.int32),
    )


def _rules(items: _Recorded) -> Iterator[Rule]:
    yield from level_rules(items.reorder_point, items.order_up_to_level)
    yield Rule("history", items.history, ~(items.history > 1e15), "must be at most 1e15", axes=1)
    for field in ("holding_cost", "fixed_cost", "purchase_cost"):
        yield from rules.non_negative(field, getattr(items, field))
    yield from lead_time_rules(items.lead_time)


_REPLAY = Job(_kernel, _rules)


def _filled_in(levels: Levels, inherited: Levels | None) -> list[np.ndarray]:
    """The levels with those before them. Where later ones are unusable, the earlier stay."""
    low, top = np.broadcast_arrays(*levels)
    before = inherited or (low, top)
    shape = np.broadcast_shapes(low.shape[:-1], before[0].shape[:-1])
    pair = [
        np.concatenate([np.broadcast_to(x, (*shape, x.shape[-1])) for x in (old[..., :1], new)], -1)
        for old, new in zip(before, (low, top), strict=True)
    ]
    for stage in (0, *range(2, pair[0].shape[-1])):
        with np.errstate(invalid="ignore"):
            is_usable = np.isfinite(pair[1][..., stage] - pair[0][..., stage])
        for own in pair:
            own[..., stage] = np.where(is_usable, own[..., stage], own[..., abs(stage - 1)])
    return pair


def replay(
    history: np.ndarray,
    schedule: Schedule,
    problem: Problem,
    levels: Levels,
    inherited: Levels | None = None,
    pack_size: ArrayLike = 1,
) -> Outcome:
    """Policies through `history`, at the undiscounted costs of `problem`.

    The first of the `inherited` levels run the periods before those scored, or else the first of
    the policy's own. One pair of `levels` stands for all the origins.
    """
    problem = on_host(problem.replace(discount_factor=1.0))
    with np.errstate(invalid="ignore"):
        costs = problem.holding_cost, net_stockout_cost(problem), problem.fixed_cost
    lows, tops = _filled_in(levels, inherited)
    items = _Recorded(
        history,
        lows,
        tops,
        lows[..., 1],
        tops[..., 1],
        pack_size,
        schedule.train if inherited else 0,
        *costs,
        problem.purchase_cost,
        problem.lead_time,
        schedule.train,
        schedule.origins.step if lows.shape[-1] > 2 else schedule.periods,
        lost_sales=problem.lost_sales,
    )
    return run(_REPLAY, items)
