"""Reads JSON Lines in parts that share their columns, in the order of the file's keys."""

import contextlib
import heapq
import io
import itertools
import json
import pickle
import re
import tempfile
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ssjax._log import InputError
from ssjax.tables.formats._grid import MAX_COLUMNS
from ssjax.tables.formats._sheets import number_text

_LONG_NUMBER = r":\s*-?[0-9]{16,}\s*[,}]"  # more digits than a float keeps
# Between records: spaces, commas, comments, and the fence of a block copied from a chat.
_FILLER = r"(?:[\s,]|(?:#|//|```)[^\n]*\n)*+"
_SPACE = re.compile(rf"(?:{_FILLER}[\ufeff\x1a])*{_FILLER}(?:```\Z)?")
_ORDER_RECORDS = 20_000  # of each block, that are searched for the order of the keys


class Records(NamedTuple):
    frame: pl.DataFrame
    stored_as_number: dict[str, np.ndarray]  # of the columns that mix numbers and text
    is_whole: bool = True


def is_json(block: bytes) -> bool:
    return bool(re.match(_FILLER.encode() + rb'(\[\s*)?\{\s*["}]', block))


def _read_quickly(block: bytes) -> Records | None:
    """The records of a block in which each key keeps to one type, or None."""
    import pyarrow as pa
    import pyarrow.json

    if pl.Series([block]).cast(pl.String).str.contains(_LONG_NUMBER)[0]:
        return None
    whole = pyarrow.json.ReadOptions(use_threads=False, block_size=len(block) + 1)
    try:
        table = pyarrow.json.read_json(io.BytesIO(block), whole)
        if dates := [field.name for field in table.schema if pa.types.is_timestamp(field.type)]:
            as_text = pyarrow.json.ParseOptions(pa.schema(dict.fromkeys(dates, pa.string())))
            again = pyarrow.json.read_json(io.BytesIO(block), whole, as_text)
            table = again.select(table.column_names)
    except pa.ArrowException:
        return None
    return Records(pl.DataFrame(dict(zip(table.column_names, table.columns, strict=True))), {})


def _objects(text: str, first_line: int) -> Iterator[dict[str, Any]]:
    decoder, at = json.JSONDecoder(strict=False), 0
    while (at := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, end = decoder.raw_decode(text, at)
            values = value if isinstance(value, list) else [value]
            if not all(isinstance(each, dict) for each in values):
                raise ValueError
        except (ValueError, RecursionError):
            line = first_line + text.count("\n", 0, at)
            raise InputError(
                f"line {line} is not a whole JSON record: the file is truncated or damaged"
            ) from None
        yield from values
        at = end


def _text(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, float):
        return None if value != value else repr(value).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False)


def _read_slowly(block: bytes, first_line: int) -> Records:
    objects = list(_objects(block.decode(), first_line))
    keys = dict.fromkeys(itertools.chain.from_iterable(objects))
    _check_width(len(keys))
    columns, masks = {}, {}
    for key in keys:
        values = [each.get(key) for each in objects]
        kinds = set(map(type, values)) - {type(None)}
        is_long = int in kinds and any(type(v) is int and abs(v) >= 10**15 for v in values)
        if kinds in ({bool}, set()) or (kinds <= {int, float} and not is_long):
            columns[key] = pl.Series(values, dtype=pl.Float64 if float in kinds else None)
            continue
        try:
            columns[key] = pl.Series(list(map(_text, values)), dtype=pl.String)
        except UnicodeError:
            raise InputError(f"the text under {key!r} is damaged") from None
        if kinds & {int, float}:
            masks[key] = np.array([type(value) in (int, float) for value in values])
    return Records(pl.DataFrame(columns), masks)


def _neighbours(block: bytes, width: int) -> Iterator[tuple[str, str]]:
    """Pairs of keys that follow one another, until a record has them all."""
    with contextlib.suppress(InputError):
        for record in itertools.islice(_objects(block.decode(), 1), _ORDER_RECORDS):
            yield from itertools.pairwise(record)
            if len(record) == width:
                return


def _in_order(keys: list[str], neighbours: set[tuple[str, str]]) -> list[str]:
    """A key that the first lines lack still goes between its neighbours, as a period must."""
    # Keys that never meet go by their numbers, and those with no known neighbour go last.
    placed = set(itertools.chain.from_iterable(neighbours))
    ranked = sorted(placed, key=lambda key: (re.sub(r"\d+", lambda n: n[0].zfill(20), key), key))
    ranked += [key for key in keys if key not in placed]
    places = {key: place for place, key in enumerate(ranked)}
    after: list[list[int]] = [[] for _ in keys]
    waits = [0] * len(keys)
    for first, second in neighbours:
        after[places[first]].append(places[second])
        waits[places[second]] += 1
    ready, order = [place for place, count in enumerate(waits) if not count], []
    while ready:
        order.append(place := heapq.heappop(ready))
        for later in after[place]:
            waits[later] -= 1
            if not waits[later]:
                heapq.heappush(ready, later)
    # Lines that disagree about the order leave it as the keys first appear.
    return [ranked[place] for place in order] if len(order) == len(keys) else keys


def _check_width(width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"the lines have {width:,} keys, and the limit is {MAX_COLUMNS:,}")


def _shared_type(kinds: set[pl.DataType]) -> pl.DataType:
    kinds = kinds - {pl.Null()}
    if len(kinds) == 1:
        return next(iter(kinds))
    return pl.Float64() if kinds and all(kind.is_numeric() for kind in kinds) else pl.String()


def _conformed(part: Records, schema: dict[str, pl.DataType], is_whole: bool) -> Records:
    columns, masks = {}, dict(part.stored_as_number)
    for key, kind in schema.items():
        absent = pl.Series(dtype=kind).extend_constant(None, part.frame.height)
        cells = part.frame.get_column(key, default=absent).alias("")
        if cells.dtype.is_nested() and cells.dtype != kind:
            texts = [None if v is None else json.dumps(v, default=str) for v in cells.to_list()]
            cells = pl.Series(texts, dtype=pl.String)
        elif cells.dtype.is_numeric() and kind == pl.String:
            masks[key] = cells.is_not_null().to_numpy()
            cells = number_text(cells.fill_nan(None)) if cells.dtype.is_float() else cells
        columns[key] = cells.cast(kind)
    return Records(pl.DataFrame(columns), masks, is_whole)


def json_parts(blocks: Iterator[bytes]) -> Iterator[Records]:
    """A key or a type may first show on the last line, so earlier parts wait on disk."""
    first = next(blocks)
    if re.match(rb"\s*\[", first):  # one array of records, which cannot be cut between lines
        first = b"".join([first, *blocks])
    kinds: dict[str, set[pl.DataType]] = {}
    neighbours: set[tuple[str, str]] = set()
    line, count = 1, 0
    with tempfile.SpooledTemporaryFile(1 << 27) as waiting:
        for block in itertools.chain([first], blocks):
            if b"\n" not in block:
                block = block.replace(b"\r", b"\n")
            part = _read_quickly(block) or _read_slowly(block, line)
            line += block.count(b"\n")
            for key, kind in part.frame.schema.items():
                kinds.setdefault(key, set()).add(kind)
            _check_width(len(kinds))
            if part.frame.height:
                neighbours.update(_neighbours(block, part.frame.width))
                pickle.dump(part, waiting)
                count += 1
        if not count:
            raise InputError("the file is empty")
        schema = {key: _shared_type(kinds[key]) for key in _in_order(list(kinds), neighbours)}
        waiting.seek(0)
        for _ in range(count):
            yield _conformed(pickle.load(waiting), schema, count == 1)
