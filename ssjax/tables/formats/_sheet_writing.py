"""Writes a table as an xlsx workbook."""

import contextlib
import datetime
import decimal
import io
import re
import tempfile
import traceback
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

import polars as pl

from ssjax._log import InputError
from ssjax.tables.formats._grid import MAX_COLUMNS

SHEET_ROWS = 1_048_575
_CELL_CHARACTERS = 32_767
_NAME_CHARACTERS = 31


def check_sheet_size(height: int, width: int = 0) -> None:
    if height > SHEET_ROWS:
        raise InputError(f"a sheet holds at most {SHEET_ROWS:,} rows: write CSV or Parquet")
    if width > MAX_COLUMNS:
        raise InputError(f"a sheet holds at most {MAX_COLUMNS:,} columns: write CSV or Parquet")


class _Outlet:
    """A file that can be let go of. An abandoned zip file writes its end whenever it is freed."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file: IO[bytes] | None = file
        self._place = file.tell()

    def let_go(self) -> None:
        self._file = None

    def write(self, data: bytes) -> int:
        if self._file:
            self._file.write(data)
        self._place += len(data)
        return len(data)

    def seek(self, place: int) -> int:
        if self._file:
            self._file.seek(place)
        self._place = place
        return place

    def tell(self) -> int:
        return self._place

    def flush(self) -> None:
        pass


def _close_scratch_files(error: BaseException, sheets: list[Any]) -> None:
    """xlsxwriter leaves them open when it fails, and each would fail again, aloud, when freed."""
    owners = [*sheets]
    for failure in filter(None, (error, error.__context__)):
        owners += [f.f_locals.get("self") for f, _ in traceback.walk_tb(failure.__traceback__)]
    for owner in owners:
        for name in ("fh", "row_data_fh"):
            if isinstance(file := getattr(owner, name, None), io.IOBase):
                with contextlib.suppress(OSError):
                    file.close()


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


def _write_cell(sheet: Any, row: int, column: int, value: Any) -> None:
    if value is None or value != value:
        return
    # A spreadsheet keeps 15 digits of a number, which would change a long code.
    is_long = isinstance(value, int | float | decimal.Decimal) and abs(float(value)) >= 1e15
    is_early = isinstance(value, datetime.date) and value.year < 1900
    if isinstance(value, str | datetime.time) or is_long or is_early:
        if len(str(value)) > _CELL_CHARACTERS:
            raise InputError(f"row {row} has text too long for a cell: write CSV or Parquet")
        sheet.write_string(row, column, str(value))
    else:
        sheet.write(row, column, value)


def _fill(book: Any, sheet: Any, frame: pl.DataFrame) -> None:
    bold = book.add_format({"bold": True, "bottom": 1})
    for index, cells in enumerate(frame):
        longest = max((len(str(cell)) for cell in cells.head(1000)), default=0)
        width = max(len(cells.name) + 3, min(longest, 10 if cells.dtype.is_float() else 60))
        style = book.add_format({"num_format": _number_format(cells.name, cells.dtype)})
        sheet.set_column(index, index, width + 1, style)
        sheet.write_string(0, index, cells.name, bold)
    for row, values in enumerate(frame.iter_rows(), start=1):
        for index, value in enumerate(values):
            _write_cell(sheet, row, index, value)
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


def write_sheets(sheets: Sequence[tuple[str, pl.DataFrame]], file: IO[bytes]) -> None:
    import xlsxwriter

    # In constant memory, each sheet would keep a file open.
    settings = {
        "constant_memory": len(sheets) == 1,
        "nan_inf_to_errors": False,
        "remove_timezone": True,
    }
    outlet = _Outlet(file)
    with tempfile.TemporaryDirectory() as scratch:
        book = xlsxwriter.Workbook(outlet, settings | {"tmpdir": scratch})
        try:
            for name, (_, frame) in zip(_sheet_names(n for n, _ in sheets), sheets, strict=True):
                _fill(book, book.add_worksheet(name), frame)
            book.close()
        except BaseException as error:
            _close_scratch_files(error, book.worksheets())
            if not isinstance(error, xlsxwriter.exceptions.XlsxFileError):
                raise
            cause = error.__context__
            raise cause if isinstance(cause, OSError) else OSError(str(error)) from None
        finally:
            outlet.let_go()
