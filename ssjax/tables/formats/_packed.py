"""Unpacks compressed files as they are read, and puts on disk what must be read out of order."""

import bz2
import contextlib
import gzip
import io
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ssjax._log import InputError, Log, listed, quoted

MAX_WHOLE_BYTES = 1 << 31
ZIP_START = b"PK\x03\x04"
_OPENERS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bz2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_OTHERS = {
    "tar": rb"(?s).{257}ustar(\x0000|  \x00)",
    "7z": rb"7z\xbc\xaf",
    "rar": rb"Rar!\x1a",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "empty zip": rb"PK\x05\x06",
}
_TABLES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".parquet", ".jsonl", ".ndjson", ".gz")
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class _Stream(io.RawIOBase):
    """`head` and then `rest`. If that is being unpacked, a failure names its kind."""

    def __init__(self, head: bytes, rest: IO[bytes], kind: str | None = None) -> None:
        self._head, self._rest, self._kind = io.BytesIO(head), rest, kind

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size = min(len(buffer), 1 << 20)
        try:
            data = self._head.read(size) or self._rest.read(size)
        except _DAMAGE:
            if self._kind is None:
                raise
            raise InputError(f"the {self._kind} file is truncated or damaged") from None
        buffer[: len(data)] = data
        return len(data)


def unpacked(head: bytes, stream: IO[bytes]) -> IO[bytes] | None:
    """What a compressed file holds, or None if this is not one."""
    for kind, (start, opener) in _OPENERS.items():
        if re.match(start, head):
            packed = io.BufferedReader(_Stream(head, stream))
            return io.BufferedReader(_Stream(b"", opener(packed), kind))
    for kind, start in _OTHERS.items():
        if re.match(start, head):
            raise InputError(f"the file is an archive ({kind}): give the table itself, or gzip it")
    return None


@contextlib.contextmanager
def only_member(path: Path, log: Log) -> Iterator[tuple[str, IO[bytes]]]:
    """The name and the bytes of the one table in a zip file."""
    with zipfile.ZipFile(path) as archive:
        names = [
            entry.filename
            for entry in archive.infolist()
            if not entry.is_dir()
            and not any(
                p.startswith((".", "__MACOSX")) for p in PurePosixPath(entry.filename).parts
            )
        ]
        if "[Content_Types].xml" in names:
            raise InputError("the file is a document or a damaged workbook: save it as CSV or xlsx")
        tables = [name for name in names if name.lower().endswith(_TABLES)] or names
        if len(tables) != 1:
            held = listed(tables) or "nothing"
            raise InputError(f"a zip file must hold one table, but this one holds {held}")
        if len(names) > 1:
            log.warn(f"Reading {quoted(tables[0])} of the zip file's {listed(names)}.")
        try:
            member = archive.open(tables[0])
        except (RuntimeError, *_DAMAGE):
            raise InputError(
                "the zip file is damaged, locked by a password or packed in a rare way: unpack it"
            ) from None
        with member:
            yield tables[0], io.BufferedReader(_Stream(b"", member, "zip"))


def refuse_huge(size: int) -> None:
    if size > MAX_WHOLE_BYTES:
        raise InputError("the file is over 2 GB: give it as a CSV or Parquet file")


@contextlib.contextmanager
def on_disk(path: Path | None, head: bytes, stream: IO[bytes]) -> Iterator[Path]:
    """`path` if it is an ordinary file, and otherwise a copy of the stream."""
    if path and path.is_file():
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="ssjax-") as folder:
        copy = Path(folder, "input")
        with copy.open("wb") as file:
            file.write(head)
            while piece := stream.read(1 << 20):
                refuse_huge(file.tell() + len(piece))
                file.write(piece)
        yield copy
