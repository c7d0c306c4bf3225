"""What is kept of a run's answers once they are written."""

from collections import Counter
from collections.abc import Iterator

from ssjax._status import Status
from ssjax.catalog import Answer
from ssjax.report._totals import Totals

_NOTES_SHOWN = 5
_SOLVED = (Status.SOLVED.label, Status.NO_DEMAND.label)


class Summary:
    def __init__(self, with_report: bool = False) -> None:
        self.totals, self.report = Totals(), None
        if with_report:
            from ssjax.report._report import Report

            self.report = Report()
        self._statuses, self._notes = Counter[str](), list[str]()

    def add(self, answer: Answer) -> None:
        added = answer.added
        self._statuses.update(dict(added["status"].value_counts(sort=True).rows()))
        for row in added["note"].is_not_null().arg_true()[: _NOTES_SHOWN - len(self._notes)]:
            self._notes.append(f"{answer.name(row)}: {added['note'][row]}")
        self.totals.add(answer)
        if self.report:
            self.report.add(answer)

    def merge(self, other: "Summary") -> None:
        self._statuses.update(other._statuses)
        self._notes = (self._notes + other._notes)[:_NOTES_SHOWN]
        self.totals.merge(other.totals)
        if self.report and other.report:
            self.report.merge(other.report)

    @property
    def failed(self) -> int:
        return self._statuses.total() - sum(self._statuses[label] for label in _SOLVED)

    def lines(self) -> Iterator[str]:
        total = self._statuses.total()
        others = [f"{n:,} {label}" for label, n in self._statuses.items() if label != _SOLVED[0]]
        kinds = f" ({', '.join(others)})" if others else ""
        yield f"Solved {total - self.failed:,} of {total:,} rows{kinds}."
        yield from (f"  {note}" for note in dict.fromkeys(self._notes))
        if self.failed > len(self._notes):
            yield f"  The note column explains the other {self.failed - len(self._notes):,}."
