"""What a table means: columns, units and history. Nothing here imports JAX."""

from ssjax.catalog.reading._added import COMPARED, REPLAYED, RULE, SLOPES, STATUSES
from ssjax.catalog.reading._catalog import CatalogReader, Part, catalog_tables
from ssjax.catalog.reading._forecasts import Forecast, read_forecast
from ssjax.catalog.reading._history import Past, is_span
from ssjax.catalog.reading._names import CATALOG, CURRENT, PLAN
from ssjax.catalog.reading._quantities import DEMAND_FIELDS, Quantities
from ssjax.catalog.reading._reading import Hints

__all__ = [
    "CATALOG",
    "COMPARED",
    "CURRENT",
    "DEMAND_FIELDS",
    "PLAN",
    "REPLAYED",
    "RULE",
    "SLOPES",
    "STATUSES",
    "CatalogReader",
    "Forecast",
    "Hints",
    "Part",
    "Past",
    "Quantities",
    "catalog_tables",
    "is_span",
    "read_forecast",
]
