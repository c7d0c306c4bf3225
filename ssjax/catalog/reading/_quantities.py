"""Turns columns and flags into per-period numbers, and says in words what it assumed."""

import re

import numpy as np
import polars as pl

from ssjax._log import InputError, Log, flag, quoted
from ssjax.catalog._options import LARGEST_YEARLY_SHARE
from ssjax.catalog.reading._matching import missing
from ssjax.catalog.reading._reading import Hints, Reading
from ssjax.tables import DAYS, Cells, Table, length_in, rate_unit, time_unit

SHARES = frozenset(
    [
        "holding_rate",
        "interest_rate",
        "critical_ratio",
        "discount_factor",
        "target_fill_rate",
        "survival_fraction",
        "backlog_fraction",
        "demand_cv",
    ]
)
TEXT_FIELDS = frozenset({"item", "lost_sales", "date", "lead_time_unit"})
DEMAND_FIELDS = ("demand_mean", "demand_variance", "demand_sd")
_WAYS = {
    "holding_cost": ("holding_cost", "yearly_holding_cost", "holding_rate"),
    "stockout_cost": ("stockout_cost", "critical_ratio"),
    "discount_factor": ("discount_factor", "interest_rate"),
    "demand_variance": ("demand_variance", "demand_sd"),
}
_OTHER_WAYS = {
    "holding_cost": ", or --holding-rate with a purchase cost",
    "stockout_cost": ", or --critical-ratio",
    "demand_mean": ", or --history",
}
_TRUTH = {
    "true": True,
    "yes": True,
    "y": True,
    "1": True,
    "false": False,
    "no": False,
    "n": False,
    "0": False,
}


