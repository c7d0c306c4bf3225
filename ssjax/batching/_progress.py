"""Lines on standard error, so that a long wait is never silent."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

from ssjax.batching import _disk_cache
from ssjax.batching._listening import listener, listening

PATIENCE = 1.5  # seconds before anything is said
_REFRESH = 0.2
_QUIET_SPELL = 30.0  # seconds after a notice, in which compiling goes on without another
_last_notice = -float("inf")
_SPELL = [0.0, -float("inf")]  # when compiling last began and ended


def _is_watched() -> bool:
    with contextlib.suppress(AttributeError, ValueError):  # there may be no stream, or a closed one
        return "ipykernel" in sys.modules or sys.stderr.isatty()
    return False


def _give_notice() -> None:
    global _last_notice
    if time.monotonic() - _last_notice >= _QUIET_SPELL:
        _last_notice = time.monotonic()
        later = ", and keeps the result for later runs" * bool(_disk_cache.folder())
        print(f"ssjax is compiling{later}.", file=sys.stderr, flush=True)


@contextlib.contextmanager
def announced() -> Iterator[None]:
    """Around a compilation. Several short ones in a row count as one."""
    own, now = listener(), time.monotonic()
    if now - _SPELL[1] > PATIENCE:
        _SPELL[0] = now
    _SPELL[1] = float("inf")
    timer = threading.Timer(_SPELL[0] + PATIENCE - now, own.compiling if own else _give_notice)
    timer.daemon = True
    if own or _is_watched():
        timer.start()
    try:
        yield
    finally:
        timer.cancel()
        _SPELL[1] = time.monotonic()


class _Line:
    """One line that is written over, which terminals and notebooks both do for a return."""

    def __init__(self) -> None:
        self._started = self._shown = time.monotonic()
        self._total = self._done = self._width = 0
        self._lock = threading.Lock()

    def _show(self, state: str = "") -> None:
        self._shown = time.monotonic()
        text = (
            f"ssjax: {self._done:,} of {self._total:,} items, {self._shown - self._started:.0f} s"
        )
        self._width = max(self._width, len(text + state))
        print(f"\r{text + state:<{self._width}}", end="", file=sys.stderr, flush=True)

    def expect(self, count: int) -> None:
        with self._lock:
            self._total += count

    def advance(self, count: int) -> None:
        with self._lock:
            self._done += count
            if time.monotonic() - self._shown >= _REFRESH:
                self._show()

    def compiling(self) -> None:
        with self._lock:
            self._show(", compiling")

    def close(self) -> None:
        if self._total:
            self._show()
            print(file=sys.stderr)


@contextlib.contextmanager
def progress() -> Iterator[None]:
    """Shows how far the calls within it have come, on standard error.

    A search that solves its items several times counts them each time. Calls with a `window` are
    one piece of work for JAX, and are not counted.

    Returns:
        A context manager.

    Examples:
        >>> import ssjax
        >>> with ssjax.progress():
        ...     best = ssjax.solve(ssjax.Problem(ssjax.Poisson([6.0, 21.0]), 1.0, 9.0, 64.0))
    """
    with contextlib.closing(_Line()) as line, listening(line):
        yield
