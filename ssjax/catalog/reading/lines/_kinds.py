"""Doubts about what a log's lines are: receipts, cancelled orders, forecasts and copies."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from ssjax._log import listed, quoted
from ssjax.catalog.reading._hints import confirm_flag
from ssjax.catalog.reading._quantities import TRUTH
from ssjax.catalog.reading._sample import Sample
from ssjax.catalog.reading._selection import where_flag
from ssjax.catalog.reading.lines._gathering import Coded, combinations
from ssjax.catalog.reading.vocabulary import kinds, plain

_MOST_KINDS = 60


def _refills(sample: Sample, name: str, item: str | None, quantity: str) -> list[str]:
    """The value, if any, whose few large lines add up to all of each item's other lines."""
    values, sizes = sample.values(name), np.nan_to_num(sample.numbers(quantity))
    if not 1 < values.len() <= 6 or kinds.is_a_kind_of_buyer(name) or (sizes < 0).mean() > 0.1:
        return []
    keys = sample.text(item) if item else np.zeros(sample.height)
    lines = pl.DataFrame({"key": keys, "kind": sample.text(name).fill_null(""), "size": sizes})
    for value in values:
        own = pl.col("kind") == value
        items = lines.group_by("key").agg(
            balance=pl.col("size").filter(own).sum() / pl.col("size").filter(~own).sum(),
            share=own.mean(),
            lines=pl.len(),
        )
        items = items.filter(pl.col("lines") >= 10)
        fits = items.filter(pl.col("balance").is_between(0.6, 1.7), pl.col("share") <= 0.3)
        if fits.height >= max(2, 0.7 * items.height):
            return [value]
    return []


def kind_columns(
    sample: Sample, free: list[str], item: str | None, quantity: str
) -> dict[str, list[str]]:
    """The columns that may say what kind of line each is, a ledger's movement type first.

    Each comes with the values whose lines look like receipts by their sizes.
    """
    tests = kinds.is_kind_of_movement, kinds.is_status, kinds.is_unit_of_measure
    keys, found = [item] if item else [], {}
    for name in sorted(free[:200], key=lambda name: not kinds.is_kind_of_movement(name)):
        values = sample.values(name)
        few = values.len() <= _MOST_KINDS
        varies = few and sample.distinct(*keys, name) > sample.distinct(*keys)
        refills = _refills(sample, name, item, quantity) if varies else []
        is_named = kinds.marks_undone_lines(name) or (few and any(test(name) for test in tests))
        telling = kinds.is_no_demand_anywhere if varies else kinds.is_cancelled
        if is_named or refills or (few and any(map(telling, values))):
            found[name] = refills
    return found


def _is_set(flag: str) -> bool:
    return TRUTH.get(flag.lower(), bool(flag.strip("0.,-")))


def _suspects(name: str, values: list[str]) -> list[str]:
    """The values of a column that may mark lines as no demand."""
    if kinds.marks_undone_lines(name):
        return list(filter(_is_set, values))
    is_movement = kinds.is_kind_of_movement(name)
    if not (kinds.is_status(name) or is_movement):
        return list(filter(kinds.is_no_demand_anywhere, values))
    undone = list(filter(kinds.is_undone, values))
    if is_movement and len(values) > 1:
        others = [v for v in values if kinds.is_supply(v) or not kinds.is_a_sale(v)]
    else:
        others = [v for v in values if kinds.is_supply(v) and "status" not in plain(name)]
    staged = [v for v in values if kinds.stage_of_a_sale(v) and "status" not in plain(name)]
    others += [v for v in staged if kinds.stage_of_a_sale(v) != kinds.stage_of_a_sale(staged[0])]
    every = [value for value in values if value in (*undone, *others)]
    # A shop's own word for its sales may be "purchase".
    return undone if len(every) == len(values) and not is_movement else every


def _unit_doubts(name: str, column: Coded, keys: np.ndarray, counted: np.ndarray) -> Iterator[str]:
    units = column.each(column.labels.str.to_lowercase().rank("dense"), 0)
    stated = counted & (units > 0)
    if combinations(keys[stated], units[stated]) > combinations(keys[stated]):
        yield (
            f"column {quoted(name)} counts one item in several units "
            f"({listed(column.present(counted))}): convert them, or add {confirm_flag(name)} to "
            "add them up as they are"
        )


def kind_doubts(
    name: str, column: Coded, refills: list[str], keys: np.ndarray, demand: np.ndarray
) -> Iterator[str]:
    """Doubts about the lines that count as `demand`, from what this column calls them."""
    if kinds.is_unit_of_measure(name):
        yield from _unit_doubts(name, column, keys, demand > 0)
        return
    values = column.present(demand > 0)
    odd = _suspects(name, values)
    if len(odd) in (0, len(values)):
        odd = [value for value in refills if value in values and len(values) > 1] or odd
    # A receipt against the flow of demand would be netted from it as a return.
    odd += [v for v in column.present(demand < 0) if kinds.is_supply(v) and v not in values]
    if not odd:
        return
    rest = [value for value in values if value not in odd]
    problem = f"marks some lines as {listed(odd)}, which may not be demand: choose those that are"
    if kinds.marks_undone_lines(name):
        choice = where_flag(name, [*rest, ""])
    elif rest:
        choice = where_flag(name, odd, keeps=False)
    else:
        choice = where_flag(name, odd[:1])
        problem = f"has lines of the kinds {listed(odd, 12)}: list all those that are demand"
    yield (
        f"column {quoted(name)} {problem}, as with {choice}, or add {confirm_flag(name)} to count "
        "all"
    )


def copy_doubts(sample: Sample, free: list[str]) -> Iterator[str]:
    """Many lines that stand twice under one number, as where two exports overlap."""
    distinct = sample.distinct(*sample.names[:60])
    if distinct > 10 and sample.height - distinct > max(2, 0.05 * sample.height):
        for name in [name for name in free[:60] if sample.distinct(name) == distinct][:1]:
            yield (
                f"column {quoted(name)} numbers the lines, and {sample.height - distinct:,} are "
                f"there twice: remove the copies, or add {confirm_flag(name)} to count them"
            )


def stock_flag_doubts(sample: Sample, free: list[str]) -> Iterator[str]:
    for name in filter(kinds.is_a_stock_flag, free):
        flags = {TRUTH.get(value.lower()) for value in sample.values(name)[:10]}
        if flags == {True, False}:
            yield (
                f"column {quoted(name)} says when items were out of stock: give the log to "
                f"--in-stock too, to leave those periods out, or add {confirm_flag(name)} to count "
                "their sales as demand"
            )
