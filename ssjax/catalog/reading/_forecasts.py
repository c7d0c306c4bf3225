"""Reads a forecast as a table with one row for each item and period."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ssjax._log import InputError, Log, quoted
from ssjax.catalog.reading._added import earlier_results
from ssjax.catalog.reading._hints import Hints
from ssjax.catalog.reading._history import fail_unreadable
from ssjax.catalog.reading._keys import Duplicates, keys_of
from ssjax.catalog.reading._matching import (
    candidates,
    match_columns,
    missing,
    refuse_unknown_fields,
    say_columns,
)
from ssjax.catalog.reading._quantities import Quantities
from ssjax.catalog.reading._reading import reading_of
from ssjax.catalog.reading._sample import Sample
from ssjax.catalog.reading._selection import Condition, Selection
from ssjax.catalog.reading._span import find_span
from ssjax.catalog.reading.lines import date_labels, with_year
from ssjax.catalog.reading.stock import STOCK_KEYS, Stock, StockFile, stock_columns
from ssjax.catalog.reading.vocabulary import (
    CATALOG,
    HISTORY,
    ITEM_TIERS,
    LIMITS,
    PLAN,
    STOCK,
    headings,
    tier,
)
from ssjax.tables import (
    PER_YEAR,
    TIME_OF_DAY,
    Layout,
    NumberReader,
    Table,
    month_numbers,
    period_label,
    period_numbers,
    read_dates,
    read_tables,
    spacing,
    time_unit,
    unit_by_period,
    words,
)


class Forecast(NamedTuple):
    table: Table
    given: Quantities
    order: np.ndarray  # the rows, item by item and each item's in time order
    starts: np.ndarray  # where each item begins in `order`
    stock: Stock | None = None  # of each item, on its first row


def _unused(name: str, table: Table) -> str:
    return _unused(f"plan_{name}", table) if name in table.frame.columns else name


def _lengthened(
    table: Table, text: str, hints: Hints, numbers: NumberReader, log: Log
) -> tuple[Table, dict[str, str], str | None]:
    """A row for each period of a wide table, its two new columns, and its period if dated."""
    span, spanned = find_span(Sample(table), text, "--forecast", hints, log)
    cells = numbers.read(table, {"forecast": span.columns})["forecast"]
    fail_unreadable(table, span.columns, cells)
    blank = cells.blank if (cells.values == 0).any() else cells.blank & ~cells.dashed
    for index in np.flatnonzero(blank.any(axis=0)):
        table.fail_cells(blank[:, index], span.columns[index], "is empty")
    values, labels = (
        span.in_periods(np.where(cells.blank & ~blank, 0.0, cells.values)),
        span.columns,
    )
    count = values.shape[1]
    if span.shares is not None and span.period:
        dated = [] if span.numbers is None else span.numbers.tolist()
        labels = [period_label(n, span.period) for n in dated] or list(
            map(str, range(1, count + 1))
        )
    return *_a_row_a_period(table, spanned, labels, {"demand_mean": values}), span.period


def _a_row_a_period(
    table: Table, spanned: list[str], labels: list[str], values: dict[str, np.ndarray]
) -> tuple[Table, dict[str, str]]:
    """The table with columns for these fields in place of those `spanned`, and their names."""
    height, count = table.frame.height, len(labels)
    names = {"date": "period", "demand_mean": "forecast", "demand_variance": "forecast_variance"}
    new = {field: _unused(names[field], table) for field in ("date", *values)}
    others = table.columns(name for name in table.frame.columns if name not in spanned)
    if not others.width:
        others = pl.DataFrame({new["date"]: table.rows})
    narrow = dataclasses.replace(
        table,
        frame=others,
        parsed={},
        stored_as_number={
            name: mask for name, mask in table.stored_as_number.items() if name not in spanned
        },
    )
    long = narrow.at(np.repeat(np.arange(height), count))
    added = {new["date"]: pl.Series(labels).gather(np.tile(np.arange(count), height))}
    added |= {new[field]: pl.Series(x.ravel(), nan_to_null=True) for field, x in values.items()}
    long.frame = pl.DataFrame(long.frame.to_dict() | added)
    long.positions = table.positions | {name: -1 - index for index, name in enumerate(new.values())}
    return long, new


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
    table: Table, columns: list[str], items: np.ndarray, hints: Hints, log: Log
) -> tuple[np.ndarray | None, str | None]:
    """Consecutive periods as consecutive numbers, NaN if unreadable, and their length if known."""
    column = columns[-1]
    text, unit = date_labels(table, columns).str.replace(TIME_OF_DAY, ""), time_unit(column)
    labels = text.drop_nulls().unique(maintain_order=True).to_list()
    found = read_dates(
        labels,
        hints.dates,
        log,
        column=column,
        regular=True,
        unit=unit or unit_by_period(labels, hints.period),
    )
    period = spacing(found) or hints.period or next((d.unit for d in found if d), None)
    months = pl.Series(month_numbers(labels, hints.dates), dtype=pl.Float64)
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


def _item_numbers(table: Table, columns: dict[str, str], log: Log) -> np.ndarray:
    """A number for each item at each location."""
    if "item" not in columns:
        log.say("There is no item column, so all the rows are one item.")
        columns = {"item": columns["location"]} if "location" in columns else {}
    if (codes := keys_of(table, columns)) is None:
        return np.zeros(table.frame.height)
    table.fail_cells(codes.is_null().to_numpy(), columns["item"], "is empty")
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


def _selected(table: Table, hints: Hints, log: Log) -> Table:
    selection = Selection(list(map(Condition.of, hints.where)), table)
    kept = selection.rows(table)
    selection.close(log)
    return table if kept.all() else table.at(np.flatnonzero(kept))


def _read(table: Table, hints: Hints, span: str | None, log: Log) -> Forecast:
    asked = dict(hints.columns)
    for alias, field in (("period", "date"), ("forecast", "demand_mean")):
        if alias in asked:
            asked[field] = asked.pop(alias)
    refuse_unknown_fields(asked, [*PLAN, "period", *STOCK, *STOCK_KEYS])
    numbers, period = NumberReader(hints.decimal, log), None
    earlier = earlier_results(table, keep_demand=not span)
    if span:
        table, new, period = _lengthened(table, span, hints, numbers, log)
        asked |= new
    return _from_rows(
        table, hints._replace(columns=asked), numbers, earlier, bool(span), period, log
    )


def _from_rows(
    table: Table,
    hints: Hints,
    numbers: NumberReader,
    earlier: list[str],
    was_wide: bool,
    period: str | None,
    log: Log,
) -> Forecast:
    """Of a table with a row a period. If it `was_wide`, each row of the file is an item."""
    for name in table.frame.columns:
        if name.strip().lower() in LIMITS.keys() - PLAN.keys():
            log.warn(f"Column {quoted(name)} is not used: a plan cannot keep to that limit.")
    sample, hints, asked = Sample(table), hints._replace(is_priced=True), hints.columns
    matched = match_columns(sample, PLAN, hints, log, earlier)
    if "demand_mean" not in matched:
        hint = missing(table, {"demand_mean": "-"})
        raise InputError(
            f"{hint}. For one column a period, add --forecast FIRST:LAST, "
            "and for past sales "
            "--history, or --horizon PERIODS if the file is a log"
        )

    items, times = table.rows, None
    dated = None if was_wide else matched.get("date")
    if not was_wide:
        if "item" in matched and "item" not in asked:  # "id" beside "SKU" numbers the rows
            named = candidates(sample, PLAN, sample.names)["item"]
            matched["item"] = min(named, key=lambda name: tier(name, ITEM_TIERS))
        unused = [n for n in table.frame.columns if n not in (*matched.values(), *earlier)]
        _refuse_likely_keys(table, unused, {*matched, *asked})
        items = _item_numbers(table, matched, log)
        if dated:
            times, period = _period_numbers(table, with_year(sample, dated), items, hints, log)
        else:
            log.say("There is no period column, so each item's rows are taken in the order given.")
    elif (keys := keys_of(table, matched)) is not None:
        duplicates = Duplicates()
        duplicates.add(keys.gather(np.unique(items, return_index=True)[1]), log)
        duplicates.report(log)
    if dated and period and hints.period not in (None, period):
        log.doubt(
            f"column {quoted(dated)} is in {period}s, and a row is a period: use --period {period}"
        )
    if times is None:
        times, dated = np.arange(table.frame.height, dtype=float), None
    reading = reading_of(sample, PLAN, matched, hints, log, earlier=earlier, period=period)
    given = Quantities(table, reading, numbers, hints, log)
    given.costs()
    given.require("holding_cost", "stockout_cost", "fixed_cost")
    return Forecast(table, given, *_arranged(table, items, times, dated))


def read_forecast(
    source: Any, layout: Layout, hints: Hints, span: str | None, log: Log
) -> Forecast:
    """The forecast in the columns of `span`, or else in one column with a row a period."""
    with log.reading():
        table = Table.joined(list(read_tables(source, headings(PLAN, hints.columns), layout, log)))
        return _read(_selected(table, hints, log), hints, span, log)


def catalog_hints(hints: Hints) -> Hints:
    """A plan's hints, for reading the catalog whose history it is to be forecast from."""
    refuse_unknown_fields(hints.columns, [*{**PLAN, **CATALOG, **HISTORY}, *STOCK, *STOCK_KEYS])
    columns = {f: name for f, name in hints.columns.items() if f in CATALOG or f in HISTORY}
    return hints._replace(columns=columns, is_priced=True, stock=None)


