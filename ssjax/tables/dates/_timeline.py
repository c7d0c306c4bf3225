"""Puts the headers of a run of periods in time order, whether or not they carry a year."""

import datetime
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from ssjax._log import InputError, Log, listed, quoted
from ssjax.tables._languages import COMMON, ENGLISH, tokens
from ssjax.tables._words import time_unit
from ssjax.tables.dates._labels import Parts, Scan, scan
from ssjax.tables.dates._periods import Dated, Dates, gaps, is_even, spacing
from ssjax.tables.dates._reading import DateStyle, date_text, dates_of, unit_by_period
from ssjax.tables.dates._yearless import Run, counted_back, is_fiscal, is_next_week, within_a_year

_FLAGS = "narrow the range, or add --time-order oldest-first or --time-order newest-first"
_ENDING = re.compile(r"\b(end(s|ed|ing)?|w\W?e|fin|bis)\b")


class Timeline(NamedTuple):
    order: list[int]  # indexes into the labels, oldest first
    unit: str | None  # that one column spans, if the labels show it
    dates: list[datetime.date] | None  # in that order, if the labels carry a year
    ends: bool  # whether the dates are the periods' last days


def header_texts(labels: Sequence[str]) -> list[str]:
    """Labels without what made a repeated header distinct, or the end of a range of days."""
    texts, taken = [], set(labels)
    for label in labels:
        copy = re.fullmatch(r"(.+?)(?: \(([A-Z]{1,3})\)|(?<!\d)\.\d|_duplicated_\d+)", label)
        if copy and (copy[1] in taken or len(copy[2] or "...") < 3):
            label = copy[1]
        halves = re.split(r" (?:[-\u2013]|to) ", label)
        is_range = len(halves) == 2 and all(1 < len(tokens(h)) <= 3 for h in halves)
        is_range = is_range and all(re.search(r"\d", half) for half in halves)
        text = date_text(halves[0] if is_range else label)
        texts.append(re.sub("[\u2010-\u2015\u2212]", "-", text).replace("_", " "))
    return texts


def _undated(found: Scan, dates: Dates) -> Run:
    """Labels that are not all dates of one kind, each once."""
    parts, units = found.parts, {time_unit(label) for label in found.labels}
    run = Run(None, units.pop() if len(units) == 1 else None)
    counts = [int(p.numbers[0]) for p in parts if len(p.numbers) == 1 and not p.month]
    if len(counts) == len(parts) and {b - a for a, b in itertools.pairwise(counts)} == {1}:
        return run  # a long count passes through numbers that look like years
    known = {label: date for label, date in zip(found.labels, dates, strict=True) if date}
    if len(spans := {date.unit: label for label, date in known.items()}) > 1:
        return Run(None, doubt=f"span different times, as {listed(spans.values())} do")
    if all(dates):
        again = next(i for i, date in enumerate(dates) if date in dates[:i])
        return Run(None, spacing(dates), doubt=f"repeat a date, at {quoted(found.labels[again])}")
    if {part.shape for part in parts} in ({"4n"}, {"n4"}, {"6"}) and not any(found.strays):
        # A year and a count that the calendar lacks, as a 13th period or a 53rd week.
        pairs = [sorted(part.numbers, key=len, reverse=True) for part in parts]
        times = [int("".join(number.zfill(2) for number in pair)) for pair in pairs]
        if len(set(times)) == len(times):
            note = "The columns are put in order of year and number."
            return Run(times, "week" if "week" in spans else None, note)
    if known or any(p.month and (len(p.shape) < 3 or p.unknown) for p in parts):
        odd = [label for label in found.labels if label not in known]
        odd = [
            t for t, p in zip(found.labels, parts, strict=True) if t in odd and not p.month
        ] or odd
        return run._replace(doubt=f"are not all understood as dates, such as {quoted(odd[-1])}")
    if 2 * sum(b == a - 1 for a, b in itertools.pairwise(counts)) > len(parts):
        note = (
            f"The columns count down from {quoted(found.labels[0])}, which is taken as the "
            "oldest: add --time-order newest-first if it is the newest."
        )
        return run._replace(note=note, is_guess=True)
    return run


