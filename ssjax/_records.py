"""Frozen dataclasses that JAX sees as pytrees, and whose fields broadcast over a batch."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from ssjax import _display
from ssjax._arrays import Array, ArrayLike
from ssjax._names import kind_of
from ssjax.labels import (
    HasLabels,
    Labels,
    align,
    array_fields,
    in_order_of,
    inner_record,
    is_labelled,
    keeping_labels,
    labels_agree,
    labels_of,
    remade,
    set_labels,
    with_indexed_labels,
)

if TYPE_CHECKING:
    import polars as pl

Shape: TypeAlias = tuple[int, ...]
State: TypeAlias = dict[str, object] | tuple[dict[str, object], Labels]  # what is pickled


def setting(*, default: Any = dataclasses.MISSING, kw_only: bool = True) -> Any:
    """A field that is not an array: it is the same for the whole batch."""
    return dataclasses.field(default=default, kw_only=kw_only, metadata={"static": True})


def numbers(*, default: float | None) -> Any:
    """The default of a `Numbers` field."""
    return dataclasses.field(default=default)


def series(*, default: Any = dataclasses.MISSING, axes: int = 1) -> Any:
    """A field whose last `axes` axes belong to one item, such as periods or stages."""
    return dataclasses.field(default=default, metadata={"axes": axes})


def shared() -> Any:
    """A field of a result that speaks of the whole batch, and so has none of its axes."""
    return dataclasses.field(metadata={"shared": True})


class Derived:
    """A property that gives way to a subclass's field of the same name."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def __get__(self, record: object, owner: object = None) -> Any:
        if record is None:  # or a dataclass would take this for the field's default
            raise AttributeError("only an instance has this attribute")
        return self._function(record)


