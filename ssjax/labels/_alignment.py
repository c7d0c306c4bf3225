"""Lines up the fields of a record, or the arguments of a call, by their labels.

The first labelled input sets the order of the items, and later ones are rearranged to suit. A new
dimension goes in front, as in broadcasting, so an array that fitted the first input still does.

A record keeps the labels of its batch in a slot. They are in neither `vars` nor the pytree, so no
program depends on them, and a record that JAX rebuilds has none.
"""

import copy
import dataclasses
import functools
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np

from ssjax._arrays import Array
from ssjax.labels._axes import (
    BY_POSITION,
    Axes,
    Axis,
    agree,
    are_other_dimensions,
    axes_of,
    few,
    reordering,
)

Places: TypeAlias = dict[int, Axis]  # axes of the batch, by their place from the end: -1, -2, ...


class Labels(NamedTuple):
    batch: Axes
    # The trailing axes that belong to one item, such as periods, by field.
    by_field: Mapping[str, Axes]


class HasLabels:
    """The base of records, which gives them room for `Labels`."""

    __slots__ = ("_labels",)


_Record = TypeVar("_Record", bound=HasLabels)
_PLAIN = (float, int, np.ndarray, type(None))


def labels_of(record: object) -> Labels | None:
    return getattr(record, "_labels", None)


def set_labels(record: _Record, labels: Labels | None) -> _Record:
    """Only for a record that was just made, since any other may be shared."""
    object.__setattr__(record, "_labels", labels)
    return record


def labels_agree(first: object, second: object) -> bool:
    """Whether no axis is labelled differently. A record that has been through JAX has no labels."""
    if not (ours := labels_of(first)) or not (theirs := labels_of(second)):
        return True
    fields = (agree(axes, theirs.by_field.get(name, ())) for name, axes in ours.by_field.items())
    return agree(ours.batch, theirs.batch) and all(fields)


def is_labelled(value: object, name: str) -> bool:
    if isinstance(value, _PLAIN):
        return False
    return bool(labels_of(value) if isinstance(value, HasLabels) else axes_of(value, name))


def labelled(record: _Record, labels: Labels | None) -> _Record:
    """A copy of `record` for the same items as the inputs that had these labels."""
    if labels is None:
        return record
    return set_labels(copy.copy(record), Labels(labels.batch, {}))


def keeping_labels(record: object, rebuilt: Any) -> Any:
    """`rebuilt`, a new copy of `record` for the same items, with the labels of `record`."""
    if labels := labels_of(record):
        set_labels(rebuilt, labels)
        for name, value in vars(record).items():
            keeping_labels(value, vars(rebuilt)[name])
    return rebuilt


def array_fields(record: Any) -> dict[str, int]:
    """How many trailing axes belong to one item, for each field that is not a setting."""
    kind: Any = type(record)
    return _array_fields(kind)


@functools.cache
def _array_fields(kind: Any) -> dict[str, int]:
    fields = (field for field in dataclasses.fields(kind) if not field.metadata.get("static"))
    return {field.name: field.metadata.get("axes", 0) for field in fields}


def _extents(value: Any, item_axes: int) -> set[tuple[int, int]]:
    """The place and the size of each batch axis of each array in `value`."""
    if isinstance(value, HasLabels):
        inner = array_fields(value).items()
        return set().union(*(_extents(vars(value)[name], item_axes + n) for name, n in inner))
    shape = np.shape(value)[: max(np.ndim(value) - item_axes, 0)]
    return set(enumerate(shape, -len(shape)))


def _as_places(axes: Axes) -> Places:
    return {place: axis for place, axis in enumerate(axes, -len(axes)) if axis}


def _as_axes(places: Places) -> Axes:
    return tuple(places.get(place) for place in range(min(places, default=0), 0))


def _labels_if_any(places: Places, by_field: Mapping[str, Axes]) -> Labels | None:
    return Labels(_as_axes(places), by_field) if places or by_field else None


