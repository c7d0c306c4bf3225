"""Puts the headers of a run of periods in time order, whether or not they carry a year."""

import datetime
import itertools
import re
import statistics
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from ssjax._log import InputError, Log, listed, quoted
from ssjax.tables._dates import (
    DAYS,
    Dated,
    Dates,
    DateStyle,
    ambiguity,
    date_text,
    dates_of,
    gaps,
    is_even,
    month_numbers,
    spacing,
)
from ssjax.tables._languages import COMMON, ENGLISH, Parts, Scan, joined, offsets, scan, tokens
from ssjax.tables._words import time_unit, unit_named

_FLAGS = "narrow the range, or add --time-order oldest-first or --time-order newest-first"
_PERIOD = re.compile(r"[a-z]|periods?|periode|periodo|per|lag")
_NOW = re.compile(r"current|curr?|now|today|present|latest|[mwqy]td")
_BACK = re.compile(r"\b(lag|back|prior|earlier|before|prev(ious)?|minus)(?![a-z])")
_SIGNED = re.compile(r"(\D*?)( ?[-+] ?|(?=0\)?$))(\d{1,3})\)?")
_ENDING = re.compile(r"\b(end(s|ed|ing)?|w\W?e|fin|bis)\b")
_YEAR_OF_12 = re.compile(r"\d{4}12 \d{4}01|\d{4}01 \d{4}12|12\d{4} 01\d{4}|01\d{4} 12\d{4}")
_SERIES = {"sales", "demand", "usage", "qty", "quantity", "history", "hist", "forecast", "fcst"}


class Timeline(NamedTuple):
    order: list[int]  # indexes into the labels, oldest first
    unit: str | None  # that one column spans, if the labels show it
    dates: list[datetime.date] | None  # in that order, if the labels carry a year
    ends: bool  # whether the dates are the periods' last days


class _Run(NamedTuple):
    """What labels without a year show of their order."""

    times: Sequence[int] | None  # that sort them, unless they are only taken as given
    unit: str | None = None
    note: str = "The periods are taken in the order given, oldest first, as not all have dates."
    doubt: str = ""
    absent: int = 0  # periods without a column
    is_guess: bool = False


def _texts(labels: Sequence[str]) -> list[str]:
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


def _offset(text: str, codes: Sequence[str]) -> tuple[int, str | None] | None:
    """How many periods after now a label in words is: "3 months ago", "Last week", "Lag 2"."""
    own = tokens(text)
    counts = [int(word) for word in own if word.isdecimal()]
    if len(counts) == 1 and (_BACK.search(text) or ("ago" in own and time_unit(text))):
        return -counts[0], time_unit(text)
    blank = tuple("0" if word.isdecimal() else word for word in own)
    for code, start in itertools.product(codes, range(len(own))):
        if len(counts) < 2 and (found := offsets(code).get(blank[start:])):
            return found[1] * (counts or [1])[0], found[0]
    return None


def _is_period(word: str) -> bool:
    return bool(_PERIOD.fullmatch(word) or time_unit(word))


def _is_now(text: str, stem: Sequence[str] = ()) -> bool:
    """Whether a label is the period that others count from: "Current week", or M beside M-1."""
    own = tokens(text)
    rest = {word for word in own if not _NOW.fullmatch(word) and not _is_period(word)}
    is_named = any(map(_NOW.fullmatch, own)) or own == tuple(stem) or len(text) == 1
    return is_named and rest <= set(stem)


