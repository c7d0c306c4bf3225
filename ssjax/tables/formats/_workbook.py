"""Reads a sheet of an xlsx or xls workbook into cells."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

import polars as pl

from ssjax._log import InputError, Log, listed, quoted
from ssjax.tables.formats._grid import Grid, letter_index

MAX_WORKBOOK_BYTES = 1 << 31
MAX_WORKBOOK_CELLS = 10**8
_ERRORS = {"Div0": "#DIV/0!", "NA": "#N/A", "Name": "#NAME?"}


def _refuse_huge(data: bytes) -> None:
    """Look before loading, since one stray cell far out makes the reader allocate all between."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError("the workbook unpacks to more than 2 GB: save it as CSV or Parquet")
        for name in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                continue
            width = height = 0
            with archive.open(name) as sheet:
                for piece in iter(lambda: sheet.read(1 << 24), b""):
                    # Only cells with a value count: formatting may run to the sheet's edge.
                    cells = re.findall(rb'c r="([A-Z]+)(\d+)"[^>/]*>', piece)
                    columns = {letters for letters, _ in cells}
                    width = max([width, *(letter_index(c.decode()) + 1 for c in columns)])
                    height = max(height, int(cells[-1][1])) if cells else height
            if width * height > MAX_WORKBOOK_CELLS:
                raise InputError(
                    f"a sheet spans {height:,} rows and {width:,} columns, and the limit is "
                    f"{MAX_WORKBOOK_CELLS:,} cells: delete stray cells, or save it as CSV"
                )


def _promise(sheet: Any, is_heading: Callable[[str], object]) -> tuple[bool, int]:
    """Whether a sheet shows anything, and the most known column names in one of its first rows."""
    rows = sheet.to_polars().rows() if sheet.width and sheet.visible == "visible" else []
    known = (sum(bool(cell and is_heading(cell)) for cell in row[:50]) for row in rows)
    return bool(rows), max(known, default=0)


def _choose(book: Any, wanted: str | None, is_heading: Callable[[str], object], log: Log) -> str:
    names: list[str] = book.sheet_names
    if wanted is not None:
        for name in names:
            if name.strip().lower() == wanted.strip().lower():
                return name
        if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return names[int(wanted) - 1]
        raise InputError(f"there is no sheet {quoted(wanted)}. They are {listed(names, 25)}")
    if len(names) == 1:
        return names[0]
    tops = (book.load_sheet(name, header_row=None, n_rows=20, dtypes="string") for name in names)
    chosen = max(tops, key=lambda sheet: _promise(sheet, is_heading)).name
    log.warn(f"Reading sheet {quoted(chosen)} of {listed(names, 25)}. --sheet picks another.")
    return chosen


def _exact_text(text: pl.Series, number: pl.Series) -> pl.Series:
    """`text`, with all the digits of the numbers that the reader rounded to nine decimals."""
    rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
    exact = number.cast(pl.String).zip_with(rounded, text) if rounded.any() else text
    return exact.str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "${1}")


def read_sheet(
    data: bytes, wanted: str | None, is_heading: Callable[[str], object], log: Log
) -> Grid:
    import fastexcel

    try:
        if data.startswith(b"PK"):
            _refuse_huge(data)
        book = fastexcel.read_excel(data)
        name = _choose(book, wanted, is_heading, log)
        sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        if not sheet.width:
            return Grid(pl.DataFrame())
        batch, errors = sheet.to_arrow_with_errors()
        numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise InputError("the workbook is truncated, damaged or locked by a password") from None

    texts = pl.DataFrame(batch)
    columns = [_exact_text(*pair) for pair in zip(texts, numbers, strict=True)]
    # The reader leaves errors such as #DIV/0! empty, and an empty cell may count as zero.
    broken: dict[int, dict[int, str]] = {}
    for error in errors.errors if errors else ():
        kind = re.sub(r".*Error\((\w+)\).*", r"\1", error.detail)
        row, column = error.position
        broken.setdefault(column, {})[row] = _ERRORS.get(kind, f"#{kind.upper()}!")
    for column, cells in broken.items():
        columns[column] = columns[column].scatter(list(cells), list(cells.values()))
    places = [str(column.absolute_index) for column in sheet.selected_columns]
    return Grid(pl.DataFrame(dict(zip(places, columns, strict=True))))
