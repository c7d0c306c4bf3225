"""Which lines are demand: signs, reversals and receipts."""

import numpy as np
import polars as pl

from ssjax._log import InputError, Log, quoted
from ssjax.catalog.reading._history import negatives_doubt
from ssjax.catalog.reading.lines._gathering import Coded, combinations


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
