"""History in, demand out."""

from ssjax.forecast._fitting import Method, fit_demand, fit_table, moments

__all__ = ["Method", "fit_demand", "fit_table", "moments"]