@dataclass_transform(frozen_default=True, field_specifiers=(setting, numbers, series, shared))
class Record(HasLabels):
    """Base of every problem and result. Subclasses become frozen dataclass pytrees.

    `record.shape` is the shape of the batch. `record[index]` is a record of some items, by any
    index that NumPy takes, and `record["name"]` is a field. An inner field has two spellings,
    such as "demand.mean" and "demand_mean", and either will do wherever a field is named.

    Records of one class are equal if their fields have the same shapes and numbers, with NaN equal
    to NaN, and no labels of theirs differ. A traced field is equal only to itself.

    Examples:
        >>> import ssjax
        >>> best = ssjax.solve(ssjax.Problem(ssjax.Poisson([6.0, 21.0]), 1.0, 9.0, 64.0))
        >>> best.shape
        (2,)
        >>> best[1]
        Solution(reorder_point=15, order_up_to_level=65, cost=50.406, status=solved)
    """

    __slots__ = ("__dict__", "__weakref__", "_hash")

    shape = Derived(lambda record: _shape(record))

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False, init="__init__" not in vars(cls))(
            cls
        )
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        static = [field.name for field in fields if field.metadata.get("static")]
        arrays = [field.name for field in fields if field.name not in static]
        keys = [jax.tree_util.GetAttrKey(name) for name in arrays]

        def flatten(record: Record) -> tuple[list[Any], tuple[Any, ...]]:
            values = vars(record)
            return [values[name] for name in arrays], tuple(values[name] for name in static)

        def flatten_with_keys(record: Record) -> tuple[list[Any], tuple[Any, ...]]:
            children, settings = flatten(record)
            return list(zip(keys, children, strict=True)), settings

        def unflatten(settings: tuple[Any, ...], children: Any) -> Record:
            # JAX rebuilds trees around placeholders, which a constructor would refuse.
            record = object.__new__(cls)
            vars(record).update(zip(arrays + static, (*children, *settings), strict=True))
            return record

        jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed. Labelled values are put in the order of its items.

        Args:
            **changes: New values, by the names of their fields, such as `demand_mean=3`.

        Returns:
            A record of the same class.
        """
        direct = {name: changes.pop(name) for name in vars(self) if name in changes}
        if labels_of(self) or any(map(is_labelled, changes.values(), changes)):
            return _replaced_by_label(self, direct, changes)
        record = dataclasses.replace(self, **direct)  # type: ignore[type-var]
        for name, value in changes.items():
            record = with_field(record, _keyword_field(record, name), value)
        return record

    def to_frame(self) -> "pl.DataFrame":
        """A polars table with a row for each item, in row-major order. `.to_pandas()` converts it.

        Statuses are in words, and a failed item's other cells are empty. A field with axes of its
        own, such as periods, gives an array in each cell. A batch with several axes gains the
        columns `index_0`, `index_1` and so on.

        Returns:
            A column for each field, with inner ones spelt like `demand_mean`.
        """
        if is_traced(self):
            raise ValueError("a table needs numbers, so call to_frame outside jit, vmap and grad")
        return _display.frame(_columns(self), _shape(self))

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, str):
            if index in vars(self):
                return vars(self)[index]
            return FieldMap((leaf.name, leaf.value) for leaf in leaves(self))[index]
        shape, given = _shape(self), index if isinstance(index, tuple) else (index,)
        parts = tuple(map(_as_index, given))
        if is_traced(parts):
            return _indexed(self, shape, parts)
        if labels_of(self):
            parts = _with_masks_in_order(self, len(shape), given, parts)
        np.broadcast_to(0, shape)[parts]  # raises, where a JAX array would give its last item
        return with_indexed_labels(self, _indexed(self, shape, parts), shape, parts)

    def __iter__(self) -> Iterator[Any]:
        if not (shape := _shape(self)):
            raise TypeError(f"this {kind_of(self)} is one item, so it has none to go through")
        return (self[index] for index in range(shape[0]))

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        structure: object = jax.tree.structure(self)  # with the settings, and the classes within
        if structure != jax.tree.structure(other):
            return False
        ours, theirs = jax.tree.leaves(self), jax.tree.leaves(other)
        return all(map(_are_equal, ours, theirs)) and labels_agree(self, other)

    def __hash__(self) -> int:
        # Kept, so that a dictionary still finds a record whose caller has written to its array.
        if (found := getattr(self, "_hash", None)) is None:
            found = hash((type(self), *map(_hash_of, jax.tree.leaves(self))))
            object.__setattr__(self, "_hash", found)
        return found

    def __getstate__(self) -> State:
        labels = labels_of(self)
        return (vars(self), labels) if labels else vars(self)

    def __setstate__(self, state: State) -> None:
        # The default would assign to the slots, which a frozen dataclass refuses.
        values, labels = state if isinstance(state, tuple) else (state, None)
        vars(set_labels(self, labels)).update(values)

    def __repr__(self) -> str:
        parts = []
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            value = vars(self)[field.name]
            is_default = isinstance(value, float | bool | None) and value == field.default
            if not is_default and not field.name.startswith("_"):
                parts.append(f"{field.name}={_display.in_brief(field.name, value)}")
        return f"{type(self).__name__}({', '.join(parts)})"

    def _repr_html_(self) -> str | None:
        if not all(map(_display.has_numbers, jax.tree.leaves(self))):
            return None
        return _display.as_html(type(self).__name__, _columns(self), _shape(self))


@jax.tree_util.register_pytree_with_keys_class
class FieldMap(dict[str, Any]):
    """A dictionary by the names of fields, which takes "demand_mean" for "demand.mean"."""

    def _key(self, name: object) -> Any:
        return next((key for key in self if key.replace(".", "_") == name), name)

    def __missing__(self, name: str) -> Any:
        if (key := self._key(name)) == name:
            raise KeyError(f"{name!r} is not one of {', '.join(self)}")
        return self[key]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(self._key(name))

    def get(self, name: str, default: Any = None) -> Any:
        return super().get(self._key(name), default)

    def tree_flatten_with_keys(self) -> tuple[list[Any], tuple[str, ...]]:
        return [(jax.tree_util.DictKey(key), own) for key, own in self.items()], tuple(self)

    @classmethod
    def tree_unflatten(cls, keys: tuple[str, ...], values: Any) -> Self:
        return cls(zip(keys, values, strict=True))


class Inputs(Record):
    """A record that a caller fills in. Lists, columns and whole numbers become floats.

    Fields from pandas or xarray are lined up by their labels, in the order of the first.
    """

    def __post_init__(self) -> None:
        values, given, settled = vars(self), {}, labels_of(self)
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            if not field.metadata.get("static"):
                value = given[field.name] = getattr(self, field.name)
                if isinstance(value, Record) and field.type is ArrayLike:
                    raise TypeError(
                        f"{field.name} must be numbers in this model, not {kind_of(value)}"
                    )
                values[field.name] = as_numbers(value, field.name)
        if settled or any(map(is_labelled, given.values(), given)):
            in_order, labels = align(given, values, array_fields(self), settled)
            vars(set_labels(self, labels)).update(in_order)


def by_label(
    given: Mapping[str, object], *, with_last_axis: tuple[str, ...] = (), of: Record | None = None
) -> tuple[list[Any], Labels | None]:
    """Arguments as numbers in one order of the items, as if they were the fields of a record.

    Args:
        given: Each argument, by its name.
        with_last_axis: Those whose last axis belongs to one item, as a history's does.
        of: A record whose order they must take.

    Returns:
        Their values, and the labels of that order.
    """
    values = {name: as_numbers(value, name) for name, value in given.items()}
    labels = labels_of(of)
    if labels or any(map(is_labelled, given.values(), given)):
        settled = labels and Labels(labels.batch, {})
        values, labels = align(given, values, dict.fromkeys(with_last_axis, 1), settled)
    return list(values.values()), labels


def as_numbers(value: Any, name: str) -> Any:
    """`value` as float64, unless it is a record, absent, or JAX's to keep. Labels are dropped."""
    if value is None or type(value) is float or isinstance(value, Record | jax.core.Tracer):
        return value
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jnp.floating):
        return value
    if isinstance(value, list | tuple) and is_traced(value):
        return jnp.asarray(value)
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        if np.asarray(value).dtype.kind in "cmM":
            raise TypeError("complex numbers and dates are not quantities")
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a number or an array of numbers: {error}") from None
    return float(array) if array.ndim == 0 else array


