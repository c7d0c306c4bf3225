"""What a table means: which column is what, and in which unit of time."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

from ssjax._log import InputError, Log
from ssjax.tables import rate_unit


class Hints(NamedTuple):
    """What the user says about a table's meaning."""

    columns: dict[str, str]  # the header or letter asked for a field, or "" for none
    values: Mapping[str, float]  # that stand in for a missing column or an empty cell
    period: str | None = None
    lead_time_unit: str | None = None
    decimal: str | None = None
    date_order: str | None = None


@dataclasses.dataclass(frozen=True)
class Reading:
    columns: dict[str, str]  # the header of each field that has one
    period: str | None  # the time between reviews
    demand_unit: str | None  # the time that demand is counted over, if its header says
    earlier: list[str]  # columns that hold the results of an earlier run

    @classmethod
    def of(
        cls,
        columns: dict[str, str],
        earlier: list[str],
        dated_by: str | None,
        hints: Hints,
        log: Log,
    ) -> "Reading":
        """The reading of these columns, beside a history or forecast `dated_by` a period."""
        if hints.period and dated_by and hints.period != dated_by:
            raise InputError(
                f"the columns are {dated_by}s, but --period is {hints.period}: demand is "
                "reviewed once a column"
            )
        demand_unit = rate_unit(columns.get("demand_mean", ""))
        # Yearly demand is a way of counting, and seldom the time between reviews.
        period = hints.period or dated_by or (demand_unit if demand_unit != "year" else None)
        if period:
            log.say(f"Stock is reviewed once a {period}.")
        return cls(columns, period, demand_unit, earlier)
