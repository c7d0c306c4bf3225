"""Reads dates and the labels of periods: 2025-01-31, JAN96, 2025-W05, Q1 2025, 1. März 2025."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

from ssjax._log import Log, quoted
from ssjax.tables._languages import folded
from ssjax.tables.dates._labels import DAY_SHAPES, Parts, Scan, scan
from ssjax.tables.dates._periods import Dated, Dates, is_even, period_numbers, spacing, usual_step

# To the end of the label, unless a year comes after it: "Mon Jan 6 10:00:00 UTC 2025".
TIME_OF_DAY = r"[ T]\d{1,2}:\d\d(?:\S*|.*\D|.*[-+:]\d+)$"

_CLOCK = re.compile(
    r"(?:(?<=\d)t|(?<!\d))\d\d?(?::\d\d[\d:.]*|h\d\d\b|(?<=...)(?= ?[ap]\.?m\b))(?: ?[ap]\.?m\b)?"
    r"|(?<=\d{8})[t_ ]\d{4}|(?:(?<=\d{4}) |(?<=-\d\d)[ t-])\d\d?\.\d\d\b(?!\.\d{4})|(?<=\d\d)z$"
)


class DateStyle(NamedTuple):
    """What the user has said of how dates are written."""

    order: str | None = None  # dmy or mdy
    language: str | None = None  # a code such as pl


def _year(digits: str) -> int:
    number = int(digits)
    return number if len(digits) != 2 else number + (1900 if number >= 69 else 2000)


def date_text(label: str) -> str:
    """A label folded, and without its time of day or a spreadsheet's fraction."""
    text = folded(label[:100]).strip()
    if number := re.fullmatch(r"(\d{5}|\d{9,10})[.,]\d+|(\d+)\.0+", text):
        return number[1] or number[2]
    text = re.sub(r"^0(\d\d[./]\d{4})$|^(\d{4}[./])0(\d\d)$", r"\1\2\3", text)  # 001.2025
    if clock := _CLOCK.search(text):
        before, after = text[: clock.start()], text[clock.end() :]
        if re.search(r"\d{4}|\d\D+\d", before):
            return before
        text = before + re.sub(r"^ ?(z|utc|[a-z]{2,3}t)? ?([-+][0-9:]{4,5})?( |$)", " ", after)
    return re.sub(r"(?<!\d)(\d\d)(?=[年년])", r"20\1", text)


def _split_codes(parts: list[Parts]) -> list[Parts]:
    """Six digits as 2025 01, 01 2025 or 25 01 06, whichever most of the labels allow."""
    codes = [part.numbers[0] for part in parts if part.shape == "6"]
    forms = {
        "4n": r"(19[5-9]\d|20\d\d)([0-4]\d|5[0-3])",
        "n4": r"([0-4]\d|5[0-3])(19[5-9]\d|20\d\d)",
        "nnn": r"(\d\d)(\d\d)(\d\d)",
    }
    for shape, form in forms.items():
        found = {code: match.groups() for code in codes if (match := re.fullmatch(form, code))}
        if len(found) > 0.8 * len(set(codes)):
            return [
                part._replace(shape=shape, numbers=found[part.numbers[0]])
                if part.shape == "6" and part.numbers[0] in found
                else part
                for part in parts
            ]
    return parts


def _day(part: Parts, order: str) -> datetime.date:
    shape, numbers = part.shape, part.numbers
    if shape not in DAY_SHAPES:  # a week's number comes first
        shape, numbers = shape[1:], numbers[1:]
    if shape == "Mnn" and re.search(r"[a-z] \d+ ?- ?\d", part.text):  # from one day to another
        raise ValueError(part.text)
    if len(numbers) == 1:
        (digits,) = numbers
        if shape == "5":  # a spreadsheet's count
            return datetime.date(1899, 12, 30) + datetime.timedelta(int(digits))
        if len(digits) > 7 and re.match(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]", digits):
            shape, numbers = "4nn", (digits[:4], digits[4:6], digits[6:8])
        elif shape != "9":
            shape, numbers = "nn4", (digits[:-6], digits[-6:-4], digits[-4:])
        elif len(digits) % 3 == 1 and digits < "22":  # Unix time, in seconds or finer
            return datetime.date(1970, 1, 1) + datetime.timedelta(seconds=int(digits[:10]))
        else:
            raise ValueError(digits)
    if "M" in shape:
        numbers = (numbers[0], str(part.month), numbers[1])
    if shape[0] == "4" or (order == "ymd" and shape in ("nnn", "nMn")):
        year, month, day = numbers
    elif order == "mdy" and "M" not in shape:
        month, day, year = numbers
    else:
        day, month, year = numbers
    return datetime.date(_year(year), int(month), int(day))


