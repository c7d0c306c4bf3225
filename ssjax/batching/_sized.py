"""Runs a kernel of one item whose arrays have several sizes, such as a state space's.

Items with the same sizes share a program. A kernel also says which sizes it wanted, and runs again
if those are larger. A result's private fields are flat tables of whole numbers, such as a policy.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ssjax._records import batch_shape, flattened, is_traced, leaves, on_host, select
from ssjax._rules import Rule, statuses
from ssjax._status import Status
from ssjax.batching._chunks import in_parallel
from ssjax.batching._each import gathered, withheld
from ssjax.batching._listening import Count
from ssjax.batching._programs import Variant, family
from ssjax.batching._run import Outcome
from ssjax.batching._traced import Sloped, real_fields, through_host

_PER_CHUNK, _FEW_CELLS = 8, 1 << 16  # small items go to a program so many at once


class SizedJob(NamedTuple):
    # From an item, its sizes and whether derivatives are wanted, to its result and wanted sizes.
    kernel: Callable[[Any, tuple[int, ...], bool], tuple[Any, Any]]
    blank: Any  # a result with the types of one item's
    rules: Callable[[Any], Iterable[Rule]]
    sizes: Callable[[Any], Iterable[Any]]  # each one, for a flat batch of valid items
    work: Callable[..., Any]  # from those sizes, the count that `limit` bounds
    limit: tuple[str, float, str]  # what is counted, how many are allowed, and what to reduce
    verdicts: Callable[[Any, Any], Iterable[Rule]] = lambda items, result: ()


def _without_tables(result: Any, blank: Any) -> Any:
    private = {name: own for name, own in vars(blank).items() if name.startswith("_")}
    shape = np.shape(result.status)
    return result.replace(**{n: np.broadcast_to(x, shape + x.shape) for n, x in private.items()})


def _apply(job: SizedJob, sizes: tuple[int, ...], is_sloped: bool, chunk: Any) -> Any:
    def reals(item: Any) -> Any:
        found = job.kernel(item, sizes, True)
        return jnp.stack(real_fields(found[0])), found

    def one(item: Any) -> Any:
        if not is_sloped:
            return job.kernel(item, sizes, False)
        slopes, (result, wanted) = jax.jacrev(reals, has_aux=True)(item)
        result = _without_tables(result, job.blank)
        return Sloped(result, jax.tree.leaves(slopes), result.status), wanted

    if len(jax.tree.leaves(chunk)[0]) > 1:
        # A CPU is quicker with one item's arrays in its cache, and need not wait for the slowest.
        return jax.lax.map(one, chunk) if jax.default_backend() == "cpu" else jax.vmap(one)(chunk)
    return jax.tree.map(lambda field: jnp.asarray(field)[None], one(select(chunk, 0)))


def _chunks(job: SizedJob, rows: np.ndarray, sizes: np.ndarray) -> list[tuple[Any, ...]]:
    chunks: list[tuple[Any, ...]] = []
    for own in sorted(set(map(tuple, sizes[rows].tolist()))):
        group = rows[(sizes[rows] == own).all(axis=1)]
        step = _PER_CHUNK if group.size > 3 and job.work(*own) <= _FEW_CELLS else 1
        key = tuple(map(int, own))
        chunks += [(key, step, group[at : at + step]) for at in range(0, group.size, step)]
    return chunks


def _eagerly(job: SizedJob, items: Any, is_sloped: bool) -> Outcome:
    items, shape = on_host(items), batch_shape(items)
    with np.errstate(all="ignore"):
        checks = list(job.rules(items))
    status, flat = np.array(statuses(checks, shape)).reshape(-1), flattened(items, shape)
    rows, report = np.flatnonzero(status == Status.SOLVED), Count(status.size)
    first = np.column_stack(np.broadcast_arrays(*job.sizes(select(flat, rows))))
    sizes, work = np.zeros((status.size, first.shape[1])), np.zeros(status.size)
    sizes[rows] = first
    shapes = tuple(leaf.item_shape for leaf in leaves(items))

    def run_chunk(chunk: tuple[Any, ...], device: Any) -> Any:
        own, step, chosen = chunk
        programs = family(job.kernel, jax.tree.structure(items), (shapes, own, is_sloped))
        given = select(flat, np.resize(chosen, step))
        call = functools.partial(_apply, job, own, is_sloped)
        program = programs.program(Variant(step, "tuned"), call, (given,), device)
        return chosen, *jax.tree.map(np.asarray, program(given))

    found, (name, most, advice) = {}, job.limit
    while rows.size:
        with np.errstate(over="ignore"):
            work[rows] = job.work(*sizes[rows].T)
        status[rows[~(work[rows] <= most)]] = Status.TOO_LARGE
        chunks, again = _chunks(job, rows[work[rows] <= most], sizes), []
        for chosen, results, wanted in in_parallel(run_chunk, chunks):
            for place, row in enumerate(chosen):
                asked = np.maximum([own[place] for own in wanted], sizes[row])
                if (asked > sizes[row]).any() and results.status[place] != Status.NOT_CONVERGED:
                    sizes[row] = asked
                    again.append(row)
                else:
                    found[row] = select(results, place)
                    report(1)
        rows = np.array(again, int)
    report(status.size - len(found))

    blank = job.blank
    if is_sloped:
        slopes = [np.zeros((len(real_fields(blank)), *own)) for own in shapes]
        blank = Sloped(blank, slopes, blank.status)
    result, work = gathered(blank, found, [*found.values()], status, shape), work.reshape(shape)
    checks.append(Rule(name, work, work <= most, f"must be at most {most:,.0f}", advice=advice))
    verdicts = () if is_sloped else job.verdicts(items, result)
    return Outcome(withheld(result), [*checks, *verdicts], 0)


def run_sized(job: SizedJob, items: Any) -> Outcome:
    """Apply `job` to a record of items. Under a trace, the result has no private tables."""
    if not is_traced(items):
        return _eagerly(job, items, False)

    def work(items: Any, is_sloped: bool) -> Any:
        result = _eagerly(job, items, is_sloped).result
        return result if is_sloped else _without_tables(result, job.blank)

    one = jax.tree.map(lambda field: field[None], job.blank)
    return Outcome(through_host(items, one, work), None, 0)
