"""The order of headers without a year: counted from now, or placed within a year."""

import datetime
import itertools
import re
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from ssjax._log import Log
from ssjax.tables._languages import offsets, tokens
from ssjax.tables._words import time_unit, unit_named
from ssjax.tables.dates._labels import Parts, Scan
from ssjax.tables.dates._periods import DAYS
from ssjax.tables.dates._reading import DateStyle, ambiguity, month_numbers

_PERIOD = re.compile(r"[a-z]|periods?|periode|periodo|per|lag")
_NOW = re.compile(r"current|curr?|now|today|present|latest|[mwqy]td")
_BACK = re.compile(r"\b(lag|back|prior|earlier|before|prev(ious)?|minus)(?![a-z])")
SIGNED = re.compile(r"(\D*?)( ?[-+] ?|(?=0\)?$))(\d{1,3})\)?")


class Run(NamedTuple):
    """What labels without a year show of their order."""

    times: Sequence[int] | None  # that sort them, unless they are only taken as given
    unit: str | None = None
    note: str = "The periods are taken in the order given, oldest first, as not all have dates."
    doubt: str = ""
    absent: int = 0  # periods without a column
    is_guess: bool = False


def offset_of(text: str, codes: Sequence[str]) -> tuple[int, str | None] | None:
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


def is_period(word: str) -> bool:
    return bool(_PERIOD.fullmatch(word) or time_unit(word))


def is_now(text: str, stem: Sequence[str] = ()) -> bool:
    """Whether a label is the period that others count from: "Current week", or M beside M-1."""
    own = tokens(text)
    rest = {word for word in own if not _NOW.fullmatch(word) and not is_period(word)}
    is_named = any(map(_NOW.fullmatch, own)) or own == tuple(stem) or len(text) == 1
    return is_named and rest <= set(stem)


def counted_back(texts: list[str], codes: Sequence[str]) -> Run | None:
    """Labels that count from now: M-2, M-1, M, M+1."""
    signs = [SIGNED.fullmatch(text) for text in texts]
    stem, *others = {tokens(sign[1]) for sign in signs if sign} or {()}
    word, times, units = (stem or ("t",))[-1], [], set()
    if others:
        return None
    for text, sign in zip(texts, signs, strict=True):
        if sign:
            times.append(int(sign[3]) * (1 if "+" in sign[2] else -1))
        elif found := offset_of(text, codes) or (is_now(text, stem) and (0, None)):
            times.append(found[0])
            units.add(found[1])
        else:
            return None
    if not any(times) or (not is_period(word) and month_numbers([word], DateStyle())[0]):
        return None
    units = (units | {unit_named(word) if is_period(word) else time_unit(word, True)}) - {None}
    unit = units.pop() if len(units) == 1 else None
    absent = len(set(range(min(times), max(times))) - {0, *times})
    run = Run(times, unit, "The columns count from now, and are put in time order.", "", absent)
    hyphens = [sign[3] for sign in signs if sign and sign[1] and sign[2] in ("-", " - ")]
    if len(hyphens) == len(texts) > 1:
        return _hyphenated(run, word, hyphens)
    return run if len(set(times)) == len(times) else Run(None, unit, doubt="name a period twice")


def _hyphenated(run: Run, word: str, numbers: list[str]) -> Run | None:
    """M-1 counts back and P-01 forward, but Week-1 could do either."""
    counts = list(map(int, numbers))
    steps = {b - a for a, b in itertools.pairwise(counts)}
    is_padded = any(len(number) > 1 and number[0] == "0" for number in numbers)
    is_wordy = len(word) > 1 or word in "pq"
    starts_again = min(steps) < 0 < max(steps) and len(steps) <= 3 and steps & {1, -1}
    if starts_again or (is_padded and word not in ("m", "t")) or (is_wordy and min(counts) > 12):
        return None
    if len(set(counts)) < len(counts):
        return Run(None, run.unit, doubt="name a period twice")
    is_unsure = is_wordy or is_padded or (word == "w" and min(counts) > 12)
    if is_unsure and (min(steps) > 0 or min(counts) > 1):
        return Run(None, run.unit, doubt="may count forward or back in time")
    return run


def _round_the_year(places: list[int], cycle: int, unit: str | None) -> Run:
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
            return Run(times, own, note, absent=absent if own == spaced else 0)
    return Run(None, unit, doubt="have no year, and repeat or are out of order")


def _days_of_the_year(parts: list[Parts], order: str) -> Run | None:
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


def is_fiscal(parts: list[Parts]) -> bool:
    """Whether months go with a fiscal year, which does not say what calendar year they are in."""
    return all(part.month and "fy" in part.unknown for part in parts)


def within_a_year(found: Scan, order: str | None, log: Log) -> Run | None:
    """Months, days, weeks or quarters without a year."""
    parts, shapes = found.parts, {part.shape for part in found.parts}
    if any(found.strays):
        return None
    if shapes == {"M"} or is_fiscal(parts):
        return _round_the_year([part.month for part in parts], 12, "month")
    if shapes == {"n"}:
        return _weeks_or_quarters(parts)
    if not shapes <= {"nM", "Mn", "nn"}:
        return None

    def flaws(run: Run) -> tuple[bool, bool, int]:
        return bool(run.doubt), not run.unit, run.absent

    runs = (_days_of_the_year(parts, own) for own in ([order] if order else ["dmy", "mdy"]))
    valid = sorted((run for run in runs if run and (run.unit or "nn" not in shapes)), key=flaws)
    if len(valid) == 2 and valid[0] != valid[1] and flaws(valid[0]) == flaws(valid[1]):
        log.doubt(ambiguity(found.labels[-1]))
    return valid[0] if valid else None


def _weeks_or_quarters(parts: list[Parts]) -> Run | None:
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


def is_next_week(text: str, following: str) -> bool:
    first, second = _week_number(text), _week_number(following)
    return second == first + 1 or (second == 1 and first >= 52)