def _counted_back(texts: list[str], codes: Sequence[str]) -> _Run | None:
    """Labels that count from now: M-2, M-1, M, M+1."""
    signs = [_SIGNED.fullmatch(text) for text in texts]
    stem, *others = {tokens(sign[1]) for sign in signs if sign} or {()}
    word, times, units = (stem or ("t",))[-1], [], set()
    if others:
        return None
    for text, sign in zip(texts, signs, strict=True):
        if sign:
            times.append(int(sign[3]) * (1 if "+" in sign[2] else -1))
        elif found := _offset(text, codes) or (_is_now(text, stem) and (0, None)):
            times.append(found[0])
            units.add(found[1])
        else:
            return None
    if not any(times) or (not _is_period(word) and month_numbers([word], DateStyle())[0]):
        return None
    units = (units | {unit_named(word) if _is_period(word) else time_unit(word, True)}) - {None}
    unit = units.pop() if len(units) == 1 else None
    absent = len(set(range(min(times), max(times))) - {0, *times})
    run = _Run(times, unit, "The columns count from now, and are put in time order.", "", absent)
    hyphens = [sign[3] for sign in signs if sign and sign[1] and sign[2] in ("-", " - ")]
    if len(hyphens) == len(texts) > 1:
        return _hyphenated(run, word, hyphens)
    return run if len(set(times)) == len(times) else _Run(None, unit, doubt="name a period twice")


def _hyphenated(run: _Run, word: str, numbers: list[str]) -> _Run | None:
    """M-1 counts back and P-01 forward, but Week-1 could do either."""
    counts = list(map(int, numbers))
    steps = {b - a for a, b in itertools.pairwise(counts)}
    is_padded = any(len(number) > 1 and number[0] == "0" for number in numbers)
    is_wordy = len(word) > 1 or word in "pq"
    starts_again = min(steps) < 0 < max(steps) and len(steps) <= 3 and steps & {1, -1}
    if starts_again or (is_padded and word not in ("m", "t")) or (is_wordy and min(counts) > 12):
        return None
    if len(set(counts)) < len(counts):
        return _Run(None, run.unit, doubt="name a period twice")
    is_unsure = is_wordy or is_padded or (word == "w" and min(counts) > 12)
    if is_unsure and (min(steps) > 0 or min(counts) > 1):
        return _Run(None, run.unit, doubt="may count forward or back in time")
    return run


def _round_the_year(places: list[int], cycle: int, unit: str | None) -> _Run:
    """Places within a year, which must go steadily forward or back, perhaps across New Year."""
    for sign in (1, -1):
        steps = [sign * (b - a) % max(cycle, a, b) for a, b in itertools.pairwise(places)]
        if all(0 < step < cycle / 2 for step in steps):
            step = statistics.median_low(steps or [1])
            days = step * 365 / cycle
            spaced = next((u for u, length in DAYS.items() if abs(days / length - 1) < 0.15), None)
            own = unit if unit == "week" or not steps else spaced or unit
            absent = sum(round(other / step) - 1 for other in steps if other > step)
            way = "oldest" if sign == 1 else "newest"
            note = f"The columns have no year, and run {way} first."
            times = [sign * index for index in range(len(places))]
            return _Run(times, own, note, absent=absent if own == spaced else 0)
    return _Run(None, unit, doubt="have no year, and repeat or are out of order")


def _days_of_the_year(parts: list[Parts], order: str) -> _Run | None:
    pairs = [
        (part.month, int(part.numbers[0]))
        if part.month
        else (int(part.numbers[order == "dmy"]), int(part.numbers[order != "dmy"]))
        for part in parts
    ]
    year = 2000 if (2, 29) in pairs else 2001
    try:
        places = [datetime.date(year, *pair).timetuple().tm_yday for pair in pairs]
    except ValueError:
        return None
    return _round_the_year(
        places, 365 + (year == 2000), "week" if "week" in parts[0].counted else None
    )


def _is_fiscal(parts: list[Parts]) -> bool:
    """Whether months go with a fiscal year, which does not say what calendar year they are in."""
    return all(part.month and "fy" in part.unknown for part in parts)


def _yearless(found: Scan, order: str | None, log: Log) -> _Run | None:
    """Months, days, weeks or quarters without a year."""
    parts, shapes = found.parts, {part.shape for part in found.parts}
    if any(found.strays):
        return None
    if shapes == {"M"} or _is_fiscal(parts):
        return _round_the_year([part.month for part in parts], 12, "month")
    if shapes == {"n"}:
        return _weeks_or_quarters(parts)
    if not shapes <= {"nM", "Mn", "nn"}:
        return None

    def flaws(run: _Run) -> tuple[bool, bool, int]:
        return bool(run.doubt), not run.unit, run.absent

    runs = (_days_of_the_year(parts, own) for own in ([order] if order else ["dmy", "mdy"]))
    valid = sorted((run for run in runs if run and (run.unit or "nn" not in shapes)), key=flaws)
    if len(valid) == 2 and valid[0] != valid[1] and flaws(valid[0]) == flaws(valid[1]):
        log.doubt(ambiguity(found.labels[-1]))
    return valid[0] if valid else None


