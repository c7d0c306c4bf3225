"""The day and the period of each line of a log."""

from typing import NamedTuple

import numpy as np

from ssjax._log import InputError, Log, listed, quoted
from ssjax.catalog.reading._calendar import Window, covered, grain, periods_of, say_periods, shown
from ssjax.catalog.reading._hints import Hints, confirm_flag
from ssjax.catalog.reading.lines._gathering import Lines
from ssjax.catalog.reading.lines._keys import MANY_LINES
from ssjax.tables import DAYS, read_dates, time_unit, unit_by_period


class Timing(NamedTuple):
    period: str
    numbers: range  # of the periods that the log covers
    days: np.ndarray  # of each line, or -1 if its date cannot be read
    places: np.ndarray  # of each line among those periods, or -1


def _chosen_period(unit: str, is_stated: bool, name: str, hints: Hints, log: Log) -> str:
    """The period to sum into, for dates that stand for a `unit` each, by their form or spacing."""
    period = hints.period
    if period is None:
        log.doubt("a history of dated lines needs --period, to sum them into periods")
        return "week" if unit == "day" else unit
    if DAYS[unit] > DAYS[period] and (is_stated or not hints.confirms(name)):
        otherwise = (
            "" if is_stated else f", or {confirm_flag(name)} if all demand falls on those days"
        )
        log.doubt(
            f"the dates in column {quoted(name)} are by {unit}, so their quantities cannot be "
            f"split into {period}s: use --period {unit}{otherwise}"
        )
        return unit
    if is_stated and unit == "week" != period:
        log.doubt(f"the history is by week, which does not add up to {period}s: use --period week")
        return unit
    return period


def _check_gaps(
    days: np.ndarray,
    places: np.ndarray,
    period: str,
    name: str,
    hints: Hints,
    window: Window,
    log: Log,
) -> None:
    """A stray date far from the others would add many periods of no demand to every item."""
    counts = np.bincount(places)
    busy = np.flatnonzero(counts)
    if busy.size < 2 or (longest := int(np.diff(busy).max()) - 1) <= max(3, counts.size // 4):
        idle = np.flatnonzero(counts[busy[0] :] == 0)
        if idle.size and period != "day" and np.median(counts) >= 10:
            log.warn(
                f"No item has a line in {idle.size} of the {period}s, which count as zero. Is a "
                "part of the log missing?"
            )
        return
    cut = busy[np.argmax(np.diff(busy))]
    before, after = days[places <= cut], days[places > cut]
    is_early = before.size < after.size
    is_stray = min(before.size, after.size) <= max(1, MANY_LINES * days.size)
    is_dense = busy.size >= 4 and (1 - busy.size / (counts.size - longest + 1)) ** longest < 1e-3
    gap = f"has a line for {longest} {period}s in a row"
    if is_stray and is_dense and not (window[not is_early] or hints.confirms(name)):
        option = (
            f"--history-from {shown(after.min())}"
            if is_early
            else f"--history-to {shown(before.max())}"
        )
        log.doubt(
            f"no item {gap} after {shown(before.max())} in column {quoted(name)}: add {option} if "
            f"the few lines beyond are strays, or {confirm_flag(name)} if there was no demand"
        )
    else:
        log.warn(f"No item {gap}. Is a date mistyped?")


def timing(lines: Lines, columns: list[str], hints: Hints, window: Window, log: Log) -> Timing:
    name, labels = columns[-1], lines.dates.labels.to_list()
    if not labels:
        raise InputError("the history has no dated lines")
    stated = time_unit(name) if len(columns) == 1 else None
    found = read_dates(
        labels, hints.dates, log, column=name, unit=stated or unit_by_period(labels, hints.period)
    )
    if not any(found):
        raise InputError(f"the history has no date that can be read, among {listed(labels)}")
    label_days = [date.day.toordinal() if date else -1 for date in found]
    days = lines.dates.each(label_days, -1).astype(np.int32)
    undated = lines.wanted & (days < 0)
    if undated.sum() > max(1, MANY_LINES * lines.wanted.sum()) and not hints.confirms(name):
        log.doubt(
            f"column {quoted(name)} has no date that can be read on {undated.sum():,} lines, the "
            f"first in row {lines.rows[undated][0]}: mend them, or add {confirm_flag(name)} to "
            "leave their items unsolved"
        )

    active = np.flatnonzero(np.bincount(days[lines.in_scope & (days >= 0)]))
    if not active.size:
        raise InputError("--where leaves no dated line")
    written = max((date.unit for date in found if date), key=DAYS.__getitem__)
    unit = written if written != "day" else grain(active)
    period = _chosen_period(unit, written != "day", name, hints, log)
    numbers = covered(active, unit if DAYS[unit] <= DAYS[period] else "day", period, window, log)
    label_places = periods_of([max(day, 1) for day in label_days], period) - numbers.start
    places = lines.dates.each(label_places, -1).astype(np.int32)
    places[(days < 0) | (places < 0) | (places >= len(numbers)) | ~window.holds(days)] = -1
    log.say(f"History: {say_periods(numbers, period)}. A period without a line counts as zero.")
    if (timed := lines.in_scope & (places >= 0)).any():
        _check_gaps(days[timed], places[timed], period, name, hints, window, log)
        if empty := places[timed].min() + len(numbers) - 1 - places[timed].max():
            log.warn(
                f"{empty} {period}s at the ends of the history have no line, and count as zero."
            )
    return Timing(period, numbers, days, places)
