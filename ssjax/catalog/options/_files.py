"""The flags that every command has, and the checks of any flag's value."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from cyclopts import Group, Parameter, Token

from ssjax._log import InputError, flag

Period = Literal["day", "week", "month", "quarter", "year"]

READING = Group("Reading the file", sort_key=1)
DEMAND = Group("Demand", sort_key=2)
LINES = Group("Which history counts", sort_key=2.5)
COSTS = Group("Costs and times (each stands in for a missing column or an empty cell)", sort_key=3)
LIMITS = Group("Limits (a column counts only under the same name, or by --column)", sort_key=4)
STOCK = Group("Today's stock", sort_key=5)
OUTPUT = Group("Output", sort_key=9)


def as_share(text: str) -> float:
    """0.25 or 25%."""
    return float(text.strip().removesuffix("%")) / (100 if text.strip().endswith("%") else 1)


def share(kind: object, tokens: Sequence[Token]) -> float:
    return as_share(tokens[0].value)


Share = Annotated[float | None, Parameter(group=COSTS, converter=share)]
Target = Annotated[float | None, Parameter(group=LIMITS, converter=share)]
Switch = Annotated[bool, Parameter(group=LINES, show_default=False)]
Cost = Annotated[float | None, Parameter(group=COSTS)]
Limit = Annotated[float | None, Parameter(group=LIMITS)]

_BELOW_ONE = ("critical_ratio", "target_fill_rate", "overall_fill_rate")
_YEARLY_SHARES = ("holding_rate", "interest_rate")
LARGEST_YEARLY_SHARE = 3.0
RIVALS = (
    ("holding_cost", "yearly_holding_cost", "holding_rate"),
    ("stockout_cost", "critical_ratio"),
    ("discount_factor", "interest_rate"),
    ("demand_variance", "demand_sd", "demand_cv"),
    ("overall_fill_rate", "max_stock_value"),
    ("history", "forecast"),
    ("negative_is_demand", "negative_is_return"),
)


@Parameter(name="*", negative=())
@dataclasses.dataclass(frozen=True, kw_only=True)
class FileOptions:
    """How to read a file of items and their costs.

    Parameters
    ----------
    settings
        Take flags from this file, as ssjax inspect writes it. Flags given here win.
    column
        Take FIELD from the column with this header or letter, as in lead_time=F. Repeat as
        needed. FIELD is item, location, supplier, launch_date, a log's date or quantity, or any
        flag that takes a number. FIELD= leaves a column unused.
    confirm
        Take this column as it is read, or leave it unused, in spite of a doubt. Repeat as needed.
    where
        Use only the rows with one of these values, as in 'Type=261,262', or only the others, as
        in 'Status!=void'. Repeat as needed.
    keep_sums
        Keep the rows that look like sums of other rows.
    sheet
        The name or number of a workbook's sheet.
    header_rows
        The row or rows of the header, as in 3 or 1:6, if they are not found.
    decimal
        The decimal mark, where a number such as 1,200 could mean two things.
    encoding
        The encoding of a text file, such as cp1252, if it is not recognised.
    date_order
        Whether 01/02/2025 has the day or the month first.
    language
        The language of month names, such as pl, where two would read them differently.
    time_order
        How the columns from FIRST to LAST run, if their headers do not show it.
    period
        The time between reviews. Demand and costs are per period unless a header says otherwise.
    distribution
        The shape of demand with a given mean and variance. The default, counts, is Poisson where
        the two are equal or there is no variance, negative binomial where the variance is higher,
        and steady where it is lower.
    holding_cost
        For a unit in stock for one period.
    yearly_holding_cost
        For a unit in stock for a year.
    holding_rate
        The yearly holding cost as a share of the purchase cost, such as 0.25 or 25%.
    stockout_cost
        For a unit backlogged for one period, or for a lost sale.
    critical_ratio
        Sets the stockout cost p from the holding cost h, so that p / (p + h) is this. It is about
        the share of periods without a stockout, such as 0.95.
    fixed_cost
        For placing an order.
    purchase_cost
        For buying a unit.
    price_unit
        How many units the prices in the file are for, such as 100.
    lead_time
        From an order to its delivery. Zero if not given.
    lead_time_unit
        The unit of lead times, where their header has none.
    discount_factor
        What a cost one period later is worth now. 1 if not given.
    interest_rate
        A yearly rate, such as 0.08, that sets the discount factor.
    lost_sales
        Unmet demand is lost instead of backlogged. With a lead time, policies are searched for,
        and a column says whether each cost is exact or simulated.
    """

    settings: Annotated[str | None, Parameter(group=READING, metavar="FILE.toml")] = None
    column: Annotated[list[str] | None, Parameter(group=READING, metavar="FIELD=HEADER")] = None
    confirm: Annotated[list[str] | None, Parameter(group=READING, metavar="HEADER")] = None
    where: Annotated[list[str] | None, Parameter(group=READING, metavar="HEADER=A,B")] = None
    keep_sums: Annotated[bool, Parameter(group=READING, show_default=False)] = False
    sheet: Annotated[str | None, Parameter(group=READING)] = None
    header_rows: Annotated[str | None, Parameter(group=READING, metavar="ROWS")] = None
    decimal: Annotated[
        Literal[".", ",", "point", "comma"] | None,
        Parameter(group=READING, show_choices=False, metavar="point|comma"),
    ] = None
    encoding: Annotated[str | None, Parameter(group=READING)] = None
    date_order: Annotated[Literal["dmy", "mdy"] | None, Parameter(group=READING)] = None
    language: Annotated[str | None, Parameter(group=READING)] = None
    time_order: Annotated[
        Literal["oldest-first", "newest-first"] | None, Parameter(group=READING)
    ] = None
    period: Annotated[Period | None, Parameter(group=DEMAND)] = None
    distribution: Annotated[
        Literal["counts", "normal", "gamma"] | None, Parameter(group=DEMAND)
    ] = None
    holding_cost: Cost = None
    yearly_holding_cost: Cost = None
    holding_rate: Share = None
    stockout_cost: Cost = None
    critical_ratio: Share = None
    fixed_cost: Cost = None
    purchase_cost: Cost = None
    price_unit: Cost = None
    lead_time: Cost = None
    lead_time_unit: Annotated[Literal[Period, "period"] | None, Parameter(group=COSTS)] = None
    discount_factor: Share = None
    interest_rate: Share = None
    lost_sales: Annotated[bool, Parameter(group=COSTS, show_default=False)] = False

    def check(self) -> None:
        """Refuse values that no row could use."""
        for field in dataclasses.fields(self):
            _check_value(field.name, getattr(self, field.name), field.type)
        for rivals in RIVALS:
            given = [flag(name) for name in rivals if is_given(getattr(self, name, None))]
            if len(given) > 1:
                raise InputError(f"{' and '.join(given)} set the same thing: give only one")

    def columns(self) -> dict[str, str]:
        """The header or letter asked for each field."""
        pairs = {}
        for pair in self.column or ():
            field, equals, header = pair.partition("=")
            if not equals:
                raise InputError(f"--column takes FIELD=HEADER, but got {pair!r}")
            pairs[field.strip().lower().replace("-", "_")] = header.strip()
        return pairs


def is_given(value: object) -> bool:
    return value is not None and value is not False


def _choices(annotation: Any) -> list[str]:
    if getattr(annotation, "__origin__", None) is Literal:
        return list(annotation.__args__)
    return [choice for part in getattr(annotation, "__args__", ()) for choice in _choices(part)]


def _check_value(name: str, value: Any, annotation: Any) -> None:
    choices = _choices(annotation)
    if value is not None and choices and value not in choices:
        raise InputError(f"{flag(name)} must be one of {', '.join(choices)}, but is {value!r}")
    if bool in getattr(annotation, "__args__", ()) and value not in (True, False):
        raise InputError(f"{name} must be True or False, but is {value!r}")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return
    need = ""
    if not math.isfinite(value) or (
        value < 0
        and not name.endswith(("_level", "_position", "_point", "salvage_value", "disposal_value"))
    ):
        need = "a finite number that is not negative"
    elif name == "price_unit" and value == 0:
        need = "positive"
    elif name in ("season_length", "horizon", "refit") and not 1 <= value <= 10_000:
        need = "from 1 to 10,000 periods"
    elif name in _BELOW_ONE and not 0 < value < 1:
        need = "between 0 and 1, such as 0.95"
    elif name in _YEARLY_SHARES and value > LARGEST_YEARLY_SHARE:
        need = "a share, such as 0.25 for 25%"
    elif name == "keep_within" and value >= 1:
        need = "a share, such as 0.05 for 5%"
    elif name.endswith(("_factor", "_fraction")) and value > 1:
        need = "from 0 to 1"
    if need:
        raise InputError(f"{flag(name)} must be {need}, but is {value:g}")
