"""Raises an order to its supplier's least value.

A lot that is bought t periods before its policy would buy it is held for t periods more. So lots
are added by that cost for each unit of value that the order still lacks, the cheapest first.
"""

from typing import NamedTuple

import numpy as np

from ssjax.catalog.ordering._rule import Rules

_STEPS = 8  # a large shortfall is made up in about so many rounds of all the lines, at most


class Lines(NamedTuple):
    """One supplier's items."""

    rules: Rules
    position: np.ndarray
    price: np.ndarray
    demand: np.ndarray  # a period
    holding_cost: np.ndarray


def topped_up(lines: Lines, quantity: np.ndarray, lacking: float) -> np.ndarray | None:
    """Quantities that are worth `lacking` more, unless the items have no room for them."""
    rules, quantity = lines.rules, quantity.copy()
    lot = rules.allowed(rules.top - rules.low)
    is_usable = np.isfinite(quantity) & (lines.price > 0) & (lines.demand > 0) & (rules.top > 0)
    while lacking > 0:
        level = lines.position + quantity
        with np.errstate(all="ignore"):
            count = max(lacking // (_STEPS * np.sum(lot * lines.price, where=is_usable)), 1.0)
            room = np.floor((rules.max_level - level) / rules.pack_size) * rules.pack_size
            units = np.minimum(count * lot, room)
            wait = (level - rules.low + np.maximum(units - lot, 0) / 2) / lines.demand
            merit = lines.holding_cost * units * wait / np.minimum(units * lines.price, lacking)
        is_open = is_usable & (units >= np.maximum(rules.min_order, 1)) & np.isfinite(merit)
        if not is_open.any():
            return None
        best = np.argmin(np.where(is_open, merit, np.inf))
        quantity[best] += units[best]
        lacking -= units[best] * lines.price[best] * (1 + 1e-12)
    return quantity
