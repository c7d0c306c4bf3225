"""Reads each part of a catalog into numbers for its rows, by one reading of the whole."""

import dataclasses
from typing import NamedTuple

import numpy as np

from ssjax._log import Log, quoted
from ssjax.catalog.reading._hints import Hints, Past
from ssjax.catalog.reading._history import (
    since_launch,
    tidy_history,
    training_periods,
    wide_history,
)
from ssjax.catalog.reading._keys import Duplicates, keys_of
from ssjax.catalog.reading._quantities import Quantities
from ssjax.catalog.reading._reading import Reading
from ssjax.catalog.reading._selection import Selection
from ssjax.catalog.reading.lines import PastOrders, Sales, Stockouts
from ssjax.catalog.reading.stock import Stock, StockFile, Supply
from ssjax.tables import NumberReader, Table


class Part(NamedTuple):
    """Some rows of a catalog, as numbers."""

    given: Quantities
    costs: dict[str, np.ndarray]  # the fields of a problem, other than demand
    history: np.ndarray | None  # what demand is fitted to
    recorded: np.ndarray | None  # that, and the periods that a backtest holds back
    has_own_rows: bool  # each is one of the file's, and not made from a log
    period_numbers: np.ndarray | None  # of the recorded periods, if they are dated
    lead_time_sd: np.ndarray | None  # in periods, if any lead time may vary
    stock: Stock | None
    supply: Supply | None


@dataclasses.dataclass
class CatalogReader:
    """All that was decided for one catalog. It can be sent to the workers of a cluster."""

    reading: Reading
    numbers: NumberReader
    selection: Selection
    hints: Hints
    past: Past
    sales: Sales | None = None
    stockouts: Stockouts | None = None
    orders: PastOrders | None = None
    stock: StockFile | None = None
    is_log: bool = False  # and so its rows are not the file's
    duplicates: Duplicates = dataclasses.field(default_factory=Duplicates)

    @property
    def has_history(self) -> bool:
        return bool(self.sales or self.reading.span)

    @property
    def period_numbers(self) -> np.ndarray | None:
        """Of the history's periods, if they are dated."""
        span = self.reading.span
        return self.sales.numbers if self.sales else span.numbers if span else None

    def suits(self, table: Table) -> bool:
        """Whether a part has the columns that were read. The files of a folder need not."""
        return set(table.frame.columns) == set(self.reading.headers)

    def for_worker(self, log: Log) -> "CatalogReader":
        return dataclasses.replace(
            self, numbers=self.numbers.with_log(log), duplicates=Duplicates()
        )

    def rows_of(self, table: Table) -> Table:
        """The rows to solve: those that --where keeps, each at every location if need be."""
        if self.selection.conditions:
            table = table.at(np.flatnonzero(self.selection.rows(table)))
        return (
            self.sales.at_each_location(table, self.reading.columns["item"])
            if self.sales
            else table
        )

    def _existed(self, table: Table, log: Log) -> np.ndarray:
        name, numbers = self.reading.columns.get("launch_date"), self.period_numbers
        if name and numbers is not None and self.reading.period:
            return since_launch(table, name, numbers, self.reading.period, self.hints.dates, log)
        if name:
            log.warn(f"Column {quoted(name)} is not used, as the history has no dates.")
        return np.array(True)

    def _history(self, given: Quantities, log: Log) -> np.ndarray:
        table, columns, existed = given.table, self.reading.columns, self._existed(given.table, log)
        if span := self.reading.span:
            history = wide_history(table, span, given.cells["span"], existed, self.past, log)
        else:
            keys = keys_of(table, columns)
            assert self.sales and keys is not None
            history = self.sales.history(table, keys, log)
        if existed.ndim:
            early = ((history > 0) & ~existed).any(axis=1)
            log.count(
                "Items with sales before their first whole period, which are left out", early.sum()
            )
            history[~existed] = np.nan
        if self.stockouts:
            history[self.stockouts.mask(table, columns, history.shape[1], log)] = np.nan
        return tidy_history(table, history, log)

    def _from_past_orders(
        self, given: Quantities, orders: PastOrders, spread: np.ndarray | None, log: Log
    ) -> tuple[np.ndarray, np.ndarray]:
        """Lead times and their deviations. Any column or flag serves the items without orders."""
        table, day = given.table, given.in_periods("day", "--past-orders")
        mean, deviation = orders.of_rows(table, self.reading.columns, log)
        lacking, stated = np.isnan(mean), given.get("lead_time", needed=False)
        log.count("Items without a past order", lacking.sum())
        table.fail(
            lacking & np.isnan(stated),
            lambda row: f"row {table.rows[row]} has no past order: add --lead-time for such rows",
        )
        spread = np.where(lacking, 0.0 if spread is None else spread, deviation * day)
        return np.where(lacking, np.nan_to_num(stated), mean * day), spread

    def stock_and_supply(self, given: Quantities) -> tuple[Stock | None, Supply | None]:
        table, columns, hints, stock = given.table, given.matched, self.hints, None
        if self.stock:
            stock = self.stock.of_rows(table, columns, hints, given.log)
            stock.faults.update(self.stock.shared_rows(table, columns, given.log))
        elif hints.stock:
            stock = Stock.of(table, columns, given.cells, hints)
        return stock, Supply.of(given, stock.joined.get("supplier") if stock else None, hints)

    def read(self, table: Table, log: Log) -> Part:
        """The numbers of one part. Doubts that they raise are added to the log."""
        table, hints = self.rows_of(table), self.hints
        given = Quantities(table, self.reading, self.numbers, hints, log)
        recorded = history = None
        if self.has_history:
            recorded = self._history(given, log)
            history = training_periods(table, recorded, self.past.train, log)
            given.periods_seen = recorded.shape[1]
        else:
            given.get("demand_mean")
            given.get("demand_variance")
            given.get("persistent_error", 0.0, needed=False)
            if not given.ways("demand_variance"):
                log.say(
                    "There is no variance, so it is taken to equal the mean, as for Poisson demand."
                )
        untargeted = given.get("target_fill_rate", 0.0, needed=False) == 0
        costs = given.costs(stockout_needed=untargeted & ("overall_fill_rate" not in hints.values))
        spread = given.lead_time_sd()
        if self.orders:
            costs["lead_time"], spread = self._from_past_orders(given, self.orders, spread, log)
        costs["stockout_cost"] = given.with_lost_purchases(costs)
        self.duplicates.add(keys_of(table, self.reading.columns), log)
        is_made = self.is_log or (self.sales and self.sales.new_location)
        stock, supply = self.stock_and_supply(given)
        dates = self.period_numbers
        return Part(given, costs, history, recorded, not is_made, dates, spread, stock, supply)

    def needs(self, part: Part) -> list[str]:
        """The fields without which nothing can be solved."""
        is_targeted = (
            part.given.ways("target_fill_rate") or "overall_fill_rate" in self.hints.values
        )
        return [
            *(() if self.has_history else ("demand_mean",)),
            "holding_cost",
            *(() if is_targeted else ("stockout_cost",)),
            "fixed_cost",
        ]
