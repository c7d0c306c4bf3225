"""Demand whose rate is learnt as it is seen."""

from ssjax.bayesian._learning import Problem, solve

__all__ = ["Problem", "solve"]
