"""Looks up states that a caller gives in the policies of a batch."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ssjax._arrays import ArrayLike
from ssjax._records import Record, by_label, is_traced
from ssjax._status import Status


def as_states(result: Record, vectors: tuple[str, ...], **parts: ArrayLike) -> list[np.ndarray]:
    """Whole numbers in the order of a result's items, with a state's entries on the last axis.

    The parts named in `vectors` come with that axis, and the others are one entry each.
    """
    values, _ = by_label(parts, with_last_axis=vectors, of=result)
    arrays = {
        name: np.atleast_1d(value) if name in vectors else np.expand_dims(value, -1)
        for name, value in zip(parts, values, strict=True)
    }
    for name, array in arrays.items():
        if not np.all(abs(array) < 1e15) or np.any(array % 1):
            raise ValueError(f"{name} must be whole numbers")
    return [array.astype(np.int64) for array in arrays.values()]


def for_each_state(
    result: Any, parts: list[np.ndarray], count: int, look_up: Callable[..., Any]
) -> list[np.ndarray]:
    """The `count` numbers of `look_up(an item's result, *its states)`, or 0 if it failed."""
    if is_traced(result) or (not np.any(result["_sizes"]) and np.any(result.status == 0)):
        raise ValueError("a policy's table stays outside jit, vmap and grad, so solve there")
    shape = np.broadcast_shapes(result.shape, *(part.shape[:-1] for part in parts))
    parts = [np.broadcast_to(part, (*shape, part.shape[-1])) for part in parts]
    items = np.broadcast_to(np.arange(result.status.size).reshape(result.shape), shape)
    found = np.zeros((*shape, count), np.int64)
    for number, index in enumerate(np.ndindex(result.shape)):
        if result.status[index] <= Status.NO_DEMAND or result.status[index] == Status.NOT_CONVERGED:
            own = items == number
            found[own] = np.column_stack(look_up(result[index], *(part[own] for part in parts)))
    return [found[..., place] for place in range(count)]