def _among(axes: Axes, extents: Collection[tuple[int, int]]) -> Places:
    """Those of `axes` that arrays with these extents really have."""
    return {at: axis for at, axis in _as_places(axes).items() if (at, axis.size) in extents}


class _Input(NamedTuple):
    name: str
    places: Places
    extents: set[tuple[int, int]]

    def varying(self) -> set[int]:
        return {place for place, size in self.extents if size > 1}


class _Move(NamedTuple):
    """What lines one input up with those before it."""

    targets: dict[int, int]  # the new place of each axis
    orders: dict[int, np.ndarray]  # positions to take along an axis, by its new place

    def turned(self) -> set[int]:
        """The places that some axis leaves or arrives at."""
        return {place for pair in self.targets.items() if pair[0] != pair[1] for place in pair}


def align(
    given: Mapping[str, object],
    converted: Mapping[str, Any],
    item_axes: Mapping[str, int],
    settled: Labels | None = None,
) -> tuple[dict[str, Any], Labels | None]:
    """The `converted` form of each input in one order of the items, and the labels of that order.

    `settled` are labels whose order the caller knows already, as are those of a field called
    "problem". A plain array is taken to be in that order, since results are.
    """
    by_field = dict(settled.by_field) if settled else {}
    inputs = []
    for name, value in given.items():
        axes, count = _axes_of_input(value, name, by_field), item_axes.get(name, 0)
        if count and any(axes[-count:]):
            by_field[name] = ((None,) * count + axes)[-count:]
            _require_quantities_in_order(name, axes[-1])
        places = _as_places(axes[: max(len(axes) - count, 0)])
        inputs.append(_Input(name, places, _extents(converted[name], count)))

    known = _as_places(settled.batch) if settled else {}
    fixed = set(known).union(*(entry.places for entry in inputs if entry.name == "problem"))
    front = min((at for entry in inputs if not entry.places for at, _ in entry.extents), default=0)
    moves = {}
    for entry in inputs:
        moves[entry.name] = move = _fitted_in(entry, known, min(front, *known, 0))
        front = min(front, *move.targets.values(), 0)
    _refuse_doubtful(inputs, moves, known, fixed)
    _refuse_misplaced(known, by_field)

    values = dict(converted)
    for name, move in moves.items():
        if move.orders or move.turned():
            count = item_axes.get(name, 0)
            axes = _as_axes(known) + by_field.get(name, (None,) * count)
            values[name] = _relabelled(_moved(values[name], move, count), axes)
    return values, _labels_if_any(known, by_field)


def _axes_of_input(value: object, name: str, by_field: dict[str, Axes]) -> Axes:
    """A record's are those of its batch, and the rest of its labels go into `by_field`."""
    if not isinstance(value, HasLabels):
        return axes_of(value, name)
    batch, inner = labels_of(value) or ((), {})
    if name == "problem":  # whose fields go by their own names, as in `leaves`
        by_field.update(inner)
        return batch
    by_field.update((f"{name}.{field}", axes) for field, axes in inner.items())
    return tuple(axis and dataclasses.replace(axis, source=name) for axis in batch)


def _fitted_in(entry: _Input, known: Places, front: int) -> _Move:
    """How to line `entry` up with the `known` axes, which gain whatever is new in it."""
    targets = {
        place: at
        for place, axis in entry.places.items()
        for at, other in known.items()
        if axis.is_named_as(other)
    }
    is_displaced = False
    for place in sorted((entry.places.keys() | entry.varying()) - targets.keys(), reverse=True):
        axis, other = entry.places.get(place), known.get(place)
        is_other = bool(axis and other and are_other_dimensions(axis, other))
        # Once one axis has gone to the front, those before it follow, to keep their order.
        is_displaced = is_displaced or is_other or place in targets.values()
        targets[place] = min(front, *targets.values(), 0) - 1 if is_displaced else place

    orders = {}
    for place, axis in entry.places.items():
        model = known.setdefault(at := targets[place], axis)
        if (order := reordering(axis, model)) is not None:
            orders[at] = order
        if model.labels is None and axis.labels is not None:
            known[at] = dataclasses.replace(axis, name=model.name, is_dimension=True)
        elif axis.is_dimension and not model.is_dimension:
            known[at] = dataclasses.replace(model, name=axis.name, is_dimension=True)
    return _Move(targets, orders)


