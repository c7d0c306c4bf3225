"""What a spreadsheet's number format says of its cell: a date, a percentage or a code."""

import datetime
import re

from ssjax.tables._words import unit_named

# Those that a workbook names only by number. "date" is shown as the user's computer chooses.
BUILT_IN = {
    **dict.fromkeys([14, *range(18, 23), *range(27, 37), 45, 46, 47, *range(50, 59)], "date"),
    9: "0%",
    10: "0.00%",
    15: "d-mmm-yy",
    16: "d-mmm",
    17: "mmm-yy",
}
_LITERAL = r'"[^"]*"|\\.'
_DECORATION = r"\[(?![hms]+\])[^\]]*\]|[_*]."
_MONTHS = "January February March April May June July August September October November December"
_DAYS = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday"


def _symbols(code: str) -> str:
    """The format of a positive number, without its literal text and its colours."""
    return re.sub(f"{_LITERAL}|{_DECORATION}|general", "", code, flags=re.I).split(";")[0].lower()


def is_date(code: str) -> bool:
    symbols = re.sub(r"s[.,]0+", "s", _symbols(code))
    return bool(re.search("[dmyhs]", symbols)) and not re.search("[0#?]", symbols)


def is_percent(code: str) -> bool:
    return "%" in _symbols(code)


def code_template(code: str) -> str | None:
    """A format that makes a code of a number, as 000 or "P"-0000 do, with a 0 for each digit."""
    if not re.fullmatch("0[0 -]*0", _symbols(code).strip(" -")):
        return None
    plain = re.sub(rf'{_DECORATION}|["\\]', "", code.split(";")[0]).strip()
    return plain if re.fullmatch(r"([^\W\d]+[ -]?)?0+([-./]0+)*", plain) else None


def unit_shown(code: str) -> str | None:
    """The unit of time that a format puts after a number, as 0 "days" does."""
    found = re.fullmatch(r'(?:[#0.,]+|General)[ \\]*" ?([^\W\d]{2,}|d|w)"', code.split(";")[0])
    return found[1] if found and unit_named(found[1]) else None


def as_code(number: int, template: str) -> str:
    first, *others = template.split("0")
    digits = str(number).zfill(len(others))
    spare = len(digits) - len(others)
    return first + digits[:spare] + "".join(map(str.__add__, digits[spare:], others))


def date_as_shown(text: str, code: str) -> str | None:
    """An ISO date in this format, with English names, unless the format leaves that open."""
    if code == "date" or re.search("[hs]", _symbols(code)):
        return None
    try:
        day = datetime.date.fromisoformat(text)
    except ValueError:
        return None
    month, weekday = _MONTHS.split()[day.month - 1], _DAYS.split()[day.weekday()]
    forms = {
        "y": [f"{day:%y}", f"{day:%y}", str(day.year)],
        "m": [str(day.month), f"{day:%m}", month[:3], month, month[0]],
        "d": [str(day.day), f"{day:%d}", weekday[:3], weekday],
    }

    def shown(found: re.Match[str]) -> str:
        if choices := forms.get(found[0][0].lower()):
            return choices[min(len(found[0]), len(choices)) - 1]
        return found[0].strip('"\\') if found[0][0] in '"\\' else ""

    return re.sub(f"{_LITERAL}|{_DECORATION}|y+|m+|d+|;.*", shown, code, flags=re.I)
