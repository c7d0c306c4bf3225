"""Policies run against random demand and against recorded demand."""

from ssjax.simulation._backtest import backtest
from ssjax.simulation._replay import Schedule, replay
from ssjax.simulation._rivals import (
    Promise,
    backlog_levels,
    promise,
    promised,
    stacked,
    usual_levels,
)
from ssjax.simulation._simulate import simulate

__all__ = [
    "Promise",
    "Schedule",
    "backlog_levels",
    "backtest",
    "promise",
    "promised",
    "replay",
    "simulate",
    "stacked",
    "usual_levels",
]
