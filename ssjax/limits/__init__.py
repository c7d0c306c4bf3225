"""The cheapest policies within limits: on each item, or on a whole catalog."""

from ssjax.limits._constrained import solve_constrained, solve_within
from ssjax.limits._joint import JointSearch, Totals, service_curve, solve_jointly
from ssjax.limits._review import best_review_interval, reviewed

__all__ = [
    "JointSearch",
    "Totals",
    "best_review_interval",
    "reviewed",
    "service_curve",
    "solve_constrained",
    "solve_jointly",
    "solve_within",
]
