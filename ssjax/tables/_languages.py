"""What each language calls months, weekdays and units of time, from Babel's data.

Babel is imported on first use, and languages come in tiers, so that a file pays for them only
when one of its words needs them.
"""

import functools
import pickle
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from ssjax._log import InputError, quoted

ENGLISH = ("en",)
# Croatian is here as it gives Polish and Czech names to other months, which must be noticed.
_COMMON = (
    "de fr es pt it nl pl cs sk hr sl sv da no fi hu ro tr ru uk bg el id vi th ja zh zh_Hant ko ar"
)
COMMON = tuple(_COMMON.split())
UNITS = ("day", "week", "month", "quarter", "year")
_KEPT = (
    "months days quarters day_periods date_formats datetime_formats datetime_formats_relative "
    "datetime_skeletons date_fields currency_symbols"
)
# Business systems use these, and Babel lacks them.
_MARKERS = {"week": "w kw cw ww s v", "quarter": "q", "month": "m p per period"}
_PLAIN = str.maketrans("łøđıς", "lodiσ", "\u200c\u200d\u200e\u200f\u061c")
_SPELLED_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})
_IDEOGRAPHS = "\u3040-\u9fff\uac00-\ud7af"  # written without spaces, so each is a token
_VOWEL_SIGNS = "\u0900-\u0963\u0971-\u0e4e\u0e80-\u0ecd\u0f71-\u0fbc\u102b-\u103e\u17b6-\u17d3"
_MARKS = f"{_VOWEL_SIGNS}\U00010000-\U0001efff"  # and scripts that are newer than Python's tables
_TOKEN = re.compile(rf"[0-9]+|[{_IDEOGRAPHS}]|(?:[^\W\d_{_IDEOGRAPHS}]|[{_MARKS}])+")

Phrase = tuple[str, ...]


class Meaning(NamedTuple):
    kind: str  # "name" of a month, one of UNITS, or "" for a word that adds nothing to a date
    number: int = 0  # of the month or the quarter


class Calendar(NamedTuple):
    """The words of one language's dates."""

    meanings: dict[Phrase, Meaning]
    clipped: dict[Phrase, Meaning]  # names of months cut short, as spreadsheets write them
    weekdays: frozenset[Phrase]
    words: frozenset[str]


WORDLESS = Calendar({}, {}, frozenset(), frozenset())


def folded(text: str) -> str:
    """Text in lower case, without accents, and with Western digits."""
    if text.isascii():
        return text.lower()
    text = unicodedata.normalize("NFKD", text).lower().translate(_PLAIN)
    text = re.sub(r"\d", lambda digit: str(int(digit[0])), re.sub("[\u0300-\u036f]", "", text))
    return unicodedata.normalize("NFC", text)


def tokens(text: str) -> Phrase:
    """The numbers and words of folded text."""
    return tuple(_TOKEN.findall(text))


@functools.cache
def _own(code: str) -> dict[str, Any]:
    # `babel.Locale` would keep every zone and country of each language, for ten times the memory.
    from babel.localedata import resolve_locale_filename

    with open(resolve_locale_filename(code), "rb") as file:
        data = pickle.load(file)
    kept = {key: data.get(key, {}) for key in _KEPT.split()}
    for key in ("unit_patterns", "unit_display_names"):
        kept[key] = {unit: data.get(key, {}).get(f"duration-{unit}", {}) for unit in UNITS}
    return kept


def texts_of(code: str, *path: str) -> Iterator[tuple[Any, str]]:
    """Each text under a path with its last key, in a locale and in those that it builds on."""

    def walk(key: Any, node: Any, rest: tuple[str, ...]) -> Iterator[tuple[Any, str]]:
        if isinstance(node, dict):
            for name, child in node.items():
                if not rest or re.fullmatch(rest[0], str(name)):
                    yield from walk(name, child, rest[1:])
        elif isinstance(node, tuple):  # an alias, and what overrides it
            yield from walk(key, node[1], rest)
        elif isinstance(text := getattr(node, "pattern", node), str):
            yield key, text

    parts = code.split("_")
    parents = ["no"] if parts[0] in ("nb", "nn") else []
    for name in parents + ["_".join(parts[: n + 1]) for n in range(len(parts))]:
        yield from walk(None, _own(name)[path[0]], path[1:])


@functools.cache
def _identifiers() -> list[str]:
    from babel.localedata import locale_identifiers

    return sorted(locale_identifiers())


def rare(language: str | None = None) -> tuple[str, ...]:
    """The other languages, and regions with their own months. Or only those of one language."""
    codes = (code for code in _identifiers() if language in (None, code.split("_")[0]))
    return tuple(
        code for code in codes if code not in COMMON and ("_" not in code or _own(code)["months"])
    )


def checked(language: str) -> str:
    """Babel's spelling of a code such as pl or pt-BR."""
    asked = language.strip().replace("-", "_").lower()
    if code := next((code for code in _identifiers() if code.lower() == asked), None):
        return code
    raise InputError(f"--language takes a code such as de, pl or pt-BR, not {quoted(language)}")


def language_name(code: str) -> str:
    from babel import Locale

    return Locale("en").languages.get(code.split("_")[0], code)


