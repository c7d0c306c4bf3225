"""Which columns of a log hold the date and the quantity, and whether a table is a log at all."""

import numpy as np
import polars as pl

from ssjax._log import InputError, Log, listed, quoted
from ssjax.catalog.reading._checks import factors, misgiving
from ssjax.catalog.reading._hints import Hints, column_flag
from ssjax.catalog.reading._keys import other_keys
from ssjax.catalog.reading._matching import ask_which, candidates, contenders
from ssjax.catalog.reading._sample import Sample, mostly
from ssjax.catalog.reading.vocabulary import (
    CATALOG,
    DATE_TIERS,
    HISTORY,
    ITEM_TIERS,
    UNITS_SOLD,
    plain,
    tier,
    wording,
)
from ssjax.tables import Table, time_unit


def asked(sample: Sample, hints: Hints, field: str) -> str | None:
    header = hints.columns.get(field)
    return sample.table.require(header, f"--column {field}") if header else None


def named_like(sample: Sample, field: str) -> list[str]:
    return candidates(sample, {field: HISTORY[field]}, sample.names).get(field, [])


def key_columns(sample: Sample, columns: dict[str, str], option: str) -> dict[str, str]:
    """`other_keys`, for a file that is of no use without the item."""
    found = other_keys(sample, columns)
    if "item" not in found:
        raise InputError(f"{option} needs a column of item codes, in both files")
    return found


def _dates(sample: Sample) -> list[str]:
    """The likeliest columns for the date: by their names, or else by their cells."""
    named = [name for name in named_like(sample, "date") if sample.text(name).count()]
    named = [n for n in named if sample.is_numeric(n) or sample.is_dated(n)] or named
    best = min((tier(name, DATE_TIERS) for name in named), default=0)
    return [name for name in named if tier(name, DATE_TIERS) == best] or [
        name for name in sample.names[:60] if sample.is_dated(name) and sample.distinct(name) > 1
    ]


def date_columns(sample: Sample, hints: Hints, log: Log) -> list[str]:
    """The column of dates, or those of a year and of the month, week or day within it."""
    chosen = asked(sample, hints, "date")
    names = [chosen] if chosen else contenders(sample, "date", _dates(sample))
    if not names:
        raise InputError(f"no column for date: add --column date=HEADER. {sample.table.headers()}")
    if len(names) > 1:
        ask_which("date", names, log)
    return with_year(sample, names[0])


def with_year(sample: Sample, name: str) -> list[str]:
    """This column of periods, after those of its year and month if it needs them."""
    by_name = {plain(own).removeprefix("fiscal "): own for own in sample.names}
    unit, year = time_unit(name), by_name.get("year", name)
    if unit and year != name and not sample.text(name).str.contains(r"\d{4}").any():
        month = [by_name["month"]] if unit == "day" and "month" in by_name else []
        return [year, *month, name]
    return [name]


def date_labels(table: Table, columns: list[str]) -> pl.Series:
    labels = table.text(columns[0])
    for name in columns[1:]:
        part = table.text(name)
        mark = {"week": "-W", "quarter": "-Q"}.get(time_unit(name) or "", "-")
        labels = labels + mark + part.str.replace(r"^(?i)(w|wk|week|q) ?(\d)", "${2}")
    return labels


def item_candidates(sample: Sample, date: str) -> list[str]:
    """The columns named like an item, the likeliest first, without the ids of lines and orders."""
    names = sorted(named_like(sample, "history_item"), key=lambda name: tier(name, ITEM_TIERS))
    spans_dates = sample.distinct(date) > 1

    def is_serial(name: str) -> bool:
        is_vague = tier(name, ITEM_TIERS) == len(ITEM_TIERS) - 1
        return is_vague and spans_dates and 2 < sample.distinct(name) == sample.distinct(name, date)

    filled = [name for name in names if sample.text(name).count()] or names
    return [name for name in filled if not is_serial(name)]


def in_proportion(sample: Sample, total: str, count: str, item: str | None) -> bool:
    """Whether a column follows a count line by line, as an amount of money does."""
    totals, counts = np.abs(sample.numbers(total)), np.abs(sample.numbers(count))
    known = (totals > 0) & (counts > 0)
    keys = sample.text(item).filter(known) if item else np.zeros(known.sum())
    lines = pl.DataFrame(
        {"key": keys, "total": totals[known], "each": totals[known] / counts[known]}
    )
    total_off, each_off = lines.select(
        (pl.col(name) / pl.col(name).median().over("key") - 1).abs() for name in ("total", "each")
    )
    varies = total_off.to_numpy() > 0.02
    return varies.sum() > 1 and mostly((each_off < total_off / 4).to_numpy(), varies, 0.8)


