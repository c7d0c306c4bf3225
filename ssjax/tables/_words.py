"""The words of a header, and the units of time and money among them."""

import functools
import re
import unicodedata

from ssjax.tables._languages import COMMON, agreed, folded, rare, texts_of, tokens, unit_names

_UNITS = {
    "day": "days?|daily",
    "week": "weeks?|wks?|weekly",
    "month": "months?|mths?|mos?|monthly",
    "quarter": "quarters?|qtrs?|quarterly",
    "year": "years?|yrs?|annum|yearly|annual|annually|p a",
}
TIME_UNITS = "|".join(_UNITS.values())
_INITIALS = {unit[0]: unit for unit in _UNITS}
_ADJECTIVES = "daily|weekly|monthly|quarterly|yearly|annual|annually|p a"
CURRENCIES = "eur|euros?|usd|gbp|chf|jpy|cny|inr|aud|cad|nzd|sek|nok|dkk|pln|czk|brl|zar|kr|zł"
_MEASURES = re.compile(rf"\b((per|in) )?({TIME_UNITS}|{CURRENCIES}|periods?)\b")
_FILLERS = re.compile(r"\b(per (unit|order|item|piece)|units|pcs|each|qty|of)\b")

# Typed, since they are what decides whether Babel is loaded at all.
_PER = "per|pro|je|par|por|al|na|za|pr|om|в|на|за"
_IN = "in|en|em|w|v|i"
_LEAD_TIME = re.compile(
    r"\b(lead ?time|lt|del(ivery)? time|duration|d[eé]lai|plazo|prazo|\w+(zeit|tijd|tid))\b"
)
# Common in English headers, where they are never a unit of time or a currency's code.
_ENGLISH = re.compile(
    rf"{CURRENCIES}|units?|items?|orders?|pieces?|cases?|box(es)?|packs?|pallets?|periods?|pcs?|ea|"
    "per|each|qty|uom|sku|kg|lbs?|cm|mm|min|max|avg|std|net|time|hours?|hrs?|kw|md|ar|lat|ho|ev|kv|pv|cl"
)
# Units of time abroad, and other things in English.
_TWO_FACED = re.compile("tag|an|ans|sem|hari|trim|den|dan|gun|nap|let|man|mon|quart|dia|dag|ay|nam")
_LABELS = re.compile(
    "serial|asset|label|lot|id|name|category|sku|item|batch|barcode|code|number|no|size|colou?r"
)
_CODES_THAT_ARE_WORDS = re.compile(
    "all|top|try|cup|pen|mad|sos|bob|gel|mop|bam|cop|rub|amd|srd|php"
)


def words(text: str) -> list[str]:
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", text))
    return re.findall(r"[^\W_]+", text.lower().replace("/", " per "))


def squashed(text: str) -> str:
    """A header without its case, spacing and punctuation."""
    return "".join(words(text))


def _in_english(text: str) -> str | None:
    return next((unit for unit, forms in _UNITS.items() if re.fullmatch(forms, text)), None)


@functools.cache
def _units_abroad(everywhere: bool) -> dict[tuple[str, ...], str]:
    codes = rare() if everywhere else COMMON
    return agreed(pair for code in codes for pair in unit_names(code, not everywhere).items())


def _abroad(word: str, *, everywhere: bool = False) -> str | None:
    """The unit that a word names in a common language, or in full in any."""
    phrase = tokens(folded(word))
    if not phrase or word.isdecimal() or _ENGLISH.fullmatch(word) or re.fullmatch("[a-z]", word):
        return None
    is_distinct = not word.isascii() or (everywhere and len(word) > 3)
    return _units_abroad(False).get(phrase) or (
        _units_abroad(True).get(phrase) if is_distinct else None
    )


@functools.cache
def unit_named(word: str) -> str | None:
    """The unit of time in any language, for a word that is known to be meant as one."""
    text = re.sub(r"\(\w{1,2}\)$", "", word.strip().lower()).strip(" .()[]")  # day(s)
    if text in ("kw", "cw"):
        return "week"
    return (
        _INITIALS.get(text) or _in_english(" ".join(words(text))) or _abroad(text, everywhere=True)
    )


def _after_per(text: str) -> tuple[str, str] | None:
    """A unit that English does not spell out, and the words that name it: "pro Woche", "per d"."""
    for found in re.finditer(rf"(?:(\S+) )?\b(?=(({_PER}) (\S+))( |$))", text):
        before, whole, per, word, more = found.groups("")
        if word in _INITIALS:
            # Not metres, nor one of a list of letters such as L/W/H.
            is_alone = per == "per" and not more and len(before) != 1
            if is_alone and (word != "m" or _LEAD_TIME.search(text)):
                return _INITIALS[word], whole
            continue
        is_english = _LABELS.fullmatch(before) or re.fullmatch(
            "cost|price|qty|units?|rate|", before
        )
        is_other = per == "per" and is_english and _TWO_FACED.fullmatch(word)
        if not is_other and (unit := _abroad(word)):
            return unit, whole
    return None


def _ending_a_lead_time(text: str) -> tuple[str, str] | None:
    """Where a header names a length of time, its last word is likely to be the unit."""
    name = _LEAD_TIME.search(text)
    if found := name and re.search(rf" (?:(?:{_IN}) )?(\S+)$", text[name.end() :]):
        word = found[1]
        if unit := _INITIALS.get(word) or _abroad(word):
            return unit, found[0].strip()
    return None


