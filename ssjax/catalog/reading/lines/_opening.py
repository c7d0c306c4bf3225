"""Reads a log by itself, or as the history of a catalog."""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from ssjax._log import InputError, Log, listed, quoted
from ssjax.catalog.reading._calendar import Window
from ssjax.catalog.reading._checks import formula_doubts, possible_lead_times
from ssjax.catalog.reading._hints import Hints, Past, column_flag
from ssjax.catalog.reading._keys import doubt_spellings
from ssjax.catalog.reading._matching import ask_which, say_columns
from ssjax.catalog.reading._sample import Sample
from ssjax.catalog.reading._selection import Condition, Selection
from ssjax.catalog.reading.lines import _keys as keys
from ssjax.catalog.reading.lines._columns import (
    asked,
    date_columns,
    item_candidates,
    named_like,
    quantity_column,
)
from ssjax.catalog.reading.lines._gathering import Coded, Lines, gather
from ssjax.catalog.reading.lines._items import doubt_changing_stock, item_columns, item_table
from ssjax.catalog.reading.lines._kinds import (
    copy_doubts,
    kind_columns,
    kind_doubts,
    stock_flag_doubts,
)
from ssjax.catalog.reading.lines._movements import as_demand, tells_signs_apart
from ssjax.catalog.reading.lines._pairing import Pairing
from ssjax.catalog.reading.lines._sales import Sales
from ssjax.catalog.reading.lines._timing import Timing, timing
from ssjax.catalog.reading.vocabulary import CATALOG, ITEM_TIERS, kinds, recognise, tier, wording
from ssjax.tables import NumberReader, Table


class _Roles(NamedTuple):
    item: str | None
    location: str | None
    date: list[str]
    quantity: str

    def free(self, sample: Sample, hints: Hints) -> list[str]:
        used = self.item, self.location, *self.date, self.quantity
        return [name for name in sample.names if name not in used and not hints.confirms(name)]


