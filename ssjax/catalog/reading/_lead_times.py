"""The unit of each lead time: from its cell, a column of units, a flag or its header.

Also the demand over it, for solved policies and for those that are read from a file alike.
"""

from collections.abc import Callable

import numpy as np
import polars as pl

from ssjax._log import Log, quoted
from ssjax.catalog.reading._hints import Hints, confirm_flag
from ssjax.catalog.reading.vocabulary import BRACKETS, wording
from ssjax.tables import PER_YEAR, Table, as_numbers, time_unit, unit_named

_WITH_UNIT = r"^(\d[\d.,]*)\s*(\p{L}[\p{L} .()]*)$"
_UNITS_FLAG = "--lead-time-unit day|week|month"

Lengths = Callable[[str, str], float]
"""The periods in a unit of time, given that unit and what uses it."""


def has_own_units(cells: pl.Series) -> bool:
    """Whether some cell reads like "2 weeks"."""
    return any(map(unit_named, cells.str.extract(_WITH_UNIT, 2).drop_nulls().unique().head(20)))


def header_unit(name: str, hints: Hints, log: Log) -> str | None:
    """The unit of a column's bare numbers, if one is stated."""
    stated, asked = time_unit(name, abroad=True), hints.lead_time_unit
    notes = " ".join(BRACKETS.findall(name))
    stated = stated or unit_named(notes[1:-1])
    if asked:
        if stated and stated != asked:
            log.warn(f"Column {quoted(name)} is read in {asked}s, as --lead-time-unit says.")
        return asked
    if wording.is_not_calendar_time(name):
        log.doubt(
            f"column {quoted(name)} is not in calendar time: convert it, or add "
            "--lead-time-unit to take it as it is"
        )
    elif not stated and (strange := wording.strange_words(notes)):
        log.doubt(
            f"column {quoted(name)} has the word {quoted(strange[0])}, which may be a unit that "
            f"is not known: add {_UNITS_FLAG}, or --lead-time-unit period"
        )
    return stated


def _lengths(labels: pl.Series, source: str, lengths: Lengths) -> np.ndarray:
    units = {label: unit_named(label) for label in labels.drop_nulls().unique()}
    known = {label: lengths(unit, source) for label, unit in units.items() if unit}
    return labels.replace_strict(known, default=None, return_dtype=pl.Float64).to_numpy()


def in_own_units(
    table: Table, name: str, where: np.ndarray, lengths: Lengths, hints: Hints, log: Log
) -> np.ndarray:
    """The periods in cells such as "2 weeks", among the rows `where`. NaN in the others."""
    periods = np.full(where.size, np.nan)
    if not where.any():
        return periods
    text, source = table.text(name).filter(where), f"column {quoted(name)}"
    amounts, units = (text.str.extract(_WITH_UNIT, group) for group in (1, 2))
    periods[where] = as_numbers(amounts) * _lengths(units, source, lengths)
    strange = text.filter(np.isnan(periods[where]) & units.is_not_null().to_numpy())
    if strange.len() and not hints.confirms(name):
        log.doubt(
            f"{source} has {quoted(strange[0])}, whose unit is not known: write it in days, weeks "
            f"or months, or add {confirm_flag(name)} to leave such rows unsolved"
        )
    if np.isfinite(periods).any():
        log.say(f"Cells of {source} that name a unit of time are read in it.")
    return periods


def in_column_units(table: Table, name: str, values: np.ndarray, lengths: Lengths) -> np.ndarray:
    """`values` in periods, by the units that column `name` has for each row."""
    periods = _lengths(table.text(name), f"column {quoted(name)}", lengths)
    table.fail_cells(np.isnan(periods) & (values > 0), name, "is not a unit of time")
    return values * np.nan_to_num(periods)


def unit_lengths(
    table: Table, columns: dict[str, str], unit: str | None, lengths: Lengths
) -> np.ndarray:
    """The periods in the unit of each row's lead time, which is `unit` unless the row names one."""
    found = np.full(table.frame.height, lengths(unit or "period", "the lead time"))
    labels = [table.text(columns[f]) for f in ("lead_time_unit", "lead_time") if f in columns]
    for text in labels:
        own = _lengths(
            text.str.replace(r"^[\d.,\s]*", "").replace("", None), "the lead time", lengths
        )
        found = np.where(np.isnan(own), found, own)
    return found


def unitless_doubt(
    name: str, values: np.ndarray, is_mixed: bool, period: str | None, history: int | None
) -> str | None:
    """Why numbers with no unit stated may not be periods, as they would be taken.

    `is_mixed` says that other cells of the column name their unit.
    """
    values = values[values > 0]
    if (period == "day" and not is_mixed) or not values.size:
        return None
    long, distinct = np.quantile(values, 0.9, method="lower"), np.unique(values)
    is_ours = name == "lead_time"  # this name means periods, unless that is absurd
    if is_mixed:
        why = f"{long:g} stands among cells that name one"
    elif history and long > history:
        why = f"{long:g} is longer than the whole history"
    elif period and not is_ours and long > PER_YEAR[period]:
        why = f"{long:g} {period}s is over a year"
    elif not is_ours and period and long >= 14 and not (distinct % 7 * (distinct % 15)).any():
        why = f"numbers such as {long:g} are usually days"
    else:
        return None
    return (
        f"column {quoted(name)} has no unit, and {why}: add --lead-time-unit day if it is in days, "
        f"or --lead-time-unit {period or 'period'}"
    )


def lead_time_demand(
    mean: np.ndarray,
    variance: np.ndarray,
    error: np.ndarray | float,
    lead_time: np.ndarray,
    lead_time_sd: np.ndarray | float,
) -> dict[str, np.ndarray]:
    """The mean and deviation of lead-time demand, from a period's and the error that lasts."""
    with np.errstate(all="ignore"):
        spread = lead_time * variance + (lead_time * error) ** 2
        spread += lead_time_sd**2 * (mean**2 + error**2)
        return {"lead_time_demand": lead_time * mean, "lead_time_demand_sd": np.sqrt(spread)}
