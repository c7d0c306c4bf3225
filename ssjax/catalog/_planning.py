"""From a forecast to a policy for each item and period."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ssjax import finite_horizon
from ssjax._columns import POLICY
from ssjax._log import InputError, Log
from ssjax._records import flattened, on_host, select
from ssjax.catalog._forecasting import UNSOLD, histories, learnt, say_forecast, season_length
from ssjax.catalog._items import family
from ssjax.catalog._results import Answer, Results
from ssjax.catalog._settings import Settings
from ssjax.catalog.reading import (
    Forecast,
    Quantities,
    catalog_hints,
    catalog_tables,
    forecast_rows,
    open_catalog,
    read_forecast,
    with_stock,
)
from ssjax.finite_horizon import solve_outcome
from ssjax.forecast import has_sold
from ssjax.tables import Table, kept, period_label

_PLANNED = {1: 12, 7: 28}  # periods, where one season would be too few


def _from_history(source: Any, settings: Settings, log: Log) -> Forecast:
    hints, fit = catalog_hints(settings.hints), settings.fit
    if "demand_cv" in settings.hints.values or fit.distribution != "counts":
        raise InputError("with a history, the forecast gives the spread and the shape of demand")
    with kept(source) as readable, log.reading():
        table = Table.joined(list(catalog_tables(readable, settings.layout, hints, log)))
        past = settings.past._replace(needed_by=settings.past.needed_by or "a plan")
        reader, tables = open_catalog(lambda: iter([table]), hints, past, log)
        part = reader.read(next(tables), log)
        part.given.require("holding_cost", "stockout_cost", "fixed_cost")
    length = season_length(part, fit)
    count = fit.horizon or _PLANNED.get(length, length)
    say_forecast(part, fit := fit._replace(horizon=count), log)
    log.flush()
    ((periods, model),) = learnt([part], fit).items()
    items = histories(part, periods)
    log.count(UNSOLD, (part.given.table.usable & ~has_sold(items.sales)).sum())
    steps, period = range(1, count + 1), part.given.period
    labels = list(map(str, steps))
    if part.period_numbers is not None and period:
        labels = [period_label(int(part.period_numbers[-1]) + step, period) for step in steps]
    with log.reading():
        return forecast_rows(part.given, labels, *model.by_period(items), settings.hints)


def forecast_to_plan(source: Any, settings: Settings, span: str | None, log: Log) -> Forecast:
    """The file's own forecast, or one from its past sales if a flag speaks of those."""
    past = settings.past
    if past.source is None and not past.needed_by and not settings.hints.columns.get("quantity"):
        forecast = read_forecast(source, settings.layout, settings.hints, span, log)
    elif span:
        raise InputError(f"{past.needed_by} goes with a history, and not with --forecast")
    else:
        forecast = _from_history(source, settings, log)
    with log.reading():
        return with_stock(forecast, settings.hints, past.match_codes, log)


def _positions(forecast: Forecast, log: Log) -> np.ndarray | None:
    """Today's position on each item's first row, if anything gives it."""
    first, positions = forecast.order[forecast.starts], np.full(forecast.order.size, np.nan)
    if forecast.stock:
        positions[first] = forecast.stock.position(log)
        if faults := forecast.stock.faults:
            note = next(iter(faults.values()))
            log.warn(f"Items without a first order: {len(faults):,}. For one, {note}.")
    elif forecast.given.ways("initial_position"):
        starts = forecast.given.get("initial_position", needed=False)[forecast.order]
        positions[first] = np.fmax.reduceat(starts, forecast.starts) if first.size else ()
    else:
        return None
    return positions


def _first_orders(
    problem: finite_horizon.Problem, plan: finite_horizon.Solution, position: np.ndarray
) -> np.ndarray:
    low, top = plan.reorder_point[:, 0], plan.order_up_to_level[:, 0]
    orders = np.where(position > low, 0.0, np.ceil(top - position))
    # Two levels describe neither every policy nor, where sales are lost, a start below zero.
    is_odd = ~plan.is_ss[:, 0] | ((position < 0) & (problem.backlog_fraction[:, 0] == 0))
    if problem.max_order is not None:  # today's stock may be below any that the plan looked at
        is_odd |= orders > problem.max_order[:, 0]
    if (rows := np.flatnonzero(is_odd & np.isfinite(position) & (plan.status == 0))).size:
        at = np.floor(position[rows, None])
        table = finite_horizon.tabulate(select(flattened(on_host(problem)), rows), at, throw=False)
        orders[rows] = np.where(table.status > 0, np.nan, table.order_quantity[:, 0, 0])
    return orders


def _variance(given: Quantities, mean: np.ndarray, distribution: str) -> np.ndarray:
    if given.ways("demand_variance"):
        variance = given.get("demand_variance")
    elif given.ways("demand_cv"):
        variance = (given.get("demand_cv") * mean) ** 2
        variance = np.maximum(variance, mean) if distribution == "counts" else variance
    else:
        given.log.say("There is no variance, so it is taken to equal the mean.")
        variance = mean
    # A spread given for a whole item says nothing about a period with no demand at all.
    return np.where(mean == 0, 0.0, variance)


