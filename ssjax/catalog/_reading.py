"""Opens a file of any supported kind as one table, or as several parts if it is large."""

import contextlib
import io
import itertools
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO
from urllib.parse import unquote

import polars as pl

from ssjax.catalog._body import table_under
from ssjax.catalog._decoding import utf8_blocks
from ssjax.catalog._delimited import grids
from ssjax.catalog._header import find_header
from ssjax.catalog._log import CatalogError, Log, quoted
from ssjax.catalog._names import Vocabulary
from ssjax.catalog._options import FileOptions
from ssjax.catalog._table import Table
from ssjax.catalog._workbook import MAX_WORKBOOK_BYTES, read_sheet

PART_CELLS = 1 << 22
STANDARD_INPUT = "-"
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _parquet_parts(source: Path | bytes) -> Iterator[Table]:
    scan = pl.scan_parquet(source, glob=False, hive_partitioning=False)
    height = scan.select(pl.len()).collect().item()
    step = max(1, PART_CELLS // max(16, len(scan.collect_schema())))
    for start in range(0, max(height, 1), step):
        yield Table.of(scan.slice(start, step).collect(), start + 1, height <= step)


def parquet_files(folder: Path) -> list[Path]:
    """The files of a partitioned table, relative to its folder. Hidden ones are not data."""
    found = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return sorted(
        (path for path in found if not any(part[0] in "._" for part in path.parts)),
        key=lambda path: [p.zfill(20) if p.isdigit() else p for p in re.split(r"(\d+)", str(path))],
    )


def partition_keys(path: Path) -> dict[str, str | None]:
    """The columns that folder names such as region=north stand for."""
    pairs = (unquote(part).partition("=") for part in path.parent.parts if "=" in part)
    return {key: None if text == "__HIVE_DEFAULT_PARTITION__" else text for key, _, text in pairs}


def partition_tables(folder: Path, path: Path) -> Iterator[Table]:
    """The parts of one file of a partitioned table."""
    with _naming(str(folder / path)):
        for table in _parquet_parts(folder / path):
            keys = {k: v for k, v in partition_keys(path).items() if k not in table.frame.columns}
            frame = table.frame.with_columns(**{k: pl.lit(v, pl.String) for k, v in keys.items()})
            yield Table.of(frame, int(table.rows[0]) if frame.height else 1, is_whole=False)


def required_files(folder: Path) -> list[Path]:
    files = parquet_files(folder)
    others = [path for path in files if path.suffix.lower() not in (".parquet", ".parq", ".pq", "")]
    if others or not files:
        cause = f"holds {others[0]}" if others else "is empty"
        raise CatalogError(f"{folder}: a folder must hold only Parquet files, but this one {cause}")
    return files


def _folder_tables(folder: Path) -> Iterator[Table]:
    """Every file's parts, with the types that hold all of their values."""
    files, shared = required_files(folder), None
    for path in files:
        with _naming(str(folder / path)):
            keys = dict.fromkeys(partition_keys(path), pl.String())
            own = pl.DataFrame(schema={**keys, **pl.read_parquet_schema(folder / path)})
            shared = own if shared is None else shared
            if odd := sorted(set(own.columns) ^ set(shared.columns)):
                raise CatalogError(f"column {quoted(odd[0])} is in only some of the folder's files")
            shared = pl.concat([shared, own[shared.columns]], how="vertical_relaxed")
    assert shared is not None
    for path in files:
        for table in partition_tables(folder, path):
            names = [name for name in shared.columns if name not in partition_keys(path)]
            names += [name for name in shared.columns if name not in names]
            frame = table.frame[names].cast(shared.schema)
            yield Table.of(frame, int(table.rows[0]) if frame.height else 1, is_whole=False)


def _whole(head: bytes, stream: IO[bytes]) -> bytes:
    data = head + stream.read(MAX_WORKBOOK_BYTES)
    if len(data) > MAX_WORKBOOK_BYTES:
        raise CatalogError("the file is over 2 GB: give it as a CSV or Parquet file")
    return data


def _tables(
    path: Path | None, stream: IO[bytes], vocabulary: Vocabulary, options: FileOptions, log: Log
) -> Iterator[Table]:
    head, suffix = stream.read(4096), path.suffix.lower() if path else ""
    if not head:
        raise CatalogError("the file is empty")
    if head.startswith(_WORKBOOK_STARTS):
        parts = iter([read_sheet(_whole(head, stream), options.sheet, vocabulary, log)])
    elif options.sheet is not None:
        raise CatalogError("--sheet is for workbooks, and this is not one")
    elif head.startswith(b"PAR1"):
        yield from _parquet_parts(path if path and path.is_file() else _whole(head, stream))
        return
    elif suffix in (".xlsx", ".xlsm", ".parquet"):
        raise CatalogError(f"the file is damaged, or is not the {suffix} file that its name says")
    elif head.lstrip().startswith(b'{"'):
        yield Table.of(pl.read_ndjson(io.BytesIO(_whole(head, stream)), infer_schema_length=None))
        return
    elif head.lstrip().lower().startswith((b"<html", b"<!doctype", b"<?xml", b"<table", b"%pdf")):
        raise CatalogError("the file is a web page or a document: save the table as CSV or xlsx")
    else:
        parts = grids(utf8_blocks(head, stream, options.encoding, log))
    first = next(parts)
    header = find_header(first, vocabulary, options.columns(), options.header_rows, log)
    for grid in itertools.chain([first], parts):
        yield table_under(header, grid, log)


def read_tables(
    source: str | Path, vocabulary: Vocabulary, options: FileOptions, log: Log
) -> Iterator[Table]:
    """The parts of a file or a Parquet folder, or of standard input if `source` is "-"."""
    path = None if source == STANDARD_INPUT else Path(source)
    if path and path.is_dir():
        yield from _folder_tables(path)
        return
    with (
        _naming(str(path or "standard input")),
        path.open("rb") if path else contextlib.nullcontext(sys.stdin.buffer) as stream,
    ):
        yield from _tables(path, stream, vocabulary, options, log)


@contextlib.contextmanager
def _naming(name: str) -> Iterator[None]:
    """Turns any failure to read into one line that names the source."""
    try:
        yield
    except CatalogError as error:
        raise CatalogError(f"{name}: {error}") from None
    except OSError as error:
        raise CatalogError(f"{name}: {error.strerror or error}") from None
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        reason = str(error).strip().splitlines()[0]
        raise CatalogError(f"{name}: the file is truncated or damaged ({reason})") from None
