"""A line on standard error that counts the items of long calls."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

from ssjax._caller import listening

_REFRESH = 0.2  # seconds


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
