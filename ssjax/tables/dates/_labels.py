"""Takes labels apart into their numbers and words, in the one language that suits them all."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ssjax._log import Log, quoted
from ssjax.tables._languages import (
    COMMON,
    ENGLISH,
    WORDLESS,
    Calendar,
    Phrase,
    calendar_of,
    checked,
    joined,
    language_name,
    rare,
    tokens,
)

DAY_SHAPES = {"4nn", "nn4", "nnn", "nM4", "nMn", "Mn4", "Mnn", "4Mn", "4nM", "5", "7", "8", "9"}

_SHAPES = DAY_SHAPES | {"Mn", "nM", "M4", "4M", "4n", "n4", "nn", "6", "4", "M", "n"}
_SAMPLES = 100  # forms of label that each language is tried on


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
        parts = [take_apart(text, WORDLESS) for text in texts]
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
