"""Opens a file of any supported kind as one table, or as several parts if it is large."""

import contextlib
import io
import itertools
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import polars as pl

from ssjax._log import InputError, Log
from ssjax.tables._body import table_under
from ssjax.tables._frames import frame_table, is_path
from ssjax.tables._header import Headings, find_header
from ssjax.tables._parquet import folder_tables, parquet_parts
from ssjax.tables._sums import SumFinder
from ssjax.tables._table import Table
from ssjax.tables.formats import MAX_WORKBOOK_BYTES, grids, naming, read_sheet, utf8_blocks

STANDARD_INPUT = "-"
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Layout(NamedTuple):
    """What the user says of a file, where it does not show by itself."""

    sheet: str | None = None
    header_rows: str | None = None
    encoding: str | None = None
    keep_sums: bool = False


def _whole(head: bytes, stream: IO[bytes]) -> bytes:
    data = head + stream.read(MAX_WORKBOOK_BYTES)
    if len(data) > MAX_WORKBOOK_BYTES:
        raise InputError("the file is over 2 GB: give it as a CSV or Parquet file")
    return data


def _tables(
    path: Path | None, stream: IO[bytes], headings: Headings, layout: Layout, log: Log
) -> Iterator[Table]:
    head, suffix = stream.read(4096), path.suffix.lower() if path else ""
    if not head:
        raise InputError("the file is empty")
    if head.startswith(_WORKBOOK_STARTS):
        parts = iter([read_sheet(_whole(head, stream), layout.sheet, headings.named, log)])
    elif layout.sheet is not None:
        raise InputError("--sheet is for workbooks, and this is not one")
    elif head.startswith(b"PAR1"):
        yield from parquet_parts(path if path and path.is_file() else _whole(head, stream))
        return
    elif suffix in (".xlsx", ".xlsm", ".parquet"):
        raise InputError(f"the file is damaged, or is not the {suffix} file that its name says")
    elif head.lstrip().startswith(b'{"'):
        yield Table.of(pl.read_ndjson(io.BytesIO(_whole(head, stream)), infer_schema_length=None))
        return
    elif head.lstrip().lower().startswith((b"<html", b"<!doctype", b"<?xml", b"<table", b"%pdf")):
        raise InputError("the file is a web page or a document: save the table as CSV or xlsx")
    else:
        parts = grids(utf8_blocks(head, stream, layout.encoding, log))
    first = next(parts)
    header = find_header(first, headings, layout.header_rows, log)
    sums = None if layout.keep_sums else SumFinder(header.item, log)
    for grid in itertools.chain([first], parts):
        yield table_under(header, grid, sums)


def read_tables(source: Any, headings: Headings, layout: Layout, log: Log) -> Iterator[Table]:
    """The parts of a file, a Parquet folder or standard input ("-"), or a caller's own frame."""
    if not is_path(source):
        yield frame_table(source)
        return
    path = None if source == STANDARD_INPUT else Path(source)
    if path and path.is_dir():
        yield from folder_tables(path)
        return
    with (
        naming(str(path or "standard input")),
        path.open("rb") if path else contextlib.nullcontext(sys.stdin.buffer) as stream,
    ):
        yield from _tables(path, stream, headings, layout, log)
