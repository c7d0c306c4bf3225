"""Sales history as an (items, periods) array, oldest first, NaN where unobserved."""

import numpy as np
import polars as pl

from ssjax._log import InputError, Log, quoted
from ssjax.catalog.reading._calendar import first_day, say_periods
from ssjax.catalog.reading._hints import Hints, Past, confirm_flag
from ssjax.catalog.reading._sample import Sample
from ssjax.catalog.reading._span import Span
from ssjax.catalog.reading.vocabulary import wording
from ssjax.tables import TIME_OF_DAY, Cells, DateStyle, Table, read_dates

_MANY_NEGATIVE = 0.4  # of the quantities that are not zero


def fail_unreadable(table: Table, columns: list[str], cells: Cells) -> None:
    unreadable = cells.unreadable
    for index in np.flatnonzero(unreadable.any(axis=0)):
        table.fail_cells(unreadable[:, index], columns[index], "is not a number")


def filled_in(
    table: Table, columns: list[str], cells: Cells, counted: np.ndarray, rule: str | None, log: Log
) -> np.ndarray:
    """The cells' values, with the `--blank` rule applied to the empty ones that are `counted`."""
    values = np.where(cells.unreadable, np.nan, cells.values)
    blank = cells.blank & counted & table.usable[:, None]
    # An accounting format shows every zero as a dash. Beside a plain 0, a dash is something else.
    if rule is None and cells.dashed.any() and not (values == 0).any():
        log.count("Dashes in the history, counted as zero", cells.dashed.sum())
        values, blank = np.where(cells.dashed, 0.0, values), blank & ~cells.dashed
    if rule is None and blank.any():
        row, column = np.argwhere(blank)[0]
        kind = "cells with only a dash" if cells.dashed[row, column] else "empty cells"
        log.doubt(
            f"the history has {blank.sum():,} {kind}, the first in row {table.rows[row]}, column "
            f"{quoted(columns[column])}: add --blank zero if they mean no demand, or --blank skip "
            "if unobserved"
        )
    elif rule:
        log.count(
            f"Empty history cells, {'counted as zero' if rule == 'zero' else 'skipped'}",
            blank.sum(),
        )
    return np.where(cells.blank, 0.0, values) if rule == "zero" else values


def negatives_doubt(values: np.ndarray, where: str, netted: np.ndarray | None = None) -> str | None:
    """Whether negative quantities are too many to be returns, or those `netted` too large."""
    negative, positive = values[values < 0], values[values > 0]
    netted = values if netted is None else netted
    many = negative.size >= _MANY_NEGATIVE * (negative.size + positive.size)
    large = (netted < 0).sum() > 2 and -netted[netted < 0].sum() > netted[netted > 0].sum() / 2
    if not negative.size or not (many or large):
        return None
    return (
        f"{negative.size:,} of {negative.size + positive.size:,} quantities in {where} are "
        "negative: add --negative-is-demand if they are issues from stock, as in a ledger, or "
        "--negative-is-return if they are returns"
    )


def _keep_rising(values: np.ndarray) -> bool:
    """Whether rows grow from near nothing and never fall, unless together at a new year."""
    steps = np.diff(values[values.any(axis=1)], axis=1)
    if steps.shape[0] < 3 or steps.shape[1] < 5:
        return False
    resets = (steps < 0).mean(axis=0) > 0.5
    rest = steps[:, ~resets]
    # A straight line is a trend: running totals rise by each period's uneven sales.
    is_uneven = np.ptp(rest, axis=1).any() if rest.size else False
    grows = values.sum(axis=0).max() > 4 * values.sum(axis=0).min()
    is_rising = (rest > 0).sum() >= max(20, 50 * (rest < 0).sum())
    return bool(resets.sum() <= 1 + resets.size // 12 and is_rising and grows and is_uneven)


def _idle_end(values: np.ndarray) -> int:
    """How many last columns are zero for every item, where no other is and chance cannot be why."""
    active = (values != 0).sum(axis=0)
    busy = np.trim_zeros(active, "b")
    idle = active.size - busy.size
    is_odd = busy.size > 2 and busy.all() and busy.mean() >= 3 and busy.mean() * idle >= 12
    return idle if is_odd else 0


def check_span(sample: Sample, span: Span, hints: Hints, past: Past, log: Log) -> None:
    """Say which columns hold the history, and doubt that they count units if they may not."""
    first, last = span.columns[0], span.columns[-1]
    if span.shares is None:
        log.say(f"History: {len(span.columns)} periods, from {quoted(first)} to {quoted(last)}.")
    elif span.numbers is not None and span.period:
        log.say(f"History: {say_periods(span.numbers, span.period)}.")
    odd = [n for n in span.columns if wording.counts_other_things(n) or wording.is_scaled(n)]
    odd = odd or list(filter(sample.is_money, span.columns[:3]))
    if odd and not hints.confirms(odd[0]):
        log.doubt(
            f"column {quoted(odd[0])} of the history seems not to count single units: give "
            f"--history the columns that do, or add {confirm_flag(odd[0])} to take them as they are"
        )
    values = np.nan_to_num(np.column_stack([sample.numbers(name) for name in span.columns]))
    if (wording.is_cumulative(first) or _keep_rising(values)) and not hints.confirms(first):
        log.doubt(
            f"the history from column {quoted(first)} on seems to be cumulative: give --history "
            f"the demand of each period, or add {confirm_flag(first)} if that is what it holds"
        )
    is_stated = past.blank == "zero" or not np.isnan(sample.numbers(last)).all()
    if (idle := _idle_end(values)) and is_stated and not hints.confirms(last):
        log.doubt(
            f"no item has demand after column {quoted(span.columns[-idle - 1])}: end --history "
            f"there if the later periods are yet to come, or add {confirm_flag(last)} if they had "
            "none"
        )


def wide_history(
    table: Table, span: Span, cells: Cells, existed: np.ndarray, past: Past, log: Log
) -> np.ndarray:
    """The history in a table's own columns. `existed` is false before an item's launch."""
    fail_unreadable(table, span.columns, cells)
    counted = existed if span.shares is None or existed.ndim == 0 else existed @ (span.shares.T > 0)
    values = filled_in(table, span.columns, cells, counted, past.blank, log)
    if not past.negatives and (doubt := negatives_doubt(values, "the history")):
        log.doubt(doubt)
    return span.in_periods(0.0 - values if past.negatives == "demand" else values)


def dates_in(text: pl.Series, name: str, style: DateStyle, log: Log) -> np.ndarray:
    """A column of dates as ordinals, NaN where empty or unreadable."""
    text = text.str.replace(TIME_OF_DAY, "")
    labels = text.drop_nulls().unique().sort().to_list()
    found = read_dates(labels, style, log, column=name)
    days = {label: date.day.toordinal() for label, date in zip(labels, found, strict=True) if date}
    return text.replace_strict(days, default=None, return_dtype=pl.Float64).to_numpy()


def since_launch(
    table: Table, name: str, numbers: np.ndarray, period: str, style: DateStyle, log: Log
) -> np.ndarray:
    """For each item and period, whether the item existed all through it."""
    text = table.text(name)
    launched = dates_in(text, name, style, log)
    table.fail_cells(np.isnan(launched) & text.is_not_null().to_numpy(), name, "is not a date")
    existed = ~(launched[:, None] > [first_day(number, period) for number in numbers.tolist()])
    table.fail_cells(existed.sum(axis=1) == 0, name, f"leaves no whole {period} of history")
    log.say(f"Periods that begin before the date in column {quoted(name)} are unobserved.")
    return existed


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
