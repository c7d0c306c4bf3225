"""The runner: checks items, groups them by size, runs them, and retries where a size fell short.

A call is eager, or goes through a callback under a trace, or stays pure JAX if it has a window.
"""

import contextvars
import functools
import itertools
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from ssjax._arrays import ArrayLike
from ssjax._caller import INTERRUPTED, Count
from ssjax._records import batch_shape, is_traced, on_host
from ssjax._rules import Rule, statuses
from ssjax._status import Status
from ssjax.backend import Target, isolated, lenient, target, without_mesh
from ssjax.batching._items import HostJob
from ssjax.batching._job import (
    BaseJob,
    Batch,
    Items,
    Method,
    Outcome,
    Result,
    Sizes,
    blanked,
)
from ssjax.batching._plan import cores
from ssjax.batching._traced import keeping_sharding, through_host
from ssjax.batching._windows import Job

# NumPy compares with plain numbers far sooner than with the members of an enumeration.
_SOLVED, _NO_DEMAND, _TOO_SMALL, _TOO_LARGE = map(
    int, (Status.SOLVED, Status.NO_DEMAND, Status.WINDOW_TOO_SMALL, Status.TOO_LARGE)
)


def run(job: BaseJob, items: Items, window: int | None = None) -> Outcome:
    """Apply `job` to a record of items. The result has their batch shape."""
    where, (fields, structure) = target(), jax.tree.flatten(items)
    traced = any(isinstance(field, jax.core.Tracer) for field in fields)
    if isinstance(job, Job) and job.stays_on_device(window, traced) and not where.is_stand_in:
        with lenient():
            return _on_device(job, items, job.checked(window))
    if not traced:
        return without_mesh(lambda: _eagerly(job, fields, structure, where))

    def work(items: Items, with_jacobian: bool) -> Result:
        return run(job.for_trace(with_jacobian), items).result

    with lenient():
        if isinstance(job, HostJob):
            items = job.without_derivatives(items)
        call = functools.partial(through_host, job=job, work=work)
        return Outcome(keeping_sharding(call, items), None, 0)


def _on_device(job: Job, items: Items, window: int) -> Outcome:
    result = keeping_sharding(functools.partial(job.as_pure_jax, window=window), items)
    if is_traced(result):
        return Outcome(result, None, window)
    if not ((status := np.asarray(result.status)) > Status.NO_DEMAND).any():
        return Outcome(result, [], window)
    items, too_small = on_host(items), f"of {window} levels is too small"
    with np.errstate(all="ignore"):
        rules = [*job.rules(items), *job.verdicts(items, result.replace(status=status))]
    holds = status != Status.WINDOW_TOO_SMALL
    return Outcome(
        result, [*rules, Rule("window", None, holds, too_small, advice="raise it")], window
    )


def _eagerly(job: BaseJob, fields: list[ArrayLike], structure: Any, where: Target) -> Outcome:
    with isolated(where), np.errstate(all="ignore"):
        # Single numbers become NumPy's scalars, whose arithmetic is ten times as quick.
        items = structure.unflatten([np.asarray(field, np.float64)[()] for field in fields])
        batch = Batch(items, batch_shape(items), where)
        # The rules are not kept meanwhile, as each holds an array. Only a failure needs them again.
        status = np.array(statuses(list(job.rules(items)), batch.shape)).reshape(-1)
        result, needs, largest = _until_proved(method := job.method(batch), batch, status)
        if result is None:
            result = _allocated(job.example(items), status.size)
        # One item's fields are views of a whole chunk, which must not be kept for their sake.
        kept = np.array if status.size == 1 else np.asarray
        result = jax.tree.map(lambda x: kept(x).reshape(batch.shape + x.shape[1:]), result)
        status = status.reshape(batch.shape)
        if not (status > _NO_DEMAND).any():
            return Outcome(result, [], largest)

        limit = method.limit(batch, needs.reshape(*batch.shape, needs.shape[-1]))
        limit = limit._replace(holds=status != Status.TOO_LARGE)
        rules = [*job.rules(items), *job.verdicts(items, result.replace(status=status)), limit]
        is_kept = (status == Status.NOT_CONVERGED) & method.keeps_unconverged
        result = blanked(result, np.where(is_kept, Status.SOLVED, status))
        return Outcome(result.replace(status=status), rules, largest)


