"""Whose line each one is: its item, and its location."""

from typing import NamedTuple

import numpy as np
import polars as pl

from ssjax._log import Log, listed, quoted
from ssjax.catalog.reading._hints import column_flag
from ssjax.catalog.reading._keys import joined_keys, loose
from ssjax.catalog.reading._sample import Sample
from ssjax.catalog.reading._selection import where_flag
from ssjax.catalog.reading.lines._gathering import Coded, Lines, coded, combinations
from ssjax.catalog.reading.vocabulary import wording

MANY_LINES = 0.1  # this share left out is a doubt


class Owners(NamedTuple):
    keys: Coded
    items: pl.Series  # of each key
    locations: pl.Series | None


def _filled_down(column: Coded) -> Coded:
    above = np.maximum.accumulate(np.where(column.codes >= 0, np.arange(column.codes.size), 0))
    return column._replace(codes=column.codes[above])


def _stand_first_only(columns: list[Coded], dates: Coded) -> bool:
    """Whether labels head groups of lines, as in a pivot table: no group or date comes twice."""
    filled = [_filled_down(column).codes for column in columns]
    heads = np.logical_or.reduce([column.codes >= 0 for column in columns])
    if not heads[0] or heads.mean() > 0.5 or combinations(*filled) != heads.sum():
        return False
    return combinations(*filled, dates.codes) == heads.size


def _undo_groups(lines: Lines, item: Coded, log: Log) -> None:
    """Read a report that is grouped by date, or that gives each item a heading row."""
    if item.codes.min() >= 0 and _stand_first_only([lines.dates], item):
        lines.dates = _filled_down(lines.dates)
        log.say("An empty date is taken to repeat the one above it.")
    is_bare = (lines.dates.codes < 0) & ~(np.abs(lines.quantity) > 0) & (item.codes >= 0)
    lines.wanted &= ~(is_bare & np.append(item.codes[1:] < 0, False))


def fill_blank_codes(lines: Lines, names: list[str], rule: str | None, log: Log) -> None:
    """Give lines without a code the one above, if they are meant to have it."""
    if names and lines.dates.codes.min(initial=0) < 0 and rule != "skip":
        _undo_groups(lines, lines.columns[names[0]], log)
    gappy = [name for name in names if (lines.columns[name].codes[lines.wanted] < 0).any()]
    if not gappy or rule == "skip":
        return
    if rule == "above" or _stand_first_only([lines.columns[name] for name in names], lines.dates):
        lines.columns |= {name: _filled_down(lines.columns[name]) for name in gappy}
        log.say(f"An empty cell in {listed(gappy)} is taken to repeat the one above it.")
        return
    for name in gappy:
        empty = lines.columns[name].codes[lines.wanted] < 0
        if empty.mean() > MANY_LINES and empty.sum() > 1:
            pooled = f", or {column_flag('location')} to add all locations up" * (name != names[0])
            log.doubt(
                f"column {quoted(name)} is empty on {empty.sum():,} of {empty.size:,} lines: add "
                "--blank-codes above if they belong to the code above them, or --blank-codes skip"
                + pooled
            )


def owners(item: Coded, location: Coded | None, is_loose: bool) -> Owners:
    places = 1 if location is None else location.labels.len() + 1
    pairs = item.codes.astype(np.int64) * places + (0 if location is None else location.codes + 1)
    distinct = coded(pl.Series(pairs).scatter(np.flatnonzero(item.codes < 0), None))
    firsts = np.zeros(distinct.labels.len() + 1, np.int64)
    firsts[distinct.codes[::-1]] = np.arange(pairs.size)[::-1]
    items, locations = item.at(firsts[:-1]), location and location.at(firsts[:-1])
    keys = joined_keys(items, locations)
    if not is_loose:
        return Owners(Coded(keys, distinct.codes), items, locations)
    alike = coded(loose(keys))
    first = np.unique(alike.codes, return_index=True)[1]
    merged = Coded(alike.labels, distinct.each(alike.codes, -1))
    return Owners(merged, items[first], None if locations is None else locations[first])


def possible_places(sample: Sample, free: list[str]) -> list[str]:
    """Columns of few labels, which may be locations under a name that is not known."""

    def suits(name: str) -> bool:
        other = wording.is_not_a_place, wording.is_money, wording.is_price, wording.is_description
        if any(test(name) for test in other) or sample.is_dated(name):
            return False
        return (
            sample.distinct(name) <= sample.height / 3 and not (sample.numbers(name) % 1 > 0).any()
        )

    return list(filter(suits, free[:40]))[:6]


def splitting(lines: Lines, item: Coded, names: list[str]) -> list[str]:
    """The columns that split some item's lines, each in its own way."""
    found: dict[str, np.ndarray] = {}
    items = item.codes[lines.wanted]
    for name in names:
        own = lines.columns[name].codes[lines.wanted]
        count = combinations(items, own)
        same = (
            combinations(items, o) == count == combinations(items, o, own) for o in found.values()
        )
        if count > combinations(items) and not any(same):
            found[name] = own
    return list(found)


def side_by_side(lines: Lines, keys: Coded, names: list[str]) -> list[str]:
    """The columns under which an item has one line on each of many dates, as a store has."""
    pairs = keys.codes[lines.wanted], lines.dates.codes[lines.wanted]
    if not names or combinations(*pairs) > 0.6 * pairs[0].size:
        return []
    found = []
    for name in names:
        own = lines.columns[name].codes[lines.wanted]
        is_key = combinations(*pairs, own) >= 0.9 * own.size
        if is_key and 3 * combinations(pairs[0], own) <= own.size:
            found.append(name)
    return found


def doubt_locations(lines: Lines, name: str, field: str, log: Log) -> None:
    places = lines.columns[name].present(lines.wanted)
    log.doubt(
        f"column {quoted(name)} splits items' lines among {listed(places, 3)}: add "
        f"{column_flag(field, name)} for a policy at each location, {where_flag(name, places[:1])} "
        f"for one of them, or {column_flag('location')} to add them up"
    )
