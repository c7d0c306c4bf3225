"""Reads a table of items into problems that are ready to solve."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ssjax._status import MAX_LEVELS
from ssjax.catalog._duplicates import Duplicates
from ssjax.catalog._history import (
    LongHistory,
    find_span,
    is_span,
    tidy_history,
    training_periods,
    wide_history,
)
from ssjax.catalog._limits import Limits
from ssjax.catalog._log import CatalogError, Log
from ssjax.catalog._matching import match_columns, missing, refuse_unknown_fields
from ssjax.catalog._names import CATALOG, HISTORY
from ssjax.catalog._numbers import NumberReader
from ssjax.catalog._options import Options
from ssjax.catalog._quantities import DEMAND_FIELDS, SHARES, TEXT_FIELDS, Quantities
from ssjax.catalog._results import Answer, earlier_results
from ssjax.catalog._table import Table
from ssjax.demand import Demand, Gamma, NegativeBinomial, Normal
from ssjax.forecast import fit_demand, fit_table
from ssjax.stationary import Problem

_FAMILIES = {"counts": NegativeBinomial, "normal": Normal, "gamma": Gamma}
_TABLE_NAMES = {"empirical": "empirical", "compound": "compound poisson"}
_TABLE_CELLS = 1 << 24


def family(distribution: str, mean: np.ndarray, variance: np.ndarray) -> Demand:
    return _FAMILIES[distribution](mean, variance)


class Group(NamedTuple):
    """Rows that one call can solve: they share a family of demand and a rule for shortages."""

    rows: np.ndarray
    problem: Problem


@dataclasses.dataclass
class Items:
    table: Table
    given: Quantities
    options: Options
    costs: dict[str, np.ndarray]
    limits: Limits
    history: np.ndarray | None  # what demand is fitted to
    recorded: np.ndarray | None  # that, and the periods that a backtest holds back
    earlier: list[str]  # columns that hold the results of an earlier run
    mean: np.ndarray = dataclasses.field(init=False)
    variance: np.ndarray = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        if self.history is None:
            self.mean = self.given.get("demand_mean")
            has_spread = self.given.ways("demand_variance")
            self.variance = self.given.get("demand_variance") if has_spread else self.mean
            return
        self.history[~self.table.usable] = np.nan
        fitted: Any = fit_demand(self.history, method="moments" if self._is_tabulated else self.fit)
        self.mean, self.variance = fitted.mean, fitted.variance
        if self._is_tabulated:
            self.table.fail(
                np.nanmax(self.history, axis=1, initial=0) >= MAX_LEVELS - 1,
                lambda row: f"a quantity is above {MAX_LEVELS:,}: count the item in larger units",
            )

    @property
    def fit(self) -> Any:
        return self.options.fit or "adaptive"

    @property
    def _is_tabulated(self) -> bool:
        return self.history is not None and self.fit in _TABLE_NAMES

    def codes(self) -> pl.Series | None:
        name = self.given.matched.get("item")
        return None if name is None else self.table.text(name)

    def _demand_columns(self) -> dict[str, pl.Series]:
        """The distribution of each row, and its parameters if they were fitted."""
        name = _TABLE_NAMES[self.fit] if self._is_tabulated else self.options.distribution
        names, choice = [name], np.zeros(self.mean.size, int)
        if name == "counts":
            names, choice = ["poisson", "negative binomial"], self.variance > self.mean * (1 + 1e-9)
        choice = np.where(self.table.usable, choice, len(names))
        columns = {"distribution": pl.Series([*names, None]).gather(choice)}
        if self.history is not None:
            columns["demand_mean"] = pl.Series(self.mean, nan_to_null=True)
            columns["demand_variance"] = pl.Series(self.variance, nan_to_null=True)
        return columns

    def answer(self, columns: dict[str, pl.Series], log: Log) -> Answer:
        added, item = self._demand_columns() | columns, self.given.matched.get("item")
        answer = Answer.of(self.table, added, self.earlier, item, log)
        return dataclasses.replace(
            answer, demand=self.mean, purchase_cost=self.costs["purchase_cost"]
        )

    def _demands(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Demand]]:
        if not self._is_tabulated or self.history is None:
            yield rows, family(self.options.distribution, self.mean[rows], self.variance[rows])
            return
        # A few table sizes, so that one large quantity does not widen every item's table.
        largest = np.ceil(np.nanmax(self.history[rows], axis=1, initial=0))
        sizes = np.minimum(
            64 * 16 ** np.ceil(np.log2(np.maximum(largest + 1, 64) / 64) / 4), MAX_LEVELS
        )
        for size in np.unique(sizes).astype(int).tolist():
            alike, step = rows[sizes == size], _TABLE_CELLS // size
            for part in np.split(alike, range(step, alike.size, step)):
                yield part, fit_table(self.history[part], self.fit, size)

    def groups(self, where: np.ndarray | bool = True) -> Iterator[Group]:
        lost, usable = self.given.lost_sales(), self.table.usable & where
        for lost_sales in (False, True):
            if (chosen := np.flatnonzero(usable & (lost == lost_sales))).size:
                for rows, demand in self._demands(chosen):
                    fields = {name: values[rows] for name, values in self.costs.items()}
                    yield Group(rows, Problem(demand, **fields, lost_sales=lost_sales))


class ItemReader:
    """Reads each part of one catalog, and reports on the whole when it is closed."""

    def __init__(self, options: Options, log: Log) -> None:
        options.check()
        refuse_unknown_fields(options.columns(), [*CATALOG, *HISTORY])
        self.options, self.log = options, log
        self._numbers = NumberReader(options.decimal, log)
        self._duplicates = Duplicates(log)
        history = options.history
        given = [
            name
            for name in DEMAND_FIELDS
            if getattr(options, name) is not None or options.columns().get(name)
        ]
        if history is None and options.fit:
            raise CatalogError("--fit needs --history")
        if history is not None and given:
            raise CatalogError(f"--history and {given[0]} both give the demand: keep one")
        if history is not None and options.distribution != "counts":
            raise CatalogError("with --history, the distribution is chosen by --fit")
        self._long = (
            None if history is None or is_span(history) else LongHistory(history, options, log)
        )

    def read(self, table: Table) -> Items:
        options, log = self.options, self.log
        fitted = options.history is not None
        earlier = earlier_results(table, keep_demand=not fitted)
        span, groups, vocabulary = None, {}, CATALOG
        if fitted:
            vocabulary = {k: v for k, v in CATALOG.items() if k not in DEMAND_FIELDS}
        if options.history is not None and self._long is None:
            span = find_span(table, options.history, "--history", options.date_order, log)
            groups["history"] = span.columns
        ignored = {*earlier, *groups.get("history", ())}
        matched = match_columns(table, vocabulary, options.columns(), log, ignored)
        groups |= {field: [name] for field, name in matched.items() if field not in TEXT_FIELDS}
        cells = self._numbers.read(table, groups, SHARES)

        given = Quantities(table, matched, cells, options, log, span and span.period)
        shared = getattr(options, "overall_fill_rate", None) is not None
        priced = () if shared or given.ways("target_fill_rate") else ("stockout_cost",)
        given.require(*(() if fitted else ("demand_mean",)), "holding_cost", *priced, "fixed_cost")
        history = None
        if span:
            history = wide_history(table, span, cells["history"], options, log)
        elif self._long:
            if "item" not in matched:
                raise missing(table, {"item": "-"})
            history = self._long.join(table, table.text(matched["item"]))
        elif not given.ways("demand_variance"):
            log.say(
                "There is no variance, so it is taken to equal the mean, as for Poisson demand."
            )
        recorded = None
        if history is not None:
            recorded = tidy_history(table, history, log)
            history = training_periods(table, recorded, getattr(options, "train", None), log)
        limits = Limits.of(given)
        costs = given.costs(stockout_needed=(limits.fill_rate == 0) & (not shared))
        items = Items(table, given, options, costs, limits, history, recorded, earlier)
        if fitted:
            log.say(f"Demand is fitted by the {items.fit} method.")
        if "lost_sales" not in matched:
            log.say(f"Unmet demand is {'lost' if options.lost_sales else 'backlogged'}.")
        self._duplicates.add(items.codes())
        return items

    def close(self, is_all: bool) -> None:
        """Report on the parts read, which may be only some of the catalog's."""
        self._duplicates.report()
        if self._long and is_all:
            self._long.close()