def agreed(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    """The pairs as a mapping, less any key that has two values."""
    found: dict[Any, set[Any]] = {}
    for key, value in pairs:
        found.setdefault(key, set()).add(value)
    return {key: values.pop() for key, values in found.items() if len(values) == 1}


@functools.cache
def unit_names(code: str, short: bool = True) -> dict[Phrase, str]:
    """The units of time in each of their inflections: Tag, Tage, Tagen."""
    widths, pairs = ".*" if short else "long", []
    for unit in UNITS:
        for key in ("unit_patterns", "unit_display_names"):
            for form, text in texts_of(code, key, unit, widths):
                phrase = tokens(folded(text.replace("{0}", " ")))
                if form != "per" or "/" in text:
                    pairs.append((phrase, unit))
    # A word of "3 days ago" that no other unit's phrases have is one more form of the unit.
    said = agreed(
        ((word,), unit)
        for unit in UNITS
        for path in (("date_fields", unit, "past|future"), ("unit_patterns", unit, "long", "per"))
        for _, text in texts_of(code, *path)
        for word in tokens(folded(text))
        if len(word) > 2
    )
    pairs += said.items()
    return agreed((p, unit) for p, unit in pairs if p and (len(p[0]) > 1 or p[0] >= "\u3040"))


@functools.cache
def offsets(code: str) -> dict[Phrase, tuple[str, int]]:
    """Phrases such as "last month" and "0 weeks ago", with a unit and what one step is worth."""
    found = {}
    for unit in UNITS:
        for kind in ("past", "future", "relative"):
            for key, text in texts_of(code, "date_fields", f"{unit}(-short|-narrow)?", kind):
                step = {"past": -1, "future": 1}.get(kind, key)
                found[tokens(folded(text))] = (unit, step)
    return found


def _literals(pattern: str) -> Phrase:
    """The words that a date pattern prints as they stand."""
    text = re.sub(r"'([^']*)'|[A-Za-z]+|\{\d\}", lambda found: f" {found[1] or ''} ", pattern)
    return tokens(folded(text))


def _month_names(code: str) -> dict[Phrase, Meaning]:
    # Hebrew and Basque join a preposition to the name.
    affixes = {("", "")} | {
        found.groups("")
        for _, pattern in texts_of(code, "date_formats")
        if (found := re.search(r"([^\W\dA-Za-z]*)MMMM?(?:'(\w+)')?", pattern))
    }
    return agreed(
        (tokens(folded(before + spelling + after)), Meaning("name", number))
        for number, name in texts_of(code, "months", ".*", "wide|abbreviated")
        for spelling in {name, name.translate(_SPELLED_OUT)}
        for before, after in affixes
        if not name.isdecimal()
    )


def _clipped(names: dict[Phrase, Meaning]) -> dict[Phrase, Meaning]:
    pairs = []
    for (name, *more), meaning in names.items():
        if not more:
            pairs += [((name[:end],), meaning) for end in range(3, len(name) + 1)]
            if len(consonants := name[0] + re.sub("[aeiou]", "", name[1:])) == 3:  # Mrz
                pairs.append(((consonants,), meaning))
    return {phrase: meaning for phrase, meaning in agreed(pairs).items() if phrase not in names}


def _markers(code: str) -> dict[Phrase, Meaning]:
    """The words that say what a number counts, and the small words that go with them."""
    found: dict[Phrase, Meaning] = {}
    units = unit_names(code)
    stems = [phrase[0][:4] for phrase, unit in units.items() if unit == "week"]
    for _, pattern in texts_of(code, "datetime_skeletons", "yw"):
        weeks = {word for word in _literals(pattern) if any(stem in word for stem in stems)}
        if weeks:
            found |= {(w,): Meaning("week" if w in weeks else "") for w in _literals(pattern)}
    for number, name in texts_of(code, "quarters", ".*", "wide|abbreviated"):
        phrase = tokens(folded(name))
        if str(number) not in phrase:
            found[phrase] = Meaning("quarter", number)
            continue
        ordinal = re.search(r"\d[-.:]?([^\W\d]{1,3}) ", folded(name))
        found |= {(ordinal[1],): Meaning("")} if ordinal else {}
        rest = tuple(w for w in phrase if w != str(number) and not (ordinal and w == ordinal[1]))
        found |= {rest: Meaning("quarter"), phrase: Meaning("quarter", number)}
    found |= {phrase: Meaning(unit) for phrase, unit in units.items()}
    if code == "en":
        found |= {(w,): Meaning(unit) for unit, own in _MARKERS.items() for w in own.split()}
    return found


@functools.cache
def calendar_of(code: str) -> Calendar:
    days = {tokens(folded(name)) for _, name in texts_of(code, "days", ".*", "wide|abbr.*|short")}
    days -= {day for day in days if day[:1] == ("t",)}  # T2 is a quarter more often than Monday
    days |= {(day[0][:end],) for day in days if day for end in range(3, len(day[0]) + 1)}
    patterns = [
        *texts_of(code, "date_formats"),
        *texts_of(code, "datetime_formats"),
        *texts_of(code, "datetime_formats_relative"),
        *texts_of(code, "datetime_skeletons", "y?M+E*d?"),
    ]
    idle: set[Phrase] = {(word,) for _, pattern in patterns for word in _literals(pattern)}
    idle |= {tokens(folded(t)) for key, t in texts_of(code, "day_periods") if key in ("am", "pm")}
    months = _month_names(code)
    meanings = dict.fromkeys(days | idle, Meaning("")) | _markers(code) | months
    meanings.pop((), None)
    clipped = {
        phrase: meaning for phrase, meaning in _clipped(months).items() if phrase not in idle
    }
    words = frozenset(word for phrase in (*meanings, *clipped) for word in phrase)
    return Calendar(meanings, clipped, frozenset(days), words)


@functools.cache
def joined(code: str, clipped: bool) -> Calendar:
    """A language's words over the English. If `clipped`, "sett" is a month rather than a week."""
    own, base = calendar_of(code), calendar_of("en")
    short = {p: meaning for p, meaning in own.clipped.items() if clipped or p in own.weekdays}
    meanings = base.meanings | base.clipped | own.clipped | own.meanings | short
    return Calendar(meanings, {}, own.weekdays | base.weekdays, own.words | base.words)
