"""A run of columns that hold one period each, or that add up to periods."""

import re
import statistics
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ssjax._log import InputError, Log, listed, quoted
from ssjax.catalog.reading._calendar import Window, covered, days_around, first_day, periods_of
from ssjax.catalog.reading._hints import Hints
from ssjax.catalog.reading._sample import Sample
from ssjax.catalog.reading.vocabulary import CATALOG, recognise, wording
from ssjax.tables import (
    DAYS,
    Table,
    Timeline,
    arrange_periods,
    dated_runs,
    length_in,
    letter,
    summed_columns,
    words,
)

_ROWS_FOR_SUMS = 500


class Span(NamedTuple):
    columns: list[str]  # in time order
    period: str | None
    numbers: np.ndarray | None = None  # of the periods, if they are dated
    # The share of each column that falls in each period, unless each column is one.
    shares: np.ndarray | None = None

    def in_periods(self, values: np.ndarray) -> np.ndarray:
        """The columns' values, added up. A period is unobserved if any part of it is."""
        if self.shares is None:
            return values
        unobserved = np.isnan(values).astype(np.float32) @ (self.shares > 0) > 0
        return np.where(unobserved, np.nan, np.where(np.isnan(values), 0.0, values) @ self.shares)


def is_span(history: Any) -> bool:
    return isinstance(history, str) and ":" in history and not Path(history).exists()


def past_run(names: list[str]) -> list[str]:
    """The periods among these headers that are likeliest to hold past demand, if any may."""
    counts = [n for n in names if not (wording.is_money(n) or wording.is_a_subtotal(n))]
    runs = [
        r for r in dated_runs(counts) or dated_runs(names) if not wording.is_another_series(r[0])
    ]
    return max(runs, key=lambda run: wording.is_sales(run[0]), default=[])


def _without_money(columns: list[str], log: Log) -> list[str]:
    """Where each period has a quantity and an amount, the quantities."""
    counts = [name for name in columns if not wording.is_money(name)]
    if not 1 < len(counts) <= len(columns) - len(counts) + 1:
        return columns
    log.say(f"Columns of money are left out: {listed(n for n in columns if n not in counts)}.")
    return counts


def _between(table: Table, text: str, option: str) -> list[str]:
    splits = [(text[:i].strip(), text[i + 1 :].strip()) for i, c in enumerate(text) if c == ":"]
    if not splits:
        raise InputError(f"{option} takes FIRST:LAST, but got {text!r}")
    names = table.frame.columns
    ends = next((s for s in splits if all(map(table.find, s))), splits[0])
    first, last = (names.index(table.require(end, option)) for end in ends)
    return names[first : last + 1] if first <= last else names[last : first + 1][::-1]


def _without_sums(sample: Sample, columns: list[str], hints: Hints, log: Log) -> list[str]:
    top = Sample(sample.table.at(np.arange(min(sample.height, _ROWS_FOR_SUMS))))
    forms = [re.sub(r"\d+", "9", re.sub(r"[^\W\d]+\.?", "a", name)) for name in columns]
    unlike = (np.array(forms) != statistics.mode(forms)) & (len(forms) > 3)
    found = summed_columns(np.column_stack([top.numbers(name) for name in columns]), unlike)
    sums = [n for n, is_sum in zip(columns, found, strict=True) if is_sum and not hints.confirms(n)]
    if sums:
        log.say(f"Columns that are sums of others are left out: {listed(sums)}.")
    return [name for name in columns if name not in sums]


def _refuse_other_columns(table: Table, columns: list[str], option: str) -> None:
    for name in columns:
        field, _ = recognise(name, CATALOG) or ("demand_mean", 0)
        if field != "demand_mean" or {"total", "totals", "sum", "average"} & set(words(name)):
            raise InputError(
                f"{option} takes in column {letter(table.positions[name])}, {quoted(name)}, which "
                "is not a period: narrow the range"
            )


