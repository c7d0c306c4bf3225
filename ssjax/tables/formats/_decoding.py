"""Turns the bytes of a text file into UTF-8, a block of whole lines at a time."""

import codecs
import re
from collections.abc import Iterator
from typing import IO

from ssjax._log import InputError, Log

BLOCK_BYTES = 1 << 26  # a file up to this size is one block
_SPLIT = 4  # and a larger one has blocks this much smaller, which take less memory

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950"]
_WESTERN = re.compile(r"[\x00-\x7fÀ-ÿ€£¥µ°²³½¼¾±§®©™–—‘’“”„«»…•·ºªŒœŠšŽž\xa0]*")
_SAMPLE = 1 << 16


def _as_windows_letters(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("ssjax_cp1252", _as_windows_letters)


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:4096:2], head[1:4096:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and others.count(0) < 0.05 * len(others):
            return encoding
    return None


def _code_page(data: bytes) -> str:
    """The likeliest encoding of bytes that are not all UTF-8."""
    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_SAMPLE]
    lenient = sample.decode("utf-8", "replace")
    broken = lenient.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", lenient)) >= 2 * broken:
        return "utf-8"
    western = sample.decode("cp1252", "replace")
    # Western languages scatter their accents, where other scripts fill whole words.
    if _WESTERN.fullmatch(western) and not re.search(r"[À-ÿ]{4}", western):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[A-Za-z]*[\x80-\xff][\x40-\xff]*", sample))
    best = from_bytes((words + b" ") * (1 + 256 // len(words)), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _refuse_binary(data: bytes) -> None:
    sample = re.sub(rb"\x00+", b"\x00", data[:_SAMPLE])  # fixed-width exports pad text with NULs
    controls = len(sample) - len(sample.translate(None, bytes([*range(9), *range(14, 27), 127])))
    if controls > max(2, len(sample) / 25) or not sample.strip(b"\x00"):
        raise InputError("the file is binary, and is neither a workbook nor Parquet")


def _line_blocks(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """The same bytes, cut only between rows."""
    held = next(pieces, b"")
    for piece in pieces:
        if b"\n" not in held:
            held = held.replace(b"\r", b"\n")
        end = cut = held.rfind(b"\n") + 1
        if not end:
            raise InputError(f"a line is longer than {BLOCK_BYTES // _SPLIT >> 20} MB")
        quotes = held.count(b'"', 0, end)
        for _ in range(1000):  # step out of a quoted cell that has line breaks
            if quotes % 2 == 0:
                break
            start = held.rfind(b"\n", 0, max(cut - 1, 0)) + 1
            quotes, cut = quotes - held.count(b'"', start, cut), start
        cut = cut if cut and quotes % 2 == 0 else end
        yield held[:cut]
        held = held[cut:] + piece
    yield held


def _pieces(head: bytes, stream: IO[bytes]) -> Iterator[bytes]:
    size, start = BLOCK_BYTES // _SPLIT, [head]
    while start[-1] and sum(map(len, start)) <= BLOCK_BYTES:
        start.append(stream.read(size))
    start[:2] = [b"".join(start[:2])]
    if len(start) > 1 and not start[-1]:
        start = [b"".join(start)]
    while start:
        yield start.pop(0)
    yield from iter(lambda: stream.read(size), b"")


def utf8_blocks(
    head: bytes, stream: IO[bytes], encoding: str | None, log: Log, declared: str | None = None
) -> Iterator[bytes]:
    """The file that begins with `head` and goes on in `stream`.

    A `declared` encoding is the file's own word, and is believed unless the text is UTF-8.
    """
    encoding = encoding or _wide_encoding(head)
    try:
        source = _pieces(head, stream)
        if encoding:
            source = (text.encode() for text in codecs.iterdecode(source, encoding))
        page = None
        for number, block in enumerate(_line_blocks(source)):
            if number == 0:
                block = block.removeprefix(codecs.BOM_UTF8)
                _refuse_binary(block or b" ")
            if not block.isascii() and not _is_utf8(block):
                page = page or declared or _code_page(block)
                name = "UTF-8 with stray cp1252 letters" if page == "utf-8" else page
                if not declared:
                    log.warn(
                        f"The text is read as {name}. If names look wrong, add --encoding NAME."
                    )
                block = block.decode(page, "ssjax_cp1252").encode()
            yield block
    except LookupError:
        raise InputError(f"--encoding: {encoding!r} is not a known text encoding") from None
    except UnicodeError as error:
        raise InputError(f"the file is truncated or is not {encoding} text ({error})") from None


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
