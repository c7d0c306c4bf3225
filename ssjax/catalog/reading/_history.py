"""Sales history as an (items, periods) array, oldest first, NaN where unobserved."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ssjax._log import InputError, Log, quoted
from ssjax.catalog.reading._names import CATALOG, recognise
from ssjax.tables import Cells, Layout, Table, gaps, letter, parse_dates, spacing, time_unit, words


class Past(NamedTuple):
    """Where a catalog's history is, and how to count it."""

    source: Any  # FIRST:LAST, or a file or frame of lines
    layout: Layout  # of that file
    blank: str | None = None
    train: int | None = None  # how many periods demand is fitted on, if not all


class Span(NamedTuple):
    """The columns that hold one period each."""

    columns: list[str]  # in time order
    period: str | None


def is_span(history: Any) -> bool:
    return isinstance(history, str) and ":" in history and not Path(history).exists()


def _ends(table: Table, text: str, option: str) -> tuple[str, str]:
    splits = [(text[:i].strip(), text[i + 1 :].strip()) for i, c in enumerate(text) if c == ":"]
    if not splits:
        raise InputError(f"{option} takes FIRST:LAST, but got {text!r}")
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
            raise InputError(
                f"{option} takes in column {letter(table.positions[name])}, {quoted(name)}, which "
                "is not a period: narrow the range"
            )

    found = parse_dates(columns, order, regular=True)
    period = spacing(found)
    # "Jan 01", "Jan 02" are days without a year, not the Januaries of 2001 and 2002.
    misread = period == "year" and any(date and date.unit != "year" for date in found)
    if all(found) and len(set(found)) == len(found) and not misread:
        ordered = [name for _, name in sorted(zip(found, columns, strict=True))]
        if ordered != columns:
            log.say("The dated columns are put in time order.")
        if period and (absent := gaps(found, period)):
            log.warn(
                f"{absent} {period}s have no column, and are left out rather than counted as 0."
            )
        return Span(ordered, period)
    units = {time_unit(name) for name in columns}
    log.say("The periods are taken in the order given, oldest first, as not all have dates.")
    return Span(columns, units.pop() if len(units) == 1 else None)


def _ask_about_blanks(table: Table, row: int, column: str, count: int) -> InputError:
    return InputError(
        f"the history has {count:,} empty cells, the first in row {table.rows[row]}, column "
        f"{quoted(column)}: add --blank zero if they mean no demand, or --blank skip if unobserved"
    )


def apply_blank_rule(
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


def wide_history(table: Table, span: Span, cells: Cells, blank: str | None, log: Log) -> np.ndarray:
    fail_unreadable(table, span.columns, cells)
    first, last = quoted(span.columns[0]), quoted(span.columns[-1])
    log.say(f"History: {len(span.columns)} periods, from {first} to {last}.")
    return apply_blank_rule(table, span.columns, cells, blank, log)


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
        raise InputError(f"--train must be from 1 to {count - 1}, as there are {count} periods")
    log.say(
        f"Demand is fitted on the first {train} periods, and the other {count - train} are scored."
    )
    empty = [np.isnan(part).all(axis=1) for part in np.split(history, [train], axis=1)]
    table.fail(empty[0], lambda row: f"row {table.rows[row]} has no history to fit on")
    table.fail(empty[1], lambda row: f"row {table.rows[row]} has no history to score")
    return history[:, :train]
