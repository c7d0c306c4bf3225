"""The flags of each command."""

import dataclasses
from typing import Annotated, Literal

from cyclopts import Parameter

from ssjax.catalog.options._files import (
    COSTS,
    DEMAND,
    LINES,
    OUTPUT,
    READING,
    STOCK,
    Cost,
    FileOptions,
    Limit,
    Share,
    Switch,
    Target,
    share,
)

Fit = Literal["forecast", "adaptive", "moments", "empirical", "compound"]


@Parameter(name="*", negative=())
@dataclasses.dataclass(frozen=True, kw_only=True)
class HistoryOptions(FileOptions):
    """Where past sales are, and what to forecast from them.

    Parameters
    ----------
    history
        Past sales to fit demand to: the first and last of the file's own columns, by header or
        letter (Jan24:Dec25 or F:AC), or another file with lines of item, date and quantity.
    history_sheet
        The sheet of that other file.
    history_from
        The first day that the history covers, such as 2025-01-01. Earlier lines do not count.
    history_to
        The last day that it covers.
    negative_is_demand
        Issues from stock are negative, as in a ledger. Positive lines are receipts, unless
        --where lists their movement type.
    negative_is_return
        Negative quantities are returns, however many there are.
    blank_codes
        Whether a line without a code belongs to the code above it, or is left out.
    match_codes
        Whether codes that differ only in case, spaces or leading zeros are the same.
    in_stock
        A file of in-stock flags for each item and date. A period out of stock is unobserved.
    blank
        Whether an empty history cell is zero demand or a period to skip.
    season_length
        The periods after which a forecast's season repeats, or 1 for none. By default a year, or
        a week if periods are days.
    horizon
        How many periods to forecast for: as long as a policy will be kept. By default 4 weeks or
        3 months, and for a plan one season.
    """

    history: Annotated[str | None, Parameter(group=DEMAND, metavar="FIRST:LAST|FILE")] = None
    history_sheet: Annotated[str | None, Parameter(group=DEMAND)] = None
    history_from: Annotated[str | None, Parameter(group=LINES, metavar="DATE")] = None
    history_to: Annotated[str | None, Parameter(group=LINES, metavar="DATE")] = None
    negative_is_demand: Switch = False
    negative_is_return: Switch = False
    blank_codes: Annotated[Literal["above", "skip"] | None, Parameter(group=LINES)] = None
    match_codes: Annotated[Literal["exact", "loose"] | None, Parameter(group=LINES)] = None
    in_stock: Annotated[str | None, Parameter(group=LINES, metavar="FILE")] = None
    blank: Annotated[Literal["zero", "skip"] | None, Parameter(group=LINES)] = None
    season_length: Annotated[int | None, Parameter(group=DEMAND, metavar="PERIODS")] = None
    horizon: Annotated[int | None, Parameter(group=DEMAND, metavar="PERIODS")] = None


@Parameter(name="*", negative=())
@dataclasses.dataclass(frozen=True, kw_only=True)
class Options(HistoryOptions):
    """How a catalog's demand is given.

    Parameters
    ----------
    fit
        How demand is fitted to history. The default, forecast, learns seasons, drift and its own
        errors from the whole catalog.
    demand_mean
        Mean demand in a period, for files with neither that column nor history.
    demand_variance
        Its variance.
    demand_sd
        Its standard deviation.
    persistent_error
        The standard deviation of the error in that mean, which lasts through a lead time.
    lead_time_sd
        The standard deviation of the lead time, in the lead time's unit.
    past_orders
        A file of orders with their item, order date and receipt date, to take each item's lead
        time and its spread from.
    """

    fit: Annotated[Fit | None, Parameter(group=DEMAND)] = None
    demand_mean: Annotated[float | None, Parameter(group=DEMAND)] = None
    demand_variance: Annotated[float | None, Parameter(group=DEMAND)] = None
    demand_sd: Annotated[float | None, Parameter(group=DEMAND)] = None
    persistent_error: Annotated[float | None, Parameter(group=DEMAND)] = None
    lead_time_sd: Cost = None
    past_orders: Annotated[str | None, Parameter(group=COSTS, metavar="FILE")] = None


@Parameter(name="*", negative=())
@dataclasses.dataclass(frozen=True, kw_only=True)
class LimitOptions(Options):
    """What each item's policy has to keep to.

    Parameters
    ----------
    target_fill_rate
        The share of each item's demand to meet from stock, such as 0.95. No stockout cost is
        needed then.
    min_order
        The smallest order.
    pack_size
        Order whole packs: the least multiple of order_up_to_level - reorder_point that lifts
        the position above the reorder point.
    max_level
        The highest order-up-to level.
    min_reorder_point
        The lowest reorder point, such as 0 for a system that takes no negative one.
    order_when
        Whether your system orders at its min, which is the default, or only below it. It applies
        to the file's min and max, and adds new_min and new_max to type in.
    supplier_order_cost
        For placing an order with a supplier, however many lines it has. The fixed cost is then
        that of a line, and each supplier's items share their reviews if that costs less.
    """

    target_fill_rate: Target = None
    min_order: Limit = None
    pack_size: Limit = None
    max_level: Limit = None
    min_reorder_point: Limit = None
    order_when: Annotated[Literal["at-min", "below-min"] | None, Parameter(group=READING)] = None
    supplier_order_cost: Cost = None


