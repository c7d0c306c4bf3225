"""The columns that an order adds to a catalog's policies."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ssjax._log import Log, listed
from ssjax._status import Status
from ssjax.catalog._results import Answer
from ssjax.catalog.ordering._risk import chance_above
from ssjax.catalog.ordering._rule import Rules
from ssjax.catalog.ordering._top_up import Lines, topped_up
from ssjax.catalog.reading import STOCK, Stock, Supply, named


class Ordered(NamedTuple):
    """A part of a catalog, with all that its orders depend on."""

    answer: Answer
    rules: Rules
    known: Mapping[str, np.ndarray]  # the measures and those of `RECORDED`, or NaN
    shape: np.ndarray  # the name of each row's distribution
    stock: Stock
    supply: Supply | None
    earlier: list[str]  # the columns of an earlier result that are replaced


def _lines(part: Ordered, position: np.ndarray) -> Lines:
    """The costs are those that the measures imply. Without any, a lot lasts one period."""
    known, price = part.known, part.known["unit_value"]
    with np.errstate(all="ignore"):
        demand = known["mean_order_size"] * known["orders_per_period"]
        holding = known["cost_of_holding"] / known["mean_stock"]
        rates = (holding / price)[np.isfinite(holding / price) & (known["mean_stock"] > 1e-6)]
    usual = price * (np.median(rates) if rates.size else 1.0)
    demand = np.where(np.isnan(demand), part.rules.top - part.rules.low, demand)
    return Lines(
        part.rules, position, price, demand, np.where(known["mean_stock"] > 1e-6, holding, usual)
    )


def _mapped(function: Any, *lines: Lines) -> Lines:
    rules = Rules(*map(function, *(own.rules for own in lines)))
    return Lines(rules, *map(function, *(own[1:] for own in lines)))


def _top_up(parts: list[Ordered], lines: Lines, quantity: np.ndarray, log: Log) -> np.ndarray:
    supplies = [part.supply for part in parts if part.supply]
    least = np.concatenate([own.min_value for own in supplies if own.min_value is not None])
    orders = pl.concat(own.orders for own in supplies).to_frame("order").with_row_index()
    quantity, short, unpriced = quantity.copy(), [], []
    for order, indexes in orders.drop_nulls().group_by("order", maintain_order=True).all().rows():
        rows = np.array(indexes)
        own, wanted = _mapped(lambda values: values[rows], lines), least[rows].max()  # noqa: B023
        is_placed, value = quantity[rows] > 0, np.nansum(quantity[rows] * own.price)
        if not is_placed.any() or value >= wanted * (1 - 1e-12):
            continue
        if np.isnan(own.price[is_placed]).any():
            unpriced.append(named(order))
            continue
        if (more := topped_up(own, quantity[rows], wanted - value)) is not None:
            quantity[rows] = more
        else:
            short.append(named(order))
    if unpriced:
        log.warn(f"Orders with {listed(unpriced)} lack a price, so they are not topped up.")
    if short:
        log.warn(f"Orders with {listed(short)} cannot reach the least value within max_level.")
    return quantity


def _extended(
    part: Ordered, position: np.ndarray, due: np.ndarray, quantity: np.ndarray, log: Log
) -> Answer:
    answer, known, supply = part.answer, part.known, part.supply
    demand = known["lead_time_demand"], known["lead_time_demand_sd"]
    values = {
        "position": position,
        "order_quantity": quantity,
        "order_value": np.where(quantity == 0, 0.0, quantity * known["unit_value"]),
        "brought_forward": quantity - due,
        "stockout_chance": chance_above(position, *demand, part.shape),
        "excess_stock": np.maximum(position - part.rules.top, 0.0),
    }
    if not (supply and supply.min_value is not None):
        del values["brought_forward"]
    columns = {name: pl.Series(own, nan_to_null=True) for name, own in values.items()}
    columns |= {
        n: columns[n].cast(pl.Int64) for n in ("order_quantity", "brought_forward") if n in columns
    }
    status, note = answer.added["status"].clone(), answer.added["note"].clone()
    faults = {row: text for row, text in sorted(part.stock.faults.items()) if note[row] is None}
    if faults:
        status.scatter(list(faults), Status.INVALID.label)
        note.scatter(list(faults), list(faults.values()))
    policy = answer.added.drop("status", "note").to_dict()
    # The stock that an earlier order joined to its result is out of date.
    stale = STOCK if part.stock.joined and "order_quantity" in part.earlier else ()
    kept = {name: shown for name, shown in answer.kept.items() if name not in stale}
    added = part.stock.joined | policy | columns | {"status": status, "note": note}
    return dataclasses.replace(answer, kept=kept).with_columns(added, log)


def with_orders(parts: list[Ordered], log: Log) -> list[Answer]:
    """Each part's answer, with its order."""
    positions = [part.stock.position(log) for part in parts]
    dues = [part.rules.order(own) for part, own in zip(parts, positions, strict=True)]
    quantities = dues
    if (supply := parts[0].supply) and supply.min_value is not None:
        lines = _mapped(lambda *values: np.concatenate(values), *map(_lines, parts, positions))
        ends = np.cumsum([own.size for own in dues])[:-1]
        quantities = np.split(_top_up(parts, lines, np.concatenate(dues), log), ends)
    if "review_interval" in (*parts[0].answer.added.columns, *parts[0].answer.kept):
        log.say("Today is taken to be a day of review for every supplier: --where picks some.")
    answers = [_extended(*own, log) for own in zip(parts, positions, dues, quantities, strict=True)]
    for name in {*STOCK, "position", "excess_stock"} & set(answers[0].added.columns):
        if all((answer.added[name] % 1 == 0).all() for answer in answers):
            for answer in answers:
                answer.added = answer.added.cast({name: pl.Int64})
    return answers
