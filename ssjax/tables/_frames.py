"""Takes a caller's own data frame in, and gives the same kind back."""

import os
from typing import Any

import polars as pl

from ssjax._log import InputError
from ssjax.tables._table import Table


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _wrapped(source: Any) -> Any:
    import narwhals as nw

    source = source.collect() if isinstance(source, pl.LazyFrame) else source
    try:
        return nw.from_native(source, eager_only=True)
    except TypeError:
        kind = type(source).__name__
        raise TypeError(f"expected a path or a pandas, polars or Arrow table, not {kind}") from None
    except nw.exceptions.DuplicateError:
        raise InputError("the table has two columns of one name") from None


def _as_polars(column: Any) -> pl.Series:
    try:
        return column.to_polars()
    except (ValueError, TypeError):  # pandas lets one column mix numbers and text
        cells = zip(column.to_list(), column.is_null().to_list(), strict=True)
        return pl.Series([None if empty else str(cell) for cell, empty in cells], dtype=pl.String)


def _name(header: Any) -> str:
    return str(header).removesuffix(" 00:00:00")


def frame_table(source: Any) -> Table:
    frame = _wrapped(source)
    columns = {_name(name): _as_polars(frame.get_column(name)) for name in frame.columns}
    index = getattr(source, "index", None)
    if (name := getattr(index, "name", None)) is not None:  # pandas often keeps item codes there
        columns.setdefault(_name(name), pl.Series([str(code) for code in index]))  # type: ignore[union-attr]
    return Table.of(pl.DataFrame(columns))


def _native(frame: pl.DataFrame, like: Any) -> Any:
    import narwhals as nw

    backend = nw.get_native_namespace(like)
    return (
        nw.from_native(frame) if backend is pl else nw.from_arrow(frame.to_arrow(), backend=backend)
    )


def _unwrapped(frame: Any, source: Any) -> Any:
    return frame.to_native().lazy() if isinstance(source, pl.LazyFrame) else frame.to_native()


def extended(source: Any, kept: dict[str, str], added: pl.DataFrame) -> Any:
    """The caller's frame, with only the `kept` columns, under their new names, and then `added`."""
    frame = _wrapped(source)
    frame = frame.drop([name for name in frame.columns if _name(name) not in kept])
    frame = frame.rename(
        {old: new for old, new in kept.items() if old != new and old in frame.columns}
    )
    results = _native(added, frame)
    return _unwrapped(frame.with_columns(*map(results.get_column, results.columns)), source)
