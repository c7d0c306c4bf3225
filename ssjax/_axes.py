"""Broadcasting along an axis that belongs to one item, such as its periods or its stages."""

from typing import Any

import numpy as np

from ssjax._arrays import Array
from ssjax._records import Leaf, leaves, map_leaves, namespace


def aligned(record: Any, axis_name: str, *fields: str) -> Any:
    """`record` with one length for the first item axis of these fields, or of all that have one.

    A field that lacks the axis, or has length one there, is the same all along it.
    """

    def chosen(leaf: Leaf) -> bool:
        named = not fields or leaf.name.partition(".")[0] in fields
        return named and leaf.axes > 0 and np.ndim(leaf.value) >= leaf.axes - 1

    def length(leaf: Leaf) -> int:
        return np.shape(leaf.value)[-leaf.axes] if np.ndim(leaf.value) >= leaf.axes else 1

    size, source = 1, ""
    for leaf in filter(chosen, leaves(record)):
        if not length(leaf):
            raise ValueError(f"{leaf.name} has no {axis_name}")
        if length(leaf) not in (1, size):
            if source:
                raise ValueError(
                    f"{leaf.name} has {length(leaf)} {axis_name}, but {source} has {size}: "
                    f"{axis_name} lie on the last axis, so one value an item needs shape (items, 1)"
                )
            size, source = length(leaf), leaf.name

    def spread(leaf: Leaf) -> Array:
        if not chosen(leaf):
            return leaf.value
        shape = list(np.shape(leaf.value))
        shape = [1] * (leaf.axes - len(shape)) + shape
        shape[-leaf.axes] = size
        return namespace(leaf.value).broadcast_to(leaf.value, shape)

    return map_leaves(spread, record)
