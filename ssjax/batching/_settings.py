"""What the owner of a process, such as the command line, may tell the batch runner."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple


class Settings(NamedTuple):
    # Called with the number of items just finished.
    progress: Callable[[int], None] | None = None
    # How many calls are expected to share the cost of compiling a program.
    expected_calls: int = 20
    # Where compiled programs are kept between processes.
    cache: Path | None = None


_CURRENT = contextvars.ContextVar("ssjax_settings", default=Settings())  # noqa: B039


def current() -> Settings:
    return _CURRENT.get()


@contextlib.contextmanager
def configured(**changes: Any) -> Iterator[None]:
    token = _CURRENT.set(current()._replace(**changes))
    try:
        yield
    finally:
        _CURRENT.reset(token)
