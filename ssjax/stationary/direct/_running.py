"""Gives each row to the program that suits it.

Direct sums take time as the square of an item's levels, and transforms hardly more than the levels
themselves. So every row is first tried by sums within a small limit, which a large one leaves at
once. The large ones then go to transforms, unless sums would be done before those were compiled.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from ssjax._status import MAX_LEVELS, Status
from ssjax.batching import (
    LEVELS_PER_COMPILATION,
    Count,
    Family,
    Variant,
    choose_windows,
    cores,
    expected_calls,
    family,
    in_parallel,
    leading_first,
)
from ssjax.demand import Forecast
from ssjax.stationary._problem import Problem
from ssjax.stationary._sizing import widths
from ssjax.stationary.direct._layout import Layout
from ssjax.stationary.direct._rows import CAPACITY, RESULTS, WALK_PER_LEVEL, Row, Task

_SMALL = 1024  # levels, at about which sums and transforms take equally long
_ROWS = {True: 2056, False: 24}  # of a chunk, by sums and by transforms
_LEVELS_PER_CHUNK = 1 << 18
_MARGIN = 1.15  # on an estimate of levels, as to try again takes longer than spare ones do
_HARDER_TO_COMPILE = 2.5  # than the usual kernel


def _kernel(lost_sales: bool, window: int, rows: Any, task: Any) -> Any:
    from ssjax.stationary.direct._kernels import by_sums, by_transforms

    return (
        by_transforms(lost_sales, window, rows, task) if window else by_sums(lost_sales, rows, task)
    )


@functools.cache
def _programs(lost_sales: bool) -> Family:
    return family(_kernel, jax.tree.structure(0), lost_sales)


class _Chunk(NamedTuple):
    rows: Any  # a slice, or indexes
    size: int
    window: int  # 0 for sums
    most: int


def _split(rows: np.ndarray, work: np.ndarray, window: int, most: int) -> list[_Chunk]:
    """Chunks of about equal work, and at least one for each core if that is worth a thread."""
    share = np.clip(work.sum() / cores() + 1, _LEVELS_PER_CHUNK / 16, _LEVELS_PER_CHUNK)
    numbers = (np.cumsum(work) - work / 2) // share + np.arange(rows.size) // _ROWS[not window]
    parts = np.split(rows, np.flatnonzero(np.diff(numbers)) + 1)
    return [_Chunk(part, part.size, window, most) for part in parts]


def _plan(needs: np.ndarray, calls: float, ready: set[int]) -> np.ndarray:
    """Each row's window, or 0 for sums."""
    calls /= _HARDER_TO_COMPILE

    def with_sums_below(limit: float) -> tuple[float, np.ndarray]:
        is_large, windows = needs >= limit, np.zeros(needs.size, int)
        if is_large.any():
            windows[is_large] = choose_windows(needs[is_large], 0, calls, ready)
        compiling = (
            len(set(np.unique(windows).tolist()) - ready - {0}) * LEVELS_PER_COMPILATION / calls
        )
        return windows.sum() + np.sum(needs[~is_large] ** 2) / _SMALL + compiling, windows

    limits = (CAPACITY * share for share in (0.12, 0.25, 0.5, 1.0))
    return min(map(with_sums_below, limits), key=lambda plan: plan[0])[1]


class _Run:
    def __init__(self, layout: Layout, lost_sales: bool, is_given: bool, depth: int) -> None:
        self._layout, self._lost_sales, self._task = layout, lost_sales, (is_given, depth)
        self._programs, self._report = _programs(lost_sales), Count(layout.size)
        self.values = np.empty((RESULTS[depth], layout.size))

    def _run(self, chunk: _Chunk, device: Any) -> int:
        inputs = np.empty((len(Row._fields), _ROWS[not chunk.window]))
        for column, values in zip(inputs, self._layout.rows(chunk.rows), strict=True):
            column[: chunk.size] = values
        arguments = inputs, np.array(Task(chunk.size, *self._task, chunk.most), np.int64)
        call = functools.partial(_kernel, self._lost_sales, chunk.window)
        program = self._programs.program(Variant(chunk.window, "loops"), call, arguments, device)
        found = np.asarray(program(*arguments))[: len(self.values), : chunk.size]
        self.values[:, chunk.rows] = found
        return int(np.count_nonzero(found[0] != Status.WINDOW_TOO_SMALL))

    def _needs(self, rows: np.ndarray) -> np.ndarray:
        own = self._layout.rows(rows)
        problem = Problem(Forecast(*own[:3]), *own[3:9], lost_sales=self._lost_sales)
        with np.errstate(all="ignore"):
            if self._task[0]:
                lowest, highest = problem.demand.support(own.lead_time + 1)
                width, walk = own.top - own.low, np.minimum(own.top, highest) - lowest
            else:
                width, walk = widths(problem)
                width = np.minimum(_MARGIN * width, np.maximum(width, MAX_LEVELS))
            return np.broadcast_to(
                np.fmax(np.fmax(width, walk / WALK_PER_LEVEL), _SMALL + 1), rows.shape
            )

    def _chunks(
        self, rows: np.ndarray, needs: np.ndarray, windows: np.ndarray
    ) -> Iterator[list[_Chunk]]:
        for window in np.unique(windows).tolist()[::-1]:
            own = windows == window
            work = np.full(own.sum(), window) if window else needs[own] ** 2 / _SMALL
            yield _split(rows[own], work, window, window or CAPACITY)

    def _finish(self, rows: np.ndarray) -> None:
        status, needs, programs = self.values[0], self._needs(rows), self._programs
        work = float(np.sum(needs, where=needs <= MAX_LEVELS))
        calls, programs.work = expected_calls(programs.work, work), programs.work + work
        while rows.size:
            fits = needs <= MAX_LEVELS
            status[rows[~fits]] = Status.TOO_LARGE
            self._report(rows.size - fits.sum())
            if not (rows := rows[fits]).size:
                return
            windows = _plan(needs := needs[fits], calls, {v.size for v in programs.ready} - {0})
            for done in in_parallel(
                self._run, leading_first([*self._chunks(rows, needs, windows)])
            ):
                self._report(done)
            again = status[rows] == Status.WINDOW_TOO_SMALL
            rows, tried = rows[again], np.where(windows > 0, windows, CAPACITY)[again]
            needs = np.where(tried < MAX_LEVELS, np.minimum(1.5 * tried, MAX_LEVELS), np.inf)

    def complete(self) -> None:
        size = self._layout.size
        turns = -(-size // (_ROWS[True] * cores())) * cores()
        step = max(-(-size // max(turns, 1)), 256)
        chunks = [
            _Chunk(slice(start, start + step), min(step, size - start), 0, _SMALL)
            for start in range(0, size, step)
        ]
        left = size
        for done in in_parallel(self._run, chunks):
            self._report(done)
            left -= done
        if left:
            self._finish(np.flatnonzero(self.values[0] == Status.WINDOW_TOO_SMALL))


def results(layout: Layout, lost_sales: bool, is_given: bool, depth: int) -> np.ndarray:
    """Each of the `RESULTS`, in the shape of the batch."""
    run = _Run(layout, lost_sales, is_given, depth)
    run.complete()
    return layout.restored(run.values)
