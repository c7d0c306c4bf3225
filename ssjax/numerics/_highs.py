"""Calls HiGHS so that Ctrl-C stops it.

Python cannot interrupt compiled code. HiGHS has callbacks for the purpose, but goes many seconds
without calling them, in presolve and at the root of a search. So a program gets only a moment in
this process. One that needs longer starts again in a process of its own, which can be killed.
"""

import atexit
import contextlib
import functools
import math
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from ssjax._caller import INTERRUPTED

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_Call: TypeAlias = Callable[[], "OptimizeResult"]

_MOMENT_SECONDS = 0.3
_FEW_ENTRIES = 30_000  # with more in its matrix, HiGHS may overrun that moment by far
_POLL_SECONDS = 0.05
_IDLE_SECONDS = 5.0  # a process takes a second to start, so it waits this long for the next item


def _stop_if_interrupted() -> None:
    if (event := INTERRUPTED.get()) is not None and event.is_set():
        raise KeyboardInterrupt


class _Process:
    """A Python that runs one call at a time."""

    def __init__(self) -> None:
        # Not `multiprocessing`: a fork can hang beside JAX's threads, and a spawn runs the user's
        # script again. -P keeps the script's neighbours from hiding modules of the same name.
        self._child = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("_highs_process.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        assert self._child.stdin and self._child.stdout
        self._calls, self._results = self._child.stdin, self._child.stdout
        pickle.dump(sys.path, self._calls)
        self._retirement: threading.Timer | None = None

    def run(self, call: _Call) -> "OptimizeResult | None":
        """The call's result, or None if the process ended without one."""
        results: list[OptimizeResult] = []
        is_done = threading.Event()

        def exchange() -> None:
            try:
                with contextlib.suppress(OSError, EOFError, ValueError, pickle.PickleError):
                    pickle.dump(call, self._calls)
                    self._calls.flush()
                    results.append(pickle.load(self._results))
            finally:
                is_done.set()

        if self._retirement:
            self._retirement.cancel()
        try:
            # Pipes block, so another thread uses them while this one watches for an interrupt.
            threading.Thread(target=exchange, daemon=True).start()
            while not is_done.wait(_POLL_SECONDS):
                _stop_if_interrupted()
        finally:
            if not results:
                self.close()
        if not results:
            return None
        self._retirement = threading.Timer(_IDLE_SECONDS, self.retire)
        self._retirement.daemon = True
        self._retirement.start()
        _IDLE.append(self)
        return results[0]

    def retire(self) -> None:
        with contextlib.suppress(ValueError):  # another call has just taken it
            _IDLE.remove(self)
            self.close()

    def close(self) -> None:
        self._child.kill()
        self._child.wait()
        for pipe in (self._calls, self._results):
            with contextlib.suppress(OSError):
                pipe.close()


# Threads share this without a lock, since each step on a list is atomic.
_IDLE: list[_Process] = []
if hasattr(os, "register_at_fork"):  # pragma: no branch (only Windows has none)
    os.register_at_fork(after_in_child=_IDLE.clear)


@atexit.register
def _retire_all() -> None:
    for process in _IDLE.copy():
        process.retire()


def _in_another_process(call: _Call) -> "OptimizeResult | None":
    with contextlib.suppress(IndexError):
        return _IDLE.pop().run(call)
    if not sys.executable or getattr(sys, "frozen", False):  # there is no Python to start
        return None
    try:
        process = _Process()
    except OSError:
        return None
    return process.run(call)


def run_highs(
    solver: Callable[..., "OptimizeResult"],
    options: Mapping[str, float],
    entries: int,
    *,
    is_apart: bool = False,
) -> "OptimizeResult":
    """`solver(options=options)`, which raises KeyboardInterrupt soon after an interrupt.

    Args:
        solver: SciPy's `milp` or `linprog`, with its other arguments bound by `functools.partial`.
        options: For HiGHS.
        entries: How many the program's matrix has.
        is_apart: Whether to go straight to another process, where SciPy's warnings are not shown.
    """
    _stop_if_interrupted()
    if entries <= _FEW_ENTRIES and not is_apart:
        limit, start = options.get("time_limit", math.inf), time.monotonic()
        found = solver(options={**options, "time_limit": min(limit, _MOMENT_SECONDS)})
        if found.success or min(limit, time.monotonic() - start) < _MOMENT_SECONDS:
            return found
        _stop_if_interrupted()
    call = functools.partial(solver, options=dict(options))
    if (found := _in_another_process(call)) is not None:
        return found
    # An answer that cannot be interrupted is better than none, and any error is then seen here.
    _stop_if_interrupted()
    return call()
