"""The cheapest policies within limits: on each item, or on a whole catalog."""

from ssjax.limits._constrained import solve_constrained, solve_within
from ssjax.limits._joint import JointSearch, Totals, service_curve, solve_jointly

__all__ = [
    "JointSearch",
    "Totals",
    "service_curve",
    "solve_constrained",
    "solve_jointly",
    "solve_within",
]
