"""Published methods and rules of thumb, for study and for comparison with `ssjax.solve`."""

from ssjax.classical._closed_forms import exponential_demand, uniform_demand
from ssjax.classical._excess import excess_cost
from ssjax.classical._heuristics import normal_approximation, power_approximation, roberts
from ssjax.classical._myopic import base_stock, guaranteed_demand, newsvendor, one_period
from ssjax.classical._rule_of_thumb import rule_of_thumb as rule_of_thumb
from ssjax.classical._veinott_wagner import fibonacci_shortcut, veinott_wagner

__all__ = [
    "base_stock",
    "excess_cost",
    "exponential_demand",
    "fibonacci_shortcut",
    "guaranteed_demand",
    "newsvendor",
    "normal_approximation",
    "one_period",
    "power_approximation",
    "roberts",
    "uniform_demand",
    "veinott_wagner",
]
