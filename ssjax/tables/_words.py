"""The words of a header, and the units of time and money among them."""

import functools
import re
import unicodedata

_UNITS = {
    "day": "days?|daily",
    "week": "weeks?|wks?|weekly",
    "month": "months?|mths?|mos?|monthly",
    "quarter": "quarters?|qtrs?|quarterly",
    "year": "years?|yrs?|annum|yearly|annual|annually|p a",
}
TIME_UNITS = "|".join(_UNITS.values())
_ADJECTIVES = "daily|weekly|monthly|quarterly|yearly|annual|annually|p a"
CURRENCIES = "eur|euros?|usd|gbp|chf|jpy|cny|inr|aud|cad|nzd|sek|nok|dkk|pln|czk|brl|zar|kr|zł"
_MEASURES = re.compile(rf"\b((per|in) )?({TIME_UNITS}|{CURRENCIES}|periods?)\b")
_FILLERS = re.compile(r"\b(per (unit|order|item|piece)|units|pcs|each|qty|of)\b")


def words(text: str) -> list[str]:
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", text))
    return re.findall(r"[^\W_]+", text.lower().replace("/", " per "))


def squashed(text: str) -> str:
    """A header without its case, spacing and punctuation."""
    return "".join(words(text))


@functools.cache
def time_unit(header: str) -> str | None:
    """The first unit of time in a header, as in "Lead time (days)"."""
    found = re.search(rf"\b({TIME_UNITS})\b", " ".join(words(header)))
    return found and next(unit for unit, forms in _UNITS.items() if re.fullmatch(forms, found[1]))


def rate_unit(header: str) -> str | None:
    """The time that a rate is counted over, as in "Annual demand" or "Cost (per week)"."""
    text = " ".join(words(header))
    if found := re.search(rf"\b(per ({TIME_UNITS})|{_ADJECTIVES})\b", text):
        return time_unit(found[0])
    # "Demand (week)" is a rate, but "Demand (last 12 months)" names no unit.
    bare = not re.search(r"\b(\d+|last|past|next|this)\b", text)
    return time_unit(header) if bare else None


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
    return _MEASURES.sub("", text)


def without_fillers(text: str) -> str:
    """Lower-case words, less those such as "per unit" that add nothing to a name."""
    return _FILLERS.sub("", text)
