"""A catalog's rows as problems that are ready to solve."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl

from ssjax._log import InputError, Log
from ssjax._status import MAX_LEVELS
from ssjax.catalog._forecasting import UNSOLD, Models, histories, learnt, origins, say_forecast
from ssjax.catalog._lead_times import LeadTimes
from ssjax.catalog._limits import Limits
from ssjax.catalog._settings import Fit
from ssjax.catalog.reading import Part, lead_time_demand
from ssjax.demand import Demand, Forecast, Gamma, NegativeBinomial, Normal, Steady
from ssjax.forecast import fit_demand, fit_table, has_sold
from ssjax.stationary import Problem

_FAMILIES = {"counts": NegativeBinomial, "normal": Normal, "gamma": Gamma}
_TABLE_NAMES = {"empirical": "empirical", "compound": "compound poisson"}
_TABLE_CELLS = 1 << 24
_NO_SALES = "forecast without sales"


def family(distribution: str, mean: np.ndarray, variance: np.ndarray) -> Demand:
    """Counts of which any are steady take the slower family that holds both kinds."""
    is_steady = distribution == "counts" and _is_steady(mean, variance).any()
    return Steady(mean, variance) if is_steady else _FAMILIES[distribution](mean, variance)


def _is_steady(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return (variance >= 0) & (variance < mean * (1 - 1e-9))


class Group(NamedTuple):
    """Rows that one call can solve: they share their kinds of demand, lead time and shortage."""

    rows: np.ndarray
    problem: Problem


class Items:
    """A part of a catalog as arrays: each row's demand, costs and limits."""

    def __init__(self, part: Part, fit: Fit, log: Log) -> None:
        self.given, self.costs, self.history, self.recorded = part[:4]
        self.table, self.part, self.fit = part.given.table, part, fit
        self.limits, self.current = Limits.of(self.given), self.given.current_policy()
        self.line_cost = self.costs["fixed_cost"]
        if part.supply and part.supply.order_cost is not None:  # ordered apart, each pays both
            own = np.where(self.line_cost < 0, 0.0, part.supply.order_cost)
            self.costs = self.costs | {"fixed_cost": self.line_cost + own}
        self.lead_times = LeadTimes.of(part, not self._is_tabulated, log)
        # Rows that the position alone does not describe, whose policies are searched for.
        self.searched = self.given.lost_sales() & (
            (self.costs["lead_time"] > 0) | (self.limits.pack_size > 1)
        )
        self.error: np.ndarray | None = None  # that persists, if demand is a `Forecast`
        self.unsold = np.zeros(self.table.frame.height, bool)  # and so forecast from other items
        self._models: Models = {}
        if self.history is None:
            self._take_moments()
        elif fit.distribution != "counts":
            raise InputError("with a history, the distribution is chosen by --fit")
        elif fit.method == "forecast":
            say_forecast(part, fit, log)
        else:
            log.say(f"Demand is fitted by the {fit.method} method.")
            if fit.season_length or fit.horizon:
                log.warn("--season-length and --horizon count only with --fit forecast.")
        if "lost_sales" not in self.given.matched:
            log.say(f"Unmet demand is {'lost' if self.given.ways('lost_sales') else 'backlogged'}.")

    def _take_moments(self) -> None:
        self.mean = self.given.get("demand_mean")
        has_spread = self.given.ways("demand_variance")
        self.variance = self.given.get("demand_variance") if has_spread else self.mean
        if (shape := self.fit.distribution) != "counts":
            is_small = (self.mean < 0.5) | ((self.mean**2 < self.variance) & (shape == "normal"))
            if (is_small & (self.mean > 0)).any():
                self.given.log.warn(
                    f"Whole units of {shape} demand have another mean where that is below a half"
                    f"{' or below the deviation' * (shape == 'normal')}. Counts keep it."
                )
        if self.given.ways("persistent_error"):
            self.error = self.given.get("persistent_error", 0.0, needed=False)
            if self.fit.distribution != "counts":  # the same variance over a lead time
                self.variance = self.variance + (self.costs["lead_time"] + 1) * self.error**2
                self.error = None
            elif "distribution" in self.given.reading.earlier:
                self.unsold = self.table.text("distribution").eq_missing(_NO_SALES).to_numpy()

    def fitted(self, models: Models) -> Self:
        """With demand fitted to any history. Without `models`, it learns from these rows."""
        if self.history is None:
            return self
        periods = self.history.shape[1]
        if self.fit.method == "forecast":
            self._models = models if periods in models else learnt([self.part], self.fit)
            items = histories(self.part, periods)
            found = self._models[periods].forecast(items)
            self.mean, self.variance = np.asarray(found.mean), np.asarray(found.variance)
            self.error = np.asarray(found.persistent_error)
            self.unsold = self.table.usable & ~has_sold(items.sales)
            return self
        self.history[~self.table.usable] = np.nan
        method: Any = "moments" if self._is_tabulated else self.fit.method
        fitted: Any = fit_demand(self.history, method=method)
        self.mean, self.variance = fitted.mean, fitted.variance
        if self._is_tabulated:
            self.table.fail(
                np.nanmax(self.history, axis=1, initial=0) >= MAX_LEVELS - 1,
                lambda row: f"a quantity is above {MAX_LEVELS:,}: count the item in larger units",
            )
        return self

    def refitted(self) -> Iterator[Self]:
        """These items as they were fitted first, and then at each later origin of a backtest."""
        assert self.recorded is not None
        yield self
        for periods in origins(self.part, self.fit)[1:]:
            later = copy.copy(self)
            later.history = self.recorded[:, :periods]
            yield later.fitted(self._models)

    @property
    def _is_tabulated(self) -> bool:
        return self.history is not None and self.fit.method in _TABLE_NAMES

    def demand_columns(self, log: Log) -> dict[str, pl.Series]:
        """The distribution of each row, and its parameters if they were fitted."""
        log.count(UNSOLD, self.unsold.sum())
        name = _TABLE_NAMES[self.fit.method] if self._is_tabulated else self.fit.distribution
        names, choice = [name], np.zeros(self.mean.size, int)
        if self.error is not None:
            names, choice = ["forecast", _NO_SALES], self.unsold
        elif name == "counts":
            names, choice = ["poisson", "negative binomial"], self.variance > self.mean * (1 + 1e-9)
        if name == "counts":
            names.append("steady")
            choice = np.where(_is_steady(self.mean, self.variance), 2, choice)
        choice = np.where(self.table.usable, choice, len(names))
        columns = {"distribution": pl.Series([*names, None]).gather(choice)}
        if self.history is not None:
            columns["demand_mean"] = pl.Series(self.mean, nan_to_null=True)
            columns["demand_variance"] = pl.Series(self.variance, nan_to_null=True)
            if self.error is not None:
                columns["persistent_error"] = pl.Series(self.error, nan_to_null=True)
        if self.part.lead_time_sd is not None:
            columns |= self.lead_times.columns(self.table.usable, self.given.has_past_orders)
        return columns

    @property
    def shares_orders(self) -> bool:
        return bool(self.part.supply and self.part.supply.order_cost is not None)

    def for_orders(self) -> dict[str, np.ndarray]:
        """What an order needs besides the policy, under the names of `RECORDED`."""
        lead, error = self.lead_times, 0.0 if self.error is None else self.error
        return lead_time_demand(self.mean, self.variance, error, lead.mean, lead.sd) | {
            "order_multiple": self.limits.pack_size,
            "unit_value": self.given.get("purchase_cost", needed=False),
        }

    def _from_moments(self, rows: np.ndarray) -> Demand:
        mean, added = self.mean[rows], self.lead_times.added_variance(self.mean)[rows]
        variance = self.variance[rows] + added
        if self.error is None:
            return family(self.fit.distribution, mean, variance)
        error, periods = self.error[rows], self.lead_times.mean[rows] + 1
        if _is_steady(mean, variance).any():  # the same variance over a lead time
            return Steady(mean, variance + periods * error**2)
        return Forecast(mean, variance, error)

    def _demands(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Demand]]:
        if not self._is_tabulated or self.history is None:
            yield rows, self._from_moments(rows)
            return
        # A few table sizes, so that one large quantity does not widen every item's table.
        largest = np.ceil(np.nanmax(self.history[rows], axis=1, initial=0))
        sizes = np.minimum(
            64 * 16 ** np.ceil(np.log2(np.maximum(largest + 1, 64) / 64) / 4), MAX_LEVELS
        )
        for size in np.unique(sizes).astype(int).tolist():
            alike, step = rows[sizes == size], _TABLE_CELLS // size
            for part in np.split(alike, range(step, alike.size, step)):
                yield part, fit_table(self.history[part], self.fit.method, size)

    def groups(self, where: np.ndarray | bool = True) -> Iterator[Group]:
        lost, usable = self.given.lost_sales(), np.flatnonzero(self.table.usable & where)
        is_steady = _is_steady(self.mean, self.variance + self.lead_times.added_variance(self.mean))
        is_steady &= self.fit.distribution == "counts"
        kinds = (8 * self.lead_times.longest + 4 * is_steady + 2 * self.searched + lost)[usable]
        for kind in np.unique(kinds):
            alike = usable[kinds == kind]
            step = _TABLE_CELLS // int(self.lead_times.longest[alike[0]] + 1)
            for chosen in np.split(alike, range(step, alike.size, step)):
                for rows, demand in self._demands(chosen):
                    fields: dict[str, Any] = {name: own[rows] for name, own in self.costs.items()}
                    fields["lead_time"] = self.lead_times.of_rows(rows)
                    yield Group(rows, Problem(demand, **fields, lost_sales=bool(lost[rows[0]])))
