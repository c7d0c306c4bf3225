"""A planner's own min and max, priced beside the optimum."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from ssjax._columns import POLICY
from ssjax._log import Log
from ssjax._min_max import as_min_max
from ssjax._records import select
from ssjax._status import Status
from ssjax.catalog._items import Items
from ssjax.catalog._results import Answer, Results
from ssjax.catalog._suppliers import as_reviewed, by_period
from ssjax.catalog.reading import CURRENT, MIN_MAX
from ssjax.stationary import Problem, evaluate


def count_uncompared(results: Results, log: Log) -> None:
    unpriced = (results.status == Status.SOLVED) & np.isnan(results.values["current_cost"])
    log.count("Rows whose current min and max are missing or unusable", unpriced.sum())


def _evaluated(
    items: Items, rows: np.ndarray, problem: Problem, pack_size: np.ndarray | None = None
) -> Any:
    assert items.current
    price: Any = evaluate
    if items.searched[rows[0]]:
        from ssjax.lost_sales import evaluate as price
    low, top = (level[rows] for level in items.current)
    return price(problem, low, top, pack_size=pack_size, throw=False)


def _keep(items: Items, results: Results, share: float) -> None:
    """Put the current policy in place of the best, where it is allowed and nearly as cheap."""
    assert items.current
    (low, top), values, limits = items.current, results.values, items.limits
    interval = values.get("review_interval", np.full(low.size, np.nan))
    is_packed, is_shared, most = limits.pack_size > 1, interval > 0, (1 + share) * values["cost"]
    most += 1e-10 * abs(most)
    hopeful = (top - low >= limits.min_order) & (top <= limits.max_level)
    hopeful &= (low >= limits.min_reorder_point) & (results.status <= Status.NO_DEMAND)
    hopeful &= is_packed | is_shared | (values["current_cost"] <= most)
    values["is_kept"][:] = False
    for shared in (False, True):
        for rows, problem in items.groups(hopeful & (is_shared == shared)):
            problem = as_reviewed(items, rows, problem, interval) if shared else problem
            packs = limits.pack_size[rows] if is_packed[rows].any() else None
            report = _evaluated(items, rows, problem, packs)
            report = by_period(report, interval[rows]) if shared else report
            fee = results.order_share[rows]
            report = report.replace(
                cost=report.cost + fee, cost_of_ordering=report.cost_of_ordering + fee
            )
            kept = (report.cost <= most[rows]) & (
                report.fill_rate >= limits.fill_rate[rows] - 1e-11
            )
            names = values.keys() & vars(report).keys() - set(POLICY)
            results.store(rows[kept], select(report, kept), names)
            values["is_kept"][rows[kept]] = True
    for name, level in zip(POLICY, items.current, strict=True):
        values[name] = np.where(values["is_kept"] > 0, level, values[name])


def price_current(items: Items, results: Results, keep_within: float | None, log: Log) -> None:
    values = results.values
    items.given.say_current_policy()
    for rows, problem in items.groups(results.status <= Status.NO_DEMAND):
        report = _evaluated(items, rows, problem)
        values["current_cost"][rows] = report.cost
        values["current_fill_rate"][rows] = report.fill_rate
    if keep_within is not None:
        _keep(items, results, keep_within)
    saving = values["current_cost"] - values["cost"]
    values["saving"] = np.where(abs(saving) < 1e-10 * abs(values["cost"]), 0.0, saving)
    values["saving"][items.unsold] = np.nan
    log.count("Items without a sale, for which no saving is counted", items.unsold.sum())
    count_uncompared(results, log)


def write_min_max(items: Items, results: Results) -> None:
    """The levels as the user's system takes them. Kept ones stay as they were typed."""
    values = results.values
    levels = as_min_max(values[POLICY[0]], values[POLICY[1]], items.given.orders_only_below)
    for name, own, level in zip(MIN_MAX, CURRENT, levels, strict=True):
        if "is_kept" in values:
            typed = items.given.if_readable(own)
            level = np.where((values["is_kept"] > 0) & (typed % 1 == 0), typed, level)
        values[name] = level


def ranked(answers: Iterator[Answer]) -> Iterator[Answer]:
    """The answers with any `saving_rank` filled in, which takes them all into memory."""
    first = next(answers)
    if "saving" not in first.added.columns:
        yield from itertools.chain([first], answers)
        return
    parts = [first, *answers]
    savings = pl.concat(part.added["saving"] for part in parts)
    ranks = savings.rank("ordinal", descending=True).cast(pl.Int64)
    for part in parts:
        own, ranks = ranks.head(part.added.height), ranks.slice(part.added.height)
        part.added = part.added.with_columns(saving_rank=own)
        yield part
