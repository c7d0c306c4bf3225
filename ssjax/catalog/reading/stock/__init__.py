"""Today's stock: on hand, on order and owed, from a catalog's own columns or from another file.

Also who supplies it.
"""

from ssjax.catalog.reading.stock._columns import STOCK_KEYS, stock_columns, stock_like
from ssjax.catalog.reading.stock._figures import Stock
from ssjax.catalog.reading.stock._file import StockFile
from ssjax.catalog.reading.stock._suppliers import Supply

__all__ = ["STOCK_KEYS", "Stock", "StockFile", "Supply", "stock_columns", "stock_like"]