@Parameter(name="*", negative=())
@dataclasses.dataclass(frozen=True, kw_only=True)
class BacktestOptions(LimitOptions):
    """How to split the history.

    Parameters
    ----------
    train
        How many periods, from the oldest, demand is fitted on. The rest are replayed. Required.
    refit
        Set every side's levels again after this many periods, from all sales so far. All sides
        then inherit the stock that the rule of thumb left.
    """

    train: Annotated[int | None, Parameter(group=DEMAND, metavar="N")] = None
    refit: Annotated[int | None, Parameter(group=DEMAND, metavar="PERIODS")] = None


@Parameter(name="*", negative=())
@dataclasses.dataclass(frozen=True, kw_only=True)
class SolveOptions(LimitOptions):
    """What to work out for a catalog.

    Parameters
    ----------
    overall_fill_rate
        The share of all units demanded to meet from stock, at the least total cost.
    max_stock_value
        The most that mean stock may be worth in all, at its purchase cost.
    sensitivity
        Add the derivative and the elasticity of each item's cost by each of its inputs.
    keep_within
        Keep the current min and max wherever they cost at most this share more than the best,
        such as 5%, and keep to the item's limits.
    """

    sensitivity: Annotated[bool, Parameter(group=OUTPUT, show_default=False)] = False
    overall_fill_rate: Target = None
    max_stock_value: Limit = None
    keep_within: Target = None


@Parameter(name="*", negative=())
@dataclasses.dataclass(frozen=True, kw_only=True)
class StockOptions(FileOptions):
    """Where today's stock is.

    Parameters
    ----------
    stock
        A file with each item's stock on hand, on order and backordered, if this one lacks them.
    stock_sheet
        The sheet of that file.
    on_hand
        Stock on hand, for an empty cell or an item that the stock file lacks.
    on_order
        Units ordered and not yet received, likewise.
    backorders
        Units owed to customers, likewise.
    """

    stock: Annotated[str | None, Parameter(group=STOCK, metavar="FILE")] = None
    stock_sheet: Annotated[str | None, Parameter(group=STOCK)] = None
    on_hand: Annotated[float | None, Parameter(group=STOCK)] = None
    on_order: Annotated[float | None, Parameter(group=STOCK)] = None
    backorders: Annotated[float | None, Parameter(group=STOCK)] = None


@Parameter(name="*", negative=())
@dataclasses.dataclass(frozen=True, kw_only=True)
class OrderOptions(StockOptions, SolveOptions):
    """What goes on an order.

    Parameters
    ----------
    supplier_min_value
        The least that an order with a supplier may be worth. A smaller one is topped up with the
        lines that cost least to bring forward.
    to_order
        List only what to order, most urgent first, and last any rows that have a note.
    by_supplier
        The same list, with a sheet for each supplier. It needs -o FILE.xlsx.
    """

    supplier_min_value: Limit = None
    to_order: Annotated[bool, Parameter(group=OUTPUT, show_default=False)] = False
    by_supplier: Annotated[bool, Parameter(group=OUTPUT, show_default=False)] = False


@Parameter(name="*", negative=())
@dataclasses.dataclass(frozen=True, kw_only=True)
class PlanOptions(StockOptions, HistoryOptions):
    """How to read a forecast.

    Parameters
    ----------
    forecast
        The first and last columns of the forecast, by header or letter, if there is one row an
        item. Otherwise each row is one item in one period.
    demand_variance
        The variance of each period's demand.
    demand_sd
        Its standard deviation.
    demand_cv
        Its standard deviation as a share of the forecast. Counts vary at least as Poisson ones.
    salvage_value
        What a unit left after the last period earns, and a unit still owed costs. The last
        purchase cost if not given.
    initial_position
        Stock less backlog at the start. It changes the cost and the first order, and not the plan.
    survival_fraction
        The share of leftover stock that is still good a period later.
    backlog_fraction
        The share of unmet demand that waits.
    min_level
        The lowest position after ordering.
    max_level
        The highest position that an order may reach.
    max_order
        The most that can be ordered in a period.
    disposal_value
        What a unit fetches if it is thrown out at a review. Without it, none is.
    """

    forecast: Annotated[str | None, Parameter(group=DEMAND, metavar="FIRST:LAST")] = None
    demand_variance: Annotated[float | None, Parameter(group=DEMAND)] = None
    demand_sd: Annotated[float | None, Parameter(group=DEMAND)] = None
    demand_cv: Annotated[float | None, Parameter(group=DEMAND, converter=share)] = None
    salvage_value: Cost = None
    initial_position: Cost = None
    survival_fraction: Share = None
    backlog_fraction: Share = None
    min_level: Limit = None
    max_level: Limit = None
    max_order: Limit = None
    disposal_value: Cost = None
