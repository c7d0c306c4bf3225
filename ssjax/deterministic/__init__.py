"""Lot sizes and production plans for demand that is known in advance. All of them are exact."""

from ssjax.deterministic._lot_size import price_breaks, wilson
from ssjax.deterministic._smoothing import convex_plan
from ssjax.deterministic._wagner_whitin import concave_plan, wagner_whitin

__all__ = [
    "concave_plan",
    "convex_plan",
    "price_breaks",
    "wagner_whitin",
    "wilson",
]
