"""Random runs of a stationary policy.

Runs advance a stretch of periods at a time, so memory does not grow with their length. All that
is ever ordered up to period t has arrived by t + lead_time, which gives the net stock then.

The periods of a `Forecast` do not add up to its lead-time demand, so that total is drawn by itself.
"""

from collections.abc import Iterator
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from ssjax._arrays import Array, Numbers, OptionalNumbers
from ssjax._records import Inputs, setting
from ssjax._rules import Rule
from ssjax._status import Status
from ssjax.batching import Job, status_if
from ssjax.demand import Exposure, Forecast
from ssjax.numerics import indexes, invert, running_sum, scan, uniforms
from ssjax.simulation._sampling import Paths, Runs, draw, item_keys, table_width
from ssjax.stationary import (
    Cycle,
    Policy,
    Problem,
    capital_cost,
    follow,
    net_stockout_cost,
    policy_rules,
)

_STRETCH = 128

# Each run's position, the supply and the levels of its last periods, and the sums of its measures.
_State: TypeAlias = tuple[Array, Array, Array, Array]


class Trial(Inputs):
    problem: Problem
    reorder_point: Numbers
    order_up_to_level: Numbers
    initial_position: OptionalNumbers
    pack_size: OptionalNumbers
    seed: Numbers
    stream: Numbers  # the same for every policy of one item
    starts_with_order: Numbers
    periods: int = setting()
    runs: int = setting()
    longest_lead_time: int = setting()
    splits_periods: bool = setting()
    keeps_paths: bool = setting()


def _first_positions(trial: Trial, table: Exposure, keys: Array, packed: Array) -> Array:
    """Positions before the first order, with shape (items, runs)."""
    if trial.initial_position is not None:
        return jnp.repeat(trial.initial_position[:, None], trial.runs, axis=1)
    # Starting from the long-run distribution leaves no bias for a warm-up to remove.
    window, size = table.cdf.shape[-1], (trial.order_up_to_level - trial.reorder_point)[:, None]
    visits = Cycle.of(trial.problem.demand, jnp.ones_like(trial.seed), window).visits
    summed = running_sum(jnp.where(packed, 1.0, visits) * (indexes(window) < size))
    chances = uniforms(keys, (2, trial.runs), label=0)
    below = jnp.minimum(invert(summed / summed[:, -1:], chances[:, 0]), size - 1)
    level = trial.order_up_to_level[:, None] - below
    ordering = jnp.where(packed, level - size, trial.reorder_point[:, None])
    usual = level - draw(table, chances[:, 1])
    first = jnp.where(trial.starts_with_order[:, None] > 0, ordering, usual)
    return jnp.maximum(first, 0.0) if trial.problem.lost_sales else first


