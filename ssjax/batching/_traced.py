"""Lets `jit`, `vmap` and `grad` pass through an eager call, in any precision.

The traced fields go to the host, where the work is done in float64 with windows of its own choice.
Items are independent, so each one's derivatives by its own fields are all that JAX needs.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ssjax._arrays import Array, Ints
from ssjax._records import Record, Shape, batch_shape, expand, is_traced, leaves, on_host
from ssjax._status import Status
from ssjax.batching._chunks import Kernel, on_this_thread


class Sloped(Record):
    result: Any
    # For each field of the items: (*batch, an item's real results end to end, *the field's axes).
    slopes: list[Any]
    status: Ints


def _is_real(field: Any) -> bool:
    return jnp.issubdtype(field.dtype, jnp.floating)


def real_fields(result: Any) -> list[Any]:
    return [field for field in jax.tree.leaves(result) if _is_real(field)]


@functools.cache
def with_slopes(kernel: Kernel) -> Kernel:
    def sloped(items: Any, window: int) -> Sloped:
        def reals(items: Any) -> tuple[Array, Any]:
            result = kernel(items, window)
            count = result.status.size
            rows = [own.reshape(count, -1) for own in real_fields(result)]
            return jnp.concatenate(rows, axis=1), result

        found, back, result = jax.vjp(reals, items, has_aux=True)

        def of_one(index: Array) -> list[Array]:
            chosen = jnp.zeros_like(found).at[:, index].set(1.0)
            return jax.tree.leaves(back(chosen))

        slopes = jax.lax.map(of_one, jnp.arange(found.shape[1]))
        return Sloped(result, [jnp.moveaxis(own, 0, 1) for own in slopes], result.status)

    # The names tell its compiled programs from those of other kernels.
    sloped.__qualname__ = f"sloped.{kernel.__module__}.{kernel.__qualname__}"
    return sloped


def _refusing_derivatives(function: Callable[..., Any]) -> Any:
    def refuse(*_: Any) -> Any:
        raise ValueError(
            "second derivatives need the call to stay on the device: add a count of inventory "
            "levels to it, such as window=256 (window_for finds one)"
        )

    guarded: Any = jax.custom_jvp(function)
    guarded.defjvp(refuse)
    return guarded


def through_host(items: Any, one_result: Any, work: Callable[[Any, bool], Any]) -> Any:
    """`work(items, False)`, whose derivatives come from `work(items, True)`, which is `Sloped`.

    `one_result` has the shapes and types of the result for a batch of one item.
    """
    shape, fields, structure = batch_shape(items), [*leaves(items)], jax.tree.structure(items)
    traced = [index for index, leaf in enumerate(fields) if is_traced(leaf.value)]
    # Only these are kept for the host, which must hold no tracer. They keep all their digits.
    known = [None if is_traced(leaf.value) else on_host(leaf.value) for leaf in fields]
    real = jax.dtypes.canonicalize_dtype(float)

    def typed(own: Shape, kind: Any) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(shape + own, jax.dtypes.canonicalize_dtype(kind))

    results = jax.tree.map(lambda field: typed(field.shape[1:], field.dtype), one_result)
    count = sum(field.size for field in real_fields(one_result))
    slopes = [typed((count, *fields[index].item_shape), real) for index in traced]

    def on_the_host(wanted: Any, is_sloped: bool, *values: Any) -> Any:
        given = dict(zip(traced, on_host(values), strict=True))
        own = jax.tree.unflatten(structure, [given.get(i, old) for i, old in enumerate(known)])
        found = work(own, is_sloped)
        if is_sloped:
            # As with a window, a failed item has slopes of zero, which spoil no shared parameter.
            failed = found.status > Status.NO_DEMAND
            found = (
                found.result.replace(status=found.status),
                [np.where(expand(failed, found.slopes[i]), 0.0, found.slopes[i]) for i in traced],
            )
        return jax.tree.map(lambda field, kind: np.asarray(field).astype(kind.dtype), found, wanted)

    def called_back(wanted: Any, is_sloped: bool, *values: Any) -> Any:
        with on_this_thread():
            return on_the_host(wanted, is_sloped, *values)

    def call(wanted: Any, is_sloped: bool, *values: Any) -> Any:
        if not is_traced(values):  # as under `grad` alone, where a callback would be compiled anew
            return jax.tree.map(jnp.asarray, on_the_host(wanted, is_sloped, *values))
        host = functools.partial(called_back, wanted, is_sloped)
        return jax.pure_callback(host, wanted, *values, vmap_method="expand_dims")

    @jax.custom_jvp
    def result(*values: Any) -> Any:
        return call(results, False, *values)

    @result.defjvp
    def _(values: Any, steps: Any) -> Any:
        found, by_field = _refusing_derivatives(functools.partial(call, (results, slopes), True))(
            *values
        )
        change: Any = sum(
            (own * jnp.expand_dims(step, len(shape))).sum(tuple(range(len(shape) + 1, own.ndim)))
            for own, step in zip(by_field, steps, strict=True)
        )
        return found, _dealt(change, found)

    def with_every_axis(index: int) -> Array:
        """So that an axis that `vmap` adds is the first of the batch in every field."""
        leaf = fields[index]
        missing = (1,) * (len(shape) - len(leaf.batch_shape))
        return jnp.asarray(leaf.value, real).reshape(missing + np.shape(leaf.value))

    return result(*map(with_every_axis, traced))


def _dealt(changes: Array, result: Any) -> Any:
    """The tangent of `result`, from the changes in each item's real results end to end."""
    start = 0

    def tangent(field: Array) -> Array:
        nonlocal start
        if not _is_real(field):
            return np.zeros(field.shape, jax.dtypes.float0)
        first, start = start, start + math.prod(field.shape[changes.ndim - 1 :])
        return changes[..., first:start].reshape(field.shape)

    return jax.tree.map(tangent, result)
