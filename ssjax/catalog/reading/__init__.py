"""What a table means: columns, units and history. Nothing here imports JAX."""

from ssjax.catalog.reading._added import (
    COMPARED,
    ERROR_SLOPES,
    PROMISED,
    REPLAYED,
    RULE,
    SLOPES,
    SMOOTHED,
    STATUSES,
)
from ssjax.catalog.reading._calendar import say_periods
from ssjax.catalog.reading._catalog import CatalogReader, Part
from ssjax.catalog.reading._forecasts import Forecast, catalog_hints, forecast_rows, read_forecast
from ssjax.catalog.reading._hints import Hints, Past
from ssjax.catalog.reading._keys import keys_of
from ssjax.catalog.reading._notes import in_users_terms
from ssjax.catalog.reading._opening import Tables, catalog_tables, open_catalog
from ssjax.catalog.reading._quantities import Quantities
from ssjax.catalog.reading._reading import DEMAND_FIELDS, Reading
from ssjax.catalog.reading._span import is_span, past_run
from ssjax.catalog.reading.vocabulary import CATALOG, CURRENT, PLAN

__all__ = [
    "CATALOG",
    "COMPARED",
    "CURRENT",
    "DEMAND_FIELDS",
    "ERROR_SLOPES",
    "PLAN",
    "PROMISED",
    "REPLAYED",
    "RULE",
    "SLOPES",
    "SMOOTHED",
    "STATUSES",
    "CatalogReader",
    "Forecast",
    "Hints",
    "Part",
    "Past",
    "Quantities",
    "Reading",
    "Tables",
    "catalog_hints",
    "catalog_tables",
    "forecast_rows",
    "in_users_terms",
    "is_span",
    "keys_of",
    "open_catalog",
    "past_run",
    "read_forecast",
    "say_periods",
]
