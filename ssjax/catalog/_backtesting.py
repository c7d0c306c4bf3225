"""From a catalog with history to a replay of three policies for each item."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ssjax._columns import MEASURES, POLICY
from ssjax._log import InputError, Log
from ssjax._status import Status
from ssjax.catalog._current import count_uncompared, current_policies, has_current, ranked
from ssjax.catalog._items import Items
from ssjax.catalog._parts import Watch, read_parts
from ssjax.catalog._results import Answer, Results
from ssjax.catalog._settings import Settings
from ssjax.catalog._solving import find_policies
from ssjax.catalog.reading import REPLAYED, RULE
from ssjax.simulation import replay, usual_levels
from ssjax.stationary import Problem


def _priced_like_target(problem: Problem, target: np.ndarray) -> Problem:
    """Without a stockout cost, the rule takes its safety factor from the fill-rate target."""
    with np.errstate(all="ignore"):
        implied = problem.holding_cost * target / (1 - target)
    implied = implied + problem.purchase_cost * problem.lost_sales
    return problem.replace(
        stockout_cost=np.where(problem.stockout_cost == 0, implied, problem.stockout_cost)
    )


def _replay_items(items: Items, log: Log) -> Answer:
    assert items.recorded is not None and items.history is not None
    train = items.history.shape[1]
    solved = Results(items.given, [*POLICY, "cost", *MEASURES])
    find_policies(items, solved)
    compared = has_current(items)
    names = [*POLICY, "realised_demand", *REPLAYED[:3], *RULE, *REPLAYED[3:6]]
    results = Results(
        items.given, [*names, *([*REPLAYED[6:], "saving", "saving_rank"] if compared else [])]
    )
    values, results.status = results.values, solved.status
    values |= {name: solved.values[name] for name in POLICY}
    current = current_policies(items) if compared else None

    for rows, problem in items.groups(solved.status == Status.SOLVED):
        priced = _priced_like_target(problem, items.limits.fill_rate[rows])
        usual = usual_levels(items.history[rows], priced)
        policies: dict[str, Any] = {
            "realised": (*(values[name][rows] for name in POLICY), items.limits.pack_size[rows]),
            "rule": usual,
        }
        if current:
            policies["current"] = current[0][rows], current[1][rows]
        for policy, levels in policies.items():
            found = replay(items.recorded[rows], train, problem, *levels).result
            for measure in ("cost", "fill_rate", "stock_value"):
                values[f"{policy}_{measure}"][rows] = getattr(found, measure)
            if policy == "realised":
                values["realised_demand"][rows] = found.demand
        for name, level in zip(RULE, usual, strict=True):
            values[name][rows] = np.where(np.isnan(values["rule_cost"][rows]), np.nan, level)
    if compared:
        values["saving"] = values["current_cost"] - values["realised_cost"]
        count_uncompared(results, log)
    idle = results.status == Status.NO_DEMAND
    log.count("Items without demand in the fitted periods, which are not replayed", idle.sum())
    return items.answer(results.columns(whole=[*POLICY, *RULE]), log)


def backtest_answers(source: Any, settings: Settings, log: Log, watch: Watch) -> Iterator[Answer]:
    if settings.past.train is None:
        raise InputError("a backtest needs --train N, the number of periods to fit on")
    settings = settings._replace(past=settings.past._replace(needed_by="a backtest"))
    log.say("Each item starts the history at its order-up-to level. Costs are not discounted.")
    parts = read_parts(source, settings, log, watch)
    yield from ranked(_replay_items(items, log) for items in parts)
    log.close()
