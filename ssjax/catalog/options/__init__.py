"""The options of the catalog commands. They are also the keywords of `solve_catalog`.

This package is imported for `--help`, so it must not import anything slow.
"""

from ssjax.catalog.options._files import LARGEST_YEARLY_SHARE, OUTPUT, FileOptions, is_given
from ssjax.catalog.options._saved import as_toml, coerced, with_saved
from ssjax.catalog.options._tasks import (
    BacktestOptions,
    HistoryOptions,
    LimitOptions,
    Options,
    OrderOptions,
    PlanOptions,
    SolveOptions,
)

__all__ = [
    "LARGEST_YEARLY_SHARE",
    "OUTPUT",
    "BacktestOptions",
    "FileOptions",
    "HistoryOptions",
    "LimitOptions",
    "Options",
    "OrderOptions",
    "PlanOptions",
    "SolveOptions",
    "as_toml",
    "coerced",
    "is_given",
    "with_saved",
]
