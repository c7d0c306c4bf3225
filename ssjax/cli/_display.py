"""Tables and progress for a terminal."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

import polars as pl

from ssjax.cli._messages import printable

SHOWN_ROWS = 40
_PATIENCE = 1.0  # seconds before a progress bar appears


def _cell(name: str, value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        if name.endswith(("_rate", "_chance")):
            return f"{value:.1%}"
        return f"{value:,.2f}" if abs(value) >= 1 or value == 0 else f"{value:.3g}"
    return printable(str(value))


def print_table(frame: pl.DataFrame) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for column in frame:
        title = Text(printable(column.name.replace("_", " ")))
        table.add_column(
            title, justify="right" if column.dtype.is_numeric() else "left", overflow="fold"
        )
    for row in frame.iter_rows(named=True):
        table.add_row(*(Text(_cell(name, value)) for name, value in row.items()))
    Console(width=None if sys.stdout.isatty() else 250).print(table)


class ProgressBar:
    """Appears on standard error if that is a terminal, once a run has lasted a while."""

    def __init__(self) -> None:
        self._started, self._total, self._done = time.monotonic(), 0, 0
        self._bar: Any = None
        self._lock = threading.Lock()

    def _show(self, activity: str) -> None:
        with self._lock:
            if self._bar is None:
                from rich.console import Console
                from rich.progress import Progress

                self._bar = Progress(
                    console=Console(stderr=True), transient=True, redirect_stdout=False
                )
                self._bar.add_task(activity, total=None)
                self._bar.start()
            # A search solves its rows many times, and then only that it goes on can be shown.
            self._bar.tasks[0].total = self._total if 0 < self._done <= self._total else None
            self._bar.update(0, description=activity, completed=self._done)

    def expect_rows(self, count: int) -> None:
        self._total += count

    def expect(self, count: int) -> None:
        """The rows of the file are counted instead, as they are read."""

    def advance(self, count: int) -> None:
        self._done += count
        if sys.stderr.isatty() and time.monotonic() - self._started > _PATIENCE:
            self._show("Solving")

    def compiling(self) -> None:
        if sys.stderr.isatty():
            self._show("Compiling")

    @contextlib.contextmanager
    def showing(self) -> Iterator[None]:
        try:
            yield
        finally:
            if self._bar is not None:
                self._bar.stop()
