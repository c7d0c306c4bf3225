"""Exactly optimal (s, S) inventory policies for whole catalogs, on JAX.

Names load on first use, so that the command line can answer `--help` without importing JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ssjax import classical as classical
    from ssjax import continuous as continuous
    from ssjax import deterministic as deterministic
    from ssjax import echelon as echelon
    from ssjax import finite_horizon as finite_horizon
    from ssjax import mdp as mdp
    from ssjax import plot as plot
    from ssjax._status import Status as Status
    from ssjax.catalog._library import solve_catalog as solve_catalog
    from ssjax.catalog._sweep import sweep as sweep
    from ssjax.demand import CompoundPoisson as CompoundPoisson
    from ssjax.demand import Demand as Demand
    from ssjax.demand import Discrete as Discrete
    from ssjax.demand import Gamma as Gamma
    from ssjax.demand import NegativeBinomial as NegativeBinomial
    from ssjax.demand import Normal as Normal
    from ssjax.demand import Poisson as Poisson
    from ssjax.demand._fitting import fit_demand as fit_demand
    from ssjax.simulation._backtest import backtest as backtest
    from ssjax.simulation._simulate import simulate as simulate
    from ssjax.stationary._constrained import solve_constrained as solve_constrained
    from ssjax.stationary._descent import descend as descend
    from ssjax.stationary._distributions import distributions as distributions
    from ssjax.stationary._evaluate import evaluate as evaluate
    from ssjax.stationary._joint import service_curve as service_curve
    from ssjax.stationary._joint import solve_jointly as solve_jointly
    from ssjax.stationary._measures import Evaluation as Evaluation
    from ssjax.stationary._priced import window_for as window_for
    from ssjax.stationary._problem import CustomProblem as CustomProblem
    from ssjax.stationary._problem import Problem as Problem
    from ssjax.stationary._problem import Solution as Solution
    from ssjax.stationary._ranges import implied_stockout_cost as implied_stockout_cost
    from ssjax.stationary._ranges import policy_range as policy_range
    from ssjax.stationary._sensitivity import sensitivity as sensitivity
    from ssjax.stationary._solve import solve as solve
    from ssjax.stationary._surface import cost_surface as cost_surface
    from ssjax.stationary._surface import period_cost as period_cost
    from ssjax.stationary._surface import smooth_cost as smooth_cost

__version__ = "0.1.0"

_EXPORTS = {
    "_status": "Status",
    "demand": "Demand Poisson NegativeBinomial Discrete Normal Gamma CompoundPoisson",
    "stationary._problem": "Problem CustomProblem Solution",
    "stationary._solve": "solve",
    "stationary._evaluate": "evaluate",
    "stationary._measures": "Evaluation",
    "stationary._priced": "window_for",
    "stationary._distributions": "distributions",
    "demand._fitting": "fit_demand",
    "catalog._library": "solve_catalog",
    "stationary._sensitivity": "sensitivity",
    "stationary._ranges": "policy_range implied_stockout_cost",
    "stationary._surface": "cost_surface smooth_cost period_cost",
    "stationary._descent": "descend",
    "catalog._sweep": "sweep",
    "stationary._constrained": "solve_constrained",
    "stationary._joint": "solve_jointly service_curve",
    "simulation._simulate": "simulate",
    "simulation._backtest": "backtest",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}
_SUBMODULES: tuple[str, ...] = (
    "finite_horizon",
    "mdp",
    "continuous",
    "echelon",
    "deterministic",
    "classical",
    "plot",
)

__all__ = [*_HOMES, *_SUBMODULES]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
