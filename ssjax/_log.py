"""What a run has to tell its user."""

from collections import Counter
from collections.abc import Callable, Iterable


class InputError(ValueError):
    """The file or the call is unusable as a whole."""


class Log:
    """Collects facts, warnings and counts, each said once however many parts a file has."""

    def __init__(self, emit: Callable[[str, bool], None] | None = None) -> None:
        self._emit = emit
        self._emitted = 0
        self.lines: dict[str, bool] = {}  # whether each is a warning
        self.counts: Counter[str] = Counter()

    def say(self, text: str) -> None:
        self.lines.setdefault(text, False)

    def warn(self, text: str) -> None:
        self.lines.setdefault(text, True)

    def count(self, what: str, number: int) -> None:
        if number:
            self.counts[what] += int(number)

    def merge(self, other: "Log") -> None:
        self.lines |= other.lines
        self.counts += other.counts
        self.flush()

    def flush(self) -> None:
        """Pass on what is new. Lines wait for this, so that a refused file gets only its error."""
        for text, is_warning in list(self.lines.items())[self._emitted :]:
            if self._emit:
                self._emit(text, is_warning)
        self._emitted = len(self.lines)

    def close(self) -> None:
        for what, number in self.counts.items():
            self.say(f"{what}: {number:,}.")
        self.counts.clear()
        self.flush()


def quoted(text: object, limit: int = 60) -> str:
    """A user's text, fit for a one-line message."""
    text = str(text)
    return repr(text if len(text) <= limit else text[: limit - 3] + "...")


def listed(texts: Iterable[object], limit: int = 5) -> str:
    texts = list(texts)
    shown = ", ".join(map(quoted, texts[:limit]))
    return shown if len(texts) <= limit else f"{shown} and {len(texts) - limit:,} more"


def flag(field: str) -> str:
    return "--" + field.replace("_", "-")
