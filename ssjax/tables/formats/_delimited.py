"""Splits CSV and its relatives into cells."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import polars as pl

from ssjax._log import InputError
from ssjax.tables.formats._grid import MAX_COLUMNS, Grid
from ssjax.tables.formats._guards import has_guards, unguarded

_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 200
_MAX_CELLS_PER_BYTE = 20


def _sample(block: bytes) -> list[str]:
    lines = block[: 1 << 21].decode(errors="ignore").split("\n")[:_SAMPLE_LINES]
    return [re.sub(r'"[^"]*"', "x", line) for line in lines if line.strip()]


def _separator(lines: list[str]) -> str:
    """The separator that splits the most lines into one number of cells."""

    def score(separator: str) -> tuple[int, int]:
        counts = Counter(line.count(separator) for line in lines)
        # Decimal commas are as regular as separators, but the header has none.
        in_words = re.compile(rf"[^\d{separator}][{separator}]|[{separator}][^\d{separator}]")
        if not any(in_words.search(line) for line in lines):
            return 0, 0
        return max(((times, count) for count, times in counts.items() if count), default=(0, 0))

    scores = {separator: score(separator) for separator in _SEPARATORS}
    most = max(times for times, _ in scores.values())
    # Commas also appear inside cells, so any other separator that is as regular wins.
    return next((s for s in _SEPARATORS if most and scores[s][0] >= 0.8 * most), ",")


def _split_quickly(block: bytes, separator: str, width: int) -> pl.DataFrame | None:
    """The cells of a well-formed block, or None if it needs the forgiving reader."""
    if re.search(rb' "', block) and re.search(re.escape(separator.encode()) + rb' +"', block):
        return None
    names = separator.join(map(str, range(width))).encode()
    try:
        cells = pl.read_csv(names + b"\n" + block, separator=separator, infer_schema=False)
    except pl.exceptions.PolarsError:
        return None
    # Inch marks can pair up across lines, which would join rows.
    lines = block.count(b"\n") + (not block.endswith(b"\n"))
    return cells if cells.height == lines else None


def _split_slowly(block: bytes, separator: str, first_row: int) -> pl.DataFrame:
    text = block.decode()
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))

    def reader(strict: bool) -> Iterator[list[str]]:
        lines = io.StringIO(text, newline="")
        return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)

    try:
        rows = list(reader(strict=True))
    except csv.Error as error:
        rows = list(reader(strict=False))
        joined = [n for n, row in enumerate(rows) if any("\n" in cell for cell in row)]
        if joined or "end of data" in str(error):
            raise InputError(
                f"row {first_row + (joined or [len(rows) - 1])[0]} opens a quote that it does not "
                "close: the file is truncated or damaged"
            ) from None
    _check_size(max(map(len, rows), default=0), len(rows), len(block))
    columns = itertools.zip_longest(*rows)
    cells = pl.DataFrame({str(i): pl.Series(c, dtype=pl.String) for i, c in enumerate(columns)})
    return cells.select(pl.all().replace("", None))


def _check_size(width: int, height: int, size: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"a row has {width:,} cells, and the limit is {MAX_COLUMNS:,}")
    if width * height > _MAX_CELLS_PER_BYTE * size + 10**7:
        raise InputError(f"one row has {width:,} cells, far more than the others")


def _is_cut_short(block: bytes, separator: str) -> bool:
    counts = [line.count(separator) for line in _sample(b"\n".join(block.rsplit(b"\n", 4)[-4:]))]
    return not block.endswith(b"\n") and len(counts) > 1 and counts[-1] < min(counts[-4:-1])


def grids(blocks: Iterator[bytes]) -> Iterator[Grid]:
    """The cells of each block of UTF-8 text."""
    separator, first_row, is_guarded = None, 1, False
    for block, following in itertools.pairwise(itertools.chain(blocks, [None])):
        assert block is not None
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b"```" in block:  # copied from a web page or a chat
            block = re.sub(rb"(?m)^```\w*$", b"", block)
        if separator is None and (
            declared := re.match(rb'"?sep=([ -~\t])"?[,;\t]*\n', block, re.I)
        ):
            separator, block = declared[1].decode(), block[declared.end() - 1 :]
        lines = _sample(block)
        separator = separator or _separator(lines)
        width = 1 + max((line.count(separator) for line in lines), default=0)
        _check_size(width, block.count(b"\n"), len(block))
        cells = _split_quickly(block, separator, width)
        if cells is None:
            cells = _split_slowly(block, separator, first_row)
        is_guarded = has_guards(block, separator) if first_row == 1 else is_guarded
        if is_guarded and b"'" in block:
            cells = unguarded(cells)
        is_last = following is None
        yield Grid(
            cells, first_row, separator, is_last, is_last and _is_cut_short(block, separator)
        )
        first_row += cells.height
