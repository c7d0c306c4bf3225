"""The words that people use: names that propose a field, and `wording` that raises doubts."""

from ssjax.catalog.reading.vocabulary._names import (
    BRACKETS,
    CATALOG,
    CODES,
    CURRENT,
    DATE_TIERS,
    HISTORY,
    ITEM_TIERS,
    LIMITS,
    PLAN,
    SUPPLY,
    UNITS_SOLD,
    Vocabulary,
    headings,
    recognise,
    resembles,
    tier,
)
from ssjax.catalog.reading.vocabulary._plain import plain
from ssjax.catalog.reading.vocabulary.stocks import STOCK

__all__ = [
    "BRACKETS",
    "CATALOG",
    "CODES",
    "CURRENT",
    "DATE_TIERS",
    "HISTORY",
    "ITEM_TIERS",
    "LIMITS",
    "PLAN",
    "STOCK",
    "SUPPLY",
    "UNITS_SOLD",
    "Vocabulary",
    "headings",
    "plain",
    "recognise",
    "resembles",
    "tier",
]