def _in_brackets(header: str) -> str | None:
    """A unit that stands alone in brackets, since "(jours ouvrés)" are not plain days."""
    header = unicodedata.normalize("NFKC", header)
    is_time = _LEAD_TIME.search(" ".join(words(header)))
    is_label = _LABELS.fullmatch(re.split(r"[(\[]", header)[0].strip().lower())
    for word in re.findall(rf"[(\[] *(?:(?:{_IN}|\d+) )?([^\s\d()\[\]/.]+)\.? *[)\]]", header):
        if word.lower() in _INITIALS:
            # Elsewhere a letter may be a symbol, as in "Demand (D)" and "Width (w)".
            is_symbol = word not in "dwy" or any(
                own[0] == word for own in words(header) if own != word
            )
            unit = _INITIALS[word.lower()] if is_time or not is_symbol else None
        elif not is_time and (is_label or (word.isupper() and len(word) < 4)):
            unit = None
        else:
            unit = "week" if word == "KW" else _abroad(word.lower())
        if unit:
            return unit
    return None


@functools.cache
def time_unit(header: str, abroad: bool = False) -> str | None:
    """The first unit of time in a header, as in "Lead time (days)" or "Bedarf pro Woche".

    Other languages count in brackets, after "per" and at the end of a lead time. If `abroad`,
    they count anywhere.
    """
    text = " ".join(words(header))
    if found := re.search(rf"\b({TIME_UNITS})\b", text):
        return _in_english(found[1])
    if unit := _in_brackets(header):
        return unit
    if placed := _after_per(text) or _ending_a_lead_time(text):
        return placed[0]
    if abroad and text in ("kw", "cw"):
        return "week"
    sure = (w for w in text.split() if w == text or not (_TWO_FACED.fullmatch(w) or len(w) < 3))
    return next(filter(None, map(_abroad, sure)), None) if abroad else None


def rate_unit(header: str) -> str | None:
    """The time that a rate is counted over, as in "Annual demand" or "Cost (per week)"."""
    text = " ".join(words(header))
    if found := re.search(rf"\b(per ({TIME_UNITS})|{_ADJECTIVES})\b", text):
        return time_unit(found[0])
    if placed := _after_per(text):
        return placed[0]
    # "Demand (week)" is a rate, but "Demand (last 12 months)" names no unit.
    bare = not re.search(r"\b(\d+|last|past|next|this)\b", text)
    return time_unit(header) if bare else None


@functools.cache
def _currencies() -> dict[str, set[str]]:
    """Each country's money, including any that a recent export may still hold."""
    from babel.core import get_global

    return {
        country: {code for code, _, end, tender in own if tender and (not end or end[0] >= 2020)}
        for country, own in get_global("territory_currencies").items()
    }


@functools.cache
def _currency_symbols() -> set[str]:
    """How the common languages write their own money, as Kč or Ft."""
    from babel.core import get_global

    homes = {code: get_global("likely_subtags").get(code, "").split("_")[-1] for code in COMMON}
    return {
        symbol.rstrip(".")
        for code, country in homes.items()
        for currency, symbol in texts_of(code, "currency_symbols")
        if currency in _currencies().get(country, ())
    }


@functools.cache
def is_currency(word: str) -> bool:
    """Whether a word is a currency's ISO code or its symbol. ALL and TRY need their capitals."""
    word = word.strip().rstrip(".")
    signed = "".join("$" if unicodedata.category(sign) == "Sc" else sign for sign in word)
    if re.fullmatch(CURRENCIES, word.lower()) or re.fullmatch(
        r"[A-Z]{0,3}\$|\$[A-Z]{1,2}", signed.upper()
    ):
        return True
    if not word.isalpha() or _ENGLISH.fullmatch(word.lower()):
        return False
    if len(word) == 3 and word.isascii():
        is_code = word.isupper() or not _CODES_THAT_ARE_WORDS.fullmatch(word.lower())
        return is_code and any(word.upper() in own for own in _currencies().values())
    return len(word) < 4 and (not word.isascii() or word.istitle()) and word in _currency_symbols()


def is_unit(text: str) -> bool:
    """Whether a cell could stand in a row of units under the header."""
    plain = " ".join(words(text))
    return bool(
        re.fullmatch(r"\s*([(\[].*[)\]]|[$€£¥%]|units?|kg|g|m|cm|mm|l|ea)\s*", text, re.IGNORECASE)
        or _MEASURES.search(plain)
        or _FILLERS.search(plain)
    )


def without_measures(text: str) -> str:
    """Lower-case words, less any unit of time or money."""
    # A second unit stays, since `time_unit` reports only the first.
    has_unit = re.search(rf"\b({TIME_UNITS})\b", text)
    if not has_unit and (placed := _after_per(text) or _ending_a_lead_time(text)):
        text = "".join(text.rsplit(placed[1], 1))
    money = re.search(r"(?:cost|price|value|amount)s? ((?:in )?([^\W\d]{3}))\b", text)
    if money and is_currency(money[2]):
        text = text[: money.start(1)] + text[money.end(1) :]
    return _MEASURES.sub("", text)


def without_fillers(text: str) -> str:
    """Lower-case words, less those such as "per unit" that add nothing to a name."""
    return _FILLERS.sub("", text)