def _until_proved(
    method: Method, batch: Batch, status: np.ndarray
) -> tuple[Result, np.ndarray, int]:
    """Fills in `status`. Gives flat results, what too large a row needs, and the largest size."""
    report, result, largest = Count(status.size), None, 0
    rows, wanted = method.first_sizes(batch, np.flatnonzero(status == _SOLVED))
    needs = np.zeros((status.size, wanted.shape[-1]))  # takes no memory where it is not written to
    report(status.size - rows.size)
    while rows.size:
        if not (fits := np.asarray(method.limit(batch, wanted).holds)).all():
            status[rows[~fits]], needs[rows] = _TOO_LARGE, wanted
            report(rows.size - np.count_nonzero(fits))
            rows, wanted = rows[fits], wanted[fits]
            continue
        sizes, asked = method.rounded(batch, wanted), False
        largest = max(largest, int(sizes.max(initial=0)))
        for done, (part, more) in _in_parallel(_chunks(method, batch, rows, sizes), batch.target):
            result, status[done] = _stored(result, done, part, status.size), part.status
            if more is not None:
                needs[done], asked = more, True
            report(np.count_nonzero(part.status != _TOO_SMALL))
        again = status[rows] == _TOO_SMALL
        if (rows := rows[again]).size:
            wanted = method.grown(batch, rows, needs[rows] if asked else sizes[again].astype(float))
    return result, needs, largest


_Chunk = tuple[np.ndarray, Callable[[np.ndarray, jax.Device], Any]]


def _groups(rows: np.ndarray, sizes: np.ndarray) -> Iterator[tuple[Sizes, np.ndarray]]:
    while rows.size:  # there are few sizes, so this is quicker than sorting
        same = np.ones(rows.size, bool)
        for column in sizes.T:
            same &= column == column[0]
        yield tuple(map(int, sizes[0])), rows if same.all() else rows[same]
        rows, sizes = rows[~same], sizes[~same]


def _chunks(method: Method, batch: Batch, rows: np.ndarray, sizes: np.ndarray) -> list[_Chunk]:
    """The largest go first, so that no core is left with a long chunk at the end. One of each
    group leads, so that different programs compile side by side."""
    leading, rest = list[_Chunk](), list[_Chunk]()
    for key, group in sorted(_groups(rows, sizes), key=lambda pair: pair[0], reverse=True):
        length, call = method.chunks(batch, key, group.size)
        leading.append((group[:length], call))
        rest += [(group[at : at + length], call) for at in range(length, group.size, length)]
    return leading + rest


def _in_parallel(chunks: Sequence[_Chunk], where: Target) -> Iterator[tuple[np.ndarray, Any]]:
    """Each chunk's rows and what it gave, in order, from every core and device."""
    if len(chunks) < 2 or not where.may_use_threads:
        yield from ((rows, call(rows, where.devices[0])) for rows, call in chunks)
        return
    context, stop = contextvars.copy_context(), INTERRUPTED.get() or threading.Event()

    def work(chunk: _Chunk, device: jax.Device) -> tuple[np.ndarray, Any]:
        INTERRUPTED.set(stop)
        with isolated(where, device), np.errstate(all="ignore"):  # these belong to the thread
            return chunk[0], chunk[1](chunk[0], device)

    # An accelerator gets two threads, so that it works while the next chunk is being prepared.
    pool = ThreadPoolExecutor(cores() if where.is_cpu else 2 * len(where.devices))
    try:
        devices = itertools.cycle(where.devices)
        yield from pool.map(lambda *pair: context.copy().run(work, *pair), chunks, devices)
    except BaseException:  # such as Ctrl-C, which must not wait for the chunks that are running
        stop.set()
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _allocated(example: Result, count: int) -> Result:
    return jax.tree.map(lambda field: np.zeros((count, *field.shape[1:]), field.dtype), example)


def _stored(whole: Result, rows: np.ndarray, part: Result, count: int) -> Result:
    """`whole` with `part` in these rows. Tables of different lengths are padded with zeros."""

    def store(whole: np.ndarray, part: np.ndarray) -> np.ndarray:
        if math.prod(part.shape[1:]) > math.prod(whole.shape[1:]):
            whole = np.pad(whole, [(0, 0), (0, part.shape[1] - whole.shape[1])])
        place: tuple[np.ndarray | slice, ...] = rows, *(slice(size) for size in part.shape[1:])
        whole[place] = part
        return whole

    if count == 1:
        return part
    return jax.tree.map(store, _allocated(part, count) if whole is None else whole, part)
