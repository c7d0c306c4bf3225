"""Policies to order by: just solved, or read from a file."""

import dataclasses

import numpy as np
import polars as pl

from ssjax._columns import MEASURES, POLICY
from ssjax._log import Log
from ssjax._status import Status
from ssjax.catalog._results import Answer
from ssjax.catalog.ordering._orders import Ordered
from ssjax.catalog.ordering._policies import open_policies
from ssjax.catalog.ordering._rule import Rules
from ssjax.catalog.reading import Hints, Quantities, keys_of, lead_time_demand
from ssjax.tables import Table


def from_solving(answer: Answer) -> Ordered:
    items, added = answer.items, answer.added
    assert items and items.part.stock
    low, top = (added[name].cast(pl.Float64).to_numpy() for name in POLICY)
    limits, part = items.limits, items.part
    only_below = np.full(low.size, items.given.orders_only_below)
    return Ordered(
        answer,
        Rules(low, top, limits.pack_size, limits.min_order, limits.max_level, only_below),
        {name: added[name].to_numpy() for name in MEASURES} | items.for_orders(),
        added["distribution"].to_numpy(),
        items.part.stock,
        part.supply,
        items.given.reading.earlier,
    )


def _rules(given: Quantities) -> Rules:
    table, columns = given.table, given.matched
    if levels := given.current_policy():
        given.say_current_policy()
        names = columns["current_min"], columns["current_max"]
        fields = "current_min", "current_max"
    else:
        levels, names, fields = (
            (given.if_readable(POLICY[0]), given.if_readable(POLICY[1])),
            POLICY,
            POLICY,
        )
    for field, name in zip(fields, names, strict=True):
        table.fail_cells(given.cells[field].blank[:, 0], name, "is empty")
        table.fail_cells(~(np.abs(given.if_readable(field)) < 1e15), name, "is not a number")
    table.fail_cells(~(levels[0] < levels[1]), names[0], "is not below the level to order up to")
    field = "pack_size" if given.ways("pack_size") else "order_multiple"
    pack, least = (given.get(name, 0.0, needed=False) for name in (field, "min_order"))
    for name, is_wrong in ((field, (pack < 0) | (pack % 1 > 0)), ("min_order", least < 0)):
        table.fail(is_wrong, lambda row, name=name: f"{name} must be a whole number of units")  # type: ignore[misc]
    if not given.ways(field):
        given.log.say("There is no pack size, so orders are in single units (--pack-size).")
    most = given.get("max_level", np.inf, needed=False)
    return Rules(
        levels[0],
        levels[1],
        np.maximum(pack, 1.0),
        least,
        most,
        np.full(most.size, given.orders_only_below),
    )


def _lead_time_demand(given: Quantities) -> dict[str, np.ndarray]:
    """From the columns that it was solved from. It is NaN where they do not say."""
    mean, spread = given.get("demand_mean", needed=False), given.lead_time_sd()
    variance = given.get("demand_variance", needed=False)
    if given.ways("demand_mean") and not given.ways("lead_time"):
        given.log.say("There is no lead time, so orders arrive at once (--lead-time).")
    return lead_time_demand(
        mean,
        np.where(np.isnan(variance), mean, variance),
        given.get("persistent_error", 0.0, needed=False),
        given.get("lead_time", np.nan if given.ways("lead_time") else 0.0, needed=False),
        0.0 if spread is None else spread,
    )


def _outcomes(table: Table, rules: Rules, is_result: bool) -> dict[str, pl.Series]:
    """Each row's status and note. A row that could not be solved keeps those that say why."""
    status = np.where(table.usable, Status.SOLVED.label, Status.INVALID.label).astype(object)
    notes = np.array(list(map(table.faults.get, range(status.size))), object)
    if is_result:
        old, why = (table.text(name).to_numpy() for name in ("status", "note"))
        is_unsolved = np.isnan(rules.low) & (why != None)  # noqa: E711
        status = np.where(
            is_unsolved | (table.usable & (old == Status.NO_DEMAND.label)), old, status
        )
        notes = np.where(is_unsolved, why, notes)
    return {
        "status": pl.Series(status.tolist(), dtype=pl.String),
        "note": pl.Series(notes.tolist(), dtype=pl.String),
    }


def from_policies(table: Table, hints: Hints, match_codes: str | None, log: Log) -> Ordered:
    with log.reading():
        reader = open_policies(table, hints, match_codes, log)
        table = reader.rows_of(table)
        given = Quantities(table, reader.reading, reader.numbers, reader.hints, log)
        rules, (stock, supply) = _rules(given), reader.stock_and_supply(given)
        known = {name: given.get(name, needed=False) for name in MEASURES}
        recorded = "lead_time_demand", "lead_time_demand_sd"
        if given.ways(recorded[0]):
            known |= {name: given.get(name, needed=False) for name in recorded}
        else:
            known |= _lead_time_demand(given)
        price = "unit_value" if given.ways("unit_value") else "purchase_cost"
        known["unit_value"] = given.get(price, needed=False)
        reader.duplicates.add(keys_of(table, given.matched), log)
        reader.duplicates.report(log)
    log.flush()
    assert stock
    is_result = POLICY[0] in given.matched
    answer = Answer.of(given, _outcomes(table, rules, is_result), log)
    has_shapes = is_result and "distribution" in table.frame.columns
    shape = table.text("distribution").to_numpy() if has_shapes else np.array("")
    return Ordered(
        dataclasses.replace(answer, suppliers=supply.names if supply else None),
        rules._replace(
            low=np.where(table.usable, rules.low, np.nan),
            top=np.where(table.usable, rules.top, np.nan),
        ),
        known,
        shape,
        stock,
        supply,
        given.reading.earlier,
    )
