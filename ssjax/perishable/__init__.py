"""Stock that expires at a fixed age."""

from ssjax.perishable._problem import Problem
from ssjax.perishable._solve import best_levels, solve

__all__ = ["Problem", "best_levels", "solve"]
