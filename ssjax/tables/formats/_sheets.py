"""Chooses one of a file's sheets, and lays its scattered cells out as a grid."""

import datetime
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from ssjax._log import InputError, Log, listed, quoted
from ssjax.tables.formats._grid import Grid, Mark
from ssjax.tables.formats._number_formats import (
    as_code,
    code_template,
    is_date,
    is_percent,
    unit_shown,
)

MAX_SHEET_CELLS = 10**8
TOP_ROWS = 20
# A line for each cell. It has a text or a number, and `style` is the place of its number format.
CELLS = pl.Schema(
    {
        "row": pl.Int32,
        "column": pl.Int32,
        "text": pl.String,
        "number": pl.Float64,
        "style": pl.Int32,
        "uncalculated": pl.Boolean,
    }
)
_LONGEST_GAP = 60  # of blank rows, so that a stray cell far below takes no room
_HEADER_ROWS = 200
_ISO_DATE = r"^\d{4}-\d\d-\d\d$"
_DAY = 86_400_000
_LAST_SERIAL = 2_957_003


class Sheet(NamedTuple):
    name: str
    load: Callable[[bool], Grid]  # whether its first rows are enough
    is_visible: bool = True
    size: int = 0  # decides between sheets that look equally promising


def _promise(sheet: Sheet, is_heading: Callable[[str], object]) -> tuple[bool, int, int]:
    """Whether a sheet shows anything, and the most known column names in one of its first rows."""
    if not sheet.is_visible:
        return False, 0, 0
    cells = sheet.load(True).cells[: _LONGEST_GAP + TOP_ROWS, :50]
    rows = [row for row in cells.rows() if any(row)][:TOP_ROWS]
    known = (sum(bool(cell and is_heading(cell)) for cell in row) for row in rows)
    return bool(rows), max(known, default=0), sheet.size


def chosen_grid(
    sheets: list[Sheet], wanted: str | None, is_heading: Callable[[str], object], log: Log
) -> Grid:
    names = [sheet.name for sheet in sheets]
    if wanted is not None:
        for sheet in sheets:
            if sheet.name.strip().lower() == wanted.strip().lower():
                return sheet.load(False)
        if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
            return sheets[int(wanted) - 1].load(False)
        raise InputError(f"there is no sheet {quoted(wanted)}. They are {listed(names, 25)}")
    if len(sheets) < 2:
        return sheets[0].load(False) if sheets else Grid(pl.DataFrame())
    chosen = max(sheets, key=lambda sheet: _promise(sheet, is_heading))
    log.warn(f"Reading sheet {quoted(chosen.name)} of {listed(names, 25)}. --sheet picks another.")
    return chosen.load(False)


def number_text(numbers: pl.Series) -> pl.Series:
    """Every digit of each number, and no ".0"."""
    is_whole = ((numbers == numbers.floor()) & (numbers.abs() < 1e30)).fill_null(False)
    text = numbers.cast(pl.Int128, strict=False).cast(pl.String)
    others = (~is_whole & numbers.is_not_null()).arg_true()
    return text.scatter(others, numbers[others].cast(pl.String)) if others.len() else text


def _date_text(serials: pl.Series, from_1904: bool) -> pl.Series:
    # Spreadsheets count a 29 February 1900.
    days = serials + 1462 if from_1904 else serials + (serials < 60).cast(pl.Float64)
    since_1970 = days - (datetime.date(1970, 1, 1) - datetime.date(1899, 12, 30)).days
    moments = (since_1970 * _DAY).round().cast(pl.Int64).cast(pl.Datetime("ms"))
    return moments.dt.to_string("%Y-%m-%d %H:%M:%S%.f").str.strip_suffix(" 00:00:00")


