"""Frozen dataclasses that JAX sees as pytrees, and whose fields broadcast over a batch."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self, TypeAlias, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from ssjax._arrays import Array, ArrayLike

Shape: TypeAlias = tuple[int, ...]


def setting(*, default: Any = dataclasses.MISSING, kw_only: bool = True) -> Any:
    """A field that is not an array: it is the same for the whole batch."""
    return dataclasses.field(default=default, kw_only=kw_only, metadata={"static": True})


def numbers(*, default: float | None) -> Any:
    """The default of a `Numbers` field."""
    return dataclasses.field(default=default)


def series(*, default: Any = dataclasses.MISSING, axes: int = 1) -> Any:
    """A field whose last `axes` axes belong to one item, such as periods or stages."""
    return dataclasses.field(default=default, metadata={"axes": axes})


@dataclass_transform(frozen_default=True, field_specifiers=(setting, numbers, series))
class Record:
    """Base of every problem and result. Subclasses become frozen dataclass pytrees."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False)(cls)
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
        """A copy with some fields changed.

        Args:
            **changes: New values, by the names of their fields.

        Returns:
            A record of the same class.
        """
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]


class Inputs(Record):
    """A record that a caller fills in. Lists, columns and whole numbers become floats."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            if not field.metadata.get("static"):
                value = vars(self)[field.name] = as_numbers(getattr(self, field.name), field.name)
                if isinstance(value, Record) and field.type is ArrayLike:
                    kind = type(value).__name__
                    raise TypeError(f"{field.name} must be numbers in this model, and not a {kind}")


def as_numbers(value: Any, name: str) -> Any:
    """`value` as float64, unless it is a record, absent, or JAX's to keep."""
    if value is None or isinstance(value, Record | jax.core.Tracer):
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
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def on_host(tree: Any) -> Any:
    """Every leaf as a float64 NumPy array."""
    return jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), tree)


class Leaf(NamedTuple):
    name: str
    value: Array
    axes: int  # trailing axes that belong to one item

    @property
    def batch_shape(self) -> Shape:
        return np.shape(self.value)[: np.ndim(self.value) - self.axes]

    @property
    def item_shape(self) -> Shape:
        return np.shape(self.value)[np.ndim(self.value) - self.axes :]


def leaves(record: Record, prefix: str = "", axes: int = 0) -> Iterator[Leaf]:
    """The arrays of a record in pytree order, under the names that a caller knows."""
    for field in dataclasses.fields(record):  # type: ignore[arg-type]
        value = getattr(record, field.name)
        if field.metadata.get("static") or value is None:
            continue
        own_axes = axes + field.metadata.get("axes", 0)
        if isinstance(value, Record):
            inner = prefix if field.name == "problem" else f"{prefix}{field.name}."
            yield from leaves(value, inner, own_axes)
        else:
            yield Leaf(prefix + field.name, value, own_axes)


def map_leaves(function: Callable[[Leaf], Array], record: Any) -> Any:
    """A record of the same kind, holding `function` of each leaf."""
    mapped = [function(leaf) for leaf in leaves(record)]
    return jax.tree.unflatten(jax.tree.structure(record), mapped)


def with_field(record: Any, name: str, value: ArrayLike) -> Any:
    """A copy of `record` with one field changed, which may be an inner one like "demand.mean"."""
    names = [leaf.name for leaf in leaves(record)]
    if name not in names:
        raise ValueError(f"field must be one of {', '.join(names)}, but is {name!r}")
    changed = as_numbers(value, name)
    return map_leaves(lambda leaf: changed if leaf.name == name else leaf.value, record)


def flattened(record: Any) -> Any:
    """`record` as one row of items, with every field given for each."""
    shape = batch_shape(record)
    spread = broadcast(record, shape)
    return map_leaves(lambda leaf: leaf.value.reshape(math.prod(shape), *leaf.item_shape), spread)


def select(record: Any, index: Any) -> Any:
    """These items of a record whose fields all have the full batch shape."""
    return jax.tree.map(lambda field: field[index], record)


def batch_shape(record: Record) -> Shape:
    """The shape that the fields broadcast to, or an error naming two that do not."""
    seen: list[Leaf] = []
    for leaf in leaves(record):
        if np.ndim(leaf.value) < leaf.axes or 0 in leaf.item_shape:
            raise ValueError(
                f"{leaf.name} needs {leaf.axes} trailing axis or axes that are not empty, "
                f"but has shape {np.shape(leaf.value)}"
            )
        for other in seen:
            pairs = zip(leaf.batch_shape[::-1], other.batch_shape[::-1], strict=False)
            if any(left != right and 1 not in (left, right) for left, right in pairs):
                raise ValueError(
                    f"{leaf.name} with shape {np.shape(leaf.value)} does not broadcast against "
                    f"{other.name} with shape {np.shape(other.value)}"
                )
        seen.append(leaf)
    return np.broadcast_shapes(*(leaf.batch_shape for leaf in seen))


def broadcast(record: Any, shape: Shape) -> Any:
    """`record` with every field spread over the batch `shape`. NumPy fields are not copied."""
    xp = namespace(record)
    return map_leaves(lambda leaf: xp.broadcast_to(leaf.value, shape + leaf.item_shape), record)


def expand(values: Array, like: Array) -> Array:
    """`values`, one an item, with axes appended until it lines up with `like`."""
    return values[(..., *(None,) * (np.ndim(like) - np.ndim(values)))]