def _refuse_doubtful(
    inputs: list[_Input], moves: dict[str, _Move], known: Places, fixed: set[int]
) -> None:
    """A plain array beside two inputs in different orders could be in the order of either."""
    for plain in inputs:
        unnamed = plain.varying() - plain.places.keys()
        named = plain.places.items()
        bare = {moves[plain.name].targets[at] for at, axis in named if axis.labels is None}
        for name, move in moves.items():
            doubts = ((unnamed | bare) & move.orders.keys() | unnamed & move.turned()) - fixed
            if doubts and name != plain.name:
                model = next(axis for axis in known.values() if axis.source != name)
                raise ValueError(
                    f"{name} and {model.source} have their labels in different orders, and "
                    f"{plain.name} has none to say which it follows: label it too, or give "
                    f"{name} the order of {model.source}"
                )


def _refuse_misplaced(known: Places, by_field: Mapping[str, Axes]) -> None:
    """An axis of items in one field cannot be the periods, say, of another."""

    def is_same(axis: Axis, other: Axis) -> bool:
        if axis.labels is None or other.labels is None or axis.is_named_as(other):
            return axis.is_named_as(other)
        # Items and periods may well be numbered alike, but they are not called alike.
        is_words = isinstance(next(iter(axis.labels), None), str)
        return is_words and axis.size == other.size and set(axis.labels) == set(other.labels)

    for field, axes in by_field.items():
        for axis in filter(None, axes):
            if other := next((other for other in known.values() if is_same(axis, other)), None):
                what = "the same labels" if axis.name is None else repr(axis.name)
                raise ValueError(
                    f"{other.source} has {what} on an axis of items, but {field} on its last, "
                    "which is for periods or the like: put the items first, and give one value "
                    "an item the shape (items, 1)"
                )


def _require_quantities_in_order(name: str, axis: Axis | None) -> None:
    """`value_counts` lists quantities by frequency and leaves out some, unlike a table of ours."""
    if not name.endswith("pmf") or axis is None or axis.labels is None:
        return
    if axis.labels.dtype.kind in "iuf" and not np.array_equal(axis.labels, np.arange(axis.size)):
        raise ValueError(
            f"{name} holds the probabilities of 0, 1, 2, ... but is labelled {few(axis.labels)}: "
            "use .reindex(range(largest + 1), fill_value=0), or .to_numpy() to ignore the labels"
        )


def _moved(value: Any, move: _Move, item_axes: int) -> Any:
    if isinstance(value, HasLabels):
        record = copy.copy(value)
        for name, count in array_fields(value).items():
            vars(record)[name] = _moved(vars(value)[name], move, item_axes + count)
        return record
    if np.ndim(value) <= item_axes:
        return value
    depth = -min(*move.targets, *move.targets.values())
    array: Array = value[(None,) * (depth + item_axes - value.ndim)]
    xp = jax.numpy if isinstance(array, jax.Array) else np
    old, new = ([at - item_axes for at in side] for side in (move.targets, move.targets.values()))
    array = xp.moveaxis(array, old, new)
    for place, order in move.orders.items():
        if array.shape[place - item_axes] > 1:
            array = xp.take(array, order, axis=place - item_axes)
    return array


def _relabelled(value: Any, batch: Axes, by_field: Mapping[str, Axes] | None = None) -> Any:
    """A new record, and the new ones within it, with these labels wherever it has such an axis."""
    if not isinstance(value, HasLabels):
        return value
    if by_field is None:
        by_field = labels.by_field if (labels := labels_of(value)) else {}
    for name, count in array_fields(value).items():
        _relabelled(vars(value)[name], batch + by_field.get(name, (None,) * count))
    places = _among(batch, _extents(value, 0))
    return set_labels(value, _labels_if_any(places, by_field))


