"""A batch as rows for the kernels, in an order that puts those that share work side by side."""

import math
from typing import Any

import numpy as np

from ssjax._records import Shape
from ssjax.stationary.direct._rows import Row

_OF_CYCLE = ("mean", "variance", "persistent_error", "discount_factor")
_OF_LEVELS = (*_OF_CYCLE[:3], "holding_cost", "stockout_cost", "lead_time")


def _keys(fields: dict[str, Any], names: tuple[str, ...], axes: int) -> np.ndarray:
    """A number for each combination of these fields."""
    shape = np.broadcast_shapes((1,) * axes, *(fields[name].shape for name in names))
    return np.arange(float(math.prod(shape))).reshape(shape)


class Layout:
    """Only the shapes say what is shared, so a flat list is taken as it comes."""

    def __init__(self, fields: dict[str, np.ndarray], shape: Shape) -> None:
        self.size, self._shape = math.prod(shape), shape
        self._axes, self._sorted = list(range(len(shape))), list[tuple[int, np.ndarray]]()
        if self.size <= 1:
            self._columns = [field.reshape(-1) for field in fields.values()] + [np.zeros(1)] * 2
            return
        priced = ("purchase_cost", "discount_factor") if fields["purchase_cost"].any() else ()
        keys = [_keys(fields, names, len(shape)) for names in (_OF_CYCLE, _OF_LEVELS + priced)]
        self._axes.sort(key=lambda axis: [own.shape[axis] == 1 for own in keys])
        fixed_cost = fields["fixed_cost"].reshape(-1)
        for axis in self._axes[-1:]:
            is_swept = all(own.shape[axis] == 1 for own in keys)
            steps = np.broadcast_shapes((1,) * len(shape), fields["fixed_cost"].shape)[axis]
            if is_swept and 1 < steps == fixed_cost.size and (np.diff(fixed_cost) < 0).any():
                self._sorted.append((axis, np.argsort(fixed_cost)))
        self._columns = [self._column(field) for field in (*fields.values(), *keys)]

    def _column(self, field: np.ndarray) -> np.ndarray:
        if field.size == 1:
            return field.reshape(1)
        field = np.broadcast_to(field, self._shape)
        for axis, order in self._sorted:
            field = field.take(order, axis)
        return field.transpose(self._axes).reshape(-1)

    def rows(self, chosen: Any) -> Row:
        return Row(*(own[0] if own.size == 1 else own[chosen] for own in self._columns))

    def restored(self, values: np.ndarray) -> np.ndarray:
        """Results with a column for each row, in the shape of the batch."""
        values = values.reshape(len(values), *(self._shape[axis] for axis in self._axes))
        if self.size <= 1:
            return values
        values = values.transpose(0, *(1 + np.argsort(self._axes)))
        for axis, order in self._sorted:
            values = values.take(np.argsort(order), axis + 1)
        return np.ascontiguousarray(values)
