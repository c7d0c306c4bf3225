"""Policies run against random demand and against recorded demand.

Names load on first use, so that `simulate` does not wait for all that a backtest imports.
"""

from typing import TYPE_CHECKING

from ssjax._lazy import loader

_EXPORTS = {
    "_backtest": "backtest",
    "_replay": "Schedule replay",
    "_rivals": "Promise backlog_levels promise promised stacked usual_levels",
    "_simulate": "simulate",
}

if TYPE_CHECKING:
    from ssjax.simulation._backtest import backtest as backtest
    from ssjax.simulation._replay import Schedule as Schedule
    from ssjax.simulation._replay import replay as replay
    from ssjax.simulation._rivals import Promise as Promise
    from ssjax.simulation._rivals import backlog_levels as backlog_levels
    from ssjax.simulation._rivals import promise as promise
    from ssjax.simulation._rivals import promised as promised
    from ssjax.simulation._rivals import stacked as stacked
    from ssjax.simulation._rivals import usual_levels as usual_levels
    from ssjax.simulation._simulate import simulate as simulate
else:
    __getattr__ = loader(__name__, _EXPORTS)