class _Reader:
    """Takes the lines of one log through the steps from its columns to its sums."""

    def __init__(self, sample: Sample, roles: _Roles, hints: Hints, past: Past, log: Log) -> None:
        self.roles, self._sample, self._hints, self._log = roles, sample, hints, log
        free = roles.free(sample, hints)
        # Beside a column of receipts, a line without an issue is one of those.
        is_paired = kinds.is_an_outflow(roles.quantity) and any(map(kinds.is_an_inflow, free))
        self._past = past._replace(blank=past.blank or ("zero" if is_paired else None))
        self._kinds = kind_columns(sample, free, roles.item, roles.quantity)
        self._named, self._unnamed = list[str](), list[str]()
        if not (roles.location or {"location", "history_location"} & hints.columns.keys()):
            self._named = [name for name in named_like(sample, "history_location") if name in free]
            unknown = [n for n in free if n not in self._kinds and not recognise(n, CATALOG)]
            if roles.item or "item" in hints.columns:
                self._unnamed = keys.possible_places(sample, unknown)
        for doubt in (
            *formula_doubts(sample, [*roles.date, roles.quantity], hints),
            *copy_doubts(sample, free),
            *(stock_flag_doubts(sample, free) if past.in_stock is None else ()),
        ):
            log.doubt(doubt)

    def gather(
        self,
        tables: Iterable[Table],
        where: list[Condition],
        more: list[str],
        numbers: NumberReader,
    ) -> Lines:
        roles, selection = self.roles, Selection(where, self._sample.table)
        coded = [name for name in (roles.item, roles.location) if name] + self._named
        kept = [*coded, *self._unnamed, *self._kinds, *selection.columns, *more]
        self.lines = lines = gather(
            tables,
            roles.date,
            roles.quantity,
            kept,
            selection,
            coded,
            numbers,
            self._past.blank,
            self._log,
        )
        self._chosen = selection.close(self._log)
        self._listed = [c.header for c in selection.conditions if c.keeps and c.header not in coded]
        self._log.count("Lines left out by --where", (~lines.wanted).sum())
        if roles.item:
            self._item = lines.columns[roles.item]
        else:
            self._item = Coded(pl.Series(["all"]), np.zeros(lines.rows.size, np.int32))
        return lines

    def find_location(self) -> None:
        """In a log by itself, take the column that splits items' lines for their location."""
        self._named = [name for name in self._named if self.lines.columns[name].labels.len()]
        found = keys.splitting(self.lines, self._item, self._named)
        if len(found) > 1:
            ask_which(
                "location", found, self._log, f", or {column_flag('location')} to add them up"
            )
        if self._named:
            self.roles = self.roles._replace(location=(found or self._named)[0])
            self._named = []

    def find_owners(self, field: str) -> keys.Owners:
        """`field` is what the user would name a location that is in doubt."""
        lines, roles, log = self.lines, self.roles, self._log
        names = [name for name in (roles.item, roles.location) if name]
        keys.fill_blank_codes(lines, names, self._past.blank_codes, log)
        item = lines.columns.get(roles.item or "", self._item)
        location = lines.columns.get(roles.location or "")
        owners = keys.owners(item, location, self._past.match_codes == "loose")
        log.count(
            "History lines without an item, left out", (lines.wanted & (item.codes < 0)).sum()
        )
        lines.wanted &= item.codes >= 0
        named, unnamed = (
            [n for n in x if n not in self._chosen] for x in (self._named, self._unnamed)
        )
        places = keys.splitting(lines, owners.keys, named) or keys.side_by_side(
            lines, owners.keys, unnamed
        )
        for name in places[:2]:
            keys.doubt_locations(lines, name, field, log)
        return owners

    def _demand(self, owners: np.ndarray, times: Timing) -> np.ndarray:
        lines, past = self.lines, self._past
        quantity = np.where(lines.wanted & (times.days >= 0), lines.quantity, 0.0)
        # A user who lists the movement types that count has left the receipts out already.
        has_receipts = not any(tells_signs_apart(lines.columns[n], quantity) for n in self._listed)
        kind = next((lines.columns[name] for name in self._kinds), None)
        name = self.roles.quantity
        demand = as_demand(
            quantity, owners, times.days, kind, past.negatives, has_receipts, name, self._log
        )
        counted = np.where(times.places >= 0, demand, 0.0)
        for name, refills in self._kinds.items():
            if name not in (*self._chosen, self.roles.location):
                for doubt in kind_doubts(name, lines.columns[name], refills, owners, counted):
                    self._log.doubt(doubt)
        return demand

    def _faults(self, owners: np.ndarray, times: Timing) -> dict[int, str]:
        """The first fault among each owner's lines that count, or that might."""
        lines, faults = self.lines, dict[int, str]()
        for line, fault in lines.faults.items():
            if lines.wanted[line] and (times.places[line] >= 0 or times.days[line] < 0):
                faults.setdefault(int(owners[line]), f"history {fault}")
        undated = np.flatnonzero(lines.wanted & (times.days < 0))
        undated = undated[np.unique(owners[undated], return_index=True)[1]]
        for line, label in zip(undated.tolist(), lines.dates.at(undated), strict=True):
            text = f"history row {lines.rows[line]}: {quoted(label or '')} is not a date"
            faults.setdefault(int(owners[line]), text)
        return faults

    def sum_up(self, owners: keys.Owners) -> tuple[Sales, Timing]:
        lines, roles, past, codes = self.lines, self.roles, self._past, owners.keys.codes
        fields = {"item": roles.item, "location": roles.location, "date": roles.date[-1]}
        fields["quantity"] = roles.quantity
        columns = {field: name for field, name in fields.items() if name}
        say_columns("Columns of the history", columns, self._log)
        window = Window.of(past.first, past.last, self._hints.dates)
        times = timing(lines, roles.date, self._hints, window, self._log)
        demand, counted = self._demand(codes, times), lines.wanted & (times.places >= 0)
        sums = pl.DataFrame(
            {"owner": codes[counted], "place": times.places[counted], "quantity": demand[counted]}
        )
        sums = sums.cast({"owner": pl.Int32}).group_by("owner", "place").agg(pl.sum("quantity"))
        count, faults = owners.items.len(), self._faults(codes, times)
        known = pl.DataFrame(
            {
                "owner": np.arange(count, dtype=np.int32),
                "key": owners.keys.labels,
                "item": owners.items,
                "location": owners.items if owners.locations is None else owners.locations,
                "lines": np.bincount(codes[lines.wanted], minlength=count),
                "fault": pl.Series([faults.get(owner) for owner in range(count)], dtype=pl.String),
            }
        ).filter(pl.col("lines") > 0)
        headers, numbers = self._sample.names, np.array(times.numbers)
        return Sales(
            headers, columns, self._chosen, times.period, numbers, known, sums, past.match_codes
        ), times


