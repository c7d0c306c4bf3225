"""The parts that native loops are built from: counted loops, slices and blocked convolutions."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from ssjax._arrays import Array
from ssjax.backend import native_call

Real: TypeAlias = Float[Array, ""]
Index: TypeAlias = Int[Array, ""]
Flag: TypeAlias = Bool[Array, ""]
Vector: TypeAlias = Float[Array, " size"]
Place: TypeAlias = Index | int

BLOCK = 32  # outputs of a convolution that are summed side by side
STRIDE = 8  # terms in one turn of a loop, which has a cost of its own
PAD = BLOCK + STRIDE  # spare entries at each end of an array, so that no block overruns it

_State = TypeVar("_State")
_Function = TypeVar("_Function", bound=Callable[..., Any])


def natively(function: _Function) -> _Function:
    """`function` as one piece of machine code, where XLA would dispatch each operation by itself.

    XLA aborts on such a call if it has a parameter that nothing uses. So single numbers travel in
    one array, and `function` must return every other array that it does not always read.
    """
    mark = native_call()
    assert mark, "callers ask first whether this version of JAX can do it"

    def call(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        numbers = {i: jnp.asarray(leaf) for i, leaf in enumerate(leaves) if not jnp.ndim(leaf)}
        kinds = {index: number.dtype for index, number in numbers.items()}
        arrays = {index: leaf for index, leaf in enumerate(leaves) if index not in numbers}

        def inner(arrays: dict[int, Vector], packed: Vector) -> Any:
            given = arrays | {i: packed[place].astype(kinds[i]) for place, i in enumerate(kinds)}
            return function(*jax.tree.unflatten(structure, [given[i] for i in range(len(given))]))

        packed = jnp.array([*numbers.values()], float) if numbers else None
        return mark(inner)(arrays, packed)

    return call  # type: ignore[return-value]


def span(values: Vector, start: Place, size: int) -> Vector:
    return lax.dynamic_slice(values, (start,), (size,), allow_negative_indices=False)


def at(values: Vector, index: Place) -> Real:
    return span(values, index, 1).reshape(())


def put(values: Vector, start: Place, update: Vector | Real) -> Vector:
    update = lax.reshape(update, (jnp.size(update),))
    return lax.dynamic_update_slice(values, update, (start,), allow_negative_indices=False)


def choose(condition: Flag, chosen: _State, otherwise: _State) -> _State:
    """`where` for records of single numbers."""
    return jax.tree.map(lambda *pair: jnp.where(condition, *pair), chosen, otherwise)


def steps(
    start: Place,
    end: Place,
    step: Callable[[Index, _State], _State],
    state: _State,
    stride: int = 1,
) -> _State:
    """`state = step(index, state)` for each index of `range(start, end, stride)`."""
    return lax.while_loop(
        lambda now: now[0] < end,
        lambda now: (now[0] + stride, step(*now)),
        (lax.convert_element_type(start, jnp.int64), state),
    )[1]


def when(condition: Flag, step: Callable[[_State], _State], state: _State) -> _State:
    """A loop of one turn or none, as `lax.cond` would copy the arrays in `state`."""
    return steps(0, condition.astype(jnp.int64), lambda _, state: step(state), state)


def with_terms(sums: Vector, terms: Vector, kernel: Vector, offset: Place) -> Vector:
    """`sums[i]` plus Σ terms[t] kernel[PAD + offset + i - t], for a stride of terms."""
    stretch = span(kernel, PAD + 1 - STRIDE + offset, PAD - 1)
    for t, term in enumerate(terms):
        sums += term * lax.slice(stretch, (STRIDE - 1 - t,), (PAD - 1 - t,))
    return sums


def block_sums(
    sums: Vector,
    start: Place,
    terms: Vector,
    rows: tuple[Place, Place],
    kernel: Vector,
    scale: ArrayLike = 1.0,
) -> Vector:
    """`sums[i]` plus `scale` Σ terms[r] kernel[PAD + start + i - r], for r in `range(*rows)`.

    The first `PAD` entries of `kernel` must be zero.
    """
    first, end = rows

    def add(row: Index, sums: Vector) -> Vector:
        inside = jnp.where(row + jnp.arange(STRIDE) < end, span(terms, row, STRIDE) * scale, 0.0)
        # Without the barrier, XLA would mask the terms again for each of the sums.
        return with_terms(sums, lax.optimization_barrier(inside), kernel, start - row)

    return steps(first, jnp.minimum(end, start + BLOCK), add, sums, STRIDE)


def convolve_into(
    sums: Vector,
    outputs: tuple[Place, Place],
    kept_from: Place,
    terms: Vector,
    rows: tuple[Place, Place],
    kernel: Vector,
    scale: ArrayLike = 1.0,
) -> Vector:
    """`block_sums` for `outputs` and up to a block more. Below `kept_from` they are new."""

    def block(start: Index, sums: Vector) -> Vector:
        old = jnp.where(start + jnp.arange(BLOCK) >= kept_from, span(sums, start, BLOCK), 0.0)
        return put(sums, start, block_sums(old, start, terms, rows, kernel, scale))

    return steps(*outputs, block, sums, BLOCK)