def is_traced(tree: Any) -> bool:
    """Whether any part of `tree` is being traced by `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def namespace(*trees: Any) -> Any:
    """`jax.numpy` if any leaf is JAX's and `numpy` otherwise, so one formula serves both."""
    if len(trees) == 1 and isinstance(trees[0], np.ndarray | np.generic):  # the usual case, quickly
        return np
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def on_host(tree: Any) -> Any:
    """Every leaf as a float64 NumPy array."""
    return keeping_labels(tree, jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), tree))


class Leaf(NamedTuple):
    name: str
    value: Array
    axes: int  # trailing axes that belong to one item

    @property
    def batch_shape(self) -> Shape:
        shape = self.value.shape if isinstance(self.value, np.generic) else np.shape(self.value)
        return shape[: -self.axes] if self.axes else shape

    @property
    def item_shape(self) -> Shape:
        return np.shape(self.value)[-self.axes :] if self.axes else ()


def leaves(record: Record, prefix: str = "", axes: int = 0) -> Iterator[Leaf]:
    """The arrays of a record in pytree order, under the names that a caller knows."""
    for name, more in array_fields(record).items():
        if isinstance(value := getattr(record, name), Record):
            yield from leaves(
                value, prefix if name == "problem" else f"{prefix}{name}.", axes + more
            )
        elif value is not None:
            yield Leaf(prefix + name, value, axes + more)