def _kernel(trial: Trial, window: int) -> Runs:
    problem, memory = trial.problem, trial.longest_lead_time
    lead, part = jnp.divmod(problem.lead_time, 1.0)
    table = Exposure.of(problem.demand, jnp.ones_like(lead), window)
    rest = Exposure.of(problem.demand, part, window) if trial.splits_periods else None
    totals_of = [
        Exposure.of(problem.demand, problem.lead_time + more, window)
        for more in ((0, 1) if isinstance(problem.demand, Forecast) else ())
    ]
    keys = item_keys(trial.seed, trial.stream)
    low, top, lead = trial.reorder_point[:, None], trial.order_up_to_level[:, None], lead[:, None]
    packed = jnp.array(False) if trial.pack_size is None else trial.pack_size[:, None] > 1
    discount, ticks = problem.discount_factor[:, None], indexes(_STRETCH)[:, None, None]
    back = (ticks + memory - lead).astype(jnp.int32)

    def demands(table: Exposure, label: Array) -> Array:
        return jnp.moveaxis(draw(table, uniforms(keys, (_STRETCH, trial.runs), label)), 1, 0)

    def stretch(state: _State, number: Array) -> tuple[_State, Paths | None]:
        position, supplied, recent, totals = state
        demand = demands(table, 2 * number + 1)
        position, orders, levels = follow(position, demand, low, top, packed, problem.lost_sales)
        sold = jnp.cumsum(demand, axis=0)
        supplied = jnp.concatenate([supplied, levels + sold - demand])
        recent = jnp.concatenate([recent, levels]) if totals_of else recent
        net = jnp.take_along_axis(supplied, back, axis=0) - sold
        wanted = demand
        if totals_of:  # one chance gives both totals, so that the longer is never the less
            before, after = (demands(own, 2 * number + 2) for own in totals_of)
            has_lead = problem.lead_time[:, None] > 0
            net = jnp.where(has_lead, jnp.take_along_axis(recent, back, axis=0) - after, net)
            wanted = jnp.where(has_lead, after - before, demand)
        elif rest is not None:
            net -= demands(rest, 2 * number + 2)

        # Stock is counted for the periods that the first `periods` decisions govern.
        time = number * _STRETCH + ticks
        decided, governed = time < trial.periods, (time >= lead) & (time - lead < trial.periods)
        early = decided * discount**time
        late = governed * discount ** jnp.maximum(time - lead, 0.0)
        stock, short = jnp.maximum(net, 0.0), jnp.maximum(-net, 0.0)
        cost = early * (
            problem.fixed_cost[:, None] * (orders > 0) + capital_cost(problem)[:, None] * levels
        ) + late * (
            problem.holding_cost[:, None] * stock + net_stockout_cost(problem)[:, None] * short
        )
        served = jnp.maximum(net + wanted, 0.0) - stock
        counted = [governed * x for x in (served, wanted, net >= 0, stock, short)]
        terms = [early + 0 * cost, cost, *counted, decided * (orders > 0)]
        totals += jnp.stack([jnp.sum(term, axis=0, dtype=float) for term in terms])
        paths = Paths(demand, orders, levels, net) if trial.keeps_paths else None
        return (position, supplied[_STRETCH:] - sold[-1], recent[-memory:], totals), paths

    first = _first_positions(trial, table, keys, packed)
    earlier = jnp.broadcast_to(first, (memory, *first.shape))
    start: _State = first, earlier, earlier, jnp.zeros((8, *first.shape))
    count = -(-(trial.periods + memory) // _STRETCH)
    (*_, totals), paths = scan(stretch, start, jnp.arange(count))
    served, demand, unshort, stock, short, orders = totals[2:] / trial.periods
    paths = jax.tree.map(
        lambda path: jnp.moveaxis(path.reshape(-1, *first.shape)[: trial.periods], 0, -1), paths
    )
    if_proved = jnp.where(problem.demand.is_absent(), Status.NO_DEMAND, Status.SOLVED)
    is_whole = jnp.stack([own.reaches(own.highest) for own in (table, *totals_of)]).all(axis=0)
    status = status_if(is_whole, if_proved)
    short *= not problem.lost_sales
    return Runs(totals[1] / totals[0], served, demand, unshort, stock, short, orders, paths, status)


def _rules(trial: Trial) -> Iterator[Rule]:
    levels = trial.reorder_point, trial.order_up_to_level, trial.initial_position
    yield from policy_rules(Policy(trial.problem, *levels, trial.pack_size))


def _needs(trial: Trial) -> Array:
    demand, size = trial.problem.demand, trial.order_up_to_level - trial.reorder_point
    widths = np.maximum(table_width(demand, 1.0), table_width(demand, trial.problem.lead_time % 1))
    if isinstance(demand, Forecast):
        widths = np.maximum(widths, table_width(demand, trial.problem.lead_time + 1))
    return np.maximum(widths, size)


STATIONARY = Job(
    _kernel, _rules, _needs, weight=lambda trial: max(1.0, trial.runs * trial.periods / 5000)
)