def _weeks_or_quarters(parts: list[Parts]) -> _Run | None:
    unit = next((u for u in ("week", "quarter") if all(u in p.counted for p in parts)), None)
    counts, cycle = [int(part.numbers[0]) for part in parts], 52 if unit == "week" else 4
    if not unit or max(counts) > cycle + (unit == "week"):
        return None
    # A letter alone makes a plain count (w1, t1, V2) unless the numbers look like a calendar's.
    letter = re.search(r"\b([a-pr-z])\W?\d", parts[0].text)
    if letter and sorted(counts) in (counts, counts[::-1]):
        is_padded = any(re.fullmatch(r"0\d", part.numbers[0]) for part in parts)
        if not ((letter[1] in "ws" and is_padded) or (letter[1] == "w" and min(counts) > 1)):
            return None
    run = _round_the_year(counts, cycle, unit)
    return None if run.doubt else run


def _week_number(text: str) -> int:
    found = re.search(r"\b(?:week|wk|[ck]?w)\W*(\d\d?)\b", text)
    return int(found[1]) if found else -9


def _is_next_week(text: str, following: str) -> bool:
    first, second = _week_number(text), _week_number(following)
    return second == first + 1 or (second == 1 and first >= 52)


def _undated(found: Scan, dates: Dates) -> _Run:
    """Labels that are not all dates of one kind, each once."""
    parts, units = found.parts, {time_unit(label) for label in found.labels}
    run = _Run(None, units.pop() if len(units) == 1 else None)
    counts = [int(p.numbers[0]) for p in parts if len(p.numbers) == 1 and not p.month]
    if len(counts) == len(parts) and {b - a for a, b in itertools.pairwise(counts)} == {1}:
        return run  # a long count passes through numbers that look like years
    known = {label: date for label, date in zip(found.labels, dates, strict=True) if date}
    if len(spans := {date.unit: label for label, date in known.items()}) > 1:
        return _Run(None, doubt=f"span different times, as {listed(spans.values())} do")
    if all(dates):
        again = next(i for i, date in enumerate(dates) if date in dates[:i])
        return _Run(None, spacing(dates), doubt=f"repeat a date, at {quoted(found.labels[again])}")
    if {part.shape for part in parts} in ({"4n"}, {"n4"}, {"6"}) and not any(found.strays):
        # A year and a count that the calendar lacks, as a 13th period or a 53rd week.
        pairs = [sorted(part.numbers, key=len, reverse=True) for part in parts]
        times = [int("".join(number.zfill(2) for number in pair)) for pair in pairs]
        if len(set(times)) == len(times):
            note = "The columns are put in order of year and number."
            return _Run(times, "week" if "week" in spans else None, note)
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
    if len(years) > 1 and not _is_fiscal(parts):
        return is_even([Dated(day, "month") for day in days])
    return is_sorted and not (parts[0].shape == "nM" and 2001 <= max(years) <= 2012)