def map_leaves(function: Callable[[Leaf], Array | jax.ShapeDtypeStruct], record: Any) -> Any:
    """A record of the same kind, holding `function` of each leaf."""
    mapped = [function(leaf) for leaf in leaves(record)]
    return jax.tree.unflatten(jax.tree.structure(record), mapped)


def field_name(record: Record, name: str) -> str:
    """The dotted name of a field, from either spelling."""
    names = [leaf.name for leaf in leaves(record)]
    for own in names:
        if name in (own, own.replace(".", "_")):
            return own
    raise ValueError(f"field must be one of {', '.join(names)}, but is {name!r}")


def _keyword_field(record: Record, name: str) -> str:
    try:
        return field_name(record, name)
    except ValueError as error:  # a wrong keyword is a TypeError in Python
        raise TypeError(*error.args) from None


def _replaced_by_label(record: Any, direct: dict[str, Any], inner: dict[str, Any]) -> Any:
    """`replace`, with each inner record changed in one step, so that all its labels can change."""
    if direct or not inner:
        record = remade(record, direct, **vars(record) | direct)
    groups: dict[str, dict[str, Any]] = {}
    for name, value in inner.items():
        name = _keyword_field(record, name)
        outer, _, rest = name.partition(".")
        if outer not in vars(record):  # as in `leaves`, a problem's fields go by their own names
            outer, rest = "problem", name
        groups.setdefault(outer, {})[rest] = value
    changed = {
        name: inner_record(record, name).replace(**fields) for name, fields in groups.items()
    }
    return record.replace(**changed) if changed else record


def with_field(record: Any, name: str, value: ArrayLike) -> Any:
    """A copy of `record` with one field changed, which may be an inner one like "demand.mean"."""
    name = field_name(record, name)
    changed = as_numbers(value, name)
    return map_leaves(lambda leaf: changed if leaf.name == name else leaf.value, record)


def flattened(record: Any, known_shape: Shape | None = None) -> Any:
    """`record` as one row of items, with every field given for each."""
    shape, xp = batch_shape(record) if known_shape is None else known_shape, namespace(record)

    def flat(leaf: Leaf) -> Array:
        own = leaf.item_shape if leaf.axes else ()
        is_whole = (
            xp is np and isinstance(leaf.value, np.ndarray) and leaf.value.shape == shape + own
        )
        spread = leaf.value if is_whole else xp.broadcast_to(leaf.value, shape + own)
        return spread.reshape(math.prod(shape), *own)

    return map_leaves(flat, record)


def select(record: Any, index: Any) -> Any:
    """These items of a record whose fields all have the full batch shape."""
    return jax.tree.map(lambda field: field[index], record)


def batch_shape(record: Record) -> Shape:
    """The shape that the fields broadcast to, or an error naming two that do not."""
    seen: dict[Shape, Leaf] = {}
    for leaf in leaves(record):
        if leaf.axes and (np.ndim(leaf.value) < leaf.axes or 0 in leaf.item_shape):
            raise ValueError(
                f"{leaf.name} needs {leaf.axes} trailing axis or axes that are not empty, "
                f"but has shape {np.shape(leaf.value)}"
            )
        if (own := leaf.batch_shape) in seen:
            continue
        for shape, other in seen.items():
            pairs = zip(own[::-1], shape[::-1], strict=False)
            if any(left != right and 1 not in (left, right) for left, right in pairs):
                raise ValueError(
                    f"{leaf.name} with shape {np.shape(leaf.value)} does not broadcast against "
                    f"{other.name} with shape {np.shape(other.value)}"
                )
        seen[own] = leaf
    return next(iter(seen)) if len(seen) == 1 else np.broadcast_shapes(*seen)


def broadcast(record: Any, shape: Shape) -> Any:
    """`record` with every field spread over the batch `shape`. NumPy fields are not copied."""
    xp = namespace(record)
    return map_leaves(lambda leaf: xp.broadcast_to(leaf.value, shape + leaf.item_shape), record)


