"""Writes tables as an xlsx workbook.

xlsxwriter makes the workbook, with its styles and headers. It takes 20 µs a cell, so the rows are
written a column at a time and put into its sheets.
"""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

import polars as pl

from ssjax._log import InputError
from ssjax.tables.formats._grid import MAX_COLUMNS
from ssjax.tables.formats._sheet_cells import rows_as_xml

SHEET_ROWS = 1_048_575
_CELLS_AT_ONCE = 250_000
_BYTES_A_CELL = 70  # besides any text
_NAME_CHARACTERS = 31


def check_sheet_size(height: int, width: int = 0) -> None:
    if height > SHEET_ROWS:
        raise InputError(f"a sheet holds at most {SHEET_ROWS:,} rows: write CSV or Parquet")
    if width > MAX_COLUMNS:
        raise InputError(f"a sheet holds at most {MAX_COLUMNS:,} columns: write CSV or Parquet")


def _number_format(name: str, dtype: pl.DataType) -> str:
    if dtype.is_temporal():
        return "yyyy-mm-dd" if dtype == pl.Date else "yyyy-mm-dd hh:mm:ss"
    if name in ("fill_rate", "no_stockout_rate", "stockout_chance"):
        return "0.0%"
    if name == "order_value":
        return "#,##0.00"
    return (
        "#,##0.000"
        if name.startswith(("cost", "mean_", "orders_")) and dtype.is_float()
        else "General"
    )


def _prepare(book: Any, sheet: Any, frame: pl.DataFrame) -> None:
    """The header, and an empty row whose cells show the number of each column's style."""
    bold = book.add_format({"bold": True, "bottom": 1})
    for index, cells in enumerate(frame):
        longest = max((len(str(cell)) for cell in cells.head(1000)), default=0)
        width = max(len(cells.name) + 3, min(longest, 10 if cells.dtype.is_float() else 60))
        style = book.add_format({"num_format": _number_format(cells.name, cells.dtype)})
        sheet.set_column(index, index, width + 1, style)
        sheet.write_string(0, index, cells.name, bold)
        sheet.write_blank(1, index, None, style)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, frame.height, frame.width - 1)


def _sheet_names(wanted: Iterable[str]) -> Iterator[str]:
    """Names that a spreadsheet takes: short, distinct in any case, and without certain signs."""
    taken = {"history"}  # which Excel keeps for itself
    for text in wanted:
        base, count = re.sub(r"[\[\]:*?/\\\x00-\x1f]", " ", text).strip("' ") or "Sheet", 1
        name = _shortened(base, _NAME_CHARACTERS)
        while name.lower() in taken:
            ending = f" ({(count := count + 1)})"
            name = _shortened(base, _NAME_CHARACTERS - len(ending)) + ending
        taken.add(name.lower())
        yield name


def _shortened(text: str, length: int) -> str:
    """A spreadsheet counts a sign beyond U+FFFF as two."""
    return text.encode("utf-16-le")[: 2 * length].decode("utf-16-le", "ignore").rstrip("' ")


def _filled(sheet: str, frame: pl.DataFrame) -> Iterator[str]:
    head, _, rest = sheet.partition('<row r="2"')
    blank, end, tail = rest.partition("</sheetData>")
    styles = [own or "0" for own in re.findall(r'<c r="\w+"(?: s="(\d+)")?', blank)]
    yield re.sub(r'(<dimension ref="A1:[A-Z]+)2', rf"\g<1>{frame.height + 1}", head, count=1)
    step = max(_CELLS_AT_ONCE // frame.width, 1)
    for start in range(0, frame.height, step):
        yield rows_as_xml(frame.slice(start, step), start + 2, styles)
    yield end + tail


def write_sheets(sheets: Sequence[tuple[str, pl.DataFrame]], file: IO[bytes]) -> None:
    import xlsxwriter

    empty = io.BytesIO()
    with xlsxwriter.Workbook(empty, {"in_memory": True}) as book:
        for name, (_, frame) in zip(_sheet_names(n for n, _ in sheets), sheets, strict=True):
            _prepare(book, book.add_worksheet(name), frame)
    frames = {f"xl/worksheets/sheet{n}.xml": frame for n, (_, frame) in enumerate(sheets, start=1)}
    with (
        zipfile.ZipFile(empty) as source,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=2) as target,
    ):
        for name in source.namelist():
            if (own := frames.get(name)) is None:
                target.writestr(name, source.read(name))
                continue
            size = _BYTES_A_CELL * own.height * own.width + 2 * own.estimated_size()
            with target.open(name, "w", force_zip64=size > zipfile.ZIP64_LIMIT) as part:
                for text in _filled(source.read(name).decode(), own):
                    part.write(text.encode())
