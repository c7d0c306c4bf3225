"""Deals the flags out, so that each step of a run receives only its own settings."""

import dataclasses
from typing import NamedTuple

from ssjax._log import InputError
from ssjax.catalog._items import Fit
from ssjax.catalog._options import FileOptions, Options
from ssjax.catalog.reading import CATALOG, DEMAND_FIELDS, PLAN, Hints, Past
from ssjax.tables import Layout


class Goals(NamedTuple):
    """What to work out beyond each item's own optimum."""

    sensitivity: bool = False
    overall_fill_rate: float | None = None
    max_stock_value: float | None = None

    @property
    def is_joint(self) -> bool:
        return self.overall_fill_rate is not None or self.max_stock_value is not None


class Settings(NamedTuple):
    """The settings of each step, from the file to the results."""

    layout: Layout
    hints: Hints
    past: Past
    fit: Fit
    goals: Goals


def file_settings(options: FileOptions) -> tuple[Layout, Hints]:
    options.check()
    flags = {field.name: getattr(options, field.name) for field in dataclasses.fields(options)}
    values = {
        name: value
        for name, value in flags.items()
        if name in CATALOG | PLAN and name != "lead_time_unit" and value is not None
    }
    if not options.lost_sales:
        del values["lost_sales"]
    hints = Hints(
        options.columns(),
        values,
        options.period,
        options.lead_time_unit,
        options.decimal,
        options.date_order,
    )
    return Layout(options.sheet, options.header_rows, options.encoding), hints


def catalog_settings(options: Options) -> Settings:
    layout, hints = file_settings(options)
    given = [name for name in DEMAND_FIELDS if name in hints.values or hints.columns.get(name)]
    if options.history is None and options.fit:
        raise InputError("--fit needs --history")
    if options.history is not None and given:
        raise InputError(f"--history and {given[0]} both give the demand: keep one")
    if options.history is not None and options.distribution != "counts":
        raise InputError("with --history, the distribution is chosen by --fit")
    past = Past(
        options.history,
        Layout(options.history_sheet, None, options.encoding),
        options.blank,
        getattr(options, "train", None),
    )
    goals = Goals(
        **{name: getattr(options, name) for name in Goals._fields if hasattr(options, name)}
    )
    return Settings(
        layout, hints, past, Fit(options.fit or "adaptive", options.distribution), goals
    )
