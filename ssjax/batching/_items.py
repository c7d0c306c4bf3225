"""Jobs whose kernel takes one item, for models whose items each have array sizes of their own.

A result's private fields are flat tables of whole numbers, such as a policy. Their lengths depend
on the item, so under a trace they are left blank.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ssjax._caller import listening
from ssjax._records import is_traced, leaves, select
from ssjax._rules import Rule
from ssjax._status import Status
from ssjax.batching._job import BaseJob, Batch, Chunks, Items, Result, Sizes
from ssjax.batching._traced import Jacobian, real_fields
from ssjax.compiling import Recipe, Variant, family

_PER_CHUNK, _FEW_CELLS = 8, 1 << 16  # small items go to a program so many at once


class Limit(NamedTuple):
    """The most work that an item may take."""

    work: Callable[..., Any]  # from its sizes
    name: str
    most: float
    advice: str


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class _ItemJob(BaseJob):
    """`needs` gives each of the sizes, for a flat batch of valid items."""

    # A result with the shapes and types of one item's, or a function of the items that gives one.
    blank: Result
    most_work: Limit = Limit(lambda *sizes: 0, "the work", 0, "")
    keeps_unconverged: bool = True

    def example(self, items: Items) -> Result:
        blank = self.blank(items) if callable(self.blank) else self.blank
        return jax.tree.map(lambda field: np.asarray(field)[None], blank)

    def first_sizes(self, batch: Batch, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not self.needs:
            return rows, np.zeros((rows.size, 0))
        return rows, np.column_stack(np.broadcast_arrays(*self.needs(select(batch.flat, rows))))

    def limit(self, batch: Batch, needs: np.ndarray) -> Rule:
        work, name, most, advice = self.most_work
        amount = work(*np.moveaxis(needs, -1, 0))
        return Rule(name, amount, amount <= most, f"must be at most {most:,.0f}", advice=advice)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class HostJob(_ItemJob):
    """The kernel is plain Python, such as a program for HiGHS, from an item and its sizes, if it
    has any, to its result. After WINDOW_TOO_SMALL the first is doubled."""

    # Only a result that rightly has no derivative may be asked for under a trace.
    is_discrete: bool = False
    advice: str = "call it outside jit and grad"

    def for_trace(self, with_jacobian: bool) -> BaseJob:
        return self

    def without_derivatives(self, items: Items) -> Items:
        if not self.is_discrete:
            raise ValueError(f"this call runs on the host, so it cannot be traced: {self.advice}")
        return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if is_traced(x) else x, items)

    def grown(self, batch: Batch, rows: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        return np.column_stack([2 * sizes[:, 0], sizes[:, 1:]])

    def chunks(self, batch: Batch, sizes: Sizes, count: int) -> Chunks:
        def run(rows: np.ndarray, device: jax.Device) -> tuple[Result, None]:
            with listening(None):  # the item counts once, whatever else it solves
                found = self.kernel(select(batch.flat, rows[0]), *sizes)
            kinds = self.example(batch.items)
            return jax.tree.map(lambda x, kind: np.asarray(x, kind.dtype)[None], found, kinds), None

        return Chunks(1, run)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class SizedJob(_ItemJob):
    """The kernel is JAX, from an item, its sizes and whether derivatives are wanted, to its result
    and the sizes that it asks for. It runs again if those are larger."""

    has_tables: bool = True
    with_jacobian: bool = False

    def for_trace(self, with_jacobian: bool) -> BaseJob:
        job = self.replace(verdicts=lambda items, result: ())
        return job.replace(has_tables=False, with_jacobian=with_jacobian)

    def example(self, items: Items) -> Result:
        blank = super().example(items)
        if not self.with_jacobian:
            return blank
        count = len(real_fields(blank))
        by_field = [np.zeros((1, count, *leaf.item_shape)) for leaf in leaves(items)]
        return Jacobian(blank, by_field, blank.status)

    def chunks(self, batch: Batch, sizes: Sizes, count: int) -> Chunks:
        length = _PER_CHUNK if count > 3 and self.most_work.work(*sizes) <= _FEW_CELLS else 1
        shapes = tuple(leaf.item_shape for leaf in leaves(batch.items))
        settings = sizes, self.with_jacobian, batch.target.is_cpu
        programs = family(self.kernel, jax.tree.structure(batch.items), (shapes, settings))
        call = functools.partial(_each_item, self.kernel, *settings)

        def run(rows: np.ndarray, device: jax.Device) -> tuple[Result, np.ndarray]:
            given = select(batch.flat, np.resize(rows, length))
            program = programs.program(Recipe(Variant(0, "tuned", length), call, (given,)), device)
            found = jax.tree.map(lambda field: np.asarray(field)[: rows.size], program(given))
            result, by_field, asked = (
                found[0],
                found[1],
                np.maximum(np.column_stack(found[2]), sizes),
            )
            again = (asked > sizes).any(axis=1) & (result.status != Status.NOT_CONVERGED)
            result = result.replace(status=np.where(again, Status.WINDOW_TOO_SMALL, result.status))
            if not self.has_tables:
                tables = {name: x for name, x in vars(self.blank).items() if name.startswith("_")}
                result = result.replace(
                    **{n: np.tile(x, (rows.size, 1)) for n, x in tables.items()}
                )
            return Jacobian(result, by_field, result.status) if by_field else result, asked

        return Chunks(length, run)


def _each_item(
    kernel: Callable[..., Any], sizes: Sizes, with_jacobian: bool, is_cpu: bool, chunk: Items
) -> tuple[Result, list[jax.Array], tuple[jax.Array, ...]]:
    def reals(item: Items) -> Any:
        found = kernel(item, sizes, True)
        return jnp.stack(real_fields(found[0])), found

    def one(item: Items) -> Any:
        if not with_jacobian:
            result, asked = kernel(item, sizes, False)
            return result, [], asked
        by_field, (result, asked) = jax.jacrev(reals, has_aux=True)(item)
        return result, jax.tree.leaves(by_field), asked

    if len(jax.tree.leaves(chunk)[0]) > 1:
        # A CPU is quicker with one item's arrays in its cache, and need not wait for the slowest.
        return jax.lax.map(one, chunk) if is_cpu else jax.vmap(one)(chunk)
    return jax.tree.map(lambda field: jnp.asarray(field)[None], one(select(chunk, 0)))
