"""A file of past orders, whose dates give each item's lead time and its spread."""

from typing import NamedTuple, Self

import numpy as np
import polars as pl

from ssjax._log import InputError, Log, listed, quoted
from ssjax.catalog.reading._hints import Hints, confirm_flag
from ssjax.catalog.reading._history import dates_in
from ssjax.catalog.reading._keys import as_matched, doubt_spellings, keys_of, named
from ssjax.catalog.reading._matching import ask_which
from ssjax.catalog.reading._sample import Sample
from ssjax.catalog.reading.lines._columns import asked, key_columns
from ssjax.catalog.reading.vocabulary import kinds
from ssjax.tables import Table

ORDER_DATES = {"order_date": kinds.is_date_of_order, "receipt_date": kinds.is_date_of_receipt}
_LONGEST_USUAL = 330  # days, short of the year that a slip in a date adds
_BORROWED = 2  # orders' worth of the whole file's spread, added to each item's own


def _date_column(sample: Sample, field: str, hints: Hints, log: Log) -> str:
    if chosen := asked(sample, hints, field):
        return chosen
    dated = [n for n in sample.names if sample.is_dated(n) or kinds.is_named_a_date(n)]
    if not (names := list(filter(ORDER_DATES[field], dated))):
        raise InputError(
            f"--past-orders has no column for {field}: add --column {field}=HEADER. "
            f"{sample.table.headers()}"
        )
    if len(names) > 1:
        ask_which(field, names, log)
    return names[0]


def _is_void(table: Table, sample: Sample) -> np.ndarray:
    is_void = np.zeros(table.frame.height, bool)
    for name in filter(kinds.is_status, sample.names):
        words = list(filter(kinds.is_cancelled, sample.values(name)[:100]))
        is_void |= table.text(name).is_in(words).fill_null(False).to_numpy()
    return is_void


def _days_taken(table: Table, hints: Hints, log: Log) -> np.ndarray:
    """Of each order, and NaN where it is still open or its dates are unusable."""
    sample = Sample(table)
    names = [_date_column(sample, field, hints, log) for field in ORDER_DATES]
    both = pl.concat([table.text(name).alias("") for name in names])  # read in one order of parts
    ordered, received = np.split(dates_in(both, " or ".join(names), hints.dates, log), 2)
    days, is_open = received - ordered, table.text(names[1]).is_null().to_numpy()
    is_void = _is_void(table, sample)
    wrong = ~(days >= 0) & ~is_open & ~is_void
    usual = np.median(days[days >= 0]) if (days >= 0).any() else 0.0
    if (is_odd := (days > max(_LONGEST_USUAL, 10 * usual)) & ~is_void).any():
        if not hints.confirms(names[1]):
            log.doubt(
                f"the past order in row {table.rows[is_odd][0]} took {days[is_odd][0]:,.0f} days, "
                f"where {usual:,.0f} is usual: mend its dates, or add {confirm_flag(names[1])} to "
                "leave such orders out"
            )
        wrong |= is_odd
    if (wrong & ~is_odd).sum() > max(1, wrong.size / 20) and not hints.confirms(names[1]):
        log.doubt(
            f"{wrong.sum():,} past orders have no dates that can be read, or were received before "
            f"they were placed, the first in row {table.rows[wrong][0]}: mend columns "
            f"{listed(names)}, or add {confirm_flag(names[1])} to leave those orders out"
        )
    log.count("Past orders that are still open, left out", is_open.sum())
    log.count("Past orders that were cancelled, left out", is_void.sum())
    log.count("Past orders with unusable dates, left out", wrong.sum())
    log.say(
        f"Lead times are the days from {quoted(names[0])} to {quoted(names[1])} in past orders."
    )
    return np.where(wrong | is_void, np.nan, days)


class PastOrders(NamedTuple):
    days: pl.DataFrame  # the mean and sd of each key
    fields: tuple[str, ...]  # that make a key
    match_codes: str | None

    @classmethod
    def of(
        cls, table: Table, columns: dict[str, str], hints: Hints, match_codes: str | None, log: Log
    ) -> Self:
        keyed = key_columns(Sample(table), columns, "--past-orders")
        keys = keys_of(table, keyed)
        assert keys is not None
        days = pl.Series(_days_taken(table, hints, log), nan_to_null=True)
        orders = pl.DataFrame({"key": as_matched(keys, match_codes), "days": days}).drop_nulls()
        if orders.is_empty():
            raise InputError("--past-orders has no order with an item code and both its dates")
        own = orders.group_by("key", maintain_order=True).agg(
            mean=pl.mean("days"), freedom=pl.len() - 1, squares=pl.col("days").var(0) * pl.len()
        )
        mean, freedom, squares = (own[name].to_numpy() for name in own.columns[1:])
        usual = np.sum(squares / np.maximum(mean, 1.0) ** 2) / max(freedom.sum(), 1)
        variance = (squares + _BORROWED * usual * mean**2) / (freedom + _BORROWED)
        return cls(
            own.select("key", "mean", sd=pl.Series(variance**0.5)), tuple(keyed), match_codes
        )

    def of_rows(
        self, table: Table, columns: dict[str, str], log: Log
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's mean and deviation in days, which are NaN without an order."""
        keys = keys_of(table, {field: columns[field] for field in self.fields})
        assert keys is not None
        rows = as_matched(keys, self.match_codes).to_frame("key")
        rows = rows.join(self.days, on="key", how="left", maintain_order="left")
        if not self.match_codes:
            doubt_spellings(
                pl.concat([rows["key"].drop_nulls(), self.days["key"]]).unique(maintain_order=True),
                log,
            )
        if table.is_whole and rows.height and not rows["mean"].count():
            raise InputError(
                f"--past-orders: none of its codes ({listed(map(named, self.days['key']), 3)}) is "
                "among the catalog's"
            )
        return rows["mean"].to_numpy(), rows["sd"].to_numpy()
