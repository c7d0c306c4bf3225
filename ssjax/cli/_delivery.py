"""Sends a command's answers to a file, a pipe or a terminal, and sums them up."""

import contextlib
import functools
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import polars as pl

from ssjax.batching import configured
from ssjax.catalog import Answer, Watch
from ssjax.cli._display import SHOWN_ROWS, ProgressBar, print_table
from ssjax.cli._messages import tell
from ssjax.report import Summary
from ssjax.tables import check_height, has_row_limit, has_types, write_delimited, write_file


def cache_folder() -> Path | None:
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))
    if not base.is_absolute():
        base = Path(os.path.expanduser("~"), ".cache")
    return base / "ssjax" if base.is_absolute() else None


@contextlib.contextmanager
def one_run() -> Iterator[ProgressBar]:
    """The settings for a process that solves one catalog and exits."""
    bar = ProgressBar()
    with bar.showing(), configured(progress=bar.advance, expected_calls=1, cache=cache_folder()):
        yield bar


def watching(bar: ProgressBar, output: Path | None) -> Watch:
    """Shows progress, and refuses before solving a result that its file could not hold."""
    return Watch(
        bar.expect, functools.partial(check_height, output) if has_row_limit(output) else None
    )


def deliver(
    answers: Iterable[Answer], output: Path | None, summary: Summary, shown: Sequence[str]
) -> pl.DataFrame | None:
    """Write the answers. For a terminal, return the columns `shown` of the first rows instead."""
    preview = []

    def frames() -> Iterator[pl.DataFrame]:
        for answer in answers:
            summary.add(answer)
            frame = answer.frame(has_types(output))
            names = [answer.kept[name] for name in answer.keys.values()]
            names += [name for name in shown if name in frame.columns and name not in names]
            preview.append(frame[names].head(SHOWN_ROWS))
            yield frame

    if output:
        write_file(frames(), output)
    elif sys.stdout.isatty():
        for _ in frames():
            pass
        return preview[0]
    else:
        write_delimited(frames(), sys.stdout.buffer, guard=False)
        sys.stdout.buffer.flush()
    return None


def conclude(preview: pl.DataFrame | None, output: Path | None, summary: Summary) -> int:
    """Print the summary, and return the exit status."""
    if preview is not None:
        print_table(preview)
        tell("This is an excerpt. Add -o FILE for every row and column.")
    if output:
        tell(f"Wrote {output}.")
    for line in summary.lines():
        tell(line)
    return int(summary.failed > 0)
