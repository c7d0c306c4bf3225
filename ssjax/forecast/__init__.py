"""History in, demand out."""

from ssjax.forecast._adaptive import moments
from ssjax.forecast._fitting import Method, fit_demand, fit_table
from ssjax.forecast._forecasting import forecast_demand
from ssjax.forecast._history import read_history
from ssjax.forecast._model import Model
from ssjax.forecast._smoothing import smoothed
from ssjax.forecast._training import Histories, Sample, has_sold

__all__ = [
    "Histories",
    "Method",
    "Model",
    "Sample",
    "fit_demand",
    "fit_table",
    "forecast_demand",
    "has_sold",
    "moments",
    "read_history",
    "smoothed",
]
