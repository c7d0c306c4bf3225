"""From a catalog with history to a replay of each item's policy and its rivals."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ssjax._columns import MEASURES, POLICY
from ssjax._log import InputError, Log
from ssjax._status import Status
from ssjax.catalog._current import count_uncompared, ranked
from ssjax.catalog._items import Items
from ssjax.catalog._parts import Watch, read_parts
from ssjax.catalog._results import Answer, Results
from ssjax.catalog._settings import Settings
from ssjax.catalog._solving import error_column, find_policies
from ssjax.catalog.reading import PROMISED, REPLAYED, RULE, SMOOTHED
from ssjax.simulation import (
    Promise,
    Schedule,
    backlog_levels,
    promise,
    promised,
    replay,
    stacked,
    usual_levels,
)
from ssjax.stationary import Problem, net_stockout_cost


def _priced_like_target(problem: Problem, target: np.ndarray) -> Problem:
    """Without a stockout cost, the rule takes its safety factor from the fill-rate target."""
    with np.errstate(all="ignore"):
        implied = problem.holding_cost * target / (1 - target)
    implied = implied + problem.purchase_cost * problem.lost_sales
    is_free = (problem.stockout_cost == 0) | (net_stockout_cost(problem) == 0)
    return problem.replace(stockout_cost=np.where(is_free, implied, problem.stockout_cost))


class _Stage(NamedTuple):
    """Each row's policy at one origin."""

    status: np.ndarray
    levels: tuple[np.ndarray, ...]
    promise: Promise
    is_simulated: np.ndarray
    if_backlogged: tuple[np.ndarray, ...]  # the levels, for rows whose sales are lost


def _stage(items: Items) -> _Stage:
    solved = Results(items.given, [*POLICY, "cost", *MEASURES])
    find_policies(items, solved)
    is_set = solved.status <= Status.NO_DEMAND
    low, top = (np.where(is_set, solved.values[name], np.nan) for name in POLICY)
    cost, fill_rate = (np.where(is_set, solved.values[n], np.nan) for n in ("cost", "fill_rate"))
    for rows, problem in items.groups(is_set & (items.costs["discount_factor"] < 1)):
        packs = items.limits.pack_size[rows]
        cost[rows] = promise(
            problem, low[rows], top[rows], packs if (packs > 1).any() else None
        ).cost
    waiting = np.full((2, low.size), np.nan)
    for rows, problem in items.groups(is_set & items.searched):
        priced = _priced_like_target(problem, items.limits.fill_rate[rows])
        waiting[:, rows] = backlog_levels(priced)
    return _Stage(
        solved.status, (low, top), Promise(cost, fill_rate), solved.is_simulated, tuple(waiting)
    )


def _replay_items(items: Items, log: Log) -> Answer:
    assert items.recorded is not None and items.history is not None
    schedule = Schedule(items.history.shape[1], items.recorded.shape[1], items.fit.refit)
    statuses, stages, promises, simulated, waiting = zip(
        *map(_stage, items.refitted()), strict=True
    )
    compared = items.current is not None
    names = [*POLICY, "realised_demand", *REPLAYED["realised"], *RULE, *REPLAYED["rule"]]
    names += [*REPLAYED["current"], "saving", "saving_rank"] if compared else []
    names += [*PROMISED, *(name for rival in SMOOTHED for name in REPLAYED[rival])]
    names += REPLAYED["backlog_policy"] if error_column(items) else []
    results, own, if_backlogged = Results(items.given, names), stacked(stages), stacked(waiting)
    # A row that fails at any origin fails as a whole, and one with demand at any is replayed.
    worst, best = np.max(statuses, axis=0), np.min(statuses, axis=0)
    values, results.status = results.values, np.where(worst > Status.NO_DEMAND, worst, best)
    values |= dict(zip(POLICY, stages[0], strict=True))
    current = stacked([items.current]) if items.current else None
    if items.shares_orders:
        log.say("Each item is replayed by itself, and pays the supplier's cost on every order.")

    for rows, problem in items.groups(results.status == Status.SOLVED):
        history, target = items.recorded[rows], items.limits.fill_rate[rows]
        policies = usual_levels(history, schedule, _priced_like_target(problem, target))
        inherited = policies["rule"] if schedule.refit else None
        policies["realised"] = own[0][rows], own[1][rows]
        if items.searched[rows[0]]:
            policies["backlog_policy"] = if_backlogged[0][rows], if_backlogged[1][rows]
        if current:
            policies["current"] = current[0][rows], current[1][rows]
        for policy, levels in policies.items():
            packs = items.limits.pack_size[rows] if policy == "realised" else np.ones(rows.size)
            found = replay(history, schedule, problem, levels, inherited, packs).result
            for name in REPLAYED[policy]:
                values[name][rows] = getattr(found, name.removeprefix(f"{policy}_"))
            if policy == "realised":
                values["realised_demand"][rows] = found.demand
        for name, level in zip(RULE, policies["rule"], strict=True):
            values[name][rows] = np.where(np.isnan(values["rule_cost"][rows]), np.nan, level[:, 0])
    for name, each in zip(PROMISED, promised(items.recorded, schedule, promises), strict=True):
        values[name] = np.where(results.status == Status.SOLVED, each, np.nan)
    if compared:
        items.given.say_current_policy()
        values["saving"] = values["current_cost"] - values["realised_cost"]
        count_uncompared(results, log)
        log.warn(
            "If the current min and max were set during or after the scored periods, they had "
            "those sales in view, and the replay flatters them."
        )
    idle = results.status == Status.NO_DEMAND
    log.count("Items without demand in the fitted periods, which are not replayed", idle.sum())
    results.is_simulated = np.any(simulated, axis=0)
    columns = results.columns([*POLICY, *RULE], bool(error_column(items)))
    return Answer.of_items(items, columns, log)


def backtest_answers(source: Any, settings: Settings, log: Log, watch: Watch) -> Iterator[Answer]:
    if settings.past.train is None:
        raise InputError("a backtest needs --train N, the number of periods to fit on")
    settings = settings._replace(past=settings.past._replace(needed_by="a backtest"))
    start = "Each item starts the history at its order-up-to level."
    if refit := settings.fit.refit:
        start = (
            f"All sides inherit the rule of thumb's stock, and are refitted every {refit} periods. "
            "The levels and demand shown are the first."
        )
    log.say(f"{start} Costs are not discounted.")
    parts = read_parts(source, settings, log, watch)
    yield from ranked(_replay_items(items, log) for items in parts)
    log.close()
