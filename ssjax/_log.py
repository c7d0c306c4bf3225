"""What a run has to tell its user."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator


class InputError(ValueError):
    """The file or the call is unusable as a whole."""


class Log:
    """Collects facts, warnings, counts and doubts, each said once for all of a file's parts."""

    def __init__(self, emit: Callable[[str, bool], None] | None = None) -> None:
        self._emit = emit
        self._emitted = 0
        self.lines: dict[str, bool] = {}  # whether each is a warning
        self.counts: Counter[str] = Counter()
        self.doubts: list[str] = []

    def say(self, text: str) -> None:
        self.lines.setdefault(text, False)

    def warn(self, text: str) -> None:
        self.lines.setdefault(text, True)

    def doubt(self, text: str) -> None:
        """Note a reading that could be wrong, and would then change a policy.

        `text` names the column, the readings and the flag for each. Reading goes on with a guess,
        so that all doubts are found, but `flush` lets nothing be solved.
        """
        if text not in self.doubts:
            self.doubts.append(text)

    def asks_for(self, words: str) -> bool:
        """Whether a doubt has these words, so that those which follow from it can be left out."""
        return any(words in doubt for doubt in self.doubts)

    def refusal(self, *causes: str) -> InputError:
        """One error for all the doubts so far, and for any causes that ended the reading."""
        causes = (*self.doubts, *causes)
        if len(causes) == 1:
            return InputError(causes[0])
        numbered = " ".join(f"({n}) {text.rstrip('.')}." for n, text in enumerate(causes, start=1))
        return InputError(f"{len(causes)} things to settle: {numbered}")

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Adds the doubts so far to any error, so that the user hears of all at once."""
        try:
            yield
        except InputError as error:
            raise self.refusal(str(error)) from None

    def count(self, what: str, number: int) -> None:
        if number:
            self.counts[what] += int(number)

    def merge(self, other: "Log") -> None:
        self.lines |= other.lines
        self.counts += other.counts
        self.flush()

    def flush(self) -> None:
        """Pass on what is new. Lines wait for this, so that a refused file gets only its error."""
        if self.doubts:
            raise self.refusal()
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
