"""Policies run against random demand and against recorded demand."""

from ssjax.simulation._backtest import backtest, replay, usual_levels
from ssjax.simulation._simulate import simulate

__all__ = ["backtest", "replay", "simulate", "usual_levels"]