def inner_record(record: Any, name: str) -> Any:
    """The record in a field, with the labels that the other fields gave to its items."""
    inner = vars(record)[name]
    if not (labels := labels_of(record)):
        return inner
    batch = labels.batch + labels.by_field.get(name, (None,) * array_fields(record)[name])
    return _relabelled(keeping_labels(inner, jax.tree.map(lambda leaf: leaf, inner)), batch)


def _field_extents(record: Any, names: Collection[str]) -> set[tuple[int, int]]:
    fields = array_fields(record).items()
    return set().union(*(_extents(vars(record)[name], n) for name, n in fields if name in names))


def remade(record: Any, changed: Collection[str], /, *args: object, **kwargs: object) -> Any:
    """`type(record)(*args, **kwargs)`, in the order of `record`, whose `changed` fields go."""
    if not (labels := labels_of(record)):
        return type(record)(*args, **kwargs)
    if "status" in vars(record):  # a result, whose constructor lines nothing up
        return set_labels(type(record)(*args, **kwargs), labels)
    kept = vars(record).keys() - set(changed)
    batch = _as_axes(_among(labels.batch, _field_extents(record, kept)))
    by_field = {f: axes for f, axes in labels.by_field.items() if f.partition(".")[0] in kept}
    # The constructor finds these labels in place, and lines the new fields up with them.
    new: Any = set_labels(object.__new__(type(record)), Labels(batch, by_field))
    new.__init__(*args, **kwargs)

    # An axis that only the changed fields had keeps its labels, unless the new ones have theirs.
    found = labels_of(new) or Labels((), {})
    places = _as_places(found.batch)
    for place, axis in _among(labels.batch, _field_extents(new, vars(new))).items():
        if not any(map(axis.is_named_as, places.values())):
            places.setdefault(place, axis)
    return set_labels(new, _labels_if_any(places, found.by_field))


def _indexed_axes(
    axes: Axes, shape: tuple[int, ...], index: tuple[Any, ...]
) -> Iterator[tuple[int, Axis]]:
    for place, axis in _as_places(axes).items():
        # Indexing the positions along the axis shows where they go, whatever the kind of index.
        along = np.arange(axis.size).reshape(-1, *(1,) * (-1 - place))
        positions = np.asarray(np.broadcast_to(along, shape)[index])
        steps = [at for at in range(-positions.ndim, 0) if np.diff(positions, axis=at).any()]
        if len(steps) == 1:
            line = np.moveaxis(positions, steps[0], -1)[(0,) * (positions.ndim - 1)]
            yield steps[0], axis.taken(line)


def with_indexed_labels(
    record: object, part: _Record, shape: tuple[int, ...], index: tuple[Any, ...]
) -> _Record:
    """`part`, which is new and is `record[index]`, with the labels of its items."""
    if not (labels := labels_of(record)):
        return part
    places = dict(_indexed_axes(labels.batch, shape, index))
    return _relabelled(part, _as_axes(places), labels.by_field)


def in_order_of(record: object, first: int, given: object, name: str) -> np.ndarray:
    """An array in the order of a record, along its axes from the place `first` on."""
    labels, array = labels_of(record), np.asarray(given)
    known = _as_places(labels.batch) if labels else {}
    for at, axis in enumerate(axes_of(given, name)):
        if axis is None or (model := known.get(first + at)) is None:
            continue
        if are_other_dimensions(axis, model):
            raise ValueError(
                f"{name} runs over {axis.name!r}, but that axis of {model.source} is "
                f"{model.name!r}: give it that dimension, {BY_POSITION}"
            )
        if (order := reordering(axis, model)) is not None:
            array = array.take(order, axis=at)
    return array
