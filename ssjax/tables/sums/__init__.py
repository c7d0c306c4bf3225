"""Rows and columns that are sums of others, found by their numbers."""

from ssjax.tables.sums._finding import SumFinder
from ssjax.tables.sums._runs import summed_columns

__all__ = ["SumFinder", "summed_columns"]
