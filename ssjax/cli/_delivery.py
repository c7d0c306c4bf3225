"""Sends a command's answers to a file, a pipe or a terminal, and sums them up."""

import contextlib
import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import polars as pl

from ssjax._status import Status
from ssjax.batching import configured
from ssjax.catalog._results import Answer
from ssjax.catalog._writing import has_types, write_delimited, write_file
from ssjax.cli._display import SHOWN_ROWS, ProgressBar, print_table
from ssjax.cli._messages import tell

_NOTES_SHOWN = 5
_SOLVED = (Status.SOLVED.label, Status.NO_DEMAND.label)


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


class Tally:
    """Counts statuses as answers pass by."""

    def __init__(self) -> None:
        self.statuses: Counter[str] = Counter()
        self._notes: list[str] = []

    def add(self, answer: Answer) -> None:
        added = answer.added
        self.statuses.update(dict(added["status"].value_counts(sort=True).rows()))
        for row in added["note"].is_not_null().arg_true()[: _NOTES_SHOWN - len(self._notes)]:
            self._notes.append(f"{answer.name(row)}: {added['note'][row]}")

    @property
    def failed(self) -> int:
        return self.statuses.total() - sum(self.statuses[label] for label in _SOLVED)

    def report(self) -> int:
        """Print the summary, and return the exit status."""
        total = self.statuses.total()
        others = [f"{n:,} {label}" for label, n in self.statuses.items() if label != _SOLVED[0]]
        tell(
            f"Solved {total - self.failed:,} of {total:,} rows"
            + (f" ({', '.join(others)})." if others else ".")
        )
        for note in self._notes:
            tell(f"  {note}")
        if self.failed > len(self._notes):
            tell(f"  The note column explains the other {self.failed - len(self._notes):,}.")
        return int(self.failed > 0)


def deliver(
    answers: Iterable[Answer], output: Path | None, tally: Tally, shown: Sequence[str]
) -> pl.DataFrame | None:
    """Write the answers. For a terminal, return the columns `shown` of the first rows instead."""
    preview = []

    def frames() -> Iterator[pl.DataFrame]:
        for answer in answers:
            tally.add(answer)
            frame = answer.frame(has_types(output))
            names = [answer.kept[answer.item]] if answer.item else []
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


def conclude(preview: pl.DataFrame | None, output: Path | None, tally: Tally) -> int:
    if preview is not None:
        print_table(preview)
        tell("This is an excerpt. Add -o FILE for every row and column.")
    if output:
        tell(f"Wrote {output}.")
    return tally.report()
