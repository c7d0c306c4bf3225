"""What a table means: columns, units and history. Nothing here imports JAX."""

from ssjax.catalog.reading._added import (
    COMPARED,
    ERROR_SLOPES,
    MIN_MAX,
    ORDERED,
    PROMISED,
    RECORDED,
    REPLAYED,
    RULE,
    SHARED,
    SLOPES,
    SMOOTHED,
    STATUSES,
    earlier_results,
    working_columns,
)
from ssjax.catalog.reading._calendar import say_periods
from ssjax.catalog.reading._catalog import CatalogReader, Part
from ssjax.catalog.reading._forecasts import (
    Forecast,
    catalog_hints,
    forecast_rows,
    read_forecast,
    with_stock,
)
from ssjax.catalog.reading._hints import Hints, Past, StockSource
from ssjax.catalog.reading._keys import keys_of, named
from ssjax.catalog.reading._lead_times import lead_time_demand
from ssjax.catalog.reading._matching import candidates
from ssjax.catalog.reading._notes import in_users_terms
from ssjax.catalog.reading._opening import Tables, catalog_tables, open_catalog
from ssjax.catalog.reading._quantities import Quantities
from ssjax.catalog.reading._reading import DEMAND_FIELDS, Reading
from ssjax.catalog.reading._sample import Sample
from ssjax.catalog.reading._span import is_span, past_run
from ssjax.catalog.reading.stock import Stock, Supply
from ssjax.catalog.reading.vocabulary import CATALOG, CURRENT, PLAN, STOCK

__all__ = [
    "CATALOG",
    "COMPARED",
    "CURRENT",
    "DEMAND_FIELDS",
    "ERROR_SLOPES",
    "MIN_MAX",
    "ORDERED",
    "PLAN",
    "PROMISED",
    "RECORDED",
    "REPLAYED",
    "RULE",
    "SHARED",
    "SLOPES",
    "SMOOTHED",
    "STATUSES",
    "STOCK",
    "CatalogReader",
    "Forecast",
    "Hints",
    "Part",
    "Past",
    "Quantities",
    "Reading",
    "Sample",
    "Stock",
    "StockSource",
    "Supply",
    "Tables",
    "candidates",
    "catalog_hints",
    "catalog_tables",
    "earlier_results",
    "forecast_rows",
    "in_users_terms",
    "is_span",
    "keys_of",
    "lead_time_demand",
    "named",
    "open_catalog",
    "past_run",
    "read_forecast",
    "say_periods",
    "with_stock",
    "working_columns",
]