def forecast_rows(
    given: Quantities, labels: list[str], mean: np.ndarray, variance: np.ndarray, hints: Hints
) -> Forecast:
    """A catalog's rows, each repeated for the periods of a forecast that was made for it."""
    reading, values = given.reading, {"demand_mean": mean, "demand_variance": variance}
    spanned = [*(reading.span.columns if reading.span else ()), *reading.earlier]
    table, new = _a_row_a_period(given.table, spanned, labels, values)
    asked = {field: name for field, name in hints.columns.items() if field in PLAN}
    asked |= dict.fromkeys(("location", "demand_sd", "demand_cv"), "")
    asked |= {field: name for field, name in reading.columns.items() if field in PLAN} | new
    # The catalog's reading has told of the rest already.
    log = Log()
    found = _from_rows(
        table,
        hints._replace(columns=asked),
        NumberReader(hints.decimal, log),
        [],
        True,
        reading.period,
        log,
    )
    given.log.doubts += [doubt for doubt in log.doubts if doubt not in given.log.doubts]
    given.log.lines |= {text: warns for text, warns in log.lines.items() if warns}
    found.given.log = given.log
    return found


def with_stock(forecast: Forecast, hints: Hints, match_codes: str | None, log: Log) -> Forecast:
    """With today's stock. Unless a flag asks for it, a doubt about it only leaves it out."""
    given, table = forecast.given, forecast.table.at(forecast.order[forecast.starts])
    if hints.stock and hints.stock.file is not None:
        file = StockFile.of(given.matched, hints, match_codes, log)
        stock = file.of_rows(table, given.matched, hints, log)
        stock.faults.update(file.shared_rows(table, given.matched, log))
        return forecast._replace(stock=stock)
    heard, taken = log if hints.stock else Log(), [*given.matched.values(), *given.reading.earlier]
    try:
        columns = stock_columns(Sample(table), taken, hints, heard)
    except InputError:
        if hints.stock:
            raise
        return forecast
    groups = {key: [name] for key, name in columns.items()}
    stock = Stock.of(table, columns, NumberReader(hints.decimal, heard).read(table, groups), hints)
    if heard is not log and heard.doubts:
        log.warn(f"There is no order for the first period, as {heard.doubts[0]}.")
        return forecast
    say_columns("Columns of the stock", columns, log)
    log.lines |= heard.lines
    return forecast._replace(stock=stock)
