"""Deals the flags out, so that each step of a run receives only its own settings."""

import dataclasses
from typing import Any, NamedTuple

from ssjax._log import InputError, flag
from ssjax.catalog.options import FileOptions, HistoryOptions, is_given
from ssjax.catalog.reading import CATALOG, DEMAND_FIELDS, PLAN, STOCK, Hints, Past, StockSource
from ssjax.tables import DateStyle, Layout


class Fit(NamedTuple):
    """How a row's numbers become a distribution of demand."""

    method: Any  # for a history
    distribution: str  # for a mean and a variance
    season_length: int | None = None
    horizon: int | None = None
    refit: int | None = None


class Goals(NamedTuple):
    """What to work out beyond each item's own optimum."""

    sensitivity: bool = False
    overall_fill_rate: float | None = None
    max_stock_value: float | None = None
    keep_within: float | None = None
    order_when: str | None = None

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


def _file_settings(options: FileOptions, places_orders: bool) -> tuple[Layout, Hints]:
    options.check()
    fields = {*CATALOG, *PLAN, *STOCK, "overall_fill_rate"} - {"lead_time_unit"}
    flags = {field.name: getattr(options, field.name) for field in dataclasses.fields(options)}
    stock_layout = Layout(flags.get("stock_sheet"), None, options.encoding, options.keep_sums)
    hints = Hints(
        columns=options.columns(),
        values={name: value for name, value in flags.items() if name in fields and is_given(value)},
        period=options.period,
        lead_time_unit=options.lead_time_unit,
        decimal=options.decimal,
        dates=DateStyle(options.date_order, options.language),
        time_order=options.time_order,
        confirmed=tuple(options.confirm or ()),
        where=tuple(options.where or ()),
        past_orders=flags.get("past_orders"),
        is_priced=places_orders or is_given(flags.get("max_stock_value")),
        stock=StockSource(flags.get("stock"), stock_layout) if places_orders else None,
        order_when=flags.get("order_when"),
    )
    return Layout(options.sheet, options.header_rows, options.encoding, options.keep_sums), hints


def _past(options: HistoryOptions) -> Past:
    needing = "fit season_length horizon history_from history_to negative_is_demand in_stock"
    given = [name for name in needing.split() if is_given(getattr(options, name, None))]
    negatives = "return" if options.negative_is_return else None
    return Past(
        source=options.history,
        layout=Layout(options.history_sheet, None, options.encoding, options.keep_sums),
        blank=options.blank,
        first=options.history_from,
        last=options.history_to,
        negatives="demand" if options.negative_is_demand else negatives,
        blank_codes=options.blank_codes,
        match_codes=options.match_codes,
        in_stock=options.in_stock,
        needed_by=flag(given[0]) if given else None,
        train=getattr(options, "train", None),
    )


def speaks_of_stock(options: FileOptions) -> bool:
    given = (is_given(getattr(options, name, None)) for name in ("stock", *STOCK))
    return any(given) or any(options.columns().get(field) for field in STOCK)


def catalog_settings(options: HistoryOptions, places_orders: bool = False) -> Settings:
    layout, hints = _file_settings(options, places_orders)
    given = [name for name in DEMAND_FIELDS if name in hints.values or hints.columns.get(name)]
    if options.history is not None and given:
        raise InputError(f"--history and {given[0]} both give the demand: keep one")
    method, refit = getattr(options, "fit", None) or "forecast", getattr(options, "refit", None)
    fit = Fit(
        method, options.distribution or "counts", options.season_length, options.horizon, refit
    )
    goals = Goals(
        **{name: getattr(options, name) for name in Goals._fields if hasattr(options, name)}
    )
    if goals.is_joint and goals.keep_within is not None:
        raise InputError("--keep-within could break a limit on the whole catalog: give only one")
    return Settings(layout, hints, _past(options), fit, goals)
