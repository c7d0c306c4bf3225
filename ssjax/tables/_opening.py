"""Opens a file of any supported kind as one table, or as several parts if it is large."""

import codecs
import contextlib
import dataclasses
import itertools
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from ssjax._log import InputError, Log
from ssjax.tables._body import table_under
from ssjax.tables._frames import frame_table, is_path
from ssjax.tables._header import Headings, find_header
from ssjax.tables._parquet import folder_tables, parquet_parts
from ssjax.tables._table import Table
from ssjax.tables.formats import (
    WORKBOOK_STARTS,
    ZIP_START,
    Grid,
    chosen_grid,
    declared_encoding,
    grids,
    is_json,
    is_markup,
    is_workbook,
    json_parts,
    markup_sheets,
    naming,
    on_disk,
    only_member,
    read_sheet,
    unpacked,
    utf8_blocks,
)
from ssjax.tables.sums import SumFinder

STANDARD_INPUT = "-"
_MOST_PACKINGS = 3


class Layout(NamedTuple):
    """What the user says of a file, where it does not show by itself."""

    sheet: str | None = None
    header_rows: str | None = None
    encoding: str | None = None
    keep_sums: bool = False


@dataclasses.dataclass(frozen=True)
class Copy:
    """A file that holds what came through standard input or a pipe."""

    path: Path
    original: Any

    def __fspath__(self) -> str:
        return str(self.path)

    def __str__(self) -> str:
        return _called(self.original)


def _called(source: Any) -> str:
    if isinstance(source, Copy):
        return str(source)
    return "standard input" if source == STANDARD_INPUT else str(Path(source))


def _opened(source: Any) -> contextlib.AbstractContextManager[IO[bytes]]:
    if source == STANDARD_INPUT:
        return contextlib.nullcontext(sys.stdin.buffer)
    return Path(source).open("rb")


@dataclasses.dataclass
class _Reader:
    headings: Headings
    layout: Layout
    log: Log

    def tables(
        self, stream: IO[bytes], path: Path | None, name: str, packings: int = 0
    ) -> Iterator[Table]:
        """`path` is where these very bytes lie, if anywhere."""
        head, suffix = stream.read(4096), Path(name).suffix.lower()
        if not head:
            raise InputError("the file is empty")
        if packings > _MOST_PACKINGS:
            raise InputError("the file is packed many times over: unpack it")
        if inner := unpacked(head, stream):
            yield from self.tables(inner, None, Path(name).stem, packings + 1)
        elif head.startswith(WORKBOOK_STARTS):
            is_zip = head.startswith(ZIP_START)
            with on_disk(path, head, stream) as file:
                if is_zip and not is_workbook(file):
                    with only_member(file, self.log) as (name, inner):
                        yield from self.tables(inner, None, name, packings + 1)
                    return
                grid = read_sheet(file, is_zip, self.layout.sheet, self.headings.named, self.log)
            yield from self._under_header(iter([grid]))
        elif head.startswith(b"PAR1"):
            self._refuse_sheet()
            with on_disk(path, head, stream) as file:
                yield from parquet_parts(file)
        elif head.lstrip().lower().startswith(b"%pdf"):
            raise InputError("the file is a PDF document: save the table as CSV or xlsx")
        elif suffix in (".xlsx", ".xlsm", ".parquet") and not _is_page(head):
            raise InputError(f"the file is damaged, or is not the {suffix} file that its name says")
        else:
            encoding, declared = self.layout.encoding, declared_encoding(head)
            yield from self._from_text(utf8_blocks(head, stream, encoding, self.log, declared))

    def _refuse_sheet(self) -> None:
        if self.layout.sheet is not None:
            raise InputError("--sheet is for workbooks, and this is not one")

    def _from_text(self, blocks: Iterator[bytes]) -> Iterator[Table]:
        first = next(blocks)
        start, blocks = first[: 1 << 16], itertools.chain(iter([first]), blocks)
        del first
        if is_markup(start):
            sheets = markup_sheets(b"".join(blocks), self.log)
            grid = chosen_grid(sheets, self.layout.sheet, self.headings.named, self.log)
            yield from self._under_header(iter([grid]))
            return
        self._refuse_sheet()
        if not is_json(start):
            yield from self._under_header(grids(blocks))
            return
        row = 1
        for part in json_parts(blocks):
            table = Table.of(part.frame, row, part.is_whole)
            yield dataclasses.replace(table, stored_as_number=part.stored_as_number)
            row += part.frame.height

    def _under_header(self, parts: Iterator[Grid]) -> Iterator[Table]:
        grid: Grid | None = next(parts)
        assert grid is not None
        header = find_header(grid, self.headings, self.layout.header_rows, self.log)
        sums = None if self.layout.keep_sums else SumFinder(header.item, self.log, header.cells)
        while grid:
            yield table_under(header, grid, sums, self.log)
            grid = next(parts, None)


def _is_page(head: bytes) -> bool:
    return is_markup(head.removeprefix(codecs.BOM_UTF8))


def read_tables(source: Any, headings: Headings, layout: Layout, log: Log) -> Iterator[Table]:
    """The parts of a file, a Parquet folder or standard input ("-"), or a caller's own frame."""
    if not is_path(source):
        yield frame_table(source)
        return
    path = None if source == STANDARD_INPUT else Path(source)
    if path and path.is_dir():
        yield from folder_tables(path)
        return
    with naming(_called(source)), _opened(source) as stream:
        yield from _Reader(headings, layout, log).tables(stream, path, _called(source))


@contextlib.contextmanager
def kept(source: Any) -> Iterator[Any]:
    """`source` in a form that `read_tables` can read more than once."""
    if not is_path(source) or not (
        source == STANDARD_INPUT or Path(source).is_fifo() or Path(source).is_char_device()
    ):
        yield source
        return
    with contextlib.ExitStack() as stack:
        with naming(_called(source)):
            path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ssjax-")), "input")
            with _opened(source) as stream, path.open("wb") as file:
                shutil.copyfileobj(stream, file)
        yield Copy(path, source)
