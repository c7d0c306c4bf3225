"""Turns columns and flags into per-period numbers, and says in words what it assumed."""

from typing import NamedTuple

import numpy as np

from ssjax._log import Log, flag, quoted
from ssjax._min_max import current_levels
from ssjax.catalog.options import LARGEST_YEARLY_SHARE
from ssjax.catalog.reading._hints import Hints
from ssjax.catalog.reading._lead_times import (
    in_column_units,
    in_own_units,
    unit_lengths,
    unitless_doubt,
)
from ssjax.catalog.reading._matching import WAYS, missing
from ssjax.catalog.reading._reading import DEMAND_FIELDS, Reading
from ssjax.catalog.reading._sample import Sample
from ssjax.catalog.reading._span import past_run
from ssjax.catalog.reading.vocabulary import CURRENT, wording
from ssjax.tables import (
    NumberReader,
    Table,
    as_numbers,
    length_in,
    time_unit,
)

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
_OTHER_WAYS = {
    "holding_cost": ", or --holding-rate with a purchase cost",
    "stockout_cost": ", or --critical-ratio",
    "demand_mean": ", or --history",
}
TRUTH = {
    "true": True,
    "yes": True,
    "y": True,
    "1": True,
    "false": False,
    "no": False,
    "n": False,
    "0": False,
}


def _sign_of_history(sample: Sample) -> str:
    """What to add to "or --history", for a table that seems to hold one."""
    if run := past_run(sample.names):
        return f" {quoted(f'{run[0]}:{run[-1]}')} if those are past sales"
    is_log = any(
        sample.is_dated(n) or time_unit(n, abroad=True) == "day" for n in sample.names[:60]
    )
    return ", or --column date=HEADER --column quantity=HEADER if the rows are sales" * is_log


class Source(NamedTuple):
    """Where a number came from."""

    way: str  # the field of that column or flag
    header: str | None  # None for the flag


