"""Items that share their supplier's orders. This is a heuristic.

A supplier is reviewed every R periods, and each review pays for an order. Its items then part, and
each has an exact (s, S) for that R, with its own fixed cost as that of a line. A supplier whose
items cost less when each is ordered by itself, and pays for the order alone, is left so.
"""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from ssjax._columns import MEASURES, POLICY
from ssjax._log import Log
from ssjax._status import Status
from ssjax.catalog._items import Items
from ssjax.catalog._results import Results
from ssjax.limits import reviewed
from ssjax.stationary import Evaluation, Problem
from ssjax.tables import PER_YEAR

_GROWTH = 1.25


def _intervals(longest: int) -> Generator[int, float, None]:
    """Intervals to try, each answered with its cost.

    The cost has valleys where R divides the time that a lot lasts, so a ladder climbs to twice the
    best R. Shrinking steps then close in on that.
    """
    costs, interval = dict[int, float](), 1

    def best() -> int:
        return min(costs, key=costs.__getitem__)

    while interval <= longest:
        costs[interval] = yield interval
        if interval > 2 * best():
            break
        interval = max(interval + 1, min(round(_GROWTH * interval), longest))
    step = max(best() // 8, 1)
    while step:
        near = (r for r in (best() - step, best() + step) if 1 <= r <= longest and r not in costs)
        if interval := next(near, 0):
            costs[interval] = yield interval
        else:
            step //= 2


def as_reviewed(items: Items, rows: np.ndarray, problem: Problem, interval: np.ndarray) -> Problem:
    return reviewed(problem.replace(fixed_cost=items.line_cost[rows]), interval[rows])


def by_period(report: Evaluation, interval: np.ndarray) -> Evaluation:
    """The measures of a problem that is `as_reviewed`, with its orders counted a period."""
    return report.replace(
        orders_per_period=report.orders_per_period / interval,
        mean_order_size=report.mean_order_size * interval,
    )


def _solved(items: Items, interval: np.ndarray) -> Results:
    """The rows whose interval is above zero. Any that fails has a NaN cost."""
    found = Results(items.given, [*POLICY, "cost", *MEASURES])
    for chosen, solver in items.limits.solvers():
        for rows, problem in items.groups(chosen & (interval > 0)):
            priced = solver(as_reviewed(items, rows, problem, interval), rows).result
            found.store(rows, priced.solution, [*POLICY, "cost"])
            found.store(rows, by_period(priced.evaluation, interval[rows]), MEASURES)
    return found


class _Part(NamedTuple):
    items: Items
    results: Results
    order: np.ndarray  # the number of the order that each row could share, or -1


def _numbered(pairs: list[tuple[Items, Results]], log: Log) -> tuple[list[_Part], np.ndarray]:
    """The parts, and the cost of each order that two rows or more could share."""
    frames = []
    for items, results in pairs:
        supply, solved = items.part.supply, results.status == Status.SOLVED
        assert supply and supply.order_cost is not None
        is_plain = ~items.given.lost_sales() & (items.costs["discount_factor"] == 1)
        log.count(
            "Rows with lost sales or discounting, which are ordered apart",
            (solved & ~is_plain).sum(),
        )
        fee = np.where(solved & is_plain, supply.order_cost, 0.0)
        frames.append(pl.DataFrame({"order": supply.orders, "fee": fee}))
    rows = pl.concat(frames)
    orders = (
        rows.drop_nulls().filter(pl.col("fee") > 0).group_by(pl.all(), maintain_order=True).len()
    )
    orders = orders.filter(pl.col("len") > 1).with_row_index()
    numbers = rows.join(orders, ["order", "fee"], "left", maintain_order="left")["index"]
    ends = np.cumsum([frame.height for frame in frames])[:-1]
    split = np.split(numbers.cast(pl.Int64).fill_null(-1).to_numpy(), ends)
    return [_Part(*pair, own) for pair, own in zip(pairs, split, strict=True)], orders[
        "fee"
    ].to_numpy()


def _sums(parts: list[_Part], values: Iterator[np.ndarray], count: int) -> np.ndarray:
    """Of each order's rows."""
    pairs = zip(parts, values, strict=True)
    return np.sum([np.bincount(p.order + 1, own, count + 1)[1:] for p, own in pairs], axis=0)


def _of_rows(part: _Part, values: np.ndarray) -> np.ndarray:
    """A value of each row's order, and zero for a row without one."""
    return np.append(values, 0)[part.order]


def _search(parts: list[_Part], fees: np.ndarray, longest: int) -> tuple[np.ndarray, np.ndarray]:
    """Each order's interval, which is 0 for ordering apart, and its saving. Policies are stored."""
    apart = _sums(parts, (part.results.values["cost"] for part in parts), fees.size)
    searches = [_intervals(longest) for _ in fees]
    least, chosen, tried = apart.copy(), np.zeros(fees.size), np.array([*map(next, searches)])
    while tried.any():
        found = [_solved(part.items, _of_rows(part, tried)) for part in parts]
        costs = _sums(parts, (own.values["cost"] for own in found), fees.size)
        costs = np.nan_to_num(costs + fees / np.maximum(tried, 1), nan=np.inf)
        is_better = (tried > 0) & (costs < least * (1 - 1e-11))
        least[is_better], chosen[is_better] = costs[is_better], tried[is_better]
        for part, own in zip(parts, found, strict=True):
            rows = _of_rows(part, is_better) > 0
            for name, values in own.values.items():
                part.results.values[name][rows] = values[rows]
        for number in np.flatnonzero(tried):
            try:
                tried[number] = searches[number].send(costs[number])
            except StopIteration:
                tried[number] = 0
    return chosen, apart - least


def share_orders(pairs: list[tuple[Items, Results]], log: Log) -> None:
    """Improve on policies that were solved apart. An order's cost is split among its lines."""
    for _, results in pairs:
        results.values["cost_apart"] = results.values["cost"].copy()
    parts, fees = _numbered(pairs, log)
    chosen, savings = _search(parts, fees, PER_YEAR[pairs[0][0].given.period or "day"])
    lines = _sums(parts, (part.results.values["orders_per_period"] for part in parts), fees.size)
    for part in parts:
        values, interval = part.results.values, _of_rows(part, chosen)
        each = _of_rows(part, (chosen > 0) * fees / np.maximum(chosen, 1) / lines)
        part.results.order_share = np.where(interval > 0, each * values["orders_per_period"], 0.0)
        values["review_interval"] = np.where(interval > 0, interval, np.nan)
        for name in ("cost", "cost_of_ordering"):
            values[name] += part.results.order_share
    apart = sum(np.nansum(results.values["cost_apart"]) for _, results in pairs)
    if not chosen.any():
        log.say("No supplier's items cost less on shared reviews, so all are ordered apart.")
        return
    log.say(
        f"Shared orders save {savings.sum():,.2f} a period, or {savings.sum() / apart:.1%} of the "
        f"{apart:,.2f} that ordering apart costs, with {(chosen > 0).sum():,} of {fees.size:,} "
        "suppliers reviewed every review_interval periods. That is a heuristic: every review is "
        "charged for an order, and the best joint policy can cost less."
    )