class Quantities:
    """The numeric fields of a table. A cell that cannot be used fails its own row."""

    def __init__(
        self, table: Table, reading: Reading, cells: dict[str, Cells], hints: Hints, log: Log
    ) -> None:
        self.table, self.reading, self.log = table, reading, log
        self.matched, self.period = reading.columns, reading.period
        self._hints, self._cells, self._merged = hints, cells, dict[str, np.ndarray]()

    def ways(self, field: str) -> list[str]:
        """The columns and flags that give a field."""
        return [
            way
            for way in _WAYS.get(field, (field,))
            if way in self.matched or self._flag(way) is not None
        ]

    def require(self, *fields: str) -> None:
        absent = [field for field in fields if not self.ways(field)]
        if self.ways("holding_cost") == ["holding_rate"] and not self.ways("purchase_cost"):
            absent.append("purchase_cost")
        if absent:
            raise missing(self.table, {field: _OTHER_WAYS.get(field, "") for field in absent})

    def _flag(self, field: str) -> float | None:
        return self._hints.values.get(field)

    def _in_periods(self, unit: str | None, what: str) -> float:
        """How many periods one `unit` lasts."""
        if unit is None:
            return 1.0
        if self.period is None:
            raise InputError(
                f"{what} counts in {unit}s: add --period day|week|month|quarter|year, the time "
                "between reviews, which demand is counted over too"
            )
        return length_in(self.period, unit)

    def _column(self, way: str) -> np.ndarray:
        cells, name = self._cells[way], self.matched[way]
        self.table.fail_cells(cells.unreadable[:, 0], name, "is not a number")
        values = np.where(cells.unreadable[:, 0], np.nan, cells.values[:, 0])
        if way in SHARES and "%" in name:
            signed = self.table.text(name).str.contains("%").fill_null(False).to_numpy()
            # A spreadsheet stores 25% as 0.25, where a person under such a header types 25.
            typed = np.nanmax(values[~signed], initial=0) > 1
            values = np.where(signed | (not typed), values, values / 100)
        if way in ("holding_rate", "interest_rate"):
            wrong = (values < 0) | (values > LARGEST_YEARLY_SHARE)
            self.table.fail_cells(wrong, name, "is not a yearly share, such as 0.25 or 25%")
        elif way == "critical_ratio":
            self.table.fail_cells((values <= 0) | (values >= 1), name, "is not between 0 and 1")
        elif way in ("demand_sd", "yearly_holding_cost"):
            self.table.fail_cells(values < 0, name, "is negative")
        return values

    def _converted(
        self, way: str, values: np.ndarray, header: str | None, empty: np.ndarray
    ) -> np.ndarray:
        """One way of giving a field, as that field per period, for the rows still `empty`."""
        source = f"column {quoted(header)}" if header else f"{flag(way)} {values[0]:g}"
        period = self.period or "period"
        if way == "lead_time" and header and "lead_time_unit" in self.matched:
            return np.round(values * self._periods_in_each_unit(values), 10)
        if way == "lead_time":
            unit = self._lead_time_unit(header)
            self.log.say(f"Lead times ({source}) are in {unit or period}s.")
            return np.round(values * self._in_periods(unit, source), 10)
        if way == "critical_ratio":
            self.log.say(f"The stockout cost p makes p / (p + holding cost) equal to {source}.")
            return self.get("holding_cost") * values / (1 - values)
        if way in ("holding_rate", "interest_rate"):
            periods = self._in_periods("year", source)
            if way == "interest_rate":
                self.log.say(f"Later costs are discounted at a yearly interest of {source}.")
                return (1 + values) ** (-1 / periods)
            self.log.say(
                f"Holding a unit for a year of {periods:.4g} {period}s costs its purchase cost "
                f"times {source}."
            )
            return values * self.get("purchase_cost", needed=empty) / periods

        unit = "year" if way == "yearly_holding_cost" else None
        if way in ("holding_cost", "stockout_cost") or way in DEMAND_FIELDS:
            unit = rate_unit(header or "") or (
                self.reading.demand_unit if way in DEMAND_FIELDS else None
            )
        periods = self._in_periods(unit, source)
        if periods != 1:
            self.log.say(f"The value of {source} is per {unit}, which is {periods:.4g} {period}s.")
        return (values**2 if way == "demand_sd" else values) / periods

    def _periods_in_each_unit(self, lead_times: np.ndarray) -> np.ndarray:
        name = self.matched["lead_time_unit"]
        text, source = self.table.text(name).str.to_lowercase(), f"column {quoted(name)}"
        initials = {unit[0]: unit for unit in DAYS}
        units = {
            label: initials.get(label) or (time_unit(label) if label.isalpha() else None)
            for label in text.drop_nulls().unique()
        }
        lengths = {label: self._in_periods(unit, source) for label, unit in units.items() if unit}
        periods = text.replace_strict(lengths, default=None, return_dtype=pl.Float64).to_numpy()
        self.table.fail_cells(np.isnan(periods) & (lead_times > 0), name, "is not a unit of time")
        self.log.say(f"Lead times are in the units of {source}.")
        return np.nan_to_num(periods)

    def _lead_time_unit(self, header: str | None) -> str | None:
        stated, asked = time_unit(header or ""), self._hints.lead_time_unit
        if not asked and re.search("(?i)work|business|hours?|hrs", header or ""):
            raise InputError(
                f"column {quoted(header)} is not in calendar time: convert it, or add "
                "--lead-time-unit to take it as it is"
            )
        if stated and asked and stated != asked:
            self.log.warn(f"Column {quoted(header)} is read in {asked}s, as --lead-time-unit says.")
        return asked or stated

    def _merge(self, field: str) -> np.ndarray:
        """The field from its first column that has a value, then from its flag, and else NaN."""
        ways = self.ways(field)
        asked = self._hints.columns
        columns = sorted(
            (way for way in ways if way in self.matched), key=lambda way: way not in asked
        )
        merged = np.full(self.table.frame.height, np.nan)
        sources = [(way, self.matched[way]) for way in columns]
        sources += [(way, None) for way in ways if self._flag(way) is not None]  # type: ignore[misc]
        for number, (way, header) in enumerate(sources):
            if number:
                self.log.warn(
                    f"{field} comes from column {quoted(sources[0][1])}, so "
                    f"{f'column {quoted(header)}' if header else flag(way)} only fills its empty "
                    f"cells. Add --column {sources[0][0]}= to leave that column unused."
                )
                if not np.isnan(merged).any():
                    continue
            values = self._column(way) if header else np.full(1, self._flag(way), float)
            with np.errstate(all="ignore"):
                empty = np.isnan(merged)
                merged = np.where(empty, self._converted(way, values, header, empty), merged)
        return merged

    def get(
        self, field: str, default: float = np.nan, needed: np.ndarray | bool = True
    ) -> np.ndarray:
        """A field for every row. An empty cell fails its row where `needed`, or is `default`."""
        if field not in self._merged:
            self._merged[field] = self._merge(field)
        values = self._merged[field]
        columns = [self.matched[way] for way in self.ways(field) if way in self.matched]
        if columns:
            self.table.fail_cells(np.isnan(values) & needed, columns[0], "is empty")
        return np.where(np.isnan(values), default, values)

    def if_readable(self, field: str) -> np.ndarray:
        """A column that no row depends on, with NaN for any cell that is not a number."""
        cells = self._cells[field]
        return np.where(cells.unreadable[:, 0], np.nan, cells.values[:, 0])

    def lost_sales(self) -> np.ndarray:
        if "lost_sales" not in self.matched:
            return np.full(self.table.frame.height, bool(self._flag("lost_sales")))
        name = self.matched["lost_sales"]
        text = self.table.text(name).str.to_lowercase()
        flags = text.replace_strict(_TRUTH, default=None)
        self.table.fail_cells(
            (flags.is_null() & text.is_not_null()).to_numpy(), name, "is not yes or no"
        )
        return flags.fill_null(bool(self._flag("lost_sales"))).to_numpy()

    def costs(self, stockout_needed: np.ndarray | bool = True) -> dict[str, np.ndarray]:
        """The fields that every problem has, other than demand."""
        fields = {
            "holding_cost": self.get("holding_cost"),
            "stockout_cost": self.get("stockout_cost", 0.0, stockout_needed),
            "fixed_cost": self.get("fixed_cost"),
            "lead_time": self.get("lead_time", 0.0),
            "discount_factor": self.get("discount_factor", 1.0),
        }
        if not self.ways("lead_time"):
            self.log.say("There is no lead time: orders arrive at once.")
        matters = (fields["discount_factor"] != 1) | self.lost_sales()
        return fields | {"purchase_cost": self.get("purchase_cost", 0.0, matters)}
