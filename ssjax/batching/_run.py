"""The two ways to run a kernel: eagerly in chosen windows, or as pure JAX in a given one.

Under a trace and without a window, it runs eagerly on the host's side of a callback.

A kernel takes a flat batch of valid items and a window, and returns a record with a `status`.
It says WINDOW_TOO_SMALL wherever it could not prove its answer.
"""

import contextlib
import contextvars
import functools
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ssjax._arrays import Array
from ssjax._records import (
    Shape,
    batch_shape,
    broadcast,
    expand,
    flattened,
    is_traced,
    map_leaves,
    namespace,
    on_host,
)
from ssjax._rules import Rule, complaints, raise_first, statuses
from ssjax._status import MAX_LEVELS, Status
from ssjax.batching._chunks import Kernel, default_block_levels, kernel_family, run_chunks
from ssjax.batching._listening import Count
from ssjax.batching._plan import choose_windows, expected_calls, is_worth_tuning, items_per_block
from ssjax.batching._programs import Variant
from ssjax.batching._sharding import keeping_sharding
from ssjax.batching._traced import through_host, with_slopes


class Needs(NamedTuple):
    levels: Array
    # Passes of a kernel's loop. A block runs until its slowest item is done, so items are sorted
    # by this, or one slow item in each block would hold up all the rest.
    effort: Array


class Job(NamedTuple):
    kernel: Kernel
    rules: Callable[[Any], Iterable[Rule]]
    # Estimated levels for each item, from NumPy fields that may hold invalid values.
    # A kernel without it has no window, and is passed a window of no meaning.
    needs: Callable[[Any], Array | float | Needs] | None = None
    # Words for the failures that only the kernel can find, from the items and their statuses.
    verdicts: Callable[[Any, Array], Iterable[Rule]] = lambda items, status: ()
    # How many arrays of a window's length the kernel holds for an item, relative to `solve`.
    weight: Callable[[Any], float] = lambda items: 1.0
    max_levels: Callable[[Any], int] = lambda items: MAX_LEVELS
    # A quicker way to the same result, for calls without a window.
    eager: "Job | None" = None
    # False where the window that was used is the answer, so that no earlier call may sway it.
    takes_any_window: bool = True
    # How many times as long the kernel runs if it is compiled cheaply.
    slowdown: float = 4.0


# A quicker way than an eager run, to its result or else to a `Sloped`. It may decline with None.
Shortcut = Callable[[Any, bool], Any]


class Outcome(NamedTuple):
    result: Any
    # Every rule, with its verdict on every item. None under a trace.
    rules: list[Rule] | None
    largest_window: int

    def unwrap(self, throw: bool) -> Any:
        if (seen := _COLLECTED.get()) is not None:
            seen.append(self)
        if throw and self.rules is not None:
            raise_first(self.rules, np.asarray(self.result.status) > Status.NO_DEMAND)
        return self.result

    def notes(self, rows: np.ndarray) -> list[str]:
        """Why each of these flat rows failed."""
        return complaints(self.rules or (), np.shape(self.result.status), rows)


_COLLECTED = contextvars.ContextVar[list[Outcome] | None]("ssjax_outcomes", default=None)


@contextlib.contextmanager
def collecting() -> Iterator[list[Outcome]]:
    """The outcomes behind the public calls within it, which alone can say why items failed."""
    seen: list[Outcome] = []
    token = _COLLECTED.set(seen)
    try:
        yield seen
    finally:
        _COLLECTED.reset(token)


def status_if(proved: Array | bool, otherwise: Array | Status = Status.SOLVED) -> jax.Array:
    """A kernel's status: `otherwise` where its window proved the answer."""
    return jnp.where(proved, otherwise, Status.WINDOW_TOO_SMALL).astype(jnp.int32)


