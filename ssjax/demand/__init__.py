"""Distributions of demand. Each name in `__all__` is offered as `ssjax.NAME`."""

from ssjax._rules import Rule
from ssjax.demand._base import MAX_LEAD_TIME as MAX_LEAD_TIME
from ssjax.demand._base import NO_DEMAND_BELOW as NO_DEMAND_BELOW
from ssjax.demand._base import Demand
from ssjax.demand._base import demand_rules as demand_rules
from ssjax.demand._base import duration_rules as duration_rules
from ssjax.demand._base import require_demand as require_demand
from ssjax.demand._counts import Forecast, NegativeBinomial, Poisson
from ssjax.demand._exposure import Exposure as Exposure
from ssjax.demand._rounded import Gamma, Normal
from ssjax.demand._tabulated import CompoundPoisson, Discrete
from ssjax.demand._tabulated import probability_rules as probability_rules

__all__ = [
    "CompoundPoisson",
    "Demand",
    "Discrete",
    "Forecast",
    "Gamma",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "Rule",
]
