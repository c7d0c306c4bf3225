"""A log of item, date and quantity, summed into periods."""

import numpy as np
import polars as pl

from ssjax._log import InputError, Log, listed, quoted
from ssjax.catalog.reading._history import Past, apply_blank_rule, fail_unreadable
from ssjax.catalog.reading._matching import match_columns, missing
from ssjax.catalog.reading._names import HISTORY, headings
from ssjax.catalog.reading._reading import Hints
from ssjax.tables import (
    DAYS,
    TIME_OF_DAY,
    NumberReader,
    Table,
    parse_dates,
    period_label,
    period_numbers,
    read_tables,
    time_unit,
)

MAX_HISTORY_CELLS = 5 * 10**8


class LongHistory:
    """A file of item, date and quantity, summed into periods."""

    def __init__(self, past: Past, hints: Hints, log: Log) -> None:
        if hints.period is None:
            raise InputError("a history of dated lines needs --period, to sum them into periods")
        self._log, self._faults = log, dict[str, str]()
        self._unit: str | None = None  # of the dates, by their header
        numbers = NumberReader(hints.decimal, log)
        lines = pl.concat(
            self._lines(table, numbers, hints.columns, past.blank)
            for table in read_tables(
                past.source, headings(HISTORY, hints.columns), past.layout, log
            )
        )
        labels = lines["date"].drop_nulls().unique().sort().to_list()
        found = parse_dates(labels, hints.date_order, unit=self._unit)
        if not labels:
            raise InputError("the history has no dated lines")
        if not any(found):
            raise InputError(f"the history has no date that can be read, among {listed(labels)}")
        for date in found:
            if (
                date
                and date.unit not in ("day", hints.period)
                and not _divides(date.unit, hints.period)
            ):
                raise InputError(
                    f"the history is by {date.unit}, so --period {hints.period} cannot be used"
                )
        numbered = period_numbers(found, hints.period)
        lines = lines.with_columns(
            period=pl.col("date").replace_strict(
                labels, numbered, default=-1, return_dtype=pl.Int64
            )
        )
        for item, date, row in (
            lines.filter(pl.col("period") < 0).select("item", "date", "row").rows()
        ):
            self._faults.setdefault(item, f"history row {row}: {quoted(date or '')} is not a date")

        known = numbered[numbered >= 0]
        first, self._count = int(known.min()), int(np.ptp(known)) + 1
        self._sums = (
            lines.filter(pl.col("period") >= 0)
            .group_by("item", pl.col("period") - first)
            .agg(pl.col("quantity").sum())
        )
        self._unmatched = set(lines["item"].unique())
        self._item_count = len(self._unmatched)
        ends = [period_label(n, hints.period) for n in (first, first + self._count - 1)]
        log.say(
            f"History: {self._count} {hints.period}s, from {ends[0]} to {ends[1]}. A period "
            "without a line counts as zero."
        )
        if (longest := int(np.diff(np.unique(known)).max(initial=1)) - 1) > max(
            3, self._count // 4
        ):
            log.warn(
                f"No item has a line for {longest} {hints.period}s in a row. Is a date mistyped?"
            )

    def _lines(
        self, table: Table, numbers: NumberReader, asked: dict[str, str], blank: str | None
    ) -> pl.DataFrame:
        asked = dict(asked)
        if "history_item" not in asked and (same := asked.get("item")) in table.frame.columns:
            asked["history_item"] = same
        matched = match_columns(table, HISTORY, asked, self._log)
        if absent := [field for field in HISTORY if field not in matched]:
            raise InputError(f"history: {missing(table, dict.fromkeys(absent, '-'))}")
        column, self._unit = [matched["quantity"]], time_unit(matched["date"])
        cells = numbers.read(table, {"quantity": column})["quantity"]
        fail_unreadable(table, column, cells)
        quantity = apply_blank_rule(table, column, cells, blank, self._log)[:, 0]
        self._log.count(
            "History lines with returns, netted within their period", (quantity < 0).sum()
        )
        items = table.text(matched["history_item"])
        self._log.count("History lines without an item, left out", items.null_count())
        for row, fault in table.faults.items():
            self._faults.setdefault(items[row], f"history {fault}")
        day = table.text(matched["date"]).str.replace(TIME_OF_DAY, "")
        lines = pl.DataFrame({"item": items, "date": day, "quantity": quantity, "row": table.rows})
        return lines.drop_nulls("item")

    def join(self, table: Table, items: pl.Series) -> np.ndarray:
        if items.len() * self._count > MAX_HISTORY_CELLS:
            raise InputError(
                f"{items.len():,} items over {self._count:,} periods is more than "
                f"{MAX_HISTORY_CELLS:,} cells: use a longer --period, or check the dates"
            )
        joined = items.to_frame("item").with_row_index("row").join(self._sums, on="item")
        history = np.zeros((items.len(), self._count))
        history[joined["row"].to_numpy(), joined["period"].to_numpy()] = joined[
            "quantity"
        ].to_numpy()
        table.fail(
            items.is_null().to_numpy(), lambda row: f"row {table.rows[row]} has no item code"
        )
        faulty = items.is_in([item for item in self._faults if item]).fill_null(False)
        table.fail(faulty.to_numpy(), lambda row: self._faults[items[row]])
        self._unmatched -= set(items)
        if table.is_whole and items.len() and len(self._unmatched) == self._item_count:
            raise InputError(
                f"no item code of the history ({listed(sorted(self._unmatched), 3)}) is among the "
                f"catalog's ({listed(items, 3)})"
            )
        self._log.count("Items without a line of history", items.len() - joined["row"].n_unique())
        return history

    def close(self) -> None:
        if self._unmatched:
            self._log.warn(
                f"The history has items that the catalog lacks: {listed(sorted(self._unmatched))}."
            )


def _divides(unit: str, period: str) -> bool:
    return unit != "week" and DAYS[unit] < DAYS[period]