def _fields(given: Quantities, distribution: str) -> dict[str, np.ndarray]:
    mean, lost = given.get("demand_mean"), given.lost_sales()
    if lost.any() and given.ways("backlog_fraction"):
        raise InputError("lost_sales and backlog_fraction set the same thing: give only one")
    costs = given.costs()
    lead_time = np.where(costs["lead_time"] < 0, costs["lead_time"], np.ceil(costs["lead_time"]))
    if (lead_time > costs["lead_time"]).any():
        given.log.warn("Lead times are rounded up to whole periods.")
    absent = {"max_order": np.inf, "disposal_value": -np.inf}
    costs |= {n: given.get(n, absent[n], needed=False) for n in absent if given.ways(n)}
    return costs | {
        "lead_time": lead_time,
        "purchase_cost": given.get("purchase_cost", 0.0),
        "mean": mean,
        "variance": _variance(given, mean, distribution),
        "survival_fraction": given.get("survival_fraction", 1.0),
        "backlog_fraction": np.where(lost, 0.0, given.get("backlog_fraction", 1.0)),
        "min_level": given.get("min_level", -np.inf, needed=False),
        "max_level": given.get("max_level", np.inf, needed=False),
        "salvage_value": given.get("salvage_value", needed=False),
        "initial_position": given.get("initial_position", needed=False),
    }


def _plan_alike(
    forecast: Forecast, fields: dict[str, np.ndarray], rows: np.ndarray, results: Results, kind: str
) -> None:
    """Plan items with equally many periods, whose rows have shape (items, periods)."""
    table, chosen = forecast.table, {name: values[rows] for name, values in fields.items()}
    # Without a salvage value of the last price, a plan would stop buying well before its end.
    defaults = {
        "lead_time": 0,
        "initial_position": 0,
        "salvage_value": chosen["purchase_cost"][:, -1],
    }
    for name, default in defaults.items():
        values, given = chosen[name], np.fmax.reduce(chosen[name], axis=1)
        chosen[name] = np.where(np.isnan(given), default, given)
        for row in rows[values < chosen[name][:, None]].tolist():
            note = f"row {table.rows[row]}: {name} must be the same in all of an item's periods"
            table.faults.setdefault(row, note)
    broken = ~table.usable[rows]
    for own, wrong in zip(rows[broken.any(axis=1)], broken[broken.any(axis=1)], strict=True):
        for row in own.tolist():
            table.faults.setdefault(row, table.faults[int(own[wrong][0])])

    usable = ~broken.any(axis=1)
    rows, chosen = rows[usable], {name: values[usable] for name, values in chosen.items()}
    demand, start = (
        family(kind, chosen.pop("mean"), chosen.pop("variance")),
        chosen.pop("initial_position"),
    )
    problem = finite_horizon.Problem(demand, **chosen)
    outcome = solve_outcome(problem, start)
    plan = outcome.result
    results.record(rows, outcome)
    for name in POLICY:
        never = plan.reorder_point == finite_horizon.NEVER
        results.values[name][rows] = np.where(never, np.nan, getattr(plan, name))
    results.values["is_ss"][rows] = plan.is_ss
    results.values["cost"][rows] = plan.cost[:, None]
    if (kept := plan.disposal_level) is not None:
        results.values["disposal_level"][rows] = np.where(
            kept == -finite_horizon.NEVER, np.nan, kept
        )
    if "position" in results.values:
        position = results.values["position"][rows[:, 0]]
        orders = _first_orders(problem, plan, position)
        results.values["order_quantity"][rows[:, 0]] = np.maximum(orders, 0)
        if kept is not None:
            results.values["disposal_quantity"][rows[:, 0]] = np.maximum(-orders, 0)


def plan_answer(
    forecast: Forecast, distribution: str, log: Log, on_rows: Callable[[int], None]
) -> Answer:
    fields = _fields(forecast.given, distribution)
    if forecast.given.ways("purchase_cost") and not forecast.given.ways("salvage_value"):
        log.say(
            "Stock left at the end is worth its last purchase cost. For an item that ends with "
            "the plan, give --salvage-value."
        )
    positions = _positions(forecast, log)
    log.flush()
    on_rows(forecast.starts.size)
    throws = "disposal_value" in fields
    results = Results(forecast.given, [*POLICY, *["disposal_level"] * throws, "is_ss", "cost"])
    if positions is not None:
        results.values["position"] = positions
        for name in ("order_quantity", *["disposal_quantity"] * throws):
            results.values[name] = np.full(positions.size, np.nan)
    counts = np.diff(forecast.starts, append=forecast.order.size)
    for count in np.unique(counts):
        rows = forecast.order[forecast.starts[counts == count, None] + np.arange(count)]
        _plan_alike(forecast, fields, rows, results, distribution)

    columns = results.columns([*POLICY, "order_quantity", "disposal_level", "disposal_quantity"])
    if odd := (~columns["is_ss"]).sum():
        log.warn(
            f"In {odd:,} periods the best policy is not (s, S), so is_ss is false and the two "
            "levels describe only part of it. ssjax.finite_horizon.tabulate gives all of it."
        )
    idle = columns["cost"].is_not_null() & columns["reorder_point"].is_null()
    log.count("Periods in which nothing is ever ordered, with empty levels", int(idle.sum()))
    answer = Answer.of(forecast.given, columns, log)
    log.close()
    return answer
