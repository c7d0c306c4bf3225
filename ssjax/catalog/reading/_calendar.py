"""Which periods a run of dates covers. Days are ordinals, and periods are consecutive numbers."""

import datetime
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from ssjax._log import InputError, Log, quoted
from ssjax.tables import Dated, DateStyle, period_label, period_numbers, read_dates

_MONTHS = {"month": 1, "quarter": 3, "year": 12}
# A stretch of days with no line is taken as not covered if it is less likely than this.
_BY_CHANCE = 0.1


def periods_of(days: Iterable[int], period: str) -> np.ndarray:
    return period_numbers([Dated(datetime.date.fromordinal(d), "day") for d in days], period)


def first_day(number: int, period: str) -> int:
    if period in ("day", "week"):
        return number if period == "day" else 7 * number + 1
    year, month = divmod(number * _MONTHS[period], 12)
    return datetime.date(year, month + 1, 1).toordinal()


def days_around(day: int, period: str) -> range:
    """The days of the period that this one is in."""
    number = int(periods_of([day], period)[0])
    return range(first_day(number, period), first_day(number + 1, period))


def shown(day: int) -> str:
    return period_label(int(day), "day")


class Window(NamedTuple):
    """The first and last day that the user says the history covers."""

    first: int | None = None
    last: int | None = None

    @classmethod
    def of(cls, first: str | None, last: str | None, style: DateStyle) -> Self:
        ends = []
        for text, option, end in ((first, "--history-from", 0), (last, "--history-to", -1)):
            log = Log()
            date = text and read_dates([text], style, log, column=option)[0]
            if text and (not date or log.doubts):
                raise InputError(f"{option} takes a date such as 2025-01-31, not {quoted(text)}")
            ends.append(days_around(date.day.toordinal(), date.unit)[end] if date else None)
        if ends[0] and ends[1] and ends[0] > ends[1]:
            raise InputError("--history-from is after --history-to")
        return cls(*ends)

    def holds(self, days: np.ndarray) -> np.ndarray:
        return (days >= (self.first or 1)) & (days <= (self.last or np.inf))


def grain(days: np.ndarray) -> str:
    """The longest period that these distinct, sorted days stand for one at a time."""
    if days.size < 4:
        return "day"
    for unit in ("year", "quarter", "month"):
        steps = np.diff(days) / (365.25 / 12 * _MONTHS[unit])
        is_regular = np.mean(np.abs(steps - np.round(steps)) < 0.17 / _MONTHS[unit]) >= 0.9
        # Every fourth week is regular too, but drifts through the months.
        if is_regular and (steps > 0.8).all() and (np.diff(days) % 7).any():
            return unit
    return "week" if np.bincount(days % 7).max() >= 0.9 * days.size else "day"


def _is_holiday(day: int) -> bool:
    date = datetime.date.fromordinal(day)
    return (date.month, date.day) in ((1, 1), (12, 25))


def _chance_of_none(stretch: range, days: np.ndarray) -> float:
    """The chance of no line on any day of `stretch`, by how often each weekday has one."""
    seen = np.bincount(np.arange(days[0], days[-1] + 1) % 7, minlength=7)
    rates = np.bincount(days % 7, minlength=7) / (seen + 0.25)
    return float(np.prod([1 - rates[day % 7] for day in stretch if not _is_holiday(day)]))


def covered(days: np.ndarray, unit: str, period: str, window: Window, log: Log) -> range:
    """The periods that are wholly covered by these distinct, sorted days.

    Each day stands for the `unit` that it is in, if that is a month or more.
    """
    inside = days[window.holds(days)]
    if not inside.size:
        raise InputError(
            f"the history runs from {shown(days[0])} to {shown(days[-1])}, and --history-from and "
            "--history-to leave none of it"
        )
    start, end = window.first or int(inside[0]), window.last or int(inside[-1])
    if unit in _MONTHS:
        start = min(start, days_around(inside[0], unit)[0])
        end = max(end, days_around(inside[-1], unit)[-1])

    def is_cut(stretch: range, is_stated: bool) -> bool:
        if unit in _MONTHS:
            return bool(stretch)
        # Two dates show no rhythm, so they say nothing of the days around them.
        limit = 1.0 if is_stated else _BY_CHANCE * (days.size > 2)
        return _chance_of_none(stretch, days) < limit

    first, last = periods_of([start, end], period).tolist()
    before = is_cut(range(first_day(first, period), start), bool(window.first))
    after = is_cut(range(end + 1, first_day(last + 1, period)), bool(window.last))
    if first + before > last - after:
        if not log.asks_for("--date-order"):
            log.doubt(
                f"the history runs from {shown(start)} to {shown(end)}, and covers no whole "
                f"{period}: use a shorter --period, or give its true ends with --history-from and "
                "--history-to"
            )
        return range(first, last + 1)
    if before:
        log.say(f"The first {period} is left out, as the history begins on {shown(start)}.")
    if after:
        log.say(f"The last {period} is left out, as the history ends on {shown(end)}.")
    return range(first + before, last + 1 - after)


def say_periods(numbers: np.ndarray | range, period: str) -> str:
    ends = [period_label(int(numbers[end]), period) for end in (0, -1)]
    return f"{len(numbers)} {period}s, from {ends[0]} to {ends[1]}"
