"""Which lines are demand: signs, reversals, receipts and cancelled orders."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from ssjax._log import InputError, Log, listed, quoted
from ssjax.catalog.reading._hints import confirm_flag
from ssjax.catalog.reading._history import negatives_doubt
from ssjax.catalog.reading._quantities import TRUTH
from ssjax.catalog.reading._sample import Sample
from ssjax.catalog.reading._selection import where_flag
from ssjax.catalog.reading.lines._gathering import Coded, combinations
from ssjax.catalog.reading.vocabulary import plain, wording

_MOST_KINDS = 60


def kind_columns(sample: Sample, free: list[str]) -> list[str]:
    """The columns that may say what kind of line each is, a ledger's movement type first."""
    tests = wording.is_kind_of_movement, wording.is_status, wording.is_unit_of_measure

    def tells(name: str) -> bool:
        values = sample.values(name)
        few = values.len() <= _MOST_KINDS
        says = few and (any(test(name) for test in tests) or any(map(wording.is_cancelled, values)))
        return says or wording.is_cancelled(name)

    return sorted(filter(tells, free), key=lambda name: not wording.is_kind_of_movement(name))


def reversed_pairs(keys: np.ndarray, days: np.ndarray, quantity: np.ndarray) -> np.ndarray:
    """Each negative line, with the latest line before it of the same item and size, if any."""
    paired = np.zeros(quantity.size, bool)
    if not (quantity < 0).any():
        return paired
    lines = pl.DataFrame({"key": keys, "day": days, "size": np.abs(quantity), "back": quantity < 0})
    lines = lines.with_row_index("line").filter(pl.col("size") > 0, pl.col("size").is_not_nan())
    lines = lines.join(lines.filter("back").select("key", "size"), on=["key", "size"], how="semi")
    lines = lines.sort("key", "size", "day", "back", "line")

    def is_left_over(step: pl.Expr, reverse: bool) -> pl.Expr:
        # As with brackets: one is unmatched where the running count sinks to a new low below zero.
        count = step.cum_sum(reverse=reverse)
        low = count.cum_min(reverse=reverse).clip(upper_bound=0)
        return (low < low.shift(-1 if reverse else 1, fill_value=0)).over("key", "size")

    sign = 1 - 2 * pl.col("back").cast(pl.Int32)
    left = is_left_over(sign, False) | is_left_over(-sign, True)
    paired[lines.filter(~left)["line"].to_numpy()] = True
    return paired


def _receipts(quantity: np.ndarray, paired: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Lines against the flow of demand, apart from kinds that are few and nearly all reversals."""
    back = quantity < 0
    counts = np.bincount(kinds[back], minlength=kinds.max() + 1)
    matched = np.bincount(kinds[back & paired], minlength=counts.size)
    reverses = (matched >= 0.8 * counts) & (counts <= (quantity > 0).sum() / 4)
    return back & ~reverses[kinds]


def tells_signs_apart(column: Coded, quantity: np.ndarray) -> bool:
    """Whether each of a column's values goes with one sign, as movement types do."""
    moving = np.abs(quantity) > 0
    codes = column.codes[moving]
    return combinations(codes, quantity[moving] > 0) == combinations(codes)


def as_demand(
    quantity: np.ndarray,
    keys: np.ndarray,
    days: np.ndarray,
    kind: Coded | None,
    negatives: str | None,
    has_receipts: bool,
    name: str,
    log: Log,
) -> np.ndarray:
    """Each line's demand, which is negative for a return and zero for a line that is undone."""
    if negatives == "demand" and not (quantity < 0).any():
        raise InputError(f"--negative-is-demand: column {quoted(name)} has no negative quantity")
    if negatives != "demand":
        paired = reversed_pairs(keys, days, quantity)
        netted = np.where(paired, 0.0, quantity)
        if not negatives and (doubt := negatives_doubt(quantity, f"column {quoted(name)}", netted)):
            log.doubt(doubt)
            negatives = "demand"  # the likelier reading, so that the doubts that follow suit it
    if negatives == "demand":
        quantity = 0.0 - quantity
        paired = reversed_pairs(keys, days, quantity)
        if has_receipts:
            kinds = np.zeros(keys.size, np.int8) if kind is None else kind.codes + 1
            receipts = _receipts(quantity, paired, kinds)
            log.count("Positive lines, left out as receipts", receipts.sum())
            quantity = np.where(receipts, 0.0, quantity)
            paired = reversed_pairs(keys, days, quantity)
        netted = np.where(paired, 0.0, quantity)
    log.count("Reversals, each cancelling the earlier line that it matches", paired.sum() // 2)
    log.count("History lines with returns, netted within their period", (netted < 0).sum())
    return netted


def _suspects(name: str, values: list[str]) -> list[str]:
    """The values of a column that may mark lines as no demand."""
    if wording.is_cancelled(name):
        return [value for value in values if TRUTH.get(value.lower(), True)]
    if not (wording.is_status(name) or wording.is_kind_of_movement(name)):
        return list(filter(wording.is_cancelled, values))
    undone = list(filter(wording.is_undone, values))
    if wording.is_kind_of_movement(name) and len(values) > 1:
        others = [
            v for v in values if v in undone or wording.is_supply(v) or not wording.is_a_sale(v)
        ]
    else:
        others = [v for v in values if wording.is_supply(v) and "status" not in plain(name)]
    every = [value for value in values if value in (*undone, *others)]
    # A shop's own word for its sales may be "purchase".
    is_sales = len(every) == len(values) and not wording.is_kind_of_movement(name)
    return undone if is_sales else every


def kind_doubts(columns: dict[str, Coded], keys: np.ndarray, counted: np.ndarray) -> Iterator[str]:
    """Doubts about the lines that are `counted` as demand, from what these columns call them."""
    for name, column in columns.items():
        values, confirm = column.present(counted), confirm_flag(name)
        if wording.is_unit_of_measure(name):
            units = column.each(column.labels.str.to_lowercase().rank("dense"), 0)
            stated = counted & (units > 0)
            if combinations(keys[stated], units[stated]) > combinations(keys[stated]):
                yield (
                    f"column {quoted(name)} counts one item in several units ({listed(values)}): "
                    f"convert them, or add {confirm} to add them up as they are"
                )
        elif odd := _suspects(name, values):
            rest = [value for value in values if value not in odd]
            if wording.is_cancelled(name):
                choice = where_flag(name, [*rest, ""])
            else:
                choice = where_flag(name, odd, keeps=False) if rest else where_flag(name, odd[:1])
            yield (
                f"column {quoted(name)} marks some lines as {listed(odd)}, which may not be "
                f"demand: choose those that are, as with {choice}, or add {confirm} to count all"
            )
