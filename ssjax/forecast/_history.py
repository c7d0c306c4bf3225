"""Reads a history from a table or a labelled array: periods last, and oldest first."""

import dataclasses
from typing import Any

import numpy as np

from ssjax._arrays import ArrayLike
from ssjax._records import as_numbers
from ssjax.labels import (
    Axis,
    LabelledArray,
    are_evenly_spaced,
    axes_of,
    dates_of,
    every_axis,
    few,
    has_unclear_dates,
    is_dated,
    is_pandas,
    is_time,
    is_xarray,
    to_match,
)

_AS_THEY_ARE = "or pass a plain array with the periods on its last axis, oldest first"


def read_history(history: ArrayLike) -> LabelledArray:
    """The quantities with the periods on the last axis, and the labels of the items."""
    if is_pandas(history) or is_xarray(history):
        axes = every_axis(history, "history")
    elif hasattr(history, "columns"):  # polars or Arrow, whose rows have no labels
        names = np.array(_column_names(history), object)
        axes = [Axis("history", len(history), None), Axis("history", len(names), names)]  # type: ignore[arg-type]
    else:
        return LabelledArray(_quantities(history), axes_of(history, "history"))
    if not axes:
        return LabelledArray(_quantities(history), ())

    if hasattr(history, "columns") and not any(map(is_dated, axes)):
        history, axes = _indexed_by_time(history, axes)
    _refuse_stacked(axes)
    place = _place_of_time(axes)
    is_turned, periods = place < len(axes) - 1, axes[place]
    values = np.moveaxis(_quantities(history), place, -1)
    if (order := _oldest_first(periods, is_turned)) is not None:
        values = values[..., order]
    items = (axis for at, axis in enumerate(to_match(axes)) if at != place)
    return LabelledArray(values, (*items, None))


def _quantities(history: ArrayLike) -> np.ndarray:
    return np.asarray(as_numbers(history, "history"), np.float64)


def _column_names(frame: Any) -> list[Any]:
    return list(getattr(frame, "column_names", frame.columns))  # Arrow's `columns` are the data


def _indexed_by_time(frame: Any, axes: list[Axis]) -> tuple[Any, list[Axis]]:
    """A frame's numbers and axes, with any column of dates as the labels of its rows."""
    names = _column_names(frame)
    if is_pandas(frame):
        columns = [np.asarray(column) for _, column in frame.items()]
    else:
        columns = [np.asarray(frame[name]) for name in names]
    as_rows = [Axis("history", len(frame), *pair) for pair in zip(columns, names, strict=True)]
    found = [place for place, rows in enumerate(as_rows) if is_time(rows)]
    if not found:
        return frame, axes
    rest = np.delete(np.arange(len(names)), found)
    if len(found) > 1 or not rest.size:
        raise ValueError(
            f"history has periods in {few(names[place] for place in found)}, but needs one column "
            "of dates and one for each item"
        )
    _refuse_repeats(as_rows[found[0]])
    numbers = [as_numbers(columns[place], f"column {names[place]!r} of history") for place in rest]
    # The rows are the periods now, whatever the other columns are called.
    items = dataclasses.replace(axes[1].taken(rest), name=None)
    return np.column_stack(numbers), [as_rows[found[0]], items]


def _refuse_stacked(axes: list[Axis]) -> None:
    """A row for each item and date is a log. Only a level that never changes is harmless."""
    if len(axes) > 1 and is_time(axes[-1]):
        return
    index: Any = axes[0].labels
    if getattr(index, "nlevels", 1) == 1:
        return
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    times = [is_time(Axis("history", len(level), level, level.name)) for level in levels]
    has_items = any(level.nunique() > 1 for level, t in zip(levels, times, strict=True) if not t)
    if any(times) and (has_items or len(axes) > 1):
        raise ValueError(
            "history has its periods in a level of its row index: unstack it, so that one axis "
            f"holds the periods alone, {_AS_THEY_ARE}"
        )


def _place_of_time(axes: list[Axis]) -> int:
    """Dates count for more than a name, and the last axis has it in any doubt."""
    for test in (is_dated, is_time):
        places = [place for place, axis in enumerate(axes) if test(axis)]
        if len(axes) - 1 in places:
            break
        if len(places) > 1:
            names = few(axes[place].name for place in places)
            raise ValueError(f"history has several axes of time, {names}: put its periods last")
        if places:
            return places[0]
    return len(axes) - 1


def _refuse_repeats(periods: Axis) -> None:
    if periods.labels is not None and len(set(periods.labels.tolist())) < periods.size:
        raise ValueError(
            "history has several rows for one period: pivot it to one row a period and one "
            f"column an item, {_AS_THEY_ARE}"
        )


def _oldest_first(periods: Axis, is_turned: bool) -> np.ndarray | None:
    """The order of the dates. Periods that lie last are the caller's word, so they need no more."""
    if is_turned:
        _refuse_repeats(periods)
        if has_unclear_dates(periods):
            raise ValueError(
                "history has dates down its rows in a form that is not ISO's: make them dates, "
                f"as pandas.to_datetime does, {_AS_THEY_ARE}"
            )
    if (dates := dates_of(periods)) is None or periods.labels is None:
        return None  # numbers such as those of weeks start again each year, so are not sorted
    if (strays := np.isnat(dates)).any():
        if is_turned:
            labels = few(periods.labels[strays].tolist())
            raise ValueError(f"history has dates down its rows, but also {labels}: drop such rows")
        return None
    order = np.argsort(dates, kind="stable")
    if is_turned and not are_evenly_spaced(dates[order]):
        raise ValueError(
            "history has dates down its rows that skip some periods: add those, with 0 if nothing "
            f"sold and NaN if it is not known, {_AS_THEY_ARE}"
        )
    return order
