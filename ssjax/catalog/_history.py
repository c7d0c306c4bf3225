"""Sales history as an (items, periods) array, oldest first, NaN where unobserved."""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ssjax.catalog import _dates as dates
from ssjax.catalog._frames import tables_of
from ssjax.catalog._log import CatalogError, Log, listed, quoted
from ssjax.catalog._matching import match_columns, missing
from ssjax.catalog._names import CATALOG, HISTORY, recognise, time_unit, words
from ssjax.catalog._numbers import Cells, NumberReader
from ssjax.catalog._options import Options
from ssjax.catalog._table import Table, letter

MAX_HISTORY_CELLS = 5 * 10**8


class Span(NamedTuple):
    """The columns that hold one period each."""

    columns: list[str]  # in time order
    period: str | None


def is_span(history: Any) -> bool:
    return isinstance(history, str) and ":" in history and not Path(history).exists()


def _ends(table: Table, text: str, option: str) -> tuple[str, str]:
    splits = [(text[:i].strip(), text[i + 1 :].strip()) for i, c in enumerate(text) if c == ":"]
    if not splits:
        raise CatalogError(f"{option} takes FIRST:LAST, but got {text!r}")
    first, last = next((s for s in splits if all(map(table.find, s))), splits[0])
    return table.require(first, option), table.require(last, option)


def find_span(table: Table, text: str, option: str, order: str | None, log: Log) -> Span:
    """The columns from FIRST to LAST, put in time order if their headers are dates."""
    names = table.frame.columns
    first, last = (names.index(name) for name in _ends(table, text, option))
    columns = names[first : last + 1] if first <= last else names[last : first + 1][::-1]
    for name in columns:
        field, _ = recognise(name, CATALOG) or ("demand_mean", 0)
        if field != "demand_mean" or {"total", "totals", "sum", "average"} & set(words(name)):
            raise CatalogError(
                f"{option} takes in column {letter(table.positions[name])}, {quoted(name)}, which "
                "is not a period: narrow the range"
            )

    found = dates.parse_dates(columns, order, regular=True)
    period = dates.spacing(found)
    # "Jan 01", "Jan 02" are days without a year, not the Januaries of 2001 and 2002.
    misread = period == "year" and any(date and date.unit != "year" for date in found)
    if all(found) and len(set(found)) == len(found) and not misread:
        ordered = [name for _, name in sorted(zip(found, columns, strict=True))]
        if ordered != columns:
            log.say("The dated columns are put in time order.")
        if period and (absent := dates.gaps(found, period)):
            log.warn(
                f"{absent} {period}s have no column, and are left out rather than counted as 0."
            )
        return Span(ordered, period)
    units = {time_unit(name) for name in columns}
    log.say("The periods are taken in the order given, oldest first, as not all have dates.")
    return Span(columns, units.pop() if len(units) == 1 else None)


def _ask_about_blanks(table: Table, row: int, column: str, count: int) -> CatalogError:
    return CatalogError(
        f"the history has {count:,} empty cells, the first in row {table.rows[row]}, column "
        f"{quoted(column)}: add --blank zero if they mean no demand, or --blank skip if unobserved"
    )


def _apply_blank_rule(
    table: Table, columns: list[str], cells: Cells, rule: str | None, log: Log
) -> np.ndarray:
    blank = cells.blank & table.usable[:, None]
    if blank.any() and rule is None:
        row, column = np.argwhere(blank)[0]
        raise _ask_about_blanks(table, row, columns[column], blank.sum())
    log.count(
        f"Empty history cells, {'counted as zero' if rule == 'zero' else 'skipped'}", blank.sum()
    )
    values = np.where(cells.unreadable, np.nan, cells.values)
    return np.where(cells.blank, 0.0, values) if rule == "zero" else values


def fail_unreadable(table: Table, columns: list[str], cells: Cells) -> None:
    unreadable = cells.unreadable
    for index in np.flatnonzero(unreadable.any(axis=0)):
        table.fail_cells(unreadable[:, index], columns[index], "is not a number")


def wide_history(table: Table, span: Span, cells: Cells, options: Options, log: Log) -> np.ndarray:
    fail_unreadable(table, span.columns, cells)
    first, last = quoted(span.columns[0]), quoted(span.columns[-1])
    log.say(f"History: {len(span.columns)} periods, from {first} to {last}.")
    return _apply_blank_rule(table, span.columns, cells, options.blank, log)


def tidy_history(table: Table, history: np.ndarray, log: Log) -> np.ndarray:
    """Apply the rule for returns, and count them and the fractions."""
    table.fail(np.isnan(history).all(axis=1), lambda row: f"row {table.rows[row]} has no history")
    with np.errstate(invalid="ignore"):
        table.fail(
            (history > 1e15).any(axis=1),
            lambda row: f"row {table.rows[row]} has a quantity above 1e15",
        )
        log.count(
            "Periods with negative demand (net returns), counted as zero", (history < 0).sum()
        )
        log.count("Periods with a fractional quantity, kept in the mean", (history % 1 > 0).sum())
    return np.maximum(history, 0.0)


def training_periods(table: Table, history: np.ndarray, train: int | None, log: Log) -> np.ndarray:
    """The periods that demand may be fitted to."""
    if train is None:
        return history
    count = history.shape[1]
    if not 0 < train < count:
        raise CatalogError(f"--train must be from 1 to {count - 1}, as there are {count} periods")
    log.say(
        f"Demand is fitted on the first {train} periods, and the other {count - train} are scored."
    )
    empty = [np.isnan(part).all(axis=1) for part in np.split(history, [train], axis=1)]
    table.fail(empty[0], lambda row: f"row {table.rows[row]} has no history to fit on")
    table.fail(empty[1], lambda row: f"row {table.rows[row]} has no history to score")
    return history[:, :train]


