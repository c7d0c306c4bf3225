"""Stock at several places: stages in series, and one warehouse with several outlets."""

from ssjax.echelon._distribution import DistributionProblem, rationing_heuristic
from ssjax.echelon._finite import FiniteProblem, solve_finite
from ssjax.echelon._serial import SerialProblem, solve

__all__ = [
    "DistributionProblem",
    "FiniteProblem",
    "SerialProblem",
    "rationing_heuristic",
    "solve",
    "solve_finite",
]
