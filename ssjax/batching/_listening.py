"""Who hears of a long call: the command's progress bar, or `ssjax.progress`."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Protocol, SupportsInt


class Listener(Protocol):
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