def _item_alone(sample: Sample, date: list[str], hints: Hints, log: Log) -> str | None:
    if "item" in hints.columns or "history_item" in hints.columns:
        return asked(sample, hints, "history_item") or asked(sample, hints, "item")
    names = item_candidates(sample, date[-1])
    best = [name for name in names if tier(name, ITEM_TIERS) == tier(names[0], ITEM_TIERS)]
    if rivals := [name for name in best[1:] if not sample.group_alike(best[0], name)]:
        ask_which("item", [best[0], *rivals], log)
    if names:
        return names[0]
    others = [n for n in sample.names if n not in (*date, *named_like(sample, "quantity"))]
    others = [n for n in others if not (recognise(n, CATALOG) or wording.is_money(n))]
    others = [n for n in others if not (sample.is_dated(n) or (sample.numbers(n) % 1 > 0).any())]
    others.sort(key=wording.is_not_a_place)  # customers and documents come last
    if others := [n for n in others if 1 < sample.distinct(n) < sample.height or not sample.is_all]:
        log.doubt(
            f"no column is named like an item: add --column item=HEADER if one of {listed(others)} "
            f"is, or {column_flag('item')} if all the lines are of one item"
        )
    return None


def read_log_alone(
    sample: Sample,
    tables: Iterable[Table],
    numbers: NumberReader,
    hints: Hints,
    past: Past,
    log: Log,
) -> tuple[Table, dict[str, str], Sales]:
    """A table with a row for each item of a log, its key columns, and the items' sales."""
    date = date_columns(sample, hints, log)
    item = _item_alone(sample, date, hints, log)
    location = asked(sample, hints, "history_location") or asked(sample, hints, "location")
    quantity = quantity_column(sample, hints, [*date, item or "", location or ""], item, log)
    reader = _Reader(sample, _Roles(item, location, date, quantity), hints, past, log)
    free = [name for name in sample.names if name not in (item, location, *date, quantity)]
    described = item_columns(sample, free, quantity, item, hints, log)
    lines = reader.gather(tables, list(map(Condition.of, hints.where)), described, numbers)
    reader.find_location()
    owners = reader.find_owners("location")
    sales, times = reader.sum_up(owners)
    if not past.match_codes:
        doubt_spellings(sales.owners["key"], log)
    columns, labels = {"item": item or "item"}, {item or "item": owners.items}
    if reader.roles.location and owners.locations is not None:
        columns["location"] = reader.roles.location
        labels[reader.roles.location] = owners.locations
    doubt_changing_stock(sample, lines, owners.keys.codes, described, hints, log)
    table = item_table(sample, lines, times.days, owners.keys.codes, labels, described, log)
    return table, columns, sales


def read_log_for(
    catalog: Sample,
    columns: dict[str, str],
    sample: Sample,
    tables: Iterable[Table],
    hints: Hints,
    past: Past,
    log: Log,
) -> tuple[dict[str, str], Sales, list[Condition]]:
    """The catalog's key columns, its sales in the log, and the conditions that are on its rows."""
    date, pairing = date_columns(sample, hints, log), Pairing(catalog, columns, sample, hints)
    items = pairing.items(date[-1])
    assert items.catalog and items.log
    quantity = quantity_column(sample, hints, [*date, items.log], items.log, log)
    places = pairing.locations(items, [*date, items.log, quantity], log)
    roles = _Roles(items.log, places.log, date, quantity)
    if "lead_time" not in columns and not hints.settles("lead_time"):
        for name in possible_lead_times(sample, roles.free(sample, hints)):
            log.doubt(
                f"the history's column {quoted(name)} may be the lead time, and the catalog has "
                "none: add --lead-time VALUE, or solve the log by itself to take it from the lines"
            )

    on_lines, on_rows = [], []
    shared = {items.log: items.catalog, places.log: places.catalog}
    for condition in map(Condition.of, hints.where):
        header = sample.table.find(condition.header)
        if header is None and not catalog.table.find(condition.header):
            raise InputError(f"--where: neither file has a column {quoted(condition.header)}")
        on_lines += [condition] if header else []
        if own := (shared.get(header) if header else condition.header):
            on_rows.append(condition._replace(header=own))

    reader = _Reader(sample, roles, hints, past, log)
    reader.gather(tables, on_lines, [], NumberReader(hints.decimal, log))
    sales = reader.sum_up(reader.find_owners("history_location"))[0]
    if places.log and not places.catalog:
        new = places.log if places.log not in catalog.names else f"{places.log} (history)"
        log.say(f"Each item gets a row for each {quoted(places.log)} at which it has lines.")
        sales = dataclasses.replace(sales, new_location=new)
    return (
        {"item": items.catalog} | ({"location": places.catalog} if places.catalog else {}),
        sales,
        on_rows,
    )
