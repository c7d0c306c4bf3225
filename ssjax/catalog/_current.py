"""A planner's own min and max, priced beside the optimum."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from ssjax._arrays import Array
from ssjax._log import Log
from ssjax._status import Status
from ssjax.catalog._items import Items
from ssjax.catalog._results import Answer, Results
from ssjax.catalog.reading import CURRENT
from ssjax.stationary import current_levels, evaluate


def has_current(items: Items) -> bool:
    return CURRENT.keys() <= items.given.matched.keys()


def current_policies(items: Items) -> tuple[Array, Array]:
    items.given.log.say("The current policy orders up to current_max at or below current_min.")
    return current_levels(*map(items.given.if_readable, CURRENT))


def count_uncompared(results: Results, log: Log) -> None:
    unpriced = (results.status == Status.SOLVED) & np.isnan(results.values["current_cost"])
    log.count("Rows whose current min and max are missing or unusable", unpriced.sum())


def price_current(items: Items, results: Results, log: Log) -> None:
    (low, top), values = current_policies(items), results.values
    for rows, problem in items.groups(results.status <= Status.NO_DEMAND):
        price: Any = evaluate
        if items.searched[rows[0]]:
            from ssjax.lost_sales import evaluate as price
        report = price(problem, low[rows], top[rows], throw=False)
        values["current_cost"][rows] = report.cost
        values["current_fill_rate"][rows] = report.fill_rate
    saving = values["current_cost"] - values["cost"]
    values["saving"] = np.where(abs(saving) < 1e-10 * abs(values["cost"]), 0.0, saving)
    values["saving"][items.unsold] = np.nan
    log.count("Items without a sale, for which no saving is counted", items.unsold.sum())
    count_uncompared(results, log)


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
