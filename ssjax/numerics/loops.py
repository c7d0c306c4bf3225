"""Loops of any length over one item's numbers, which XLA turns into plain machine code on a CPU.

Whole-array kernels pay for every level of a window, and are compiled for each window. These pay
only for the levels that an item needs, so one small program serves all sizes. They have no
derivatives. Arrays are updated in place as long as no loop returns an array that it also reads
elsewhere, and none passes through `lax.cond`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from ssjax._arrays import Array

BLOCK = 32  # outputs of a convolution that are summed side by side
STRIDE = 8  # terms in one turn of a loop, which has a cost of its own
PAD = BLOCK + STRIDE  # spare entries at each end of an array, so that no block overruns it
MARK = "xla_cpu_small_call"  # XLA compiles a call with this attribute as one function

_State = TypeVar("_State")
_Function = TypeVar("_Function", bound=Callable[..., Any])


def natively(function: _Function) -> _Function:
    """`function` as one piece of machine code, where XLA would dispatch each operation by itself.

    XLA aborts on such a call if it has a parameter that nothing uses. So single numbers travel in
    one array, and `function` must return every other array that it does not always read.
    """
    from jax.experimental.scheduling_groups import xla_metadata_call

    def call(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        numbers = {i: jnp.asarray(leaf) for i, leaf in enumerate(leaves) if not jnp.ndim(leaf)}
        kinds = {index: number.dtype for index, number in numbers.items()}
        arrays = {index: leaf for index, leaf in enumerate(leaves) if index not in numbers}

        def inner(arrays: dict[int, Any], packed: Any) -> Any:
            own = arrays | {i: packed[place].astype(kinds[i]) for place, i in enumerate(kinds)}
            return function(*jax.tree.unflatten(structure, [own[i] for i in range(len(own))]))

        packed = jnp.array([*numbers.values()], float) if numbers else None
        return xla_metadata_call(inner, **{MARK: "true", "inlineable": "false"})(arrays, packed)

    return call  # type: ignore[return-value]


def span(values: Array, start: Any, size: int) -> jax.Array:
    return lax.dynamic_slice(values, (start,), (size,), allow_negative_indices=False)


def at(values: Array, index: Any) -> jax.Array:
    return span(values, index, 1).reshape(())


def put(values: Array, start: Any, update: Any) -> jax.Array:
    update = lax.reshape(update, (jnp.size(update),))
    return lax.dynamic_update_slice(values, update, (start,), allow_negative_indices=False)


def choose(condition: Any, chosen: _State, otherwise: _State) -> _State:
    """`where` for records of single numbers."""
    return jax.tree.map(lambda *pair: jnp.where(condition, *pair), chosen, otherwise)


def steps(start: Any, end: Any, step: Any, state: _State, stride: int = 1) -> _State:
    """`state = step(index, state)` for each index of `range(start, end, stride)`."""
    return lax.while_loop(
        lambda now: now[0] < end,
        lambda now: (now[0] + stride, step(*now)),
        (lax.convert_element_type(start, jnp.int64), state),
    )[1]


def when(condition: Any, step: Callable[[_State], _State], state: _State) -> _State:
    return steps(0, condition.astype(jnp.int64), lambda _, state: step(state), state)


def with_terms(sums: Array, terms: Array, kernel: Array, offset: Any) -> Array:
    """`sums[i]` plus Σ terms[t] kernel[PAD + offset + i - t], for a stride of terms."""
    stretch = span(kernel, PAD + 1 - STRIDE + offset, PAD - 1)
    for t, term in enumerate(terms):
        sums += term * lax.slice(stretch, (STRIDE - 1 - t,), (PAD - 1 - t,))
    return sums


def block_sums(
    sums: Array, start: Any, terms: Array, rows: tuple[Any, Any], kernel: Array, scale: Any = 1.0
) -> Array:
    """`sums[i]` plus `scale` Σ terms[r] kernel[PAD + start + i - r], for r in `range(*rows)`.

    The first `PAD` entries of `kernel` must be zero.
    """
    first, end = rows

    def add(row: Any, sums: Any) -> Any:
        own = jnp.where(row + jnp.arange(STRIDE) < end, scale * span(terms, row, STRIDE), 0.0)
        return with_terms(sums, lax.optimization_barrier(own), kernel, start - row)

    return steps(first, jnp.minimum(end, start + BLOCK), add, sums, STRIDE)


def convolve_into(
    sums: Array,
    outputs: tuple[Any, Any],
    kept_from: Any,
    terms: Array,
    rows: tuple[Any, Any],
    kernel: Array,
    scale: Any = 1.0,
) -> Array:
    """`block_sums` for `outputs` and up to a block more. Below `kept_from` they are new."""

    def block(start: Any, sums: Any) -> Any:
        old = jnp.where(start + jnp.arange(BLOCK) >= kept_from, span(sums, start, BLOCK), 0.0)
        return put(sums, start, block_sums(old, start, terms, rows, kernel, scale))

    return steps(*outputs, block, sums, BLOCK)
