"""Internal: distributions of demand and their sums. Import the families from `ssjax`."""

from ssjax.demand._base import Demand, require_demand
from ssjax.demand._counts import NegativeBinomial, Poisson
from ssjax.demand._exposure import Exposure
from ssjax.demand._rounded import Gamma, Normal
from ssjax.demand._tabulated import CompoundPoisson, Discrete, probability_rules
