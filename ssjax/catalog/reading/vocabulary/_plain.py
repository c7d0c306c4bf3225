"""Headers and cells in the form that names and patterns are written for."""

import unicodedata

from ssjax.tables import words


def plain(text: str) -> str:
    """Lower-case words without their accents, for patterns to match."""
    letters = unicodedata.normalize("NFD", " ".join(words(text)))
    return unicodedata.normalize("NFC", "".join(c for c in letters if not "\u0300" <= c < "\u0370"))
