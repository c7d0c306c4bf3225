"""Decides, once for a whole catalog, how its parts are to be read."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import polars as pl

from ssjax._log import InputError, Log, listed, quoted
from ssjax.catalog.reading._added import earlier_results
from ssjax.catalog.reading._calendar import Window
from ssjax.catalog.reading._catalog import CatalogReader
from ssjax.catalog.reading._hints import Hints, Past, column_flag
from ssjax.catalog.reading._history import check_span
from ssjax.catalog.reading._keys import keys_of, named
from ssjax.catalog.reading._matching import match_columns, refuse_unknown_fields
from ssjax.catalog.reading._quantities import SHARES
from ssjax.catalog.reading._reading import DEMAND_FIELDS, reading_of
from ssjax.catalog.reading._sample import SAMPLE_ROWS, Sample
from ssjax.catalog.reading._selection import Condition, Selection
from ssjax.catalog.reading._span import find_span, is_span
from ssjax.catalog.reading.lines import (
    ORDER_DATES,
    PastOrders,
    Stockouts,
    is_log,
    read_log_alone,
    read_log_for,
)
from ssjax.catalog.reading.stock import STOCK_KEYS, StockFile, stock_columns
from ssjax.catalog.reading.vocabulary import CATALOG, HISTORY, STOCK, Vocabulary, headings
from ssjax.tables import Layout, NumberReader, Table, read_tables

Tables = Callable[[], Iterator[Table]]
"""Gives the parts of a catalog from its start, as often as it is called."""

_KEYS = ("item", "location")


def _without(vocabulary: Vocabulary, *fields: str) -> Vocabulary:
    return {field: names for field, names in vocabulary.items() if field not in fields}


def catalog_tables(source: Any, layout: Layout, hints: Hints, log: Log) -> Iterator[Table]:
    """The parts of a catalog, or of a log that may be one."""
    vocabulary = CATALOG | {field: HISTORY[field] for field in ("date", "quantity")}
    return read_tables(
        source, headings(vocabulary, hints.columns, hints.has_own_stock), layout, log
    )


def _sampled(tables: Iterator[Table]) -> tuple[Sample, Iterator[Table]]:
    """A sample of the first parts, and all the parts still."""
    head = [next(tables)]
    while not head[0].is_whole and sum(part.frame.height for part in head) < SAMPLE_ROWS:
        if (following := next(tables, None)) is None:
            break
        head.append(following)
    alike = [part for part in head if part.frame.schema == head[0].frame.schema]
    table = dataclasses.replace(Table.joined(alike), is_whole=False) if head[1:] else head[0]

    def again() -> Iterator[Table]:
        while head:  # each is let go once it is read
            yield head.pop(0)

    return Sample(table), itertools.chain(again(), tables)


def _other_tables(source: Any, layout: Layout, hints: Hints, log: Log) -> Iterator[Table]:
    return read_tables(source, headings(HISTORY, hints.columns), layout, log)


def _log_reader(
    sample: Sample, tables: Iterator[Table], hints: Hints, past: Past, log: Log
) -> tuple[CatalogReader, Table]:
    numbers = NumberReader(hints.decimal, log)
    table, keys, sales = read_log_alone(sample, tables, numbers, hints, past, log)
    sample, vocabulary = Sample(table), _without(CATALOG, *DEMAND_FIELDS, *_KEYS)
    columns = keys | match_columns(sample, vocabulary, hints, log, keys.values())
    if hints.has_own_stock:
        columns |= stock_columns(sample, columns.values(), hints, log)
    reading = reading_of(sample, vocabulary, columns, hints, log, period=sales.period)
    return CatalogReader(
        reading, numbers, Selection([], table), hints, past, sales, is_log=True
    ), table


def _catalog_reader(sample: Sample, hints: Hints, past: Past, log: Log) -> CatalogReader:
    is_fitted, span, sales = past.source is not None, None, None
    earlier = earlier_results(sample.table, keep_demand=not is_fitted)
    vocabulary = _without(CATALOG, *(DEMAND_FIELDS if is_fitted else ("launch_date",)))
    conditions, ignored = list(map(Condition.of, hints.where)), earlier
    if is_span(past.source):
        window = Window.of(past.first, past.last, hints.dates)
        span, spanned = find_span(sample, past.source, "--history", hints, log, window)
        check_span(sample, span, hints, past, log)
        ignored = earlier + spanned
    if is_fitted and not span:
        columns = match_columns(sample, _without(vocabulary, *_KEYS), hints, log, ignored)
        lines = _sampled(_other_tables(past.source, past.layout, hints, log))
        keys, sales, conditions = read_log_for(sample, columns, *lines, hints, past, log)
        columns = keys | columns
    else:
        columns = match_columns(sample, vocabulary, hints, log, ignored)
    if hints.has_own_stock:
        if sales and sales.new_location:
            raise InputError("the catalog's stock is not by location: give that with --stock FILE")
        columns |= stock_columns(sample, [*columns.values(), *ignored], hints, log)
    period = sales.period if sales else None
    reading = reading_of(
        sample, vocabulary, columns, hints, log, span=span, earlier=earlier, period=period
    )
    if sales and sales.new_location:
        reading.columns["location"] = sales.new_location
    selection = Selection(conditions, sample.table)
    return CatalogReader(reading, NumberReader(hints.decimal, log), selection, hints, past, sales)


def _doubt_repeats(keys: pl.Series, reader: CatalogReader, log: Log) -> None:
    """Rows that share a key would each get all of its lines."""
    repeated = keys.filter(keys.is_duplicated()).drop_nulls().unique(maintain_order=True)
    if repeated.len() and "location" not in reader.hints.columns:
        examples = listed(map(named, repeated), 3)
        log.doubt(
            f"column {quoted(reader.reading.columns['item'])} has {examples} "
            "on several rows, and each would get all of that item's lines: if they are locations, "
            "name the columns with --column location=HEADER and --column history_location=HEADER, "
            f"or add {column_flag('location')} to solve each row with all the lines"
        )


def _needs_survey(reader: CatalogReader, table: Table) -> bool:
    """Whether a later part could change how an earlier one is read."""
    groups = reader.reading.groups
    is_text = any(
        not table.frame[name].dtype.is_numeric() for names in groups.values() for name in names
    )
    is_percent = any("%" in groups[field][0] for field in SHARES & groups.keys())
    return bool(is_text or is_percent or reader.sales or reader.selection.conditions)


def _survey(reader: CatalogReader, tables: Iterator[Table], log: Log) -> None:
    keys = []
    for table in tables:
        if not reader.suits(table):
            continue
        table = reader.rows_of(table)
        if not table.is_whole:
            reader.numbers.survey(table, reader.reading.groups, SHARES)
        if reader.sales:
            keys.append(keys_of(table, reader.reading.columns))
    reader.selection.close(log)
    if reader.sales:
        every = pl.concat([part for part in keys if part is not None])
        _doubt_repeats(every, reader, log)
        reader.sales.check(every, log)


def _add_stockouts(reader: CatalogReader, log: Log) -> None:
    reading, hints, past = reader.reading, reader.hints, reader.past
    tables = list(_other_tables(past.in_stock, Layout(encoding=past.layout.encoding), hints, log))
    headers = reading.span.columns if reading.span and reading.span.shares is None else []
    periods = headers if reader.period_numbers is None else reader.period_numbers
    reader.stockouts = Stockouts.of(
        tables, reading.columns, periods, reading.period, hints, past.match_codes, log
    )


def open_catalog(
    tables: Tables, hints: Hints, past: Past, log: Log
) -> tuple[CatalogReader, Iterator[Table]]:
    """The reader of a catalog, and the parts to give it. A file of several may be read twice."""
    refuse_unknown_fields(hints.columns, [*CATALOG, *HISTORY, *ORDER_DATES, *STOCK, *STOCK_KEYS])
    sample, parts = _sampled(tables())
    if past.source is None and not earlier_results(sample.table) and is_log(sample, hints, log):
        reader, table = _log_reader(sample, parts, hints, past, log)
        parts = iter([table])
    else:
        if past.source is None and past.needed_by:
            raise InputError(f"{past.needed_by} needs --history, or a log of dated lines")
        reader = _catalog_reader(sample, hints, past, log)
        if sample.table.is_whole:
            parts, surveyed = itertools.tee(parts)
            _survey(reader, surveyed, log)
        elif _needs_survey(reader, sample.table):
            counts = log.counts.copy()  # reading the file again must not count its rows twice
            _survey(reader, parts, log)
            parts, log.counts = tables(), counts
    if past.in_stock is not None:
        _add_stockouts(reader, log)
    if hints.past_orders is not None:
        layout = Layout(encoding=past.layout.encoding)
        orders = Table.joined(list(_other_tables(hints.past_orders, layout, hints, log)))
        reader.orders = PastOrders.of(orders, reader.reading.columns, hints, past.match_codes, log)
    if hints.stock and not hints.has_own_stock:
        reader.stock = StockFile.of(reader.reading.columns, hints, past.match_codes, log)
    reader.reading = dataclasses.replace(reader.reading, doubts=list(log.doubts))
    return reader, parts
