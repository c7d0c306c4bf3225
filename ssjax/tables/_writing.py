"""Writes tables by extension, so that a failed run leaves the old file whole."""

import contextlib
import os
import shutil
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import polars as pl

from ssjax._log import InputError
from ssjax.tables._opening import Copy
from ssjax.tables.formats import as_text, check_sheet_size, guarded, looks_guarded, write_sheets

Frames = Iterable[pl.DataFrame]


def _holds(dtype: Any, kinds: tuple[Any, ...]) -> bool:
    if isinstance(dtype, pl.Struct):
        return any(_holds(field.dtype, kinds) for field in dtype.fields)
    return _holds(dtype.inner, kinds) if isinstance(dtype, pl.List | pl.Array) else dtype in kinds


def _without(frame: pl.DataFrame, *kinds: Any) -> pl.DataFrame:
    """`frame` with text for the columns that hold these types, which a format lacks."""
    return pl.DataFrame({c.name: as_text(c) if _holds(c.dtype, kinds) else c for c in frame})


def _flat(frame: pl.DataFrame) -> pl.DataFrame:
    """`frame` with lists, records and bytes as text, for formats that have only cells."""
    frame = pl.DataFrame({c.name: as_text(c) if c.dtype.is_nested() else c for c in frame})
    return _without(frame, pl.Binary, pl.Duration, pl.Object)


def write_delimited(
    frames: Frames, file: IO[bytes], separator: str = ",", guard: bool = True
) -> None:
    """Without `guard`, text that a spreadsheet would run is written as it is."""
    is_literal = False
    for number, frame in enumerate(map(_flat, frames)):
        names = pl.Series(frame.columns, dtype=pl.String)
        if number == 0 and not guard and any(map(looks_guarded, [names, *frame])):
            is_literal = True
            frame.clear().write_csv(file, separator=separator, quote_style="always")
        if not is_literal:
            columns = (guarded(cells, guard) for cells in frame)
            frame = pl.DataFrame(dict(zip(guarded(names, guard), columns, strict=True)))
        frame.write_csv(file, include_header=number == 0 and not is_literal, separator=separator)


def _write_json_lines(frames: Frames, file: IO[bytes]) -> None:
    for frame in frames:
        _without(frame, pl.Binary, pl.Object).write_ndjson(file)


def write_parquet(frames: Frames, file: IO[bytes]) -> None:
    import pyarrow.parquet

    with contextlib.ExitStack() as stack:
        writer = None
        for frame in frames:
            table = _without(frame, pl.Object, pl.Int128, pl.UInt128).to_arrow()
            writer = writer or stack.enter_context(
                pyarrow.parquet.ParquetWriter(file, table.schema)
            )
            writer.write_table(table)


def _write_workbook(frames: Frames, file: IO[bytes]) -> None:
    parts, height = [], 0
    for part in frames:
        parts.append(_flat(part))
        height += part.height
        check_sheet_size(height, part.width)
    write_sheets([("ssjax", pl.concat(parts, how="vertical_relaxed"))], file)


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


def has_row_limit(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".xlsx"


def check_height(path: Path | None, rows: int) -> None:
    """Refuse, before any work, a result of more rows than `path` can hold."""
    if has_row_limit(path):
        check_sheet_size(rows)


def check_destination(
    path: Path, inputs: Iterable[Any], suffixes: Iterable[str] = _WRITERS
) -> None:
    """Refuse, before any work, a path that cannot or must not be written."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    if path.is_dir() or not path.resolve().parent.is_dir():
        raise InputError(f"{path}: {'that is a folder' if path.is_dir() else 'no such folder'}")
    for source in inputs:
        source = source.original if isinstance(source, Copy) else source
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


def write_workbook(sheets: Iterable[tuple[str, pl.DataFrame]], path: Path) -> None:
    """Each name is changed as little as a spreadsheet needs."""
    sheets = [(name, _flat(frame)) for name, frame in sheets]
    for _, frame in sheets:
        check_sheet_size(*frame.shape)
    with replacing(path) as file:
        write_sheets(sheets, file)
