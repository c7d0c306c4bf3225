"""What each language calls months, weekdays and units of time, from Babel's data.

Babel is imported on first use, and languages come in tiers, so that a file pays for them only
when one of its words needs them.
"""

import functools
import pickle
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from ssjax._log import InputError, Log, quoted

ENGLISH = ("en",)
# Croatian is here as it gives Polish and Czech names to other months, which must be noticed.
_COMMON = (
    "de fr es pt it nl pl cs sk hr sl sv da no fi hu ro tr ru uk bg el id vi th ja zh zh_Hant ko ar"
)
COMMON = tuple(_COMMON.split())
UNITS = ("day", "week", "month", "quarter", "year")
DAY_SHAPES = {"4nn", "nn4", "nnn", "nM4", "nMn", "Mn4", "Mnn", "4Mn", "4nM", "5", "7", "8", "9"}

_SHAPES = DAY_SHAPES | {"Mn", "nM", "M4", "4M", "4n", "n4", "nn", "6", "4", "M", "n"}
_SAMPLES = 100  # forms of label that each language is tried on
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


class Parts(NamedTuple):
    """A label taken apart."""

    text: str
    shape: str  # in order: M for a month's name, n for one or two digits, or how many (9 at most)
    numbers: tuple[str, ...]
    month: int
    counted: dict[str, int]  # each unit that a word names, and how many numbers come before it
    idle: Phrase  # known words that add nothing, such as weekdays
    unknown: Phrase

    @property
    def has_day(self) -> bool:
        is_numbered = self.counted.get("week") == 0 and self.shape[:1] == "n"
        return self.shape in DAY_SHAPES or (is_numbered and self.shape[1:] in DAY_SHAPES)


_WORDLESS = Calendar({}, {}, frozenset(), frozenset())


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


def take_apart(text: str, calendar: Calendar) -> Parts:
    """Folded text as numbers and meanings, taking the longest phrase at each word."""
    own, at, shape = tokens(text), 0, ""
    plain = tuple(word.lstrip("0") or word for word in own)
    numbers, idle, unknown = list[str](), list[str](), list[str]()
    months, counted = [], dict[str, int]()
    while at < len(own):
        end = at
        while end < len(own) and plain[end] in calendar.words:
            end += 1
        while end > at and plain[at:end] not in calendar.meanings:
            end -= 1
        kind, number = calendar.meanings[plain[at:end]] if end > at else (None, 0)
        if kind is None and own[at].isdecimal():
            shape += "n" if len(own[at]) <= 2 else str(min(len(own[at]), 9))
            numbers.append(own[at])
        elif kind == "name":
            shape += "M"
            months.append((number, plain[at:end] in calendar.weekdays))
        elif kind:
            counted.setdefault(kind, len(numbers))
            if number:
                shape += "n"
                numbers.append(str(number))
        else:
            (unknown if kind is None else idle).append(own[at])
        at = max(end, at + 1)
    if months and months[0][1] and (len(months) > 1 or len(numbers) > 2):  # "mar" is Tuesday too
        shape, months = shape.replace("M", "", 1), months[1:]
    month = months[0][0] if months else 0
    return Parts(text, shape, tuple(numbers), month, counted, tuple(idle), tuple(unknown))


class Scan(NamedTuple):
    """Labels taken apart in the one language that fits them best."""

    labels: Sequence[str]
    parts: list[Parts]
    strays: list[str]  # of each label, a word that was not understood and may matter
    language: str
    dispute: str  # two readings that fit equally, if there are

    def report(self, log: Log, place: str, *, among_dates: bool) -> None:
        if self.dispute:
            log.doubt(f"in {place}, {self.dispute}")
        elif self.language != "en" and any(part.month for part in self.parts):
            log.say(f"The months in {place} are read as {language_name(self.language)}.")
        for label, part, word in zip(self.labels, self.parts, self.strays, strict=True):
            if word and part.numbers and (among_dates or part.shape in _SHAPES - {"n"}):
                log.doubt(
                    f"{place} has {quoted(label)}, where {quoted(word)} is not understood as part "
                    "of a date: correct it, or add --language with the code of its language"
                )
                break


