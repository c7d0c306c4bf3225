"""What a backtest sets a policy against: the usual formulas, and its own promises."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ssjax import lost_sales
from ssjax._arrays import ArrayLike
from ssjax._records import on_host
from ssjax._status import Status
from ssjax.classical import rule_of_thumb
from ssjax.demand import as_fixed, lead_time_moments
from ssjax.forecast import moments, smoothed
from ssjax.simulation._replay import Levels, Schedule
from ssjax.stationary import Problem, evaluate, net_stockout_cost, solve


def stacked(stages: Iterable[tuple[ArrayLike, ...]]) -> Levels:
    """Pairs of values for each origin, as a pair with the origins on the last axis."""
    one, other = (np.stack(own, axis=-1).astype(float) for own in zip(*stages, strict=True))
    return one, other


@np.errstate(all="ignore")
def usual_levels(history: np.ndarray, schedule: Schedule, problem: Problem) -> dict[str, Levels]:
    """The lot size with normal safety stock, from plain moments ("rule") and by smoothing."""
    problem, found = on_host(problem), dict[str, list]()
    costs = problem.holding_cost, net_stockout_cost(problem), problem.fixed_cost
    for origin in schedule.origins:
        past = np.maximum(history[..., :origin], 0.0)
        for name, (mean, variance) in ({"rule": moments(past)} | smoothed(past)).items():
            widened, lead_time = as_fixed(mean, variance, problem.lead_time)
            found.setdefault(name, []).append(rule_of_thumb(mean, widened, *costs, lead_time))
    return {name: stacked(stages) for name, stages in found.items()}


def needs_search(problem: Problem) -> bool:
    """Whether some of the items lose sales while orders are in transit."""
    return problem.lost_sales and bool(np.any(lead_time_moments(on_host(problem.lead_time))[0] > 0))


def backlog_levels(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The optimum if unmet demand waited, each period at the net cost of a loss. NaN if none."""
    best = solve(
        problem.replace(stockout_cost=net_stockout_cost(problem), lost_sales=False), throw=False
    )
    low, top = (
        np.where(best.status > Status.NO_DEMAND, np.nan, x)
        for x in (best.reorder_point, best.order_up_to_level)
    )
    return low, top


class Promise(NamedTuple):
    cost: np.ndarray
    fill_rate: np.ndarray


def promise(
    problem: Problem, low: ArrayLike, top: ArrayLike, pack_size: ArrayLike | None = None
) -> Promise:
    """What a policy should give by its own forecast, undiscounted as a replay is."""
    problem = problem.replace(discount_factor=1.0)
    is_searched = needs_search(problem) or (problem.lost_sales and pack_size is not None)
    price: Any = lost_sales.evaluate if is_searched else evaluate
    found = price(problem, low, top, pack_size=pack_size, throw=False)
    return Promise(np.asarray(found.cost), np.asarray(found.fill_rate))


@np.errstate(all="ignore")
def promised(history: np.ndarray, schedule: Schedule, stages: Iterable[Promise]) -> Promise:
    """The promises of all origins as one: costs by the periods scored, fill rates by the demand."""
    scored, starts = history[..., schedule.train :], np.array(schedule.origins) - schedule.train
    periods = np.add.reduceat(1.0 * ~np.isnan(scored), starts, axis=-1)
    demand = np.add.reduceat(np.fmax(scored, 0.0), starts, axis=-1)
    demand = np.where(demand.any(axis=-1, keepdims=True), demand, periods)

    def mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        weights = weights * np.isfinite(values)
        return np.nansum(values * weights, axis=-1) / weights.sum(axis=-1)

    cost, fill_rate = stacked(stages)
    return Promise(mean(cost, periods), mean(fill_rate, demand))
