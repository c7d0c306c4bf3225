"""Dates and the labels of periods, in any language."""

from ssjax.tables.dates._finding import dated_run, dated_runs
from ssjax.tables.dates._periods import (
    DAYS,
    PER_YEAR,
    Dated,
    gaps,
    length_in,
    period_label,
    period_numbers,
    spacing,
)
from ssjax.tables.dates._reading import (
    TIME_OF_DAY,
    DateStyle,
    month_number,
    month_numbers,
    read_dates,
    unit_by_period,
)
from ssjax.tables.dates._timeline import Timeline, arrange_periods

__all__ = [
    "DAYS",
    "PER_YEAR",
    "TIME_OF_DAY",
    "DateStyle",
    "Dated",
    "Timeline",
    "arrange_periods",
    "dated_run",
    "dated_runs",
    "gaps",
    "length_in",
    "month_number",
    "month_numbers",
    "period_label",
    "period_numbers",
    "read_dates",
    "spacing",
    "unit_by_period",
]
