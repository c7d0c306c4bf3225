"""The two programs: direct sums for up to `CAPACITY` levels, and transforms for a window."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ssjax.numerics import Twists
from ssjax.numerics.loops import PAD, natively, steps
from ssjax.stationary.direct._item import Memory, work
from ssjax.stationary.direct._rows import CAPACITY, RESULTS, Row, Task


def _each_row(rows: Any, task: Any, lost_sales: bool, capacity: int, twists: Twists | None) -> Any:
    own = Task(*task)

    def step(index: Any, state: Any) -> Any:
        row = Row(*lax.dynamic_index_in_dim(rows, index, 1, False, allow_negative_indices=False))
        memory, spare, values = work(state[0], state[1], row, own, lost_sales, twists)
        results = lax.dynamic_update_index_in_dim(
            state[2], values, index, 1, allow_negative_indices=False
        )
        return memory, spare, results

    spare = jnp.zeros(capacity + 2 * PAD), jnp.zeros(capacity + 2 * PAD)
    start = Memory.empty(capacity, twists), spare, jnp.zeros((RESULTS[-1], rows.shape[1]))
    return steps(0, own.count, step, start)[2]


def by_sums(lost_sales: bool, rows: jax.Array, task: jax.Array) -> jax.Array:
    return natively(lambda rows, task: _each_row(rows, task, lost_sales, CAPACITY, None))(
        rows, task
    )


def by_transforms(lost_sales: bool, window: int, rows: jax.Array, task: jax.Array) -> jax.Array:
    return _each_row(rows, task, lost_sales, window, Twists.of(window))