def expand(values: Array, like: Array) -> Array:
    """`values`, one an item, with axes appended until it lines up with `like`."""
    return values[(..., *(None,) * (np.ndim(like) - np.ndim(values)))]


def _are_equal(first: object, second: object) -> bool:
    if first is second or is_traced((first, second)):
        return first is second
    kinds = _display.has_numbers(first), _display.has_numbers(second)
    if all(kinds):
        return np.array_equal(np.asarray(first), np.asarray(second), equal_nan=True)
    return not any(kinds) and (first == second) is True  # such as the shapes of `eval_shape`


def _hash_of(leaf: object) -> int:
    if not _display.has_numbers(leaf):
        return 0
    # Equal numbers need equal bytes: adding zero turns -0.0 into 0.0, and NaN has many forms.
    array = np.asarray(leaf, np.float64) + 0.0
    return hash((array.shape, np.where(np.isnan(array), np.nan, array).tobytes()))


def _shape(record: Record) -> Shape:
    if "status" in vars(record):
        return np.shape(vars(record)["status"])
    return np.broadcast_shapes(*(leaf.batch_shape for leaf in leaves(record)))


def _as_index(part: Any) -> Any:
    is_plain = part is None or part is ... or isinstance(part, slice | int | jax.core.Tracer)
    return part if is_plain else np.asarray(part) if np.size(part) else np.zeros(0, int)


def _with_masks_in_order(
    record: Record, ndim: int, given: tuple[object, ...], parts: tuple[Any, ...]
) -> tuple[Any, ...]:
    """The parts of an index, with each labelled mask in the record's order."""
    masks = [isinstance(part, np.ndarray) and part.dtype == bool for part in parts]
    used = [
        part.ndim if is_mask else int(part is not None and part is not ...)
        for part, is_mask in zip(parts, masks, strict=True)
    ]
    in_order, place = [], -ndim
    for original, part, is_mask, count in zip(given, parts, masks, used, strict=True):
        in_order.append(in_order_of(record, place, original, "the index") if is_mask else part)
        place += ndim - sum(used) if part is ... else count
    return tuple(in_order)


def _by_item(record: Record) -> dict[str, Any]:
    """The fields of a result that have the axes of its batch."""
    fields = dataclasses.fields(record)  # type: ignore[arg-type]
    kept = (f.name for f in fields if not f.metadata.get("shared") and not f.metadata.get("static"))
    return {name: vars(record)[name] for name in kept}


def _indexed(record: Record, shape: Shape, parts: tuple[Any, ...]) -> Any:
    def taken(value: Any) -> Any:
        xp = namespace(value, [part for part in parts if is_traced(part)])
        own_axes = (slice(None),) * (np.ndim(value) - len(shape))
        return xp.asarray(xp.asarray(value)[parts + own_axes])

    def spread(leaf: Leaf) -> Any:
        if np.ndim(leaf.value) < leaf.axes or (shape and not leaf.batch_shape):
            return leaf.value  # it is the same for every item
        return taken(namespace(leaf.value).broadcast_to(leaf.value, shape + leaf.item_shape))

    if "status" in vars(record):
        return record.replace(**jax.tree.map(taken, _by_item(record)))
    return map_leaves(spread, record)


def _columns(record: Record) -> dict[str, np.ndarray]:
    """Each array under its name in a table, with the axes of the batch first."""
    if "status" not in vars(record):
        shape = _shape(record)
        return {
            leaf.name.replace(".", "_"): np.broadcast_to(leaf.value, shape + leaf.item_shape)
            for leaf in leaves(record)
        }
    columns = {}
    for name, field in _by_item(record).items():
        for path, value in jax.tree.leaves_with_path(field):
            inner = jax.tree_util.keystr(path, simple=True, separator="_").replace(".", "_")
            if not name.startswith("_") and not inner.endswith("status"):
                columns[f"{name}_{inner}" if inner else name] = np.asarray(value)
    return columns
