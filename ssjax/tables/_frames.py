"""Takes a caller's own data frame in, and gives the same kind back."""

import os
from typing import Any

import numpy as np
import polars as pl

from ssjax._log import InputError
from ssjax._names import kind_of
from ssjax.tables._table import Table
from ssjax.tables.formats import number_text


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _wrapped(source: Any) -> Any:
    import narwhals as nw

    source = source.collect() if isinstance(source, pl.LazyFrame) else source
    try:
        return nw.from_native(source, eager_only=True)
    except TypeError:
        kind = kind_of(source)
        raise TypeError(f"expected a path or a pandas, polars or Arrow table, not {kind}") from None
    except nw.exceptions.DuplicateError:
        raise InputError("the table has two columns of one name") from None


def _as_polars(column: Any) -> pl.Series:
    try:
        cells = column.to_polars()
        if cells.dtype == pl.Duration:
            return number_text(cells.dt.total_seconds() / 86_400) + " days"
        return cells
    except (ValueError, TypeError):  # pandas lets one column mix numbers and text
        cells = zip(column.to_list(), column.is_null().to_list(), strict=True)
        return pl.Series([None if empty else str(cell) for cell, empty in cells], dtype=pl.String)


def _name(header: Any) -> str:
    return str(header).removesuffix(" 00:00:00")


def frame_table(source: Any) -> Table:
    frame = _wrapped(source)
    columns = {_name(name): _as_polars(frame.get_column(name)) for name in frame.columns}
    index = getattr(source, "index", None)
    for level, name in enumerate(getattr(index, "names", ())):  # pandas often keeps codes there
        if name is not None:
            codes = index.get_level_values(level)  # type: ignore[union-attr]
            cells = zip(codes, codes.isna(), strict=True)
            text = pl.Series(
                [None if empty else str(code) for code, empty in cells], dtype=pl.String
            )
            columns.setdefault(_name(name), text)
    return Table.of(pl.DataFrame(columns))


def _native(frame: pl.DataFrame, like: Any) -> Any:
    import narwhals as nw

    backend = nw.get_native_namespace(like)
    return (
        nw.from_native(frame) if backend is pl else nw.from_arrow(frame.to_arrow(), backend=backend)
    )


def frame_like(frame: pl.DataFrame, source: Any) -> Any:
    """`frame` as the same kind of table as the caller's. For a path, it stays as it is."""
    if isinstance(source, pl.LazyFrame):
        return frame.lazy()
    return frame if is_path(source) else _native(frame, _wrapped(source)).to_native()


def extended(
    source: Any, kept: dict[str, str], added: pl.DataFrame, rows: np.ndarray | None = None
) -> Any:
    """The caller's frame, with only the `kept` columns, under their new names, and then `added`.

    `rows` are the positions of the caller's rows to keep, one for each row of `added`.
    """
    frame = _wrapped(source)
    frame = frame if rows is None else frame[np.asarray(rows, np.int64), :]
    if isinstance(native := frame.to_native(), pl.DataFrame):
        own = {kept[_name(c.name)]: c for c in native if _name(c.name) in kept}
        return frame_like(pl.DataFrame(own | added.to_dict()), source)
    frame = frame.drop([name for name in frame.columns if _name(name) not in kept])
    frame = frame.rename(
        {old: new for old, new in kept.items() if old != new and old in frame.columns}
    )
    results = _native(added, frame)
    return frame.with_columns(*map(results.get_column, results.columns)).to_native()