def _span(part: Parts, weeks: bool) -> Dated | None:
    """A label that names a week, a month, a quarter or a year."""
    shape, numbers, counted = part.shape, part.numbers, part.counted
    if shape in ("Mn", "M4", "4M", "nM"):
        return Dated(datetime.date(_year(numbers[0]), part.month, 1), "month")
    if shape == "4":
        return Dated(datetime.date(int(numbers[0]), 1, 1), "year")
    unit = next((u for u in ("week", "quarter", "month", "day") if u in counted), None)
    if shape not in ("4n", "n4", "nn") or unit == "day":
        return None
    year, count = numbers if shape == "4n" else numbers[::-1]
    if shape == "nn":
        if len(year) == 1 or (len(count) == 2 and (counted[unit] if unit else int(count) > 12)):
            year, count = count, year
        if unit != "quarter" and int(year) <= 12:  # more likely a day and a month
            return None
    if unit == "week" or (weeks and not unit and shape != "nn"):
        return Dated(datetime.date.fromisocalendar(_year(year), int(count), 1), "week")
    month = 3 * int(count) - 2 if unit == "quarter" else int(count)
    return Dated(datetime.date(_year(year), month, 1), unit or "month")


def _dated(part: Parts, order: str, weeks: bool) -> Dated | None:
    try:
        if part.has_day:
            found: Dated | None = Dated(
                _day(part, order), "week" if "week" in part.counted else "day"
            )
        else:
            found = _span(part, weeks)
    except (ValueError, OverflowError):
        return None
    return found if found and 1950 <= found.day.year <= 2100 else None


def unit_by_period(labels: Sequence[str], period: str | None) -> str | None:
    """The unit that --period gives to codes such as 202501. It leaves 2025-01 a month."""
    codes = {re.sub(r"\D", "", label) for label in labels}
    is_iso = all(re.fullmatch(r"\d{4}[-/.]\d\d?|\d\d?[-/.]\d{4}", label) for label in labels)
    years = {int(code[at : at + 4]) for code in codes if len(code) == 6 for at in (0, 2)}
    has_twelve = any(
        {form.format(year, 12), form.format(year + 1, 1)} <= codes
        and form.format(year, 13) not in codes
        for year in years
        for form in ("{0}{1:02}", "{1:02}{0}")
    )
    return "week" if period == "week" and not (is_iso or has_twelve) else None


def _are_weeks(parts: list[Parts], unit: str | None) -> bool:
    """Whether codes such as 202603 are weeks, as their header says or as they cannot be months."""
    counts = [int(p.numbers[p.shape == "4n"]) for p in parts if p.shape in ("4n", "n4")]
    high = [count for count in counts if 13 < count <= 53]  # some years have 13 periods
    if unit == "week" or not high:
        return unit == "week"
    weeks = [_dated(part, "dmy", True) for part in parts]
    return spacing(weeks) != "year" and (len(high) > 2 or (all(weeks) and is_even(weeks, 0)))


def _without_chance_dates(parts: list[Parts], dates: Dates, unit: str | None) -> Dates:
    """Drop labels that pass for dates one at a time, but not together: 06-Jan, 13-Jan, 20-Jan."""
    wrong: set[int] = set()
    short = {i: d for i, d in enumerate(dates) if d and parts[i].shape in ("Mn", "nM", "nn")}
    if short and unit != "month":
        own, years = list(short.values()), [date.day.year for date in short.values()]
        unworded = any(parts[i].shape == "nn" and not parts[i].counted for i in short)
        may_be_days = min(years) > 2000 and max(years) <= 2031
        spread = max(years) - min(years)
        if unworded and spacing(own) not in ("month", "quarter"):
            wrong |= set(short)
        if may_be_days and (usual_step(own) > 200 or (spread > 20 and max(years) > 2026)):
            wrong |= set(short)
    weeks = {i: d for i, d in enumerate(dates) if d and d.unit == "week"}
    numbers = set(period_numbers(list(weeks.values()), "week"))
    if 2 * len(numbers) <= len(set(weeks.values())):  # "Jan week 2 2025" is not 2 January
        wrong |= set(weeks)
    # Where the count never passes 4, S is a semester and kw a quarter.
    early = all(date.day.isocalendar().week <= 4 for date in weeks.values())
    if early and len({date.day.isocalendar().year for date in weeks.values()}) > 1:
        wrong |= {i for i in weeks if re.search(r"(?<![a-z])(s|sem|kw)(?![a-z])", parts[i].text)}
    return [None if index in wrong else date for index, date in enumerate(dates)]


