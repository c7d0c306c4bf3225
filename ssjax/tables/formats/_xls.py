"""What an xls workbook knows of its cells beyond their values: formats and formulas."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ssjax.tables.formats._number_formats import BUILT_IN

_BOF, _EOF, _SHEET, _FORMAT, _STYLE = 0x809, 0x0A, 0x85, 0x41E, 0xE0
_NUMBER, _SHORT_NUMBER, _NUMBERS, _FORMULA = 0x203, 0x27E, 0xBD, 0x06
_AUTHOR, _CALCULATED_BY = 0x5C, 0x1C1
_LAST_SECTOR = 0xFFFFFFFA
_COLUMNS = 256
_BIFF8 = b"\x00\x06"


class Notes(NamedTuple):
    styles: np.ndarray  # of each row and column, or -1 where there is no number
    uncalculated: list[tuple[int, ...]]  # the row and column of each such formula
    formats: list[str]

    def style(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self.styles[np.minimum(rows, len(self.styles) - 1), np.minimum(columns, _COLUMNS)]


def _workbook_stream(data: bytes) -> bytes:
    """The records, out of the small file system that holds them."""
    size = 1 << struct.unpack_from("<H", data, 30)[0]
    directory, _, small, small_table, _, more, more_count = struct.unpack_from("<7I", data, 48)

    def sector(number: int) -> bytes:
        return data[(number + 1) * size : (number + 2) * size]

    def links(raw: bytes) -> list[int]:
        return np.frombuffer(raw, "<u4").tolist()

    def chain(number: int, table: list[int]) -> Iterator[int]:
        for _ in table:
            if number >= _LAST_SECTOR:
                return
            yield number
            number = table[number]

    listed = links(data[76:512])
    for _ in range(min(more_count, len(data) // size)):
        *found, more = links(sector(more))
        listed += found
    table = links(b"".join(sector(n) for n in listed[: len(data) // size] if n < _LAST_SECTOR))

    def stream(first: int) -> bytes:
        return b"".join(map(sector, chain(first, table)))

    entries = stream(directory)
    for at in range(0, len(entries), 128):
        if entries[at : at + 18].decode("utf-16-le", "replace").lower() == "workbook\0":
            first, length = struct.unpack_from("<II", entries, at + 116)
            if length >= small:
                return stream(first)
            pool = stream(struct.unpack_from("<I", entries, 116)[0])
            pieces = chain(first, links(stream(small_table)))
            return b"".join(pool[64 * n : 64 * n + 64] for n in pieces)
    return b""


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """Those of the workbook or the sheet that begins here, without the charts inside it."""
    depth = 0
    while True:
        kind, length = struct.unpack_from("<HH", stream, at)
        depth += (kind == _BOF) - (kind == _EOF)
        if depth <= 0:
            return
        if depth == 1:
            yield kind, stream[at + 4 : at + 4 + length]
        at += 4 + length


def _notes(stream: bytes, sheet: int) -> Notes:
    codes, styles, starts, is_calculated = dict(BUILT_IN), [], [], False
    for kind, record in _records(stream, 0):
        if kind == _FORMAT:
            number, _, flags = struct.unpack_from("<HHB", record)
            codes[number] = record[5:].decode("utf-16-le" if flags & 1 else "latin-1", "replace")
        elif kind == _STYLE:
            styles.append(struct.unpack_from("<H", record, 2)[0])
        elif kind == _SHEET:
            starts.append(struct.unpack_from("<I", record)[0])
        elif kind == _CALCULATED_BY or (kind == _AUTHOR and record[3:].strip() == b"Calc"):
            is_calculated = True

    numbers: list[tuple[int, ...]] = []  # a row, a first column and a count
    own_styles, formulas = bytearray(), []
    for kind, record in _records(stream, starts[sheet]):
        if kind == _NUMBERS:
            run = np.frombuffer(record, "<u2")[2:-1:3]
            numbers.append((*struct.unpack_from("<HH", record), run.size))
            own_styles += run.tobytes()
        elif kind in (_NUMBER, _SHORT_NUMBER, _FORMULA):
            is_number = kind != _FORMULA or record[12:14] != b"\xff\xff"
            if kind == _FORMULA:
                formulas.append(struct.unpack_from("<HH", record))
                is_calculated |= any(record[6:14]) if is_number else record[6] != 3  # 3 is empty
            if is_number:
                numbers.append((*struct.unpack_from("<HH", record), 1))
                own_styles += record[4:6]
    rows, firsts, counts = np.array(numbers, int).reshape(-1, 3).T
    columns = np.arange(counts.sum()) + np.repeat(firsts - (np.cumsum(counts) - counts), counts)
    own = np.full((rows.max(initial=0) + 2, _COLUMNS + 1), -1, np.int16)
    own[np.repeat(rows, counts), columns] = np.frombuffer(bytes(own_styles), "<i2")
    return Notes(own, [] if is_calculated else formulas, [codes.get(n, "") for n in styles])


def xls_notes(data: bytes, sheet: int) -> Notes | None:
    """The notes on a sheet, unless the workbook is older than Excel 97 or is oddly built."""
    try:
        stream = _workbook_stream(data)
        return _notes(stream, sheet) if stream[4:6] == _BIFF8 else None
    except (struct.error, IndexError, ValueError):
        return None
