"""Days, weeks, months, quarters and years: their lengths, numbers and labels."""

import calendar
import datetime
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

DAYS = {"day": 1.0, "week": 7.0, "month": 365 / 12, "quarter": 365 / 4, "year": 365.0}
PER_YEAR = {"day": 365, "week": 52, "month": 12, "quarter": 4, "year": 1}


class Dated(NamedTuple):
    day: datetime.date
    unit: str  # the span that the label stands for


Dates = list[Dated | None]


def length_in(period: str, unit: str) -> float:
    """How many periods one `unit` lasts. A year is 365 days or 52 weeks, and a week 7 days."""
    if {period, unit} == {"day", "week"}:
        return DAYS[unit] / DAYS[period]
    return PER_YEAR[period] / PER_YEAR[unit]


def is_even(dates: Dates, slack: float = 0.25) -> bool:
    """Whether dates are a period apart, but for a few that are missing."""
    unit = spacing(dates)
    return unit is not None and gaps(dates, unit) <= np.ceil(slack * sum(map(bool, dates)))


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


def usual_step(dates: Sequence[Dated | None]) -> int:
    """The days that usually separate these dates."""
    steps = np.diff(np.unique([date.day.toordinal() for date in dates if date]))
    return int(np.quantile(steps, 0.5, method="lower")) if steps.size else 0


def spacing(dates: Sequence[Dated | None]) -> str | None:
    """The period that usually separates these dates, if it is one that has a name."""
    step = usual_step(dates)
    return next((unit for unit, length in DAYS.items() if abs(step / length - 1) < 0.1), None)


def gaps(dates: Sequence[Dated | None], period: str) -> int:
    """How many periods between the first and the last have no date."""
    numbers = np.unique(period_numbers([date for date in dates if date], period))
    return int(numbers[-1] - numbers[0] + 1 - numbers.size)