def _by_dates(found: Scan, dates: Dates, time_order: str | None, log: Log) -> Timeline:
    known = [date for date in dates if date]
    order, given = sorted(range(len(known)), key=known.__getitem__), list(range(len(known)))
    if order != given:
        log.say("The dated columns are put in time order.")
    if time_order and order != (given if time_order == "oldest-first" else given[::-1]):
        log.warn(f"The columns' dates do not run {time_order}, so --time-order is not used.")
    own = known[0].unit
    unit = own if own == "week" else spacing(known) or (None if own == "day" else own)
    _warn_of_gaps(gaps(known, unit) if unit else 0, unit, log)
    days = [known[index].day for index in order]
    ends = all(part.has_day and _ENDING.search(part.text) for part in found.parts) or (
        unit in ("month", "quarter", "year")
        and all((day + datetime.timedelta(1)).day == 1 for day in days)
    )
    return Timeline(order, unit, days, ends)


def _warn_of_gaps(absent: int, unit: str | None, log: Log) -> None:
    if absent > 0:
        periods = f"{absent} {unit or 'period'}s"
        log.warn(f"{periods} have no column, and are left out rather than counted as 0.")


def _are_months(parts: list[Parts], days: list[datetime.date]) -> bool:
    """Whether two digits are a year (Dec 24, Jan 25) and not a day (Dec 15, Jan 15; 01-Jan)."""
    is_sorted, years = sorted(days) in (days, days[::-1]), {day.year for day in days}
    if len(years) > 1 and not is_fiscal(parts):
        return is_even([Dated(day, "month") for day in days])
    return is_sorted and not (parts[0].shape == "nM" and 2001 <= max(years) <= 2012)


def read_headers(
    labels: Sequence[str], style: DateStyle, period: str | None, log: Log
) -> tuple[Scan, Dates] | Run:
    """Labels as distinct dates, or else what they show without a year."""
    texts = header_texts(labels)
    with_year = {bool(re.search(r"\d{4}", text)) for text in texts}
    if len(with_year) == 2 and all(itertools.starmap(is_next_week, itertools.pairwise(texts))):
        return Run(None, "week")  # a year above only some of the weeks
    if run := counted_back(texts, ENGLISH):
        return run
    found = scan(labels, texts, style.language, bare=True)
    shapes = {part.shape for part in found.parts}
    is_foreign = shapes <= {"n", ""} and (found.language != "en" or any(found.strays))
    if is_foreign and (run := counted_back(texts, (found.language, *COMMON))):
        return run
    dates = dates_of(found, style.order, log, None, True, unit_by_period(texts, period))
    known = [date for date in dates if date]
    if len(set(known)) == len(dates) and len({date.unit for date in known}) == 1:
        is_short = shapes <= {"nM", "Mn"} or is_fiscal(found.parts)
        run = within_a_year(found, style.order, log) if is_short else None
        if not run or run.doubt or _are_months(found.parts, [date.day for date in known]):
            return found, dates
    else:
        run = within_a_year(found, style.order, log)
    if run:
        found.report(log, "the headers", among_dates=False)
    return run or _undated(found, dates)


def arrange_periods(
    labels: Sequence[str],
    style: DateStyle,
    log: Log,
    *,
    period: str | None = None,
    time_order: str | None = None,
) -> Timeline:
    """The true order of the headers of a history or a forecast, and what one column spans.

    `period` tells weeks from months in codes such as 202501. `time_order` says how the labels
    run as given, and yields only to dates with a year.
    """
    if time_order not in (None, "oldest-first", "newest-first"):
        raise InputError(f"--time-order is oldest-first or newest-first, not {quoted(time_order)}")
    order = list(range(len(labels)))
    if not labels:
        return Timeline(order, None, None, False)
    run = read_headers(labels, style, period, log)
    if not isinstance(run, Run):
        run[0].report(log, "the headers", among_dates=True)
        return _by_dates(*run, time_order, log)
    if time_order:
        log.say(f"The periods run {time_order.replace('-', ' ')}, as --time-order says.")
        return Timeline(order[:: 1 if time_order == "oldest-first" else -1], run.unit, None, False)
    if run.doubt:
        log.doubt(
            f"the columns from {quoted(labels[0])} to {quoted(labels[-1])} {run.doubt}: {_FLAGS}"
        )
    else:
        (log.warn if run.is_guess else log.say)(run.note)
        _warn_of_gaps(run.absent, run.unit, log)
    return Timeline(sorted(order, key=(run.times or order).__getitem__), run.unit, None, False)