def run(
    job: Job, items: Any, window: int | None = None, shortcut: Shortcut | None = None
) -> Outcome:
    """Apply `job` to a record of items. The result has their batch shape."""
    if window is None and not is_traced(items) and shortcut and (found := shortcut(items, False)):
        return finished(job, items, found)
    shape = batch_shape(items)
    if window is None and not is_traced(items):
        return _run_eagerly(job.eager or job, on_host(items), shape)
    if window is None and (job.needs or not jax.config.jax_enable_x64):  # type: ignore[attr-defined]
        work = functools.partial(_for_a_trace, job, shortcut)
        return Outcome(through_host(items, _result_shapes(job.eager or job, items), work), None, 0)
    window = _traceable(window if job.needs else _NO_WINDOW)
    pure = functools.partial(_run_pure, job, shape=shape, window=window)
    result = keeping_sharding(pure, jax.tree.map(_as_float64, items), shape)
    if is_traced(result):
        return Outcome(result, None, window)
    items = on_host(items)
    rules = [*_rules(job, items), *_verdicts(job, items, np.asarray(result.status), window)]
    return Outcome(result, rules, window)


_NO_WINDOW = 16


def _for_a_trace(job: Job, shortcut: Shortcut | None, items: Any, is_sloped: bool) -> Any:
    if not is_sloped:
        return run(job, items, None, shortcut).result
    if shortcut and (found := shortcut(items, True)):
        return blanked(found, found.status)
    job = job.eager or job
    return run(job._replace(kernel=with_slopes(job.kernel)), items).result


def _traceable(window: int | None) -> int:
    """`window`, if a call can run as pure JAX. Otherwise an error gives the line to add."""
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise ValueError(
            "a call with a window needs 64-bit floats: leave the window out, or add the line "
            'jax.config.update("jax_enable_x64", True) before making any array'
        )
    if is_traced(window) or not isinstance(window, int | np.integer):
        raise ValueError(f"window must be a static whole number, but is {window!r}")
    if not 4 <= window <= MAX_LEVELS:
        raise ValueError(f"window must be from 4 to {MAX_LEVELS:,}, but is {window}")
    return operator.index(window)


def _as_float64(field: Array) -> Array:
    return jnp.asarray(field, jnp.float64)


def _rules(job: Job, items: Any) -> list[Rule]:
    with np.errstate(all="ignore"):
        return list(job.rules(items))


def _verdicts(job: Job, items: Any, status: np.ndarray, window: int) -> list[Rule]:
    too_small = f"of {window} levels is too small"
    too_large = f"needs more than {job.max_levels(items):,} inventory levels"
    return [
        *job.verdicts(items, status),
        Rule("window", None, status != Status.WINDOW_TOO_SMALL, too_small, advice="raise it"),
        Rule("demand", None, status != Status.TOO_LARGE, too_large, advice=_LARGER_UNITS),
    ]


_LARGER_UNITS = "count the item in larger units, such as cases or pallets"


def blanked(result: Any, status: Array) -> Any:
    """`result` with this status, and with NaN or zero in the other fields of failed items."""
    xp = namespace(result)
    failed = status > Status.NO_DEMAND
    if xp is not np or failed.any():
        result = jax.tree.map(
            lambda field: xp.where(expand(failed, field), _blank(field.dtype), field), result
        )
    return result.replace(status=status.astype(np.int32))


def combined(result: Any, first: Outcome, second: Outcome) -> Outcome:
    """`result`, failed wherever one of two calculations did, for the reason of the first."""
    status = first.result.status
    status = namespace(result).where(status > Status.NO_DEMAND, status, second.result.status)
    rules = None if is_traced(result) else [*(first.rules or ()), *(second.rules or ())]
    return Outcome(blanked(result, status), rules, second.largest_window)


def _blank(dtype: np.dtype) -> np.ndarray:
    return np.array(np.nan if dtype.kind == "f" else 0, dtype)


def reshaped(result: Any, shape: Shape) -> Any:
    return jax.tree.map(lambda field: field.reshape(shape + field.shape[1:]), result)


@jax.jit(static_argnames=("job", "shape", "window"))
def _run_pure(job: Job, items: Any, shape: Shape, window: int) -> Any:
    status = statuses(_rules(job, jax.lax.stop_gradient(items)), shape).reshape(-1)
    valid = status == Status.SOLVED

    # Ones stand in for an invalid item's fields. Its NaNs would otherwise spoil the derivative
    # by any parameter that it shares with valid items.
    safe = jax.tree.map(lambda field: jnp.where(expand(valid, field), field, 1.0), flattened(items))
    result = job.kernel(safe, window)
    return reshaped(blanked(result, jnp.where(valid, result.status, status)), shape)


