"""What a table means: which column is what, in which unit, and what is in doubt."""

import dataclasses
from collections.abc import Collection

from ssjax._log import Log, quoted
from ssjax.catalog.reading._checks import (
    default_doubts,
    formula_doubts,
    is_scaled,
    match_doubts,
    mixture_doubts,
)
from ssjax.catalog.reading._hints import Hints, confirm_flag
from ssjax.catalog.reading._lead_times import header_unit
from ssjax.catalog.reading._matching import (
    TEXT_FIELDS,
    idle_fields,
    point_out_near_misses,
    say_columns,
)
from ssjax.catalog.reading._sample import Sample
from ssjax.catalog.reading._span import Span
from ssjax.catalog.reading.vocabulary import CATALOG, Vocabulary, recognise, wording
from ssjax.tables import rate_unit, time_unit

DEMAND_FIELDS = ("demand_mean", "demand_variance", "demand_sd", "persistent_error")


@dataclasses.dataclass(frozen=True)
class Reading:
    """Made once for a catalog, and applied to each of its parts."""

    headers: list[str]  # of all the columns
    columns: dict[str, str]  # the header of each field that has one
    units: dict[str, str]  # the time that a field is counted in or over, where that is stated
    period: str | None  # the time between reviews
    span: Span | None  # the columns of a history or forecast
    earlier: list[str]  # columns that hold the results of an earlier run
    doubts: list[str]  # any of these stops a run

    @property
    def rate_by_its_signs(self) -> str | None:
        """A holding rate that would be read as a cost, if a result lost its percent signs."""
        name = self.columns.get("holding_rate", "")
        field, _ = recognise(name, CATALOG) or ("", 0)
        return name if field == "holding_cost" else None

    @property
    def groups(self) -> dict[str, list[str]]:
        """The columns that hold numbers, by their field."""
        groups = {f: [name] for f, name in self.columns.items() if f not in TEXT_FIELDS}
        return groups | ({"span": self.span.columns} if self.span else {})


def _units(columns: dict[str, str], hints: Hints, log: Log) -> dict[str, str]:
    units = {
        field: rate_unit(columns.get(field, ""))
        for field in (
            "holding_cost",
            "holding_rate",
            "interest_rate",
            "stockout_cost",
            *DEMAND_FIELDS,
        )
    }
    units |= {field: units[field] or units["demand_mean"] for field in DEMAND_FIELDS}
    if "lead_time" in columns and "lead_time_unit" not in columns:
        units["lead_time"] = header_unit(columns["lead_time"], hints, log)
    units["lead_time_sd"] = time_unit(columns.get("lead_time_sd", ""))
    return {field: unit for field, unit in units.items() if unit}


def reading_of(
    sample: Sample,
    vocabulary: Vocabulary,
    columns: dict[str, str],
    hints: Hints,
    log: Log,
    *,
    span: Span | None = None,
    earlier: Collection[str] = (),
    period: str | None = None,
) -> Reading:
    """The reading in which `columns` hold those fields, checked against the whole sample."""
    say_columns("Columns", columns, log)
    used = [*columns.values(), *(span.columns if span else ())]
    unused = [n for n in sample.names if n not in {*used, *earlier} and not hints.confirms(n)]
    settled = {*columns, *hints.columns, *hints.values, *(set(DEMAND_FIELDS) - vocabulary.keys())}
    if hints.past_orders is not None:
        settled |= {"lead_time", "lead_time_sd"}
    elif (
        (fitted := "fitted_lead_time") in earlier
        and not hints.confirms(fitted)
        and fitted not in used
    ):
        log.doubt(
            f"column {quoted(fitted)} came from past orders, and is not read again: give "
            f"--past-orders, or add {confirm_flag(fitted)} to do without them"
        )
    if "lead_time_sd" not in vocabulary:
        settled.add("lead_time_sd")
        for name in filter(wording.is_spread_of_lead_time, unused):
            log.warn(f"Column {quoted(name)} is not used: a plan takes lead times as fixed.")
    for doubt in (
        *formula_doubts(sample, used, hints),
        *match_doubts(sample, columns, hints),
        *default_doubts(sample, unused, settled),
    ):
        log.doubt(doubt)
    point_out_near_misses(
        sample, unused, vocabulary, {*columns, *hints.columns, *idle_fields(columns, hints)}, log
    )
    for field in ("demand_mean", "purchase_cost"):
        is_sized = field == "purchase_cost" and "price_unit" in {*columns, *hints.values}
        if hints.columns.get(field) and is_scaled(field, columns.get(field, "")) and not is_sized:
            cure = " Add --price-unit N if it is for N units." * (field == "purchase_cost")
            log.warn(f"Column {quoted(columns[field])} seems scaled, but is taken as it is.{cure}")

    units = _units(columns, hints, log)
    # Yearly demand is a way of counting, and seldom the time between reviews.
    counted = units.get("demand_mean") if units.get("demand_mean") != "year" else None
    period = hints.period or period or (span and span.period) or counted
    for doubt in mixture_doubts(sample, columns, unused, counted or period, hints):
        log.doubt(doubt)
    if period and not log.asks_for("needs --period"):
        log.say(f"Stock is reviewed once a {period}.")
    return Reading(sample.names, columns, units, period, span, list(earlier), list(log.doubts))
