"""File formats that hold bare cells: delimited text and workbooks."""

from ssjax.tables.formats._decoding import utf8_blocks
from ssjax.tables.formats._delimited import grids
from ssjax.tables.formats._failures import naming
from ssjax.tables.formats._grid import Grid, filled, letter, letter_index
from ssjax.tables.formats._workbook import MAX_WORKBOOK_BYTES, read_sheet

__all__ = [
    "MAX_WORKBOOK_BYTES",
    "Grid",
    "filled",
    "grids",
    "letter",
    "letter_index",
    "naming",
    "read_sheet",
    "utf8_blocks",
]