def _in_blocks(columns: list[str], unit: str, period: str, log: Log) -> Span:
    """Undated columns, added up in equal runs that end with the newest."""
    size = length_in(unit, period)
    if size % 1 or (unit, period) == ("day", "year") or size > len(columns):
        raise InputError(
            f"the columns are {unit}s without a year, which do not add up to whole {period}s: "
            f"use --period {unit}"
        )
    count, spare = divmod(len(columns), int(size))
    log.say(f"Each {int(size)} columns add up to a {period}, counted back from the newest.")
    log.count(f"The oldest columns, which fill no {period} and are left out", spare)
    return Span(columns[spare:], period, None, np.repeat(np.eye(count), int(size), axis=0))


def _days_of(day: int, timeline: Timeline) -> range:
    """The days that a dated column stands for."""
    if timeline.unit == "week":
        return range(day - 6, day + 1) if timeline.ends else range(day, day + 7)
    return days_around(day, timeline.unit or "day")


def _added_up(
    columns: list[str], days: np.ndarray, timeline: Timeline, period: str, log: Log
) -> Span:
    """Dated columns in longer periods. A week that lies in two is shared by its days."""
    spans = [_days_of(day, timeline) for day in days.tolist()]
    starts, stops = np.array([(span.start, span.stop) for span in spans]).T[..., None]
    first, last = periods_of([starts.min(), stops.max() - 1], period).tolist()
    numbers = np.arange(first, last + 1)
    edges = np.array([first_day(number, period) for number in range(first, last + 2)])
    overlap = np.maximum(np.minimum(stops, edges[1:]) - np.maximum(starts, edges[:-1]), 0)
    if timeline.unit == "day":  # an export may have no column for days without trade
        whole = np.isin(numbers, covered(days, "day", period, Window(), log)) & overlap.any(axis=0)
    else:
        whole = overlap.sum(axis=0) >= np.diff(edges)
        log.count(f"{period.title()}s that the columns only partly cover, left out", (~whole).sum())
    if not whole.any():
        raise InputError(f"the columns cover no whole {period}: use a shorter --period")
    log.say(f"The columns are {timeline.unit}s, and are added up to {period}s.")
    shares = (overlap / (stops - starts))[:, whole]
    used = shares.any(axis=1)
    return Span([columns[i] for i in np.flatnonzero(used)], period, numbers[whole], shares[used])


def find_span(
    sample: Sample, text: str, option: str, hints: Hints, log: Log, window: Window | None = None
) -> tuple[Span, list[str]]:
    """The columns from FIRST to LAST as periods in time order, and all that the range took in."""
    every = _between(sample.table, text, option)
    columns = _without_sums(sample, _without_money(every, log), hints, log)
    _refuse_other_columns(sample.table, columns, option)
    timeline = arrange_periods(
        columns, hints.dates, log, period=hints.period, time_order=hints.time_order
    )
    columns, unit = [columns[index] for index in timeline.order], timeline.unit
    period = hints.period or unit
    if unit and period and DAYS[unit] > DAYS[period]:
        log.doubt(
            f"the columns are {unit}s, but --period is {period}, and they cannot be split: use "
            f"--period {unit}"
        )
        period = unit
    if timeline.dates is None:
        if window and any(window):
            raise InputError("--history-from and --history-to need columns with whole dates")
        if unit and period and unit != period:
            return _in_blocks(columns, unit, period, log), every
        return Span(columns, unit), every

    days = np.array([date.toordinal() for date in timeline.dates])
    if window and any(window):
        if not (inside := window.holds(days)).any():
            raise InputError("--history-from and --history-to leave none of the columns")
        columns, days = [columns[index] for index in np.flatnonzero(inside)], days[inside]
    if unit and period and unit != period:
        return _added_up(columns, days, timeline, period, log), every
    return Span(columns, unit, periods_of(days.tolist(), period) if period else None), every
