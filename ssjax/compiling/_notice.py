"""A line on standard error, so that a long compilation is never silent."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

from ssjax._caller import listener
from ssjax.compiling import _disk_cache

PATIENCE = 1.5  # seconds before anything is said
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
