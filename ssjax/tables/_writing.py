"""Writes tables by extension, so that a failed run leaves the old file whole."""

import contextlib
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import polars as pl

from ssjax._log import InputError

_SHEET_ROWS = 1_048_575
_SHEET_COLUMNS = 16_384
_CELL_CHARACTERS = 32_767
# Text that a spreadsheet would run, unless it is only a signed number.
_FORMULA = r"^'*[=+\-@\t\r]"
_SIGNED_NUMBER = r"^[+-][\d\s.,%\p{Sc}]*([eE][+-]?\d+)?$"

Frames = Iterable[pl.DataFrame]


def _flat(frame: pl.DataFrame) -> pl.DataFrame:
    """`frame` with lists, records and bytes as text, for formats that have only cells."""
    odd = [
        c for c in frame if c.dtype.is_nested() or c.dtype in (pl.Binary, pl.Duration, pl.Object)
    ]
    return frame.with_columns(
        pl.Series(c.name, [None if v is None else str(v) for v in c.to_list()], pl.String)
        for c in odd
    )


def _guarded(cells: pl.Series) -> pl.Series:
    if cells.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return cells
    cells = cells.cast(pl.String)
    risky = cells.str.contains(_FORMULA)
    if not risky.any():
        return cells
    risky = (risky & ~cells.str.contains(_SIGNED_NUMBER)).fill_null(False)
    return ("'" + cells).zip_with(risky, cells).alias(cells.name)


def write_delimited(
    frames: Frames, file: IO[bytes], separator: str = ",", guard: bool = True
) -> None:
    for number, frame in enumerate(map(_flat, frames)):
        if guard:
            names = _guarded(pl.Series(frame.columns, dtype=pl.String))
            frame = pl.DataFrame(dict(zip(names, map(_guarded, frame), strict=True)))
        frame.write_csv(file, include_header=number == 0, separator=separator)


def _write_json_lines(frames: Frames, file: IO[bytes]) -> None:
    for frame in frames:
        frame.write_ndjson(file)


def write_parquet(frames: Frames, file: IO[bytes]) -> None:
    import pyarrow.parquet

    with contextlib.ExitStack() as stack:
        writer = None
        for frame in frames:
            table = frame.to_arrow()
            writer = writer or stack.enter_context(
                pyarrow.parquet.ParquetWriter(file, table.schema)
            )
            writer.write_table(table)


def _number_format(name: str, dtype: pl.DataType) -> str:
    if dtype.is_temporal():
        return "yyyy-mm-dd" if dtype == pl.Date else "yyyy-mm-dd hh:mm:ss"
    if name in ("fill_rate", "no_stockout_rate"):
        return "0.0%"
    return (
        "#,##0.000"
        if name.startswith(("cost", "mean_", "orders_")) and dtype.is_float()
        else "General"
    )


def _write_workbook(frames: Frames, file: IO[bytes]) -> None:
    import xlsxwriter

    parts, height = [], 0
    for part in frames:
        parts.append(_flat(part))
        height += part.height
        if height > _SHEET_ROWS or part.width > _SHEET_COLUMNS:
            raise InputError(f"a sheet holds at most {_SHEET_ROWS:,} rows: write CSV or Parquet")
    frame = pl.concat(parts)
    settings = {"constant_memory": True, "nan_inf_to_errors": False, "remove_timezone": True}
    with tempfile.TemporaryDirectory() as scratch:
        book = xlsxwriter.Workbook(file, settings | {"tmpdir": scratch})
        sheet = book.add_worksheet("ssjax")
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
        try:
            book.close()
        except xlsxwriter.exceptions.XlsxFileError as error:
            raise OSError(str(error)) from None


def _write_cell(sheet: Any, row: int, column: int, value: Any) -> None:
    if value is None or value != value:
        return
    # A spreadsheet keeps 15 digits of a number, which would change a long code.
    if isinstance(value, str) or (isinstance(value, int | float) and abs(value) >= 1e15):
        if len(str(value)) > _CELL_CHARACTERS:
            raise InputError(f"row {row} has text too long for a cell: write CSV or Parquet")
        sheet.write_string(row, column, str(value))
    else:
        sheet.write(row, column, value)


_WRITERS: dict[str, Callable[[Frames, IO[bytes]], None]] = {
    ".csv": write_delimited,
    ".tsv": lambda frames, file: write_delimited(frames, file, "\t"),
    ".parquet": write_parquet,
    ".jsonl": _write_json_lines,
    ".ndjson": _write_json_lines,
    ".xlsx": _write_workbook,
}


def has_types(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() not in (".csv", ".tsv")


def check_destination(
    path: Path, inputs: Iterable[Any], suffixes: Iterable[str] = _WRITERS
) -> None:
    """Refuse, before any work, a path that cannot or must not be written."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    if path.is_dir() or not path.resolve().parent.is_dir():
        raise InputError(f"{path}: {'that is a folder' if path.is_dir() else 'no such folder'}")
    for source in inputs:
        with contextlib.suppress(OSError, TypeError, ValueError):
            if path.resolve().is_relative_to(Path(source).resolve()):
                break
            status = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
            if os.path.samestat(status, path.stat()):
                break
    else:
        return
    raise InputError(
        f"{path} is the input or part of it, and is not overwritten: choose another name"
    )


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete and on disk."""
    target = path.resolve()
    temporary = target.with_name(f".ssjax-{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"{path} was not written: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_file(frames: Frames, path: Path) -> None:
    with replacing(path) as file:
        _WRITERS[path.suffix.lower()](frames, file)