def _year_comes_first(parts: list[Parts], ymd: Dates, rivals: list[Dates]) -> bool:
    """Whether 25-01-06 is in 2025. Read the wrong way round, a few weeks spread over decades."""
    days = [[d.day for d in dates if d] for dates in (ymd, *rivals)]
    most = max(map(len, days))
    own, others = days[0], [other for other in days[1:] if len(other) > 0.9 * most]
    if len(own) <= 0.9 * most or not others:
        return len(own) > 0.9 * most
    reach, least = max(own) - min(own), min(max(other) - min(other) for other in others)
    if 2 * reach < least or 2 * least < reach:
        return reach < least
    is_recent = all(max(other).year < 2010 for other in others) and 2020 <= max(own).year < 2030
    return is_recent and not any(part.month for part in parts)


def ambiguity(example: str, column: str | None = None) -> str:
    place = f" in column {quoted(column)}" if column else ""
    return (
        f"the date {quoted(example)}{place} is ambiguous: add --date-order dmy if the day comes "
        "first, or --date-order mdy"
    )


def dates_of(
    found: Scan, order: str | None, log: Log, column: str | None, regular: bool, unit: str | None
) -> Dates:
    """The dates of labels that have been taken apart, all read in one order."""
    parts = _split_codes(found.parts)
    if any(re.fullmatch(r"\d{4}\.0\d", part.text) for part in parts):  # 2025.10 as a number
        parts = [
            p._replace(numbers=(p.numbers[0], p.numbers[1] + "0"))
            if re.fullmatch(r"\d{4}\.\d", p.text)
            else p
            for p in parts
        ]
    weeks, shapes = _are_weeks(parts, unit), {part.shape for part in parts}

    def read(order: str) -> Dates:
        pairs = zip(parts, found.strays, strict=True)
        dates = [None if stray else _dated(part, order, weeks) for part, stray in pairs]
        return _without_chance_dates(parts, dates, unit)

    if order:
        return read(order)
    day_first = read("dmy")
    month_first = read("mdy") if shapes & {"nnn", "nn4", "nnn4", "nnnn", "7", "8"} else day_first
    if shapes & {"nnn", "nMn"} and _year_comes_first(
        parts, ymd := read("ymd"), [day_first, month_first]
    ):
        if ymd not in (day_first, month_first):
            example = next(
                t for t, y, d in zip(found.labels, ymd, day_first, strict=True) if y != d
            )
            log.say(f"Dates such as {quoted(example)} are read with the year first.")
        return ymd
    if day_first == month_first:
        return day_first
    pairs = list(zip(day_first, month_first, strict=True))
    only_day, only_month = any(d and not m for d, m in pairs), any(m and not d for d, m in pairs)
    if only_day != only_month:
        return day_first if only_day else month_first
    for slack in (0, 0.25) if regular and not only_day else ():
        even = [dates for dates in (day_first, month_first) if is_even(dates, slack)]
        if len(even) == 1:
            return even[0]
    log.doubt(
        ambiguity(next(t for t, (d, m) in zip(found.labels, pairs, strict=True) if d != m), column)
    )
    return day_first


def read_dates(
    labels: Sequence[str],
    style: DateStyle,
    log: Log,
    *,
    column: str,
    regular: bool = False,
    unit: str | None = None,
) -> list[Dated | None]:
    """Distinct labels as dates, under a header that may name their `unit`.

    If `regular`, an even spacing may settle the order of 01/02.
    """
    found = scan(labels, [date_text(label) for label in labels], style.language)
    dates = dates_of(found, style.order, log, column, regular, unit)
    found.report(log, f"column {quoted(column)}", among_dates=any(dates))
    if any(d and p.shape == "9" and p.text < "19" for d, p in zip(dates, found.parts, strict=True)):
        log.say(f"Column {quoted(column)} is read as Unix times, with days in UTC.")
    return dates


def month_numbers(labels: Sequence[str], style: DateStyle) -> list[int | None]:
    """Labels that are only a month's name as 1 to 12, unless languages disagree on them."""
    found = scan(labels, [date_text(label) for label in labels], style.language, bare=True)
    return [
        part.month if part.shape == "M" and not stray and not found.dispute else None
        for part, stray in zip(found.parts, found.strays, strict=True)
    ]


def month_number(label: str) -> int | None:
    return month_numbers([label], DateStyle())[0]
