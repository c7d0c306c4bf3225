"""What the optimum depends on: sensitivities, ranges, surfaces, descent and sweeps."""

from ssjax.analysis._descent import Descent, descend
from ssjax.analysis._ranges import implied_stockout_cost, policy_range
from ssjax.analysis._sensitivity import sensitivity
from ssjax.analysis._soft import soft_policy
from ssjax.analysis._surface import cost_surface, period_cost, smooth_cost
from ssjax.analysis._sweep import sweep
from ssjax.analysis._uncertain import solve_uncertain

__all__ = [
    "Descent",
    "cost_surface",
    "descend",
    "implied_stockout_cost",
    "period_cost",
    "policy_range",
    "sensitivity",
    "smooth_cost",
    "soft_policy",
    "solve_uncertain",
    "sweep",
]
