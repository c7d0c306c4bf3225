"""Reads dates and the labels of periods: 2025-01-31, JAN96, 2025-W05, Q1 2025, 31.01.2025."""

import calendar
import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ssjax._log import InputError, quoted

DAYS = {"day": 1.0, "week": 7.0, "month": 365 / 12, "quarter": 365 / 4, "year": 365.0}
PER_YEAR = {"day": 365, "week": 52, "month": 12, "quarter": 4, "year": 1}

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_NAMES.split(), start=1)
    for spelling in (name, name[:3])
} | {"sept": 9, "mär": 3, "mrz": 3, "mrt": 3, "mai": 5, "mei": 5, "okt": 10, "dez": 12}
_MARKERS = dict.fromkeys(["w", "wk", "week", "kw", "cw"], "W") | dict.fromkeys(
    ["q", "quarter"], "Q"
)
TIME_OF_DAY = r"[ T]\d{1,2}:\d\d.*$"


class Dated(NamedTuple):
    day: datetime.date
    unit: str  # the span that the label stands for


def length_in(period: str, unit: str) -> float:
    """How many periods one `unit` lasts. A year is 365 days or 52 weeks, and a week 7 days."""
    if {period, unit} == {"day", "week"}:
        return DAYS[unit] / DAYS[period]
    return PER_YEAR[period] / PER_YEAR[unit]


def _year(number: int) -> int:
    return number if number >= 100 else number + (1900 if number >= 69 else 2000)


def _parse(text: str, order: str) -> Dated | None:
    """One label. Words that are no part of a date, as in "Sales Jan 25", are passed over."""
    shape, numbers, month = "", [], 0
    for token in re.findall(r"\d+|[^\W\d_]+", re.sub(TIME_OF_DAY, "", text[:80]).lower()):
        if token.isdecimal():
            shape += "n" if len(token) <= 2 else str(len(token))
            numbers.append(int(token))
        elif token in _MONTHS:
            shape, month = shape + "M", _MONTHS[token]
        else:
            shape += _MARKERS.get(token, "")
    a, b, c = [*numbers, 0, 0, 0][:3]
    date, week = datetime.date, datetime.date.fromisocalendar
    if shape in ("nn4", "nnn"):
        a, b, c, shape = _year(c), *((b, a) if order == "dmy" else (a, b)), "4nn"
    readings = {
        "4nn": lambda: Dated(date(a, b, c), "day"),
        "8": lambda: Dated(date(a // 10000, a // 100 % 100, a % 100), "day"),
        "nM4 nMn Mn4": lambda: Dated(date(_year(b), month, a), "day"),
        "4Mn": lambda: Dated(date(a, month, b), "day"),
        "4Wn": lambda: Dated(week(a, b, 1), "week"),
        "Wn4": lambda: Dated(week(b, a, 1), "week"),
        "Mn M4 4M nM": lambda: Dated(date(_year(a), month, 1), "month"),
        "4n": lambda: Dated(date(a, b, 1), "month"),
        "n4": lambda: Dated(date(b, a, 1), "month"),
        "6": lambda: Dated(date(a // 100, a % 100, 1), "month"),
        "4Qn": lambda: Dated(date(a, 3 * b - 2, 1), "quarter"),
        "Qn4 Qnn": lambda: Dated(date(_year(b), 3 * a - 2, 1), "quarter"),
        "5": lambda: Dated(
            date(1899, 12, 30) + datetime.timedelta(a), "day"
        ),  # a spreadsheet's count
        "4": lambda: Dated(date(a, 1, 1), "year"),
    }
    try:
        found = next((read() for shapes, read in readings.items() if shape in shapes.split()), None)
    except (ValueError, OverflowError):
        return None
    return found if found and 1950 <= found.day.year <= 2100 else None


def month_number(label: str) -> int | None:
    return _MONTHS.get(label.lower().strip(". "))


def _spelled_as_weeks(labels: Sequence[str], unit: str | None) -> Sequence[str]:
    """Codes such as 202603 as weeks, if their header says so or they cannot be months."""
    codes = [re.fullmatch(r"(\d{4})[-/. ]?(\d\d)(\.0)?", label) for label in labels]
    if unit != "week" and sum(12 < int(code[2]) <= 53 for code in codes if code) < 3:
        return labels
    return [f"{c[1]}-W{c[2]}" if c else label for c, label in zip(codes, labels, strict=True)]


def parse_dates(
    labels: Sequence[str], order: str | None, *, regular: bool = False, unit: str | None = None
) -> list[Dated | None]:
    """Distinct labels as dates, under a header that may name their `unit`.

    If `regular`, an even spacing may settle the order of 01/02.
    """
    labels = _spelled_as_weeks(labels, unit)
    if order:
        return [_parse(label, order) for label in labels]
    day_first, month_first = ([_parse(label, o) for label in labels] for o in ("dmy", "mdy"))
    if day_first == month_first:
        return day_first
    pairs = list(zip(day_first, month_first, strict=True))
    only_day, only_month = any(d and not m for d, m in pairs), any(m and not d for d, m in pairs)
    if only_day != only_month:
        return day_first if only_day else month_first
    if regular and not only_day:
        even = [r for r in (day_first, month_first) if (u := spacing(r)) and not gaps(r, u)]
        if len(even) == 1:
            return even[0]
    example = next(label for label, (d, m) in zip(labels, pairs, strict=True) if d != m)
    raise InputError(
        f"the date {quoted(example)} is ambiguous: add --date-order dmy if the day comes first, "
        "or --date-order mdy"
    )


def period_numbers(dates: Sequence[Dated | None], period: str) -> np.ndarray:
    """Consecutive periods have consecutive numbers. Weeks begin on Monday, and no date is -1."""

    def number(day: datetime.date) -> int:
        months = day.year * 12 + day.month - 1
        counts = {"day": day.toordinal(), "week": (day.toordinal() - 1) // 7, "month": months}
        return (counts | {"quarter": months // 3, "year": day.year})[period]

    return np.array([number(date.day) if date else -1 for date in dates], np.int64)


def period_label(number: int, period: str) -> str:
    if period in ("day", "week"):
        return str(datetime.date.fromordinal(number if period == "day" else 7 * number + 1))
    if period == "month":
        return f"{calendar.month_abbr[number % 12 + 1]} {number // 12}"
    return f"Q{number % 4 + 1} {number // 4}" if period == "quarter" else str(number)


def spacing(dates: Sequence[Dated | None]) -> str | None:
    """The period that usually separates these dates, if it is one that has a name."""
    days = np.unique([date.day.toordinal() for date in dates if date])
    if days.size < 2:
        return None
    step = np.quantile(np.diff(days), 0.5, method="lower")
    return next((unit for unit, length in DAYS.items() if abs(step / length - 1) < 0.1), None)


def gaps(dates: Sequence[Dated | None], period: str) -> int:
    """How many periods between the first and the last have no date."""
    numbers = np.unique(period_numbers([date for date in dates if date], period))
    return int(numbers[-1] - numbers[0] + 1 - numbers.size)