class Quantities:
    """The numeric fields of a table. A cell that cannot be used fails its own row."""

    def __init__(
        self, table: Table, reading: Reading, numbers: NumberReader, hints: Hints, log: Log
    ) -> None:
        self.table, self.reading, self.log = table, reading, log
        self.matched, self.period = reading.columns, reading.period
        self.cells = numbers.read(table, reading.groups, SHARES)
        self.has_past_orders = hints.past_orders is not None
        self.periods_seen: int | None = None  # the length of any history
        self._numbers, self._hints, self._merged = numbers, hints, dict[str, np.ndarray]()
        self._origins: dict[str, tuple[list[Source], np.ndarray]] = {}

    def ways(self, field: str) -> list[str]:
        """The columns and flags that give a field."""
        return [
            way
            for way in WAYS.get(field, (field,))
            if way in self.matched or self._flag(way) is not None
        ]

    def require(self, *fields: str) -> None:
        absent = [field for field in fields if not self.ways(field)]
        if self.ways("holding_cost") == ["holding_rate"] and not self.ways("purchase_cost"):
            absent.append("purchase_cost")
        if absent:
            ways = {field: _OTHER_WAYS.get(field, "") for field in absent}
            if "demand_mean" in ways:
                ways["demand_mean"] += _sign_of_history(Sample(self.table))
            raise missing(self.table, ways)

    def source(self, field: str, row: int) -> Source | None:
        """The column or flag that gave a row its field."""
        sources, chosen = self._origins.get(field, ([], np.zeros(0, int)))
        return sources[chosen[row]] if sources else None

    @property
    def orders_only_below(self) -> bool:
        return self._hints.order_when == "below-min"

    def current_policy(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The planner's own min and max as s and S, if the table has them."""
        if not CURRENT.keys() <= self.matched.keys():
            return None
        minimum, maximum = map(self.if_readable, CURRENT)
        return current_levels(minimum, maximum, self.orders_only_below)

    def say_current_policy(self) -> None:
        when = "only below" if self.orders_only_below else "at or below"
        self.log.say(
            f"The current policy orders up to current_max {when} current_min (--order-when)."
        )

    def rests_on_flags(self, *fields: str) -> bool:
        """Whether these fields could be read in another way from the same table without flags."""
        hints = self._hints
        is_timed = "lead_time" in fields and (
            hints.lead_time_unit or self.has_past_orders or "lead_time_unit" in self.matched
        )
        return bool(is_timed) or any(hints.settles(f) or f in self.reading.units for f in fields)

    def _flag(self, field: str) -> float | None:
        return self._hints.values.get(field)

    def in_periods(self, unit: str | None, what: str) -> float:
        """How many periods one `unit` lasts."""
        if unit in (None, "period"):
            return 1.0
        if self.period is None:
            if not self.log.asks_for("add --period"):
                self.log.doubt(
                    f"{what} counts in {unit}s: add --period day|week|month|quarter|year, the time "
                    "between reviews, which demand is counted over too"
                )
            return 1.0
        return length_in(self.period, str(unit))

    def _column(self, way: str) -> np.ndarray:
        cells, name = self.cells[way], self.matched[way]
        self.table.fail_cells(cells.unreadable[:, 0], name, "is not a number")
        values = np.where(cells.unreadable[:, 0], np.nan, cells.values[:, 0])
        # A spreadsheet stores 25% as 0.25, where a person under such a header types 25.
        if way in SHARES and "%" in name and name not in self.table.shown_as_percent:
            signed = self.table.text(name).str.contains("%").fill_null(False).to_numpy()
            if self._numbers.exceeds_one(way):
                self.log.say(f"Column {quoted(name)} is in percent, so 25 is 25%.")
                values = np.where(signed, values, values / 100)
            elif not signed.all():
                self.log.say(f"Column {quoted(name)} has nothing above 1, so 0.25 is 25%.")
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
        if way == "lead_time":
            unit = self.reading.units.get(way) if header else self._hints.lead_time_unit
            self.log.say(f"Lead times ({source}) are in {unit or period}s.")
            return np.round(values * self.in_periods(unit, source), 10)
        if way == "purchase_cost":
            return values / self._price_units() if header else values
        if way == "critical_ratio":
            self.log.say(f"The stockout cost p makes p / (p + holding cost) equal to {source}.")
            return self.get("holding_cost") * values / (1 - values)
        if way in ("holding_rate", "interest_rate"):
            over = self.reading.units.get(way, "year") if header else "year"
            periods = self.in_periods(over, source)
            if way == "interest_rate":
                self.log.say(f"Later costs are discounted at an interest of {source} a {over}.")
                return (1 + values) ** (-1 / periods)
            self.log.say(
                f"Holding a unit for a {over} of {periods:.4g} {period}s costs its purchase cost "
                f"times {source}."
            )
            return values * self.get("purchase_cost", needed=empty) / periods

        unit = "year" if way == "yearly_holding_cost" else None
        if header or way in DEMAND_FIELDS:
            unit = unit or self.reading.units.get(way)
        periods = self.in_periods(unit, source)
        if periods != 1:
            self.log.say(f"The value of {source} is per {unit}, which is {periods:.4g} {period}s.")
        return (values**2 if way == "demand_sd" else values) / periods

    def _price_units(self) -> np.ndarray | float:
        """How many units each price is for. An empty cell or a zero stands for the usual."""
        usual, name = self._flag("price_unit") or 1.0, self.matched.get("price_unit")
        if name or usual != 1:
            self.log.say(
                f"Prices are divided by {f'column {quoted(name)}' if name else f'{usual:g}'}."
            )
        if not name:
            return usual
        text = self.table.text(name).str.to_uppercase().replace({"C": "100", "M": "1000"})
        sizes = as_numbers(text.str.extract(r"(-?\d[\d.]*)").str.replace(r"\.(000)$", "${1}"))
        sizes = np.where(text.str.contains(r"\d,000").fill_null(False), sizes * 1000, sizes)
        bulk = [
            label
            for label in text.filter(np.isnan(sizes)).drop_nulls().unique()
            if wording.is_bulk(label)
        ]
        unknown = text.is_in(bulk).fill_null(False).to_numpy() | (sizes < 0)
        self.table.fail_cells(unknown, name, "is not a number of units")
        return np.where(sizes > 0, sizes, usual)

    def _lead_times(self, name: str) -> np.ndarray:
        """A column of lead times in periods."""
        table, cells, hints = self.table, self.cells["lead_time"], self._hints
        unreadable = cells.unreadable[:, 0]
        own = in_own_units(table, name, unreadable, self.in_periods, hints, self.log)
        table.fail_cells(unreadable & np.isnan(own), name, "is not a number")
        bare = np.where(unreadable, np.nan, cells.values[:, 0])
        if units := self.matched.get("lead_time_unit"):
            self.log.say(f"Lead times are in the units of column {quoted(units)}.")
            bare = in_column_units(table, units, bare, self.in_periods)
        elif not np.isnan(bare).all():
            if "lead_time" not in self.reading.units:
                mixed = bool(np.isfinite(own).any())
                if doubt := unitless_doubt(name, bare, mixed, self.period, self.periods_seen):
                    self.log.doubt(doubt)
            bare = self._converted("lead_time", bare, name, unreadable)
        periods = np.round(np.where(unreadable, own, bare), 10)
        longer = (periods > (self.periods_seen or np.inf)).sum()
        self.log.count("Items with a lead time longer than the history", longer)
        return periods

    def lead_time_sd(self) -> np.ndarray | None:
        """In periods. Bare numbers are in their header's unit, or else in the row's lead time's."""
        if not self.ways("lead_time_sd"):
            return None
        table, hints, name = self.table, self._hints, self.matched.get("lead_time_sd")
        if not (self.ways("lead_time") or self.has_past_orders):
            self.log.doubt(
                "lead_time_sd needs a lead time: add --lead-time, or --column lead_time=HEADER"
            )
        unit = self.reading.units.get("lead_time") or hints.lead_time_unit
        lengths = unit_lengths(table, self.matched, unit, self.in_periods)
        spread = (self._flag("lead_time_sd") or 0.0) * lengths
        if name:
            cells, stated = self.cells["lead_time_sd"], self.reading.units.get("lead_time_sd")
            own = in_own_units(
                table, name, cells.unreadable[:, 0], self.in_periods, hints, self.log
            )
            table.fail_cells(cells.unreadable[:, 0] & np.isnan(own), name, "is not a number")
            table.fail_cells(cells.values[:, 0] < 0, name, "is negative")
            bare = cells.values[:, 0] * (
                self.in_periods(stated, f"column {quoted(name)}") if stated else lengths
            )
            spread = np.where(cells.unreadable[:, 0], own, np.where(np.isnan(bare), spread, bare))
        return np.nan_to_num(spread)

    def _merge(self, field: str) -> np.ndarray:
        """The field from its first column that has a value, then from its flag, and else NaN."""
        ways = self.ways(field)
        asked = self._hints.columns
        columns = sorted(
            (way for way in ways if way in self.matched), key=lambda way: way not in asked
        )
        merged = np.full(self.table.frame.height, np.nan)
        sources = [Source(way, self.matched[way]) for way in columns]
        sources += [Source(way, None) for way in ways if self._flag(way) is not None]
        self._origins[field] = sources, (chosen := np.zeros(merged.size, np.int8))
        for number, (way, header) in enumerate(sources):
            if number:
                self.log.warn(
                    f"{field} comes from column {quoted(sources[0][1])}, so "
                    f"{f'column {quoted(header)}' if header else flag(way)} only fills its empty "
                    f"cells. Add --column {sources[0][0]}= to leave that column unused."
                )
                if not np.isnan(merged).any():
                    continue
            empty = np.isnan(merged)
            with np.errstate(all="ignore"):
                if way == "lead_time" and header:
                    values = self._lead_times(header)
                else:
                    values = self._column(way) if header else np.full(1, self._flag(way), float)
                    values = self._converted(way, values, header, empty)
            merged, chosen[empty] = np.where(empty, values, merged), number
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
        cells = self.cells[field]
        return np.where(cells.unreadable[:, 0], np.nan, cells.values[:, 0])

    def lost_sales(self) -> np.ndarray:
        if "lost_sales" not in self.matched:
            return np.full(self.table.frame.height, bool(self._flag("lost_sales")))
        name = self.matched["lost_sales"]
        text = self.table.text(name).str.to_lowercase()
        flags = text.replace_strict(TRUTH, default=None)
        self.table.fail_cells(
            (flags.is_null() & text.is_not_null()).to_numpy(), name, "is not yes or no"
        )
        return flags.fill_null(bool(self._flag("lost_sales"))).to_numpy()

    def with_lost_purchases(self, costs: dict[str, np.ndarray]) -> np.ndarray:
        """The stockout cost, with the purchase that a lost sale saves where the user's lacks it.

        A critical ratio or a fill rate speaks of service, so a lost sale must not be a gain.
        """
        stockout, lost = costs["stockout_cost"], self.lost_sales()
        saved = costs["purchase_cost"] * costs["discount_factor"] * lost
        if not (saved > 0).any():
            return stockout
        sources, chosen = self._origins["stockout_cost"]
        is_ratio = np.array([source.way == "critical_ratio" for source in sources] or [False])[
            chosen
        ]
        has_lead, is_short = costs["lead_time"] > 0, (stockout <= saved) & (saved > 0)
        lacks = (is_ratio & (has_lead | is_short)) | (
            has_lead & np.isnan(self._merged["stockout_cost"])
        )
        if (lacks & lost).any():
            self.log.say(
                "A lost sale's stockout cost is on top of the purchase cost that it saves."
            )
        if (is_short & ~lacks & (stockout > 0)).any():
            self.log.warn(
                "Some stockout costs are below the purchase cost, so those sales never pay. With "
                "lost sales, give the selling price and any loss of goodwill."
            )
        return stockout + saved * lacks

    def costs(self, stockout_needed: np.ndarray | bool = True) -> dict[str, np.ndarray]:
        """The fields that every problem has, other than demand."""
        fields = {
            "holding_cost": self.get("holding_cost"),
            "stockout_cost": self.get("stockout_cost", 0.0, stockout_needed),
            "fixed_cost": self.get("fixed_cost"),
            "lead_time": self.get("lead_time", 0.0, needed=not self.has_past_orders),
            "discount_factor": self.get("discount_factor", 1.0),
        }
        if not self.ways("lead_time") and not self.has_past_orders:
            self.log.say("There is no lead time: orders arrive at once.")
        matters = (fields["discount_factor"] != 1) | self.lost_sales()
        return fields | {"purchase_cost": self.get("purchase_cost", 0.0, matters)}
