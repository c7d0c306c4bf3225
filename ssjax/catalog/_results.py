"""The columns that a run adds, and how they sit beside the user's own."""

import dataclasses
import re
from collections.abc import Iterable

import numpy as np
import polars as pl

from ssjax._columns import MEASURES, POLICY
from ssjax._log import Log, quoted
from ssjax._status import Status
from ssjax.batching import Outcome
from ssjax.catalog.reading import STATUSES
from ssjax.tables import Table


class Results:
    """Gathers answers, group by group, into columns for all of a table's rows."""

    def __init__(self, table: Table, names: Iterable[str]) -> None:
        self.table = table
        self.values = {name: np.full(table.frame.height, np.nan) for name in names}
        self.status = np.full(table.frame.height, Status.INVALID.value)

    def record(self, rows: np.ndarray, outcome: Outcome) -> None:
        """Keep the statuses of these rows, and a note for each that failed."""
        self.status[rows] = outcome.result.status
        failed = np.flatnonzero(outcome.result.status > Status.NO_DEMAND)
        for row, note in zip(rows[failed].tolist(), outcome.notes(failed), strict=True):
            self.table.faults[row] = re.sub(
                "^fill_rate", "target_fill_rate", note.replace("demand.", "demand_")
            )

    def record_priced(self, rows: np.ndarray, outcome: Outcome) -> None:
        """`record` for policies that come with their measures, and keep those too."""
        self.record(rows, outcome)
        self.store(rows, outcome.result.solution, [*POLICY, "cost"])
        self.store(rows, outcome.result.evaluation, MEASURES)

    def store(self, rows: np.ndarray, record: object, names: Iterable[str]) -> None:
        for name in names:
            self.values[name][rows] = getattr(record, name)

    def columns(self, whole: Iterable[str] = POLICY) -> dict[str, pl.Series]:
        failed = self.status > Status.NO_DEMAND
        columns = {
            name: pl.Series(np.where(failed, np.nan, values), nan_to_null=True)
            for name, values in self.values.items()
        }
        columns |= {name: columns[name].cast(pl.Int64) for name in whole if name in columns}
        notes = pl.Series([None], dtype=pl.String).new_from_index(0, self.status.size)
        if faults := dict(sorted(self.table.faults.items())):
            notes = notes.scatter(list(faults), list(faults.values()))
        return columns | {"status": pl.Series(STATUSES).gather(self.status), "note": notes}


@dataclasses.dataclass
class Answer:
    """A part of the input, and the columns to add to it."""

    table: Table
    added: pl.DataFrame
    kept: dict[str, str]  # the output name of each input column that stays
    item: str | None  # the input column of item codes
    date: str | None = None  # and of periods, in a plan
    # For each row, what totals need and the output may not show.
    demand: np.ndarray | None = None
    purchase_cost: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        table: Table,
        added: dict[str, pl.Series],
        earlier: list[str],
        item: str | None,
        log: Log,
    ) -> "Answer":
        kept = {name: name for name in table.frame.columns if name not in earlier}
        for name in kept.keys() & added.keys():
            while kept[name] in added or kept[name] in table.frame.columns:
                kept[name] = f"input_{kept[name]}"
        for name, new in kept.items():
            if new != name:
                log.say(f"The file's own column {quoted(name)} is kept as {quoted(new)}.")
        if earlier:
            log.say("The results of an earlier run are replaced.")
        return cls(table, pl.DataFrame(added), kept, item)

    def name(self, row: int, limit: int | None = 60) -> str:
        """What to call a row in a message or, without a `limit`, in a table."""
        code = self.table.frame[self.item][row] if self.item else None
        if code is None:
            return f"Row {self.table.rows[row]}"
        return f"Item {quoted(code, limit)}" if limit else str(code)

    def frame(self, typed: bool = True) -> pl.DataFrame:
        """Everything to write. If `typed`, text that was read as numbers becomes numbers."""
        parsed = self.table.parsed if typed else {}
        own = {new: parsed.get(old, self.table.frame[old]) for old, new in self.kept.items()}
        return pl.DataFrame(own | self.added.to_dict())
