"""What the user says about a catalog, as the steps of reading need it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ssjax._log import quoted
from ssjax.tables import DateStyle, Layout, squashed


class StockSource(NamedTuple):
    """Where today's stock is, for a task that places orders."""

    file: Any = None  # None for the catalog's own columns
    layout: Layout = Layout()


class Hints(NamedTuple):
    """What a table's columns mean."""

    columns: Mapping[str, str]  # the header or letter asked for a field, or "" for none
    values: Mapping[str, float]  # that stand in for a missing column or an empty cell
    period: str | None = None
    lead_time_unit: str | None = None
    decimal: str | None = None
    dates: DateStyle = DateStyle()
    time_order: str | None = None
    confirmed: tuple[str, ...] = ()  # headers whose doubts the user has waved away
    where: tuple[str, ...] = ()
    past_orders: Any = None  # a file or frame that gives lead times
    is_priced: bool = False  # whether the task itself uses purchase costs
    stock: StockSource | None = None  # if the task needs it
    order_when: str | None = None  # "at-min" or "below-min", in the user's own system

    @property
    def has_own_stock(self) -> bool:
        return self.stock is not None and self.stock.file is None

    def settles(self, field: str) -> bool:
        """Whether the user has said where a field comes from, or that it has no column."""
        return field in self.columns or field in self.values

    def confirms(self, header: str) -> bool:
        return squashed(header) in map(squashed, self.confirmed)


class Past(NamedTuple):
    """Where a catalog's history is, and which of it counts."""

    source: Any = None  # FIRST:LAST, or a file or frame of lines. None for a log by itself.
    layout: Layout = Layout()  # of that file
    blank: str | None = None
    first: str | None = None
    last: str | None = None
    negatives: str | None = None  # "demand" or "return"
    blank_codes: str | None = None
    match_codes: str | None = None
    in_stock: Any = None
    needed_by: str | None = None  # a flag that means nothing without a history
    train: int | None = None  # how many periods demand is fitted on, if not all


def column_flag(field: str, header: str = "") -> str:
    """The flag that takes `field` from this column, or from none."""
    return f"--column {quoted(f'{field}={header}', 200)}" if header else f"--column {field}="


def confirm_flag(header: str) -> str:
    return f"--confirm {quoted(header, 200)}"
