"""File formats: delimited text, JSON Lines, workbooks, web pages, and what they are packed in."""

from ssjax.tables.formats._decoding import utf8_blocks
from ssjax.tables.formats._delimited import grids
from ssjax.tables.formats._failures import naming
from ssjax.tables.formats._grid import Grid, Mark, as_text, filled, letter, letter_index
from ssjax.tables.formats._guards import guarded, looks_guarded
from ssjax.tables.formats._json_lines import is_json, json_parts
from ssjax.tables.formats._number_formats import date_as_shown
from ssjax.tables.formats._packed import ZIP_START, on_disk, only_member, unpacked
from ssjax.tables.formats._sheet_writing import check_sheet_size, write_sheets
from ssjax.tables.formats._sheets import chosen_grid, number_text
from ssjax.tables.formats._web_page import declared_encoding, is_markup, markup_sheets
from ssjax.tables.formats._workbook import WORKBOOK_STARTS, is_workbook, read_sheet

__all__ = [
    "WORKBOOK_STARTS",
    "ZIP_START",
    "Grid",
    "Mark",
    "as_text",
    "check_sheet_size",
    "chosen_grid",
    "date_as_shown",
    "declared_encoding",
    "filled",
    "grids",
    "guarded",
    "is_json",
    "is_markup",
    "is_workbook",
    "json_parts",
    "letter",
    "letter_index",
    "looks_guarded",
    "markup_sheets",
    "naming",
    "number_text",
    "on_disk",
    "only_member",
    "read_sheet",
    "unpacked",
    "utf8_blocks",
    "write_sheets",
]
