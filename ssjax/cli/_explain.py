"""`ssjax explain`."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ssjax import lost_sales
from ssjax._log import InputError, Log, listed, quoted
from ssjax._records import leaves, select
from ssjax._status import Status
from ssjax.analysis import policy_range, sensitivity
from ssjax.catalog import Items, Options, catalog_settings, read_parts, solve_items
from ssjax.cli._delivery import one_run
from ssjax.cli._messages import printable, tell
from ssjax.simulation import backlog_levels
from ssjax.stationary import Problem, solve
from ssjax.tables import check_destination, replacing


def _find(file: str, item: str, location: str | None, settings: Any, log: Log) -> tuple[Items, int]:
    """The part of the file that holds the item, and its row there."""
    examples, elsewhere = [], list[str]()
    for items in read_parts(file, settings, log):
        table, columns = items.table, items.given.matched
        codes = (
            table.text(columns["item"])
            if "item" in columns
            else pl.Series(table.rows).cast(pl.String)
        )
        rows = (codes == item.strip()).arg_true()
        places = table.text(columns["location"])[rows] if "location" in columns else None
        if location is not None:
            if places is None:
                raise InputError("--location: the file has no column of locations")
            elsewhere += places.drop_nulls().to_list()
            rows = rows.filter(places == location.strip())
        elif places is not None and places.n_unique() > 1:
            log.warn(
                f"This item is at {listed(places)}. This is the first: --location picks another."
            )
            rows = rows[:1]
        if rows.len() > 1:
            log.warn(f"{rows.len()} rows have this code. This is row {table.rows[rows[0]]}.")
        if rows.len():
            return items, rows[0]
        examples = codes.drop_nulls()[:5].to_list()
    if elsewhere:
        raise InputError(
            f"item {quoted(item)} is not at {quoted(location)}, but at {listed(elsewhere)}"
        )
    raise InputError(f"there is no item {quoted(item)}. Items are named like {listed(examples)}")


def _policy_in_words(row: dict[str, float], period: str, packed: bool) -> Iterator[str]:
    low, top = row["reorder_point"], row["order_up_to_level"]
    order = (
        f"the least multiple of {top - low:,} that lifts it above that"
        if packed
        else f"up to {top:,}"
    )
    yield f"When stock on hand and on order is {low:,} or less, order {order}."
    yield (
        f"That is an order of about {row['mean_order_size']:,.1f} units every "
        f"{1 / row['orders_per_period']:,.1f} {period}s."
    )
    yield (
        f"It costs {row['cost']:,.4g} a {period}: {row['cost_of_ordering']:,.4g} for ordering, "
        f"{row['cost_of_holding']:,.4g} for holding and "
        f"{row['cost_of_stockouts']:,.4g} for stockouts."
    )
    yield (
        f"{row['fill_rate']:.1%} of demand is met from stock, {row['no_stockout_rate']:.1%} of "
        f"{period}s have no stockout, and {row['mean_stock']:,.1f} units are on hand on average."
    )


def _search_in_words(row: dict[str, Any], problem: Problem, period: str) -> Iterator[str]:
    error = f"simulated, with a standard error of {row['standard_error']:.2g}"
    yield (
        "Sales are lost, so this is the best policy that a search found. Its cost is "
        f"{'exact' if row['pricing'] == 'exact' else error}."
    )
    low, top = backlog_levels(problem)
    found = lost_sales.evaluate(problem, low, top, throw=False)
    if found.status == Status.SOLVED:
        yield (
            f"The policy for a backlog would order up to {top:,.0f} at {low:,.0f} or less, and "
            f"cost {found.cost:,.4g} a {period}."
        )


def _sensitivity_in_words(problem: Problem) -> Iterator[str]:
    found = sensitivity(problem)
    yield "\nOne percent more of an input, the others unchanged, changes the cost by:"
    fields = [leaf for leaf in leaves(problem) if not leaf.axes and leaf.name in found]
    for name, value, _ in sorted(fields, key=lambda leaf: -np.abs(found.elasticities[leaf.name])):
        if name != "discount_factor" and (found[name] != 0):
            words = name.replace(".", " ").replace("_", " ")
            yield (
                f"  {found.elasticities[name] + 0.0:+.2f}%  {words} (now {value:.4g}; "
                f"one unit more adds about {found[name]:.4g})"
            )
    yield "\nThe policy stays optimal while, one at a time:"
    for field in ("fixed_cost", "holding_cost", "stockout_cost"):
        ends = policy_range(problem, field)
        yield f"  the {field.replace('_', ' ')} is from {ends.lower:.5g} to {ends.upper:.5g}"


def _save_figure(problem: Problem, title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    from ssjax import plot

    figure = Figure(figsize=(11, 8), layout="constrained")
    figure.suptitle(title, parse_math=False)
    drawers: tuple[Callable[..., object], ...] = (
        plot.surface,
        plot.period_cost,
        plot.stock,
        plot.tornado,
    )
    for draw, ax in zip(drawers, figure.subplots(2, 2).flat, strict=True):
        draw(problem, ax=ax)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=120)


def _shared_in_words(row: dict[str, Any], period: str) -> Iterator[str]:
    yield (
        f"It shares its supplier's orders, so stock is reviewed every {row['review_interval']} "
        f"{period}s. Ordered apart, it would cost {row['cost_apart']:,.4g} a {period}."
    )


def _in_words(items: Items, index: int, row: dict[str, Any], lines: list[str]) -> Problem | None:
    """Adds to `lines`, and returns the problem if there is an optimum of it to draw."""
    if row["status"] != Status.SOLVED.label:
        lines.append(printable(row["note"] or Status.NO_DEMAND.message))
        return None
    period = items.given.period or "period"
    lines.append(
        f"Demand is {row['distribution']}, with a mean of {items.mean[index]:,.4g} a {period}."
    )
    if row.get("lead_time_law", "fixed") != "fixed":
        mean, sd = items.lead_times.mean[index], items.lead_times.sd[index]
        lines.append(f"The lead time is {mean:.3g} ± {sd:.3g} {period}s: {row['lead_time_law']}.")
    if items.searched[index] and row["reorder_point"] < 0:
        lines.append(
            f"It is best not stocked: losing every sale costs {row['cost']:,.4g} a {period}."
        )
        return None
    lines += _policy_in_words(row, period, items.limits.pack_size[index] > 1)
    if "new_min" in row:
        lines.append(
            f"In your system, that is a min of {row['new_min']:,} and a max of {row['new_max']:,}."
        )
    if row.get("review_interval"):
        lines += _shared_in_words(row, period)
        return None
    problem = select(next(items.groups(np.arange(items.mean.size) == index)).problem, 0)
    if items.searched[index]:
        lines += _search_in_words(row, problem, period)
        return None
    if items.limits.apply[index]:
        lines.append("That is the best policy within the item's limits. Without them:")
        free = solve(problem, throw=False)
        if free.status != Status.SOLVED:
            lines.append(Status(int(free.status)).message)
            return None
        low, top = free.reorder_point, free.order_up_to_level
        lines.append(f"order up to {top:,} at {low:,} or less, for {free.cost:,.4g} a {period}.")
    lines += _sensitivity_in_words(problem)
    return problem


def _solved_with(items: Items, index: int, log: Log) -> np.ndarray:
    """The item's row, and any that could share its orders."""
    rows = np.arange(items.mean.size) == index
    if (supply := items.part.supply) and items.shares_orders and supply.orders[index] is not None:
        if not items.table.is_whole:
            log.warn("Only the supplier's items in this part of a large file are counted.")
        rows |= supply.orders.eq_missing(supply.orders[index]).to_numpy()
    return rows


def run_explain(
    file: str, item: str, location: str | None, options: Options, figure: Path | None
) -> int:
    if figure:
        check_destination(figure, [file], (".png", ".svg", ".pdf"))
    log, settings = Log(tell), catalog_settings(options)
    items, index = _find(file, item, location, settings, log)
    rows = _solved_with(items, index, log)
    log.flush()
    with one_run():  # nothing is printed while a progress bar may be showing
        answer = solve_items(items, settings.goals, log, rows)
        row, name = answer.added.row(index, named=True), answer.name(index, None)
        lines = [printable(f"Item {name if 'item' in answer.keys else item}")]
        problem = _in_words(items, index, row, lines)
        if figure and problem:
            _save_figure(problem, lines[0], figure)
    print(*lines, sep="\n")
    if figure:
        tell(f"Wrote {figure}." if problem else "There is nothing to draw for such an item.")
    return int(row["note"] is not None)