def _as_read(
    cells: pl.DataFrame, formats: list[str], from_1904: bool
) -> tuple[pl.Series, np.ndarray]:
    """The text and the marks of each cell."""
    numbers, styles = cells["number"], cells["style"].to_numpy()
    values = numbers.to_numpy()
    is_number = numbers.is_not_null().to_numpy(writable=True)
    text = number_text(numbers).zip_with(numbers.is_not_null(), cells["text"])
    marks = cells["uncalculated"].to_numpy() * np.uint8(Mark.UNCALCULATED)

    def styled(test: Callable[[str], object]) -> np.ndarray:
        passing = {code for code in set(formats) if test(code)}
        return is_number & np.isin(styles, [i for i, code in enumerate(formats) if code in passing])

    dates = np.flatnonzero(styled(is_date) & (values >= 0) & (values < _LAST_SERIAL))
    if dates.size:
        text = text.scatter(dates, _date_text(numbers[dates], from_1904))
        is_number[dates] = False
    codes = np.flatnonzero(styled(code_template) & (values >= 0) & (values == np.floor(values)))
    if codes.size:
        templates = {style: code_template(formats[style]) or "" for style in set(styles[codes])}
        shown = pl.Series([as_code(int(values[i]), templates[styles[i]]) for i in codes])
        text = text.scatter(codes, shown)
        is_number[codes] = shown.str.contains(r"^\d+$").to_numpy()
    timed = np.flatnonzero(styled(unit_shown))
    if timed.size:
        units = pl.Series([f" {unit_shown(formats[style])}" for style in styles[timed]])
        text = text.scatter(timed, text[timed] + units)
        is_number[timed] = False
    marks[is_number] |= np.uint8(Mark.NUMBER)
    marks[styled(is_percent)] |= np.uint8(Mark.PERCENT)
    return text, marks


def laid_out(cells: pl.DataFrame, formats: list[str], from_1904: bool = False) -> Grid:
    """The grid of these `CELLS`, without the columns that hold nothing."""
    has_value = (pl.col("text") != "") | pl.col("number").is_not_null()
    cells = cells.filter(has_value | pl.col("uncalculated")).with_columns(
        pl.col("text").replace("", None), pl.col("number").fill_nan(None)
    )
    if not cells.height:
        return Grid(pl.DataFrame())
    rows, columns = cells["row"].to_numpy(), cells["column"].to_numpy()
    used_rows, used_columns = (np.sort(cells[c].unique().to_numpy()) for c in ("row", "column"))
    steps = np.minimum(np.diff(used_rows, prepend=-1), _LONGEST_GAP)
    places = np.cumsum(steps) - 1
    height, width = int(places[-1]) + 1, used_columns.size
    if height * width > MAX_SHEET_CELLS:
        raise InputError(
            f"the sheet spans {height:,} rows and {width:,} columns, and the limit is "
            f"{MAX_SHEET_CELLS:,} cells: delete stray cells, or save it as CSV"
        )
    numbers = np.arange(1, height + 1) + np.repeat(used_rows - places, steps)
    text, marks = _as_read(cells, formats, from_1904)
    down = places[np.searchsorted(used_rows, rows)]
    sources = np.full((width, height), cells.height, np.uint32)
    sources[np.searchsorted(used_columns, columns), down] = np.arange(cells.height)
    text, marks = text.extend_constant(None, 1).rechunk(), np.append(marks, np.uint8(0))

    names = list(map(str, used_columns))
    grid = Grid(pl.DataFrame({n: text.gather(s) for n, s in zip(names, sources, strict=True)}))
    grid.numbers = numbers
    grid.marks = {name: marks[own] for name, own in zip(names, sources, strict=True)}
    top = np.flatnonzero((down < _HEADER_ROWS) & (marks[:-1] & Mark.NUMBER == 0))
    dates = top[text[top].str.contains(_ISO_DATE).fill_null(False).to_numpy()]
    for column, day, style in zip(columns[dates], text[dates], cells["style"][dates], strict=True):
        if 0 <= style < len(formats) and is_date(formats[style]):
            grid.date_formats.setdefault((str(column), day), formats[style])
    return grid
