"""Reads a forecast as a table with one row for each item and period."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ssjax._log import InputError, Log, quoted
from ssjax.catalog.reading._added import earlier_results
from ssjax.catalog.reading._duplicates import Duplicates
from ssjax.catalog.reading._history import fail_unreadable, find_span
from ssjax.catalog.reading._matching import match_columns, missing, refuse_unknown_fields
from ssjax.catalog.reading._names import LIMITS, PLAN, headings
from ssjax.catalog.reading._quantities import SHARES, TEXT_FIELDS, Quantities
from ssjax.catalog.reading._reading import Hints, Reading
from ssjax.tables import (
    PER_YEAR,
    TIME_OF_DAY,
    Layout,
    NumberReader,
    Table,
    month_number,
    parse_dates,
    period_numbers,
    read_tables,
    spacing,
    time_unit,
    words,
)


class Forecast(NamedTuple):
    table: Table
    given: Quantities
    order: np.ndarray  # the rows, item by item and each item's in time order
    starts: np.ndarray  # where each item begins in `order`


def _unused(name: str, table: Table) -> str:
    return _unused(f"plan_{name}", table) if name in table.frame.columns else name


def _lengthened(
    table: Table, columns_asked: str, order: str | None, numbers: NumberReader, log: Log
) -> tuple[Table, dict[str, str], str | None]:
    """A row for each period of a wide table, its two new columns, and its period if dated."""
    span = find_span(table, columns_asked, "--forecast", order, log)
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


def _unwrapped(numbers: np.ndarray, items: np.ndarray, unit: str | None) -> np.ndarray:
    """Numbers within a year, counted on past New Year for items whose rows run through it."""
    if unit not in ("week", "month", "quarter") or not numbers.size:
        return numbers
    order = np.argsort(items, kind="stable")
    own, same = numbers[order], np.diff(items[order]) == 0
    last = PER_YEAR[unit] + np.array([0, unit == "week"])
    follows = (np.diff(own) == 1) | ((own[1:] == 1) & np.isin(own[:-1], last))
    running = ~np.isin(items, items[order][1:][same & ~follows]) & ~np.isnan(numbers)
    return np.where(running, np.argsort(order), numbers)


def _period_numbers(
    table: Table, column: str, items: np.ndarray, hints: Hints, log: Log
) -> tuple[np.ndarray | None, str | None]:
    """Consecutive periods as consecutive numbers, NaN if unreadable, and their length if known."""
    text, unit = table.text(column).str.replace(TIME_OF_DAY, ""), time_unit(column)
    labels = text.drop_nulls().unique(maintain_order=True).to_list()
    found = parse_dates(labels, hints.date_order, regular=True, unit=unit)
    period = spacing(found) or hints.period or next((d.unit for d in found if d), None)
    months = pl.Series(list(map(month_number, labels)), dtype=pl.Float64)
    counted = pl.Series(labels, dtype=pl.String).str.extract(r"^\D*(\d+)(?:\.0+)?$").cast(float)
    if is_dated := period and 2 * sum(map(bool, found)) > len(labels):
        numbered = period_numbers(found, period or "day").astype(float)
        numbered[numbered < 0] = np.nan
    elif 2 * months.count() > len(labels):
        numbered, period = months.to_numpy(), "month"
    elif 2 * counted.count() > len(labels):
        numbered, period = counted.to_numpy(), unit
    else:
        log.warn(f"Column {quoted(column)} has no dates, so each item's rows are taken as given.")
        return None, unit
    log.say(f"Each item's periods are put in the order of column {quoted(column)}.")
    numbers = text.replace_strict(
        labels, numbered, default=None, return_dtype=pl.Float64
    ).to_numpy()
    table.fail_cells(np.isnan(numbers), column, "is not a period")
    return numbers if is_dated else _unwrapped(numbers, items, period or hints.period), period


def _refuse_likely_keys(table: Table, unused: list[str], settled: set[str]) -> None:
    """Stop rather than run several items together, or periods in the wrong order."""
    for name in unused:
        timed = time_unit(name) or {"period", "date"} & set(words(name))
        if ("date" if timed else "item") in settled:
            continue
        field, distinct = "period" if timed else "item", table.text(name).n_unique()
        if distinct > 1 and (timed or distinct < table.frame.height):
            raise InputError(
                f"there is no {field} column: add --column {quoted(f'{field}={name}', 200)} if "
                f"that is it, or --column {field}= if there is none"
            )


def _item_numbers(table: Table, column: str | None, log: Log) -> np.ndarray:
    if column is None:
        log.say("There is no item column, so all the rows are one item.")
        return np.zeros(table.frame.height)
    codes = table.text(column)
    table.fail_cells(codes.is_null().to_numpy(), column, "is empty")
    return codes.rank("dense").fill_null(0).to_numpy().astype(np.int64)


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


def read_forecast(
    source: Any, layout: Layout, hints: Hints, span: str | None, log: Log
) -> Forecast:
    """The forecast in the columns of `span`, or else in one column with a row a period."""
    asked = dict(hints.columns)
    if "period" in asked:
        asked["date"] = asked.pop("period")
    refuse_unknown_fields(asked, [*PLAN, "period"])
    table = Table.joined(list(read_tables(source, headings(PLAN, hints.columns), layout, log)))
    numbers, period = NumberReader(hints.decimal, log), None
    earlier = earlier_results(table, keep_demand=not span)
    for name in table.frame.columns:
        if name.strip().lower() in LIMITS.keys() - PLAN.keys():
            log.warn(f"Column {quoted(name)} is not used: a plan cannot keep to that limit.")
    if span:
        table, new, period = _lengthened(table, span, hints.date_order, numbers, log)
        asked |= new
    matched = match_columns(table, PLAN, asked, log, earlier)
    if "demand_mean" not in matched:
        hint = missing(table, {"demand_mean": "-"})
        raise InputError(f"{hint}. For one column a period, add --forecast FIRST:LAST")

    items, times = table.rows, None
    dated = None if span else matched.get("date")
    if not span:
        unused = [n for n in table.frame.columns if n not in (*matched.values(), *earlier)]
        _refuse_likely_keys(table, unused, {*matched, *asked})
        items = _item_numbers(table, matched.get("item"), log)
        if dated:
            times, period = _period_numbers(table, dated, items, hints, log)
        else:
            log.say("There is no period column, so each item's rows are taken in the order given.")
    elif "item" in matched:
        duplicates = Duplicates(log)
        duplicates.add(table.text(matched["item"]).gather(np.unique(items, return_index=True)[1]))
        duplicates.report()
    if times is None:
        times, dated = np.arange(table.frame.height, dtype=float), None
    groups = {field: [name] for field, name in matched.items() if field not in TEXT_FIELDS}
    cells = numbers.read(table, groups, SHARES)
    given = Quantities(table, Reading.of(matched, earlier, period, hints, log), cells, hints, log)
    given.require("holding_cost", "stockout_cost", "fixed_cost")
    order, starts = _arranged(table, items, times, dated)
    return Forecast(table, given, order, starts)