def _why_money(sample: Sample, name: str, counts: list[str], item: str | None) -> str | None:
    if why := misgiving(sample, "quantity", name):
        return why
    if pair := next(factors(sample, name), None):
        return f"is {quoted(pair[0])} times {quoted(pair[1])}, and so money"
    if name in counts or not {"sales", "volume"} & set(plain(name).split()):
        return None
    values = np.abs(sample.numbers(name))
    sold = values > 0
    if mostly((values % 1 > 0) & (np.round(values, 2) % 0.25 > 0), sold, 0.3):
        return "has cents, as money does"
    for other in (n for n in sample.names[:60] if n != name and sample.is_numeric(n)):
        numbers = np.abs(sample.numbers(other))
        if wording.is_price(other):
            with np.errstate(all="ignore"):
                times = values / numbers
            if mostly(np.abs(times - np.round(times)) < 1e-3, sold & (numbers > 2)):
                return f"is a whole multiple of {quoted(other)}, as money is"
        elif mostly(values > numbers, sold) and not wording.is_money(other):
            is_whole = mostly(numbers % 1 == 0, sold)
            if other in counts or (is_whole and in_proportion(sample, name, other, item)):
                return f"goes with {quoted(other)} as money does"
    return None


def quantity_column(
    sample: Sample, hints: Hints, keys: list[str], item: str | None, log: Log
) -> str:
    """The column of units. Money is never taken for it unasked."""
    if chosen := asked(sample, hints, "quantity"):
        return chosen
    named = [name for name in named_like(sample, "quantity") if name not in keys]
    counts = [name for name in named if tier(name, (UNITS_SOLD,)) == 0]
    whys = {name: _why_money(sample, name, counts, item) for name in named}
    if units := [name for name in named if not whys[name] or hints.confirms(name)]:
        # An exact name wins among counts, but "Quantity" beside "Sales" may be the stock.
        best = contenders(sample, "quantity", [name for name in units if name in counts])
        rest = [n for n in units if n not in counts and not any(sample.agree(n, b) for b in best)]
        names = best + contenders(sample, "quantity", rest)
        if len(names) > 1:
            ask_which("quantity", names, log)
        return names[0]
    others = [n for n in sample.names if n not in (*keys, *named) and sample.is_numeric(n)]
    others = [name for name in others if not wording.is_no_count_of_sales(name)]
    choices = f", such as {listed(others)}" if others else ""
    if not named:
        raise InputError(f"no column for quantity: add --column quantity=HEADER{choices}")
    log.doubt(
        f"column {quoted(named[0])} {whys[named[0]]}: add --column quantity=HEADER for the column "
        f"of units{choices}, or {column_flag('quantity', named[0])} if it does count them"
    )
    return named[0]


def is_log(sample: Sample, hints: Hints, log: Log) -> bool:
    """Whether a table that was given no history has dated lines, and not a row an item."""
    columns = hints.columns
    if columns.get("quantity") or columns.get("date"):
        return True
    if "date" in columns or columns.get("demand_mean") or "demand_mean" in hints.values:
        return False
    named = candidates(sample, CATALOG, sample.names)
    means = named.get("demand_mean", [])
    if "demand_mean" in sample.names or not (dates := _dates(sample)):
        return False
    quantities = named_like(sample, "quantity")
    item = asked(sample, hints, "item") or next(iter(item_candidates(sample, dates[0])), None)
    keys = [item, *named.get("location", [])] if item else []
    if not item:  # some column that names the rows may be unknown to us
        texts = [n for n in sample.names[:60] if n != dates[0] and not sample.is_numeric(n)]
        if not quantities or (means and any(sample.distinct(n) == sample.height for n in texts)):
            return False
    dates_an_item = (
        sample.distinct(*keys, dates[0]) / sample.distinct(*keys) if sample.height else 0
    )
    if not means:
        # The first rows of a long log may all be of one day.
        return dates_an_item > 1 or (bool(quantities) and not sample.is_all)
    if dates_an_item <= 1.5:
        return False
    if quantities and named_like(sample, "date") and dates_an_item >= 3:
        return True
    log.doubt(
        f"items have several rows each, with the dates of column {quoted(dates[0])}: add "
        f"{column_flag('quantity', (quantities or means)[0])} if they are past sales, use ssjax "
        f"plan if they are a forecast, or add {column_flag('date')} to solve each row by itself"
    )
    return False
