"""A catalog's rows as problems that are ready to solve."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ssjax._log import InputError, Log
from ssjax._status import MAX_LEVELS
from ssjax.catalog._limits import Limits
from ssjax.catalog._results import Answer
from ssjax.catalog._settings import Fit
from ssjax.catalog.reading import Part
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


class Items:
    """A part of a catalog as arrays: each row's demand, costs and limits."""

    def __init__(self, part: Part, fit: Fit, log: Log) -> None:
        self.given, self.costs, self.history, self.recorded, self._has_own_rows = part
        self.table, self._fit = part.given.table, fit
        self.limits = Limits.of(self.given)
        if self.history is not None and fit.distribution != "counts":
            raise InputError("with a history, the distribution is chosen by --fit")
        self._find_moments()
        if self.history is not None:
            log.say(f"Demand is fitted by the {fit.method} method.")
        if "lost_sales" not in self.given.matched:
            log.say(f"Unmet demand is {'lost' if self.given.ways('lost_sales') else 'backlogged'}.")

    def _find_moments(self) -> None:
        if self.history is None:
            self.mean = self.given.get("demand_mean")
            has_spread = self.given.ways("demand_variance")
            self.variance = self.given.get("demand_variance") if has_spread else self.mean
            return
        self.history[~self.table.usable] = np.nan
        fitted: Any = fit_demand(
            self.history, method="moments" if self._is_tabulated else self._fit.method
        )
        self.mean, self.variance = fitted.mean, fitted.variance
        if self._is_tabulated:
            self.table.fail(
                np.nanmax(self.history, axis=1, initial=0) >= MAX_LEVELS - 1,
                lambda row: f"a quantity is above {MAX_LEVELS:,}: count the item in larger units",
            )

    @property
    def _is_tabulated(self) -> bool:
        return self.history is not None and self._fit.method in _TABLE_NAMES

    def _demand_columns(self) -> dict[str, pl.Series]:
        """The distribution of each row, and its parameters if they were fitted."""
        name = _TABLE_NAMES[self._fit.method] if self._is_tabulated else self._fit.distribution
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
        answer = Answer.of(self.given, self._demand_columns() | columns, log)
        return dataclasses.replace(
            answer,
            demand=self.mean,
            purchase_cost=self.costs["purchase_cost"],
            has_own_rows=self._has_own_rows,
        )

    def _demands(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Demand]]:
        if not self._is_tabulated or self.history is None:
            yield rows, family(self._fit.distribution, self.mean[rows], self.variance[rows])
            return
        # A few table sizes, so that one large quantity does not widen every item's table.
        largest = np.ceil(np.nanmax(self.history[rows], axis=1, initial=0))
        sizes = np.minimum(
            64 * 16 ** np.ceil(np.log2(np.maximum(largest + 1, 64) / 64) / 4), MAX_LEVELS
        )
        for size in np.unique(sizes).astype(int).tolist():
            alike, step = rows[sizes == size], _TABLE_CELLS // size
            for part in np.split(alike, range(step, alike.size, step)):
                yield part, fit_table(self.history[part], self._fit.method, size)

    def groups(self, where: np.ndarray | bool = True) -> Iterator[Group]:
        lost, usable = self.given.lost_sales(), self.table.usable & where
        for lost_sales in (False, True):
            if (chosen := np.flatnonzero(usable & (lost == lost_sales))).size:
                for rows, demand in self._demands(chosen):
                    fields = {name: values[rows] for name, values in self.costs.items()}
                    yield Group(rows, Problem(demand, **fields, lost_sales=lost_sales))
