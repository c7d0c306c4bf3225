"""A log's sums by item and period, joined to the rows of a catalog."""

import dataclasses

import numpy as np
import polars as pl

from ssjax._log import InputError, Log, listed
from ssjax.catalog.reading._keys import as_matched, named, stray_spelling
from ssjax.tables import Table

MAX_HISTORY_CELLS = 5 * 10**8


@dataclasses.dataclass(frozen=True)
class Sales:
    headers: list[str]  # of the log
    columns: dict[str, str]  # the header of each of its fields
    chosen_by: list[str]  # the columns that --where chose its lines by
    period: str
    numbers: np.ndarray  # of the periods
    owners: pl.DataFrame  # the key, item, location, lines and first fault of each, by its `owner`
    sums: pl.DataFrame  # owner, place and quantity
    match_codes: str | None
    # The column to add to a catalog without one, for a row at each location of the log.
    new_location: str | None = None

    def at_each_location(self, table: Table, item: str) -> Table:
        """The catalog with each row repeated for each location at which its item has lines."""
        if self.new_location is None:
            return table
        places = self.owners.select(
            "location", code=as_matched(self.owners["item"], self.match_codes)
        )
        rows = as_matched(table.text(item), self.match_codes).to_frame("code").with_row_index("row")
        rows = rows.join(places, on="code", how="left", maintain_order="left_right")
        table = table.at(rows["row"].to_numpy())
        table.frame = table.frame.hstack([rows["location"].alias(self.new_location)])
        table.positions = table.positions | {self.new_location: -1}
        return table

    def check(self, keys: pl.Series, log: Log) -> None:
        """Compare the log's keys with those of the whole catalog."""
        keys = as_matched(keys.drop_nulls().unique(maintain_order=True), self.match_codes)
        strays = self.owners.filter(~pl.col("key").is_in(keys.implode()))
        idle = keys.filter(~keys.is_in(self.owners["key"].implode()))
        if strays.is_empty() or keys.is_empty():
            return
        examples = listed(map(named, strays["key"].sort()))
        if not self.match_codes and (doubt := stray_spelling(keys, strays["key"])):
            log.doubt(doubt)
        elif idle.len() == keys.len():
            raise InputError(
                f"no item code of the history ({examples}) is among the catalog's "
                f"({listed(map(named, keys), 3)})"
            )
        elif not self.match_codes and min(idle.len(), strays.height) > 2:
            share = strays["lines"].sum() / self.owners["lines"].sum()  # type: ignore[operator]
            if share > 0.5 and idle.len() > keys.len() / 2:  # type: ignore[operator]
                log.doubt(
                    f"{share:.0%} of the lines are of items that the catalog lacks ({examples}), "
                    f"and most of its own have none ({listed(map(named, idle), 3)}): choose the "
                    "columns of codes with --column item=HEADER and --column history_item=HEADER, "
                    "or add --match-codes exact if that is so"
                )
        log.warn(f"The history has items that the catalog lacks: {examples}.")

    def history(self, table: Table, keys: pl.Series, log: Log) -> np.ndarray:
        if keys.len() * self.numbers.size > MAX_HISTORY_CELLS:
            raise InputError(
                f"{keys.len():,} items over {self.numbers.size:,} periods is more than "
                f"{MAX_HISTORY_CELLS:,} cells: use a longer --period, or check the dates"
            )
        rows = as_matched(keys, self.match_codes).to_frame("key").with_row_index("row")
        rows = rows.join(self.owners.select("key", "owner", "fault"), on="key")
        cells = rows.select("row", "owner").join(self.sums, on="owner")
        history = np.zeros((keys.len(), self.numbers.size))
        history[cells["row"].to_numpy(), cells["place"].to_numpy()] = cells["quantity"].to_numpy()
        table.fail(keys.is_null().to_numpy(), lambda row: f"row {table.rows[row]} has no item code")
        for row, fault in rows.select("row", "fault").drop_nulls().rows():
            table.faults.setdefault(row, fault)
        log.count("Items without a line of history", keys.len() - rows.height)
        return history
