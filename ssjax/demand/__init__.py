"""Distributions of demand and their sums over a lead time. Import them from `ssjax`."""

from ssjax.demand._base import Demand, require_demand
from ssjax.demand._counts import NegativeBinomial, Poisson
from ssjax.demand._exposure import Exposure
from ssjax.demand._rounded import Gamma, Normal
from ssjax.demand._tabulated import CompoundPoisson, Discrete, probability_rules

__all__ = [
    "CompoundPoisson",
    "Demand",
    "Discrete",
    "Exposure",
    "Gamma",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "probability_rules",
    "require_demand",
]