def _read(
    labels: Sequence[str], style: DateStyle, period: str | None, log: Log
) -> tuple[Scan, Dates] | _Run:
    """Labels as distinct dates, or else what they show without a year."""
    texts = _texts(labels)
    with_year = {bool(re.search(r"\d{4}", text)) for text in texts}
    if len(with_year) == 2 and all(itertools.starmap(_is_next_week, itertools.pairwise(texts))):
        return _Run(None, "week")  # a year above only some of the weeks
    if run := _counted_back(texts, ENGLISH):
        return run
    found = scan(labels, texts, style.language, bare=True)
    shapes = {part.shape for part in found.parts}
    is_foreign = shapes <= {"n", ""} and (found.language != "en" or any(found.strays))
    if is_foreign and (run := _counted_back(texts, (found.language, *COMMON))):
        return run
    codes = " ".join(re.sub(r"\D", "", text) for text in texts)
    unit = "week" if period == "week" and not _YEAR_OF_12.search(codes) else None
    dates = dates_of(found, style.order, log, None, True, unit)
    known = [date for date in dates if date]
    if len(set(known)) == len(dates) and len({date.unit for date in known}) == 1:
        is_short = shapes <= {"nM", "Mn"} or _is_fiscal(found.parts)
        run = _yearless(found, style.order, log) if is_short else None
        if not run or run.doubt or _are_months(found.parts, [date.day for date in known]):
            return found, dates
    else:
        run = _yearless(found, style.order, log)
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
    run = _read(labels, style, period, log)
    if not isinstance(run, _Run):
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


def _groups(keys: Sequence[Hashable]) -> list[range]:
    """The runs of three or more neighbours that have one key."""
    groups = [list(group) for _, group in itertools.groupby(range(len(keys)), keys.__getitem__)]
    return [range(group[0], group[-1] + 1) for group in groups if len(group) > 2]


def _caption(text: str) -> tuple[tuple[str, ...], str]:
    """The words that would stay from one period's header to the next, and what would change."""
    rest = [word for word in tokens(text) if not word.isdecimal()]
    if _is_now(text) or _offset(text, ENGLISH):
        return (), "now"
    if (
        rest
        and _is_period(rest[-1])
        and (_SIGNED.fullmatch(text) or re.search(r"^\D* [a-z]$", text))
    ):
        return tuple(rest[:-1]), "now"
    changing = "#" * min(len(re.findall(r"\d+", text)), 3)
    for code in (*ENGLISH, *COMMON):
        if not rest or set(rest) <= _SERIES:
            break
        kinds = {word: joined(code, True).meanings.get((word,), ("?",))[0] for word in rest}
        changing += "M" if "name" in kinds.values() else ""
        rest = [word for word in rest if kinds[word] not in ("name", "")]
    return tuple(rest), changing


def _are_periods(labels: Sequence[str], captions: Sequence[tuple[tuple[str, ...], str]]) -> bool:
    if not all(changing for _, changing in captions):
        return False
    texts, stem = _texts(labels), captions[0][0]
    is_named = not stem or any(_is_period(word) or word in _SERIES for word in stem)
    run = _read(labels, DateStyle(), None, Log())
    if not isinstance(run, _Run):
        days = sorted(date.day for date in run[1] if date)
        return max(b - a for a, b in itertools.pairwise(days)).days < 800
    if run.times is not None or (run.unit and run.doubt.startswith("repeat")):
        return is_named or run.unit is not None
    numbers = [re.findall(r"\d+", text) for text in texts]
    if any(len(own) != 1 for own in numbers) or len({re.sub(r"\d+", "", t) for t in texts}) > 1:
        return False
    counts = itertools.pairwise(int(own[0]) for own in numbers)
    in_step = all(abs(a - b) == 1 or (min(a, b) == 1 and max(a, b) > 3) for a, b in counts)
    return in_step and (is_named or any(time_unit(word, abroad=True) for word in stem))


def dated_run(names: Sequence[str]) -> list[str]:
    """The longest run of at least three neighbouring headers that are periods, if there is one."""
    texts = _texts(names)
    captions = list(map(_caption, texts))
    # The digits alone group the months of a language too rare for `_caption`.
    digits = [tuple(len(n) // 3 for n in re.findall(r"\d+", text)) or text for text in texts]
    for group in sorted(dict.fromkeys(_groups(captions) + _groups(digits)), key=len, reverse=True):
        first, end = group.start, group.stop
        if _are_periods(names[first:end], captions[first:end]):
            # A year above the weeks may begin a few columns late.
            while first and digits[first - 1] == (0,) and 1 in digits[group.start]:
                if not _is_next_week(texts[first - 1], texts[first]):
                    break
                first -= 1
            return list(names[first:end])
    return []
