"""Plans over a finite horizon, in which demand and costs may change every period."""

from ssjax.finite_horizon._evaluate import Evaluation, evaluate
from ssjax.finite_horizon._problem import NEVER, Problem
from ssjax.finite_horizon._solve import Solution, solve, tabulate, window_for
from ssjax.finite_horizon._theorems import bounds, conditions, myopic, planning_horizons

__all__ = [
    "NEVER",
    "Evaluation",
    "Problem",
    "Solution",
    "bounds",
    "conditions",
    "evaluate",
    "myopic",
    "planning_horizons",
    "solve",
    "tabulate",
    "window_for",
]
