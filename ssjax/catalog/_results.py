"""The columns that a run adds, and how they sit beside the user's own."""

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from ssjax._columns import MEASURES, POLICY
from ssjax._log import Log, quoted
from ssjax._status import Status
from ssjax.catalog.reading import MIN_MAX, STATUSES, Quantities, in_users_terms
from ssjax.tables import Table, extended, frame_like

if TYPE_CHECKING:  # orders are worked out from solved policies without JAX
    from ssjax.batching import Outcome
    from ssjax.catalog._items import Items

_KEYS: tuple[str, ...] = ("item", "location", "date")


class Results:
    """Gathers answers, group by group, into columns for all of a table's rows."""

    def __init__(self, given: Quantities, names: Iterable[str]) -> None:
        self._given, self.table = given, (table := given.table)
        self.values = {name: np.full(table.frame.height, np.nan) for name in names}
        self.is_simulated = np.zeros(table.frame.height, bool)
        self.order_share = np.zeros(table.frame.height)  # of a shared order, within each cost
        self.status = np.full(table.frame.height, Status.INVALID.value)

    def record(self, rows: np.ndarray, outcome: "Outcome") -> None:
        """Keep the statuses of these rows, and a note for each that failed.

        A plan has a row for each item and period, on two axes.
        """
        rows = rows.reshape(len(rows), -1) if rows.size else rows.reshape(0, 1)
        self.status[rows] = outcome.result.status[:, None]
        failed = np.flatnonzero(outcome.result.status > Status.NO_DEMAND)
        for own, note in zip(rows[failed], outcome.notes(failed), strict=True):
            self.table.faults |= dict.fromkeys(own.tolist(), in_users_terms(note, self._given, own))

    def record_priced(self, rows: np.ndarray, outcome: "Outcome") -> None:
        """`record` for policies that come with their measures, and keep those too."""
        self.record(rows, outcome)
        self.store(rows, outcome.result.solution, [*POLICY, "cost"])
        self.store(rows, outcome.result.evaluation, MEASURES)

    def record_searched(self, rows: np.ndarray, outcome: "Outcome") -> None:
        """The same for policies under lost sales, whose measures may be simulated."""
        self.record(rows, outcome)
        self.values["mean_backlog"][rows] = 0.0
        self.store(rows, outcome.result, self.values.keys() & vars(outcome.result).keys())
        self.is_simulated[rows] = ~outcome.result.is_exact

    def store(self, rows: np.ndarray, record: object, names: Iterable[str]) -> None:
        for name in names:
            self.values[name][rows] = getattr(record, name)

    def columns(
        self, whole: Iterable[str] = POLICY, with_pricing: bool = False
    ) -> dict[str, pl.Series]:
        failed = self.status > Status.NO_DEMAND
        columns = {
            name: pl.Series(np.where(failed, np.nan, values), nan_to_null=True)
            for name, values in self.values.items()
        }
        whole = (*whole, "review_interval", "order_multiple", *MIN_MAX)
        columns |= {n: columns[n].cast(pl.Int64, strict=False) for n in whole if n in columns}
        columns |= {n: columns[n].cast(pl.Boolean) for n in ("is_ss", "is_kept") if n in columns}
        if with_pricing:
            columns["pricing"] = pl.Series(["exact", "simulated", None]).gather(
                np.where(failed, 2, self.is_simulated)
            )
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
    keys: dict[str, str]  # the input columns of the item, the location and a plan's period
    has_own_rows: bool = True  # each is one of the input's, and not made from a log
    # For each row, what totals need and the output may not show.
    demand: np.ndarray | None = None
    purchase_cost: np.ndarray | None = None
    items: "Items | None" = None  # what was solved
    current: tuple[np.ndarray, np.ndarray] | None = None  # the planner's own s and S, or NaN
    suppliers: pl.Series | None = None

    @classmethod
    def of(cls, given: Quantities, added: dict[str, pl.Series], log: Log) -> "Answer":
        table, earlier = given.table, given.reading.earlier
        kept = {name: name for name in table.frame.columns if name not in earlier}
        if POLICY[0] in earlier:
            log.say("The results of an earlier run are replaced.")
        if rate := given.reading.rate_by_its_signs:
            table.keep_percent_signs(rate)
        keys = {field: given.matched[field] for field in _KEYS if field in given.matched}
        return cls(table, pl.DataFrame(), kept, keys).with_columns(added, log)

    @classmethod
    def of_items(cls, items: "Items", added: dict[str, pl.Series], log: Log) -> "Answer":
        return dataclasses.replace(
            cls.of(items.given, items.demand_columns(log) | added, log),
            demand=items.mean,
            purchase_cost=items.costs["purchase_cost"],
            has_own_rows=items.part.has_own_rows,
            items=items,
            current=items.current,
            suppliers=supply.names if (supply := items.part.supply) else None,
        )

    def with_columns(self, added: dict[str, pl.Series], log: Log) -> "Answer":
        """With these added columns in place of any others. The user's own make way for them."""
        kept = dict(self.kept)
        for name in (name for name, shown in self.kept.items() if shown in added):
            while kept[name] in added or kept[name] in self.table.frame.columns:
                kept[name] = f"input_{kept[name]}"
            log.say(f"The file's own column {quoted(name)} is kept as {quoted(kept[name])}.")
        return dataclasses.replace(self, added=pl.DataFrame(added), kept=kept)

    def name(self, row: int, limit: int | None = 60) -> str:
        """What to call a row in a message or, without a `limit`, in a table."""
        code, place = (
            self.table.frame[self.keys[field]][row] if field in self.keys else None
            for field in ("item", "location")
        )
        if code is None:
            return f"Row {self.table.rows[row]}"
        names = [quoted(x, limit) if limit else str(x) for x in (code, place) if x is not None]
        return "Item " * bool(limit) + " at ".join(names)

    def as_table_like(self, source: Any) -> Any:
        """The result for a caller's own table, which keeps its types and index if it can."""
        if not self.has_own_rows:
            return frame_like(self.frame(), source)
        return extended(source, self.kept, self.added, self.table.rows - 1)

    def frame(self, typed: bool = True) -> pl.DataFrame:
        """Everything to write. If `typed`, text that was read as numbers becomes numbers."""
        parsed = self.table.parsed if typed else {}
        own = {new: parsed.get(old, self.table.frame[old]) for old, new in self.kept.items()}
        return pl.DataFrame(own | self.added.to_dict())