def _stray(part: Parts, shared: set[str]) -> str:
    """A word that cannot be passed over, as few labels have it or as a month could stand there."""
    odd = [word for word in part.unknown if word not in shared]
    if part.shape in ("n4", "4n", "nn") and not part.counted.keys() & {"week", "quarter", "month"}:
        tight = r"\d[/.] ?\d|\d\d[-_ ]+\d{4}| \d-\d{4}|\d{4}[-_ ]+\d|^\D*\d\d?-\d\d\D*$"
        odd += [] if re.search(tight, part.text) else [*part.unknown, *part.idle]
    return odd[0] if odd else ""


def _is_plain(part: Parts, shared: set[str]) -> bool:
    """Whether English settles a label, with any other word a mere caption: "Sales Jan 25"."""
    if not part.unknown:
        return True
    inner = re.search(r"\d.*\d", part.text)
    is_caption = set(part.unknown) <= shared - set(tokens(inner[0]) if inner else ())
    return is_caption and bool(part.month or part.counted or part.has_day)


def _tiers(language: str | None) -> Iterator[tuple[str, ...]]:
    if language:
        yield (code := checked(language),)
        yield rare(code)
    else:
        yield from (ENGLISH, COMMON)
        yield rare()


def scan(
    labels: Sequence[str], texts: Sequence[str], language: str | None, *, bare: bool = False
) -> Scan:
    """Choose a language for the folded `texts`. Those without digits count only if `bare`."""
    language = language and checked(language)
    forms = {
        tuple(word for word in tokens(text) if not word.isdecimal()): text
        for text in texts
        if bare or re.search(r"\d", text)
    }
    if not any(forms):
        parts = [take_apart(text, _WORDLESS) for text in texts]
        return Scan(labels, parts, [_stray(part, set()) for part in parts], "en", "")
    every, shared = set().union(*forms), set.intersection(*map(set, forms))
    samples, english = list(forms.values())[:_SAMPLES], calendar_of("en")
    best, fits = (-1, 0, 0), dict[str, list[Parts]]()
    for tier in _tiers(language):
        for code in tier:
            own = calendar_of(code)
            if fits and not language and not _may_fit(code, every, shared, english):
                continue
            parts = [take_apart(text, joined(code, False)) for text in samples]
            read = sum(part.shape in _SHAPES and not _stray(part, shared) for part in parts)
            fit = (read, -sum(len(part.unknown) for part in parts), len(every & own.words))
            # A wider tier has to read more. Knowing more of the same words is not enough.
            if fit[:2] > best[:2] or (fit > best and fits.keys() <= set(tier)):
                best, fits = fit, {code: parts}
            elif fit == best and fits.keys() <= set(tier):
                fits[code] = parts
        (code, parts), *rivals = fits.items()
        if all(_is_plain(part, shared) for part in parts) or (
            tier != ENGLISH and not any(len(_stray(part, shared)) > 1 for part in parts)
        ):
            break
    own = joined(code, any(part.month for part in parts))
    dispute = next(filter(None, (_dispute(code, parts, *rival) for rival in rivals)), "")
    parts = [take_apart(text, own) for text in texts]
    return Scan(labels, parts, [_stray(part, shared) for part in parts], code, dispute)


def _may_fit(code: str, every: set[str], shared: set[str], english: Calendar) -> bool:
    own = calendar_of(code)
    if code in COMMON:
        return bool(every & own.words - english.words)
    # Among hundreds of languages, a typing error is bound to be the start of some month.
    known = own.words if len(every) > 2 else {word for phrase in own.meanings for word in phrase}
    return every - shared <= known and bool(every & known)


def _dispute(code: str, parts: list[Parts], rival: str, others: list[Parts]) -> str:
    for part, other in zip(parts, others, strict=True):
        if (part.shape, part.month) != (other.shape, other.month):
            return (
                f"{quoted(part.text)} is one month in {language_name(code)} and another in "
                f"{language_name(rival)}: add --language {code} or --language {rival}"
            )
    return ""
