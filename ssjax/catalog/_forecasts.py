"""Reads a forecast as a table with one row for each item and period."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ssjax.catalog import _dates as dates
from ssjax.catalog._frames import tables_of
from ssjax.catalog._history import fail_unreadable, find_span
from ssjax.catalog._log import CatalogError, Log, quoted
from ssjax.catalog._matching import match_columns, missing, refuse_unknown_fields
from ssjax.catalog._names import PLAN, time_unit
from ssjax.catalog._numbers import NumberReader
from ssjax.catalog._options import PlanOptions
from ssjax.catalog._quantities import SHARES, TEXT_FIELDS, Quantities
from ssjax.catalog._results import earlier_results
from ssjax.catalog._table import Table


class Forecast(NamedTuple):
    table: Table
    given: Quantities
    order: np.ndarray  # the rows, item by item and each item's in time order
    starts: np.ndarray  # where each item begins in `order`
    earlier: list[str]


def _unused(name: str, table: Table) -> str:
    return _unused(f"plan_{name}", table) if name in table.frame.columns else name


def _lengthened(
    table: Table, options: PlanOptions, numbers: NumberReader, log: Log
) -> tuple[Table, dict[str, str], str | None]:
    """A row for each period of a wide table, its two new columns, and its period if dated."""
    span = find_span(table, options.forecast or "", "--forecast", options.date_order, log)
    cells = numbers.read(table, {"forecast": span.columns})["forecast"]
    fail_unreadable(table, span.columns, cells)
    for index in np.flatnonzero(cells.blank.any(axis=0)):
        table.fail_cells(cells.blank[:, index], span.columns[index], "is empty")
    new = {"date": _unused("period", table), "demand_mean": _unused("forecast", table)}
    height, count = cells.values.shape
    source = np.repeat(np.arange(height), count)
    columns = {c.name: c.gather(source) for c in table.frame.drop(span.columns)}
    columns[new["date"]] = pl.Series(span.columns).gather(np.tile(np.arange(count), height))
    columns[new["demand_mean"]] = pl.Series(cells.values.ravel(), nan_to_null=True)
    places = {name: -1 - index for index, name in enumerate(new.values())}
    long = dataclasses.replace(
        table,
        frame=pl.DataFrame(columns),
        rows=table.rows[source],
        positions=table.positions | places,
        faults={
            row * count + t: fault for row, fault in table.faults.items() for t in range(count)
        },
        parsed={},
    )
    return long, new, span.period


def _period_numbers(
    table: Table, column: str, options: PlanOptions
) -> tuple[np.ndarray, str | None]:
    """Consecutive periods as consecutive numbers, NaN if unreadable, and their length if known."""
    text = table.text(column).str.replace(dates.TIME_OF_DAY, "")
    labels = text.drop_nulls().unique(maintain_order=True).to_list()
    found = dates.parse_dates(labels, options.date_order, regular=True)
    period = dates.spacing(found) or options.period
    counted = pl.Series(labels, dtype=pl.String).str.extract(r"^\D*(\d+)(?:\.0+)?$").cast(float)
    if period and 2 * sum(map(bool, found)) > len(labels):
        numbered = dates.period_numbers(found, period).astype(float)
        numbered[numbered < 0] = np.nan
    elif 2 * counted.count() > len(labels):
        numbered, period = counted.to_numpy(), None
    else:  # names such as "spring" are in the order in which they first appear
        numbered, period = np.arange(len(labels), dtype=float), None
    numbers = text.replace_strict(
        labels, numbered, default=None, return_dtype=pl.Float64
    ).to_numpy()
    table.fail_cells(np.isnan(numbers), column, "is not a period")
    return numbers, period or time_unit(column)


def _arranged(
    table: Table, items: np.ndarray, times: np.ndarray, column: str | None
) -> tuple[np.ndarray, np.ndarray]:
    order = np.lexsort((times, items))
    same, steps = np.diff(items[order]) == 0, np.diff(times[order])
    for wrong, complaint in ((steps == 0, "is repeated"), (steps > 1, "follows a missing period")):
        if column:
            where = np.isin(np.arange(items.size), order[1:][same & wrong])
            table.fail_cells(where, column, f"{complaint} for this item")
    return order, np.flatnonzero(np.append(True, ~same))[: items.size]


def read_forecast(source: Any, options: PlanOptions, log: Log) -> Forecast:
    options.check()
    asked = options.columns()
    if "period" in asked:
        asked["date"] = asked.pop("period")
    refuse_unknown_fields(asked, [*PLAN, "period"])
    table = Table.joined(list(tables_of(source, PLAN, options, log)))
    numbers, earlier, period = NumberReader(options.decimal, log), earlier_results(table), None
    if options.forecast:
        table, new, period = _lengthened(table, options, numbers, log)
        asked |= new
    matched = match_columns(table, PLAN, asked, log, earlier)
    if "demand_mean" not in matched:
        hint = missing(table, {"demand_mean": "-"})
        raise CatalogError(f"{hint}. For one column a period, add --forecast FIRST:LAST")

    times = np.arange(table.frame.height, dtype=float)
    items, dated = table.rows, None if options.forecast else matched.get("date")
    if dated:
        times, period = _period_numbers(table, dated, options)
        log.say(f"Each item's periods are put in the order of column {quoted(dated)}.")
    elif not options.forecast:
        log.say("There is no period column, so each item's rows are taken in the order given.")
    if not options.forecast and "item" in matched:
        codes = table.text(matched["item"])
        table.fail_cells(codes.is_null().to_numpy(), matched["item"], "is empty")
        items = codes.rank("dense").fill_null(0).to_numpy().astype(np.int64)
    elif not options.forecast:
        log.say("There is no item column, so all the rows are one item.")
        items = np.zeros(table.frame.height)
    groups = {field: [name] for field, name in matched.items() if field not in TEXT_FIELDS}
    given = Quantities(table, matched, numbers.read(table, groups, SHARES), options, log, period)
    given.require("holding_cost", "stockout_cost", "fixed_cost")
    order, starts = _arranged(table, items, times, dated)
    return Forecast(table, given, order, starts, earlier)
