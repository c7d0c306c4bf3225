"""Whoever waits for a long call: they may hear of its progress, and may interrupt it."""

import contextlib
import contextvars
import threading
from collections.abc import Iterator
from typing import Protocol, SupportsInt

# How work on another thread learns of Ctrl-C, which Python raises only on the main one.
INTERRUPTED = contextvars.ContextVar[threading.Event | None]("ssjax_interrupted", default=None)


class Listener(Protocol):
    """The command's progress bar, or `ssjax.progress`."""

    def expect(self, count: int) -> None:
        """A batch of this many items begins."""

    def advance(self, count: int) -> None:
        """This many more are done."""

    def compiling(self) -> None:
        """A compilation has gone on for a while. This comes from another thread."""


_LISTENER = contextvars.ContextVar[Listener | None]("ssjax_listener", default=None)


def listener() -> Listener | None:
    return _LISTENER.get()


@contextlib.contextmanager
def listening(own: Listener | None) -> Iterator[None]:
    token = _LISTENER.set(own)
    try:
        yield
    finally:
        _LISTENER.reset(token)


class Count:
    """Tells any listener of one batch."""

    def __init__(self, size: int) -> None:
        self._listener = listener()
        if self._listener:
            self._listener.expect(size)

    def __call__(self, done: SupportsInt) -> None:
        if self._listener:
            self._listener.advance(int(done))
