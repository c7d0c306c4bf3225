"""Reads a sheet of a workbook into cells."""

import functools
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import polars as pl

from ssjax._log import InputError, Log
from ssjax.tables.formats._grid import Grid
from ssjax.tables.formats._packed import MAX_WHOLE_BYTES, ZIP_START, refuse_huge
from ssjax.tables.formats._sheets import CELLS, TOP_ROWS, Sheet, chosen_grid, laid_out
from ssjax.tables.formats._xls import xls_notes
from ssjax.tables.formats._xlsx import Xlsx

WORKBOOK_STARTS = (ZIP_START, b"\xd0\xcf\x11\xe0")
_ERRORS = {"Div0": "#DIV/0!", "NA": "#N/A", "Name": "#NAME?"}
_DAMAGED = "the workbook is truncated, damaged or locked by a password"
_DAMAGE = (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, EOFError, RuntimeError, KeyError)
_PLAIN_NUMBER = r"^-?(0|[1-9]\d*)(\.\d*[1-9])?$"


def _members(path: Path) -> set[str]:
    with zipfile.ZipFile(path) as archive:
        return {name.replace("\\", "/").lower() for name in archive.namelist()}


def is_workbook(path: Path) -> bool:
    """Whether a zip file is a workbook, and not an archive of other files."""
    try:
        return bool(_members(path) & {"xl/workbook.xml", "xl/workbook.bin", "content.xml"})
    except (*_DAMAGE, ValueError):
        refuse_huge(path.stat().st_size)
        raise InputError("the workbook or zip file is truncated or damaged") from None


def _library_cells(book: Any, place: int) -> pl.DataFrame:
    """Each cell's text, and its number if it can be taken for one."""
    sheet = book.load_sheet(place, header_row=None, skip_rows=0, dtypes="string")
    if not sheet.width:
        return pl.DataFrame(schema=CELLS).drop("style", "uncalculated")
    batch, errors = sheet.to_arrow_with_errors()
    # Text has numbers rounded to nine decimals.
    numbers = book.load_sheet(place, header_row=None, skip_rows=0, dtypes="float").to_polars()
    texts = pl.DataFrame(batch).get_columns()
    # The reader leaves errors such as #DIV/0! empty, and an empty cell may count as zero.
    broken: dict[int, dict[int, str]] = {}
    for error in errors.errors if errors else ():
        kind = re.sub(r".*Error\((\w+)\).*", r"\1", error.detail)
        row, column = error.position
        broken.setdefault(column, {})[row] = _ERRORS.get(kind, f"#{kind.upper()}!")
    for column, cells in broken.items():
        texts[column] = texts[column].scatter(list(cells), list(cells.values()))
    return pl.concat(
        pl.DataFrame({"text": text, "number": number})
        .with_columns(row=pl.int_range(pl.len(), dtype=pl.Int32), column=column.absolute_index)
        .drop_nulls("text")
        for text, number, column in zip(texts, numbers, sheet.selected_columns, strict=True)
    )


def _library_grid(book: Any, data: bytes, place: int, top_only: bool) -> Grid:
    if top_only:
        top = book.load_sheet(place, header_row=None, n_rows=TOP_ROWS, dtypes="string")
        return Grid(top.to_polars() if top.width and top.visible == "visible" else pl.DataFrame())
    cells, text = _library_cells(book, place), pl.col("text")
    notes = None if data.startswith(ZIP_START) else xls_notes(data, place)
    is_number = text.str.contains(_PLAIN_NUMBER)
    cells = cells.with_columns(style=pl.lit(-1), uncalculated=False)
    if notes and notes.uncalculated:
        place_of = {"row": pl.Int32, "column": pl.Int32}
        waiting = pl.DataFrame(notes.uncalculated, place_of, orient="row").with_columns(waits=True)
        cells = cells.join(waiting, list(place_of), how="full", coalesce=True)
        cells = cells.with_columns(uncalculated=pl.col("waits").is_not_null())
    if notes:
        styles = notes.style(cells["row"].to_numpy(), cells["column"].to_numpy())
        cells = cells.with_columns(style=styles)
        is_number &= pl.col("style") >= 0
    is_midnight = text.str.ends_with(" 00:00:00") & (text.str.len_bytes() == 19)
    cells = cells.with_columns(
        pl.when(is_midnight).then(text.str.head(10)).otherwise(text),
        pl.when(is_number).then("number").alias("number"),
    )
    return laid_out(cells, notes.formats if notes else [])


def _library_sheets(path: Path) -> list[Sheet]:
    """The sheets of the binary kinds of workbook, and of OpenDocument."""
    import fastexcel

    refuse_huge(path.stat().st_size)
    data = path.read_bytes()
    book = fastexcel.read_excel(data)
    return [
        Sheet(name, functools.partial(_library_grid, book, data, place))
        for place, name in enumerate(book.sheet_names)
    ]


def read_sheet(
    path: Path, is_zip: bool, wanted: str | None, is_heading: Callable[[str], object], log: Log
) -> Grid:
    import fastexcel

    try:
        if is_zip:
            with zipfile.ZipFile(path) as archive:
                if "xl/workbook.xml" in _members(path):
                    return chosen_grid(Xlsx(archive).sheets(), wanted, is_heading, log)
                if sum(entry.file_size for entry in archive.infolist()) > MAX_WHOLE_BYTES:
                    raise InputError("the workbook unpacks to more than 2 GB: save it as CSV")
        return chosen_grid(_library_sheets(path), wanted, is_heading, log)
    except (fastexcel.FastExcelError, *_DAMAGE):
        raise InputError(_DAMAGED) from None