def _sized(job: Job, items: Any, shape: Shape, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows in the order to run them, and the levels that each needs."""
    with np.errstate(all="ignore"):
        needs: Any = job.needs(items) if job.needs else _NO_WINDOW
        if isinstance(needs, Needs):
            effort = np.broadcast_to(needs.effort, shape).reshape(-1)[rows]
            rows, needs = rows[np.argsort(effort.astype(np.uint8), kind="stable")], needs.levels
    return rows, np.broadcast_to(needs, shape).reshape(-1)[rows]


def _run_eagerly(job: Job, items: Any, shape: Shape) -> Outcome:
    rules = _rules(job, items)
    status = statuses(rules, shape).reshape(-1)
    rows, needs = _sized(job, items, shape, np.flatnonzero(status == Status.SOLVED))
    spread = broadcast(items, shape or (1,))
    weight, limit = job.weight(items), job.max_levels(items)
    levels = max(1, int(default_block_levels() / weight))
    programs, report = kernel_family(job.kernel, items, levels), Count(status.size)
    work = weight * float(np.sum(needs, where=needs <= limit))
    calls = weight * expected_calls(programs.work * job.takes_any_window, work)
    programs.work += work
    report(status.size - rows.size)

    result, used = None, set[int]()
    while rows.size:
        fits = needs <= limit
        status[rows[~fits]] = Status.TOO_LARGE
        report(int((~fits).sum()))
        rows, needs = rows[fits], needs[fits]
        if not rows.size:
            break
        windows = np.full(rows.size, _NO_WINDOW)
        if job.needs:
            ready = {variant.size for variant in programs.ready} if job.takes_any_window else used
            windows = np.minimum(choose_windows(needs, levels, calls, ready), limit)
        styles = {}
        for window, count in zip(
            *(own.tolist() for own in np.unique(windows, return_counts=True)), strict=True
        ):
            run_levels = window * max(count, items_per_block(window, levels))
            is_tuned = Variant(window, "tuned") in programs.ready or not job.needs
            is_tuned = is_tuned or is_worth_tuning(run_levels * calls, job.slowdown)
            styles[window] = "tuned" if is_tuned else "cheap"
        used.update(styles)
        for done, part in run_chunks(job.kernel, spread, shape, rows, windows, levels, styles):
            if result is None:
                result = _allocate(part, status.size)
            jax.tree.map(functools.partial(_store, done), result, part)
            status[done] = part.status
            report(int((part.status != Status.WINDOW_TOO_SMALL).sum()))
        again = status[rows] == Status.WINDOW_TOO_SMALL
        rows, tried = rows[again], windows[again]
        needs = np.where(tried < limit, np.minimum(2 * tried, limit), limit + 1)

    if result is None:
        result = _allocate(_result_shapes(job, items), status.size)
    result = reshaped(blanked(result, status), shape)
    largest = max(used, default=_NO_WINDOW)
    return Outcome(result, rules + _verdicts(job, items, result.status, largest), largest)


def finished(job: Job, items: Any, result: Any) -> Outcome:
    """A result that was found without `run`. Rules are checked only to say why an item failed."""
    if not (result.status > Status.NO_DEMAND).any():
        return Outcome(result, [], 0)
    items = on_host(items)
    rules = _rules(job, items) + _verdicts(job, items, result.status, 0)
    return Outcome(blanked(result, result.status), rules, 0)


def _store(rows: np.ndarray, whole: np.ndarray, part: np.ndarray) -> None:
    whole[rows] = part


def _allocate(example: Any, count: int) -> Any:
    return jax.tree.map(lambda field: np.zeros((count, *field.shape[1:]), field.dtype), example)


def _result_shapes(job: Job, items: Any) -> Any:
    one = map_leaves(lambda leaf: np.ones((1, *leaf.item_shape)), items)
    with jax.enable_x64(True):
        return _shapes_of.eval_shape(job.kernel, one)


@jax.jit(static_argnums=0)  # so that a kernel is traced once for each kind of item
def _shapes_of(kernel: Kernel, items: Any) -> Any:
    return kernel(items, _NO_WINDOW)