class LongHistory:
    """A file of item, date and quantity, summed into periods."""

    def __init__(self, source: Any, options: Options, log: Log) -> None:
        if options.period is None:
            raise CatalogError("a history of dated lines needs --period, to sum them into periods")
        self._log, self._faults = log, dict[str, str]()
        self._unit: str | None = None  # of the dates, by their header
        own = dataclasses.replace(options, sheet=options.history_sheet, header_rows=None)
        numbers = NumberReader(options.decimal, log)
        lines = pl.concat(
            self._lines(table, numbers, own) for table in tables_of(source, HISTORY, own, log)
        )
        labels = lines["date"].drop_nulls().unique().sort().to_list()
        found = dates.parse_dates(labels, options.date_order, unit=self._unit)
        if not labels:
            raise CatalogError("the history has no dated lines")
        if not any(found):
            raise CatalogError(f"the history has no date that can be read, among {listed(labels)}")
        for date in found:
            if (
                date
                and date.unit not in ("day", options.period)
                and not _divides(date.unit, options.period)
            ):
                raise CatalogError(
                    f"the history is by {date.unit}, so --period {options.period} cannot be used"
                )
        numbered = dates.period_numbers(found, options.period)
        lines = lines.with_columns(
            period=pl.col("date").replace_strict(
                labels, numbered, default=-1, return_dtype=pl.Int64
            )
        )
        for item, date, row in (
            lines.filter(pl.col("period") < 0).select("item", "date", "row").rows()
        ):
            self._faults.setdefault(item, f"history row {row}: {quoted(date or '')} is not a date")

        known = numbered[numbered >= 0]
        first, self._count = int(known.min()), int(np.ptp(known)) + 1
        self._sums = (
            lines.filter(pl.col("period") >= 0)
            .group_by("item", pl.col("period") - first)
            .agg(pl.col("quantity").sum())
        )
        self._unmatched = set(lines["item"].unique())
        self._item_count = len(self._unmatched)
        ends = [dates.period_label(n, options.period) for n in (first, first + self._count - 1)]
        log.say(
            f"History: {self._count} {options.period}s, from {ends[0]} to {ends[1]}. A period "
            "without a line counts as zero."
        )
        if (longest := int(np.diff(np.unique(known)).max(initial=1)) - 1) > max(
            3, self._count // 4
        ):
            log.warn(
                f"No item has a line for {longest} {options.period}s in a row. Is a date mistyped?"
            )

    def _lines(self, table: Table, numbers: NumberReader, options: Options) -> pl.DataFrame:
        asked = options.columns()
        if "history_item" not in asked and (same := asked.get("item")) in table.frame.columns:
            asked["history_item"] = same
        matched = match_columns(table, HISTORY, asked, self._log)
        if absent := [field for field in HISTORY if field not in matched]:
            raise CatalogError(f"history: {missing(table, dict.fromkeys(absent, '-'))}")
        column, self._unit = [matched["quantity"]], time_unit(matched["date"])
        cells = numbers.read(table, {"quantity": column})["quantity"]
        fail_unreadable(table, column, cells)
        quantity = _apply_blank_rule(table, column, cells, options.blank, self._log)[:, 0]
        self._log.count(
            "History lines with returns, netted within their period", (quantity < 0).sum()
        )
        items = table.text(matched["history_item"])
        self._log.count("History lines without an item, left out", items.null_count())
        for row, fault in table.faults.items():
            self._faults.setdefault(items[row], f"history {fault}")
        day = table.text(matched["date"]).str.replace(dates.TIME_OF_DAY, "")
        lines = pl.DataFrame({"item": items, "date": day, "quantity": quantity, "row": table.rows})
        return lines.drop_nulls("item")

    def join(self, table: Table, items: pl.Series) -> np.ndarray:
        if items.len() * self._count > MAX_HISTORY_CELLS:
            raise CatalogError(
                f"{items.len():,} items over {self._count:,} periods is more than "
                f"{MAX_HISTORY_CELLS:,} cells: use a longer --period, or check the dates"
            )
        joined = items.to_frame("item").with_row_index("row").join(self._sums, on="item")
        history = np.zeros((items.len(), self._count))
        history[joined["row"].to_numpy(), joined["period"].to_numpy()] = joined[
            "quantity"
        ].to_numpy()
        table.fail(
            items.is_null().to_numpy(), lambda row: f"row {table.rows[row]} has no item code"
        )
        faulty = items.is_in([item for item in self._faults if item]).fill_null(False)
        table.fail(faulty.to_numpy(), lambda row: self._faults[items[row]])
        self._unmatched -= set(items)
        if table.is_whole and items.len() and len(self._unmatched) == self._item_count:
            raise CatalogError(
                f"no item code of the history ({listed(sorted(self._unmatched), 3)}) is among the "
                f"catalog's ({listed(items, 3)})"
            )
        self._log.count("Items without a line of history", items.len() - joined["row"].n_unique())
        return history

    def close(self) -> None:
        if self._unmatched:
            self._log.warn(
                f"The history has items that the catalog lacks: {listed(sorted(self._unmatched))}."
            )


def _divides(unit: str, period: str) -> bool:
    return unit != "week" and dates.DAYS[unit] < dates.DAYS[period]
