"""Headers and cells in the form that names and patterns are written for."""

import re
import unicodedata

from ssjax.tables import words


def plain(text: str) -> str:
    """Lower-case words without their accents, for patterns to match."""
    letters = unicodedata.normalize("NFD", " ".join(words(text)))
    return unicodedata.normalize("NFC", "".join(c for c in letters if not "\u0300" <= c < "\u0370"))


def says(pattern: str, text: str) -> bool:
    """Whether some whole words of a header or a cell match."""
    return bool(re.search(rf"\b({pattern})\b", plain(text[:200])))


def is_just(pattern: str, text: str) -> bool:
    """Whether all of its words match."""
    return bool(re.fullmatch(pattern, plain(text[:200])))
