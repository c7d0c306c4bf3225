"""Tells whether the labels of an axis stand for periods, and in what order."""

import datetime
import re

import numpy as np

from ssjax.labels._axes import Axis

_TIME_NAME = re.compile(r"(time|timestamp|datetime|date|day|week|month|quarter|year|period)s?|ds")
# Two centuries only, since a part number such as 1042-07 is no month.
_YEAR = r"((?:19|20)\d\d)"
_ISO = re.compile(rf"{_YEAR}[-/](\d\d)(?:[-/](\d\d)(?:[T ](\d\d:\d\d(?::\d\d)?).*|/.*)?)?")
_WEEK_OR_QUARTER = re.compile(rf"{_YEAR}-?([WQ])(\d\d?)")
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_OTHER_DATE = re.compile(rf"\d\d?[-/.]\d\d?[-/.]{_YEAR}|(\d\d?[- ])?({_MONTHS})[a-z]*[- ]{_YEAR}")
_NO_DATE = np.datetime64("NaT", "s")


def _from_text(text: str) -> np.datetime64:
    if found := _ISO.fullmatch(text):
        year, month, day, time = found.groups()
        return np.datetime64(f"{year}-{month}-{day or '01'}T{time or '00:00'}", "s")
    if found := _WEEK_OR_QUARTER.fullmatch(text):
        year, number = int(found[1]), int(found[3])
        if found[2] == "W":
            return np.datetime64(datetime.date.fromisocalendar(year, number, 1), "s")
        return np.datetime64(datetime.date(year, 3 * number - 2, 1), "s")
    return _NO_DATE


def _as_date(label: object) -> np.datetime64:
    label = getattr(label, "start_time", label)  # of a pandas Period
    if not isinstance(label, str | datetime.date | np.datetime64):
        return _NO_DATE
    try:
        # The text of a date leaves it on the local clock, by which all days are equally long.
        return _from_text(str(label).strip())
    except ValueError:  # such as the thirteenth month
        return _NO_DATE


def _sample(axis: Axis) -> list[object]:
    """Enough labels to tell their kind, since an axis of items may have millions."""
    return [] if axis.labels is None else list(axis.labels[:: max(axis.size // 16, 1)])


def _is_mostly(verdicts: list[bool]) -> bool:
    return 2 * sum(verdicts) > len(verdicts)


def dates_of(axis: Axis) -> np.ndarray | None:
    """The date of each label and NaT for any stray one, or None unless most labels are dates."""
    if axis.labels is None:
        return None
    if isinstance(axis.labels.dtype, np.dtype) and axis.labels.dtype.kind == "M":
        return np.asarray(axis.labels, "datetime64[s]")
    if not _is_mostly([not np.isnat(_as_date(label)) for label in _sample(axis)]):
        return None
    return np.array([_as_date(label) for label in axis.labels])


def has_unclear_dates(axis: Axis) -> bool:
    """Whether labels look like dates in a form that is not read here, such as 01/02/2024."""
    return _is_mostly([bool(_OTHER_DATE.match(str(label).lower())) for label in _sample(axis)])


def is_dated(axis: Axis) -> bool:
    return dates_of(axis) is not None or has_unclear_dates(axis)


def is_time(axis: Axis) -> bool:
    """Whether an axis runs over periods, by its labels or by its name."""
    return bool(_TIME_NAME.fullmatch(str(axis.name).lower())) or is_dated(axis)


def are_evenly_spaced(dates: np.ndarray) -> bool:
    """Whether sorted dates skip no period: of a fixed length, of months, or of working days."""
    days, months = dates.astype("datetime64[D]"), dates.astype("datetime64[M]")
    if np.unique(np.diff(dates)).size <= 1:
        return True
    if np.unique(np.diff(months)).size == 1 and months[0] != months[1]:
        return True
    worked = np.isin(np.arange(7), (days.astype(np.int64) + 3) % 7)  # day 0 was a Thursday
    return bool(np.all(np.busday_count(days[:-1], days[1:], weekmask=worked.tolist()) == 1))
