"""Lets `jit`, `vmap` and `grad` pass through an eager call, in any precision.

The traced fields go to the host, where the work is done in float64 with windows of its own choice.
Items are independent, so each one's derivatives by its own fields are all that JAX needs.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ssjax._arrays import Array, Ints
from ssjax._records import Record, Shape, batch_shape, expand, is_traced, leaves, on_host
from ssjax._status import Status
from ssjax.backend import from_host, lenient
from ssjax.batching._job import BaseJob, Items, Result


class Jacobian(Record):
    result: Result
    # For each field of the items: (*batch, an item's real results end to end, *the field's axes).
    by_field: Sequence[Array]
    status: Ints


def _is_real(field: Array) -> bool:
    return jnp.issubdtype(field.dtype, jnp.floating)


def real_fields(result: Result) -> list[Array]:
    return [field for field in jax.tree.leaves(result) if _is_real(field)]


@dataclasses.dataclass(frozen=True)
class WithJacobian:
    """A kernel of whole arrays, whose result becomes a `Jacobian`."""

    kernel: Callable[[Items, int], Result]

    def __call__(self, items: Items, window: int) -> Jacobian:
        def reals(items: Items) -> tuple[Array, Result]:
            result = self.kernel(items, window)
            rows = [field.reshape(result.status.size, -1) for field in real_fields(result)]
            return jnp.concatenate(rows, axis=1), result

        found, back, result = jax.vjp(reals, items, has_aux=True)

        def of_one(index: Array) -> list[Array]:
            """One pass serves every item, as they are independent."""
            return jax.tree.leaves(back(jnp.zeros_like(found).at[:, index].set(1.0)))

        by_field = jax.lax.map(of_one, jnp.arange(found.shape[1]))
        return Jacobian(result, [jnp.moveaxis(x, 0, 1) for x in by_field], result.status)


def keeping_sharding(function: Callable[[Items], Result], items: Items) -> Result:
    """`function` of `items`, sharded as their batch axes are, where their types say how."""
    for leaf in leaves(items):
        sharding = jax.typeof(leaf.value).sharding
        if any(sharding.spec):
            unsharded = (None,) * (len(batch_shape(items)) - len(leaf.batch_shape))
            spec = jax.P(*unsharded, *tuple(sharding.spec)[: len(leaf.batch_shape)])
            with jax.sharding.use_abstract_mesh(sharding.mesh):
                return jax.sharding.auto_axes(function, out_sharding=spec)(items)
    return function(items)


def _refusing_derivatives(function: Callable[..., Any], advice: str) -> Callable[..., Any]:
    def refuse(*_: object) -> Any:
        raise ValueError(f"a call that goes to the host has first derivatives only: {advice}")

    guarded = jax.custom_jvp(function)
    guarded.defjvp(refuse)
    return guarded


def through_host(items: Items, job: BaseJob, work: Callable[[Items, bool], Result]) -> Result:
    """`work(items, False)`, whose derivatives come from `work(items, True)`, a `Jacobian`."""
    shape, fields, structure = batch_shape(items), [*leaves(items)], jax.tree.structure(items)
    traced = [index for index, leaf in enumerate(fields) if is_traced(leaf.value)]
    # Only these are kept for the host, which must hold no tracer. They keep all their digits.
    known = [None if is_traced(leaf.value) else on_host(leaf.value) for leaf in fields]
    real, example = jax.dtypes.canonicalize_dtype(float), job.example(items)

    def typed(axes: Shape, kind: np.dtype) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(shape + axes, jax.dtypes.canonicalize_dtype(kind))

    results = jax.tree.map(lambda field: typed(field.shape[1:], field.dtype), example)
    count = sum(field.size for field in real_fields(example))
    jacobians = [typed((count, *fields[index].item_shape), real) for index in traced]

    def on_the_host(with_jacobian: bool, *values: np.ndarray) -> Any:
        given = dict(zip(traced, values, strict=True))
        whole = jax.tree.unflatten(structure, [given.get(i, old) for i, old in enumerate(known)])
        found = work(whole, with_jacobian)
        if not with_jacobian:
            return found
        # As with a window, a failed item has derivatives of zero, which spoil no shared parameter.
        failed, by_field = found.status > Status.NO_DEMAND, [found.by_field[i] for i in traced]
        by_field = [np.where(expand(failed, jacobian), 0.0, jacobian) for jacobian in by_field]
        return found.result.replace(status=found.status), by_field

    def call(with_jacobian: bool, *values: Array) -> Any:
        wanted = (results, jacobians) if with_jacobian else results
        if is_traced(values):
            return from_host(functools.partial(on_the_host, with_jacobian), wanted, *values)
        found = on_the_host(with_jacobian, *on_host(values))  # as under `grad` alone
        return jax.tree.map(lambda field, kind: jnp.asarray(field, kind.dtype), found, wanted)

    @jax.custom_jvp
    def result(*values: Array) -> Result:
        return call(False, *values)

    @result.defjvp
    @lenient()  # JAX calls this later, under the caller's settings
    def _(values: tuple[Array, ...], steps: tuple[Array, ...]) -> tuple[Result, Result]:
        guarded = _refusing_derivatives(functools.partial(call, True), job.for_second_derivatives)
        found, by_field = guarded(*values)
        change: Any = sum(
            (x * jnp.expand_dims(step, len(shape))).sum(tuple(range(len(shape) + 1, x.ndim)))
            for x, step in zip(by_field, steps, strict=True)
        )
        return found, _dealt(change, found)

    def with_every_axis(index: int) -> Array:
        """So that an axis that `vmap` adds is the first of the batch in every field."""
        leaf = fields[index]
        missing = (1,) * (len(shape) - len(leaf.batch_shape))
        return jnp.asarray(leaf.value, real).reshape(missing + np.shape(leaf.value))

    return result(*map(with_every_axis, traced))


def _dealt(changes: Array, result: Result) -> Result:
    """The tangent of `result`, from the changes in each item's real results end to end."""
    start = 0

    def tangent(field: Array) -> Array:
        nonlocal start
        if not _is_real(field):
            return jax.custom_derivatives.zero_from_primal(field)
        first, start = start, start + math.prod(field.shape[changes.ndim - 1 :])
        return changes[..., first:start].reshape(field.shape)

    return jax.tree.map(tangent, result)
