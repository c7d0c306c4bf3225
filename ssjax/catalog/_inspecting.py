"""How a file would be read, found without solving anything or importing JAX."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ssjax._log import InputError, Log
from ssjax.catalog._settings import Settings
from ssjax.catalog.reading import CatalogReader, Part, catalog_tables, open_catalog, past_run
from ssjax.tables import Table, kept, letter

_ITEMS_SHOWN = 5
_PERIODS_SHOWN = 6


class Role(NamedTuple):
    columns: str  # a header, or the first and last of a run
    field: str
    unit: str = ""


class Inspection(NamedTuple):
    roles: list[Role]
    history_roles: list[Role]  # of another file that holds the history
    items: pl.DataFrame  # the first few, as they will be understood
    rows: int
    faults: list[str]  # the first few rows that could not be solved
    faulty: int
    lacking: str | None  # what solving would need besides
    history: str | None  # a run of columns that was found, as --history takes it


def _roles(
    headers: list[str],
    columns: dict[str, str],
    units: dict[str, str],
    runs: dict[str, list[str]],
    chosen_by: list[str],
) -> list[Role]:
    roles, fields = [], {name: field for field, name in columns.items()}
    in_runs = {name: label for label, run in runs.items() for name in run}
    for name in headers:
        if name in fields:
            roles.append(Role(name, fields[name], units.get(fields[name], "")))
        elif name not in in_runs:
            roles.append(Role(name, "--where" if name in chosen_by else "not used"))
        elif name == (run := runs[in_runs[name]])[0]:
            roles.append(Role(f"{name} to {run[-1]}", in_runs[name], f"{len(run)} columns"))
    return roles


def _own_roles(reader: CatalogReader) -> list[Role]:
    reading, sales = reader.reading, reader.sales
    period = reading.period or "period"
    units = {
        field: f"per {reading.units.get(field, period)}"
        for field in (
            "demand_mean",
            "demand_variance",
            "demand_sd",
            "holding_cost",
            "stockout_cost",
        )
    }
    yearly = "holding_rate", "interest_rate", "yearly_holding_cost"
    units |= {field: f"per {reading.units.get(field, 'year')}" for field in yearly}
    units |= {"fixed_cost": "per order", "lead_time": f"{reading.units.get('lead_time', period)}s"}
    if "lead_time_unit" in reading.columns:
        units["lead_time"] = f"as in {reading.columns['lead_time_unit']}"
    stated = reading.units.get("lead_time_sd")
    units["lead_time_sd"] = f"{stated}s" if stated else units["lead_time"]
    size = reading.columns.get("price_unit") or f"{reader.hints.values.get('price_unit', 1):g}"
    units["purchase_cost"] = "per unit" if size == "1" else f"per {size}"
    runs = {
        "history": reading.span.columns if reading.span else [],
        "earlier results": reading.earlier,
    }
    if reader.is_log and sales:
        return _roles(sales.headers, reading.columns | sales.columns, units, {}, sales.chosen_by)
    return _roles(reading.headers, reading.columns, units, runs, reader.selection.columns)


def _items(part: Part) -> pl.DataFrame:
    given, shown = part.given, dict[str, pl.Series]()
    for field in ("item", "location"):
        if field in given.matched:
            shown[field] = given.table.text(given.matched[field])[:_ITEMS_SHOWN]
    if part.recorded is None:
        numbers = {
            field: given.get(field)
            for field in ("demand_mean", "demand_variance")
            if given.ways(field)
        }
    else:
        history = part.recorded[:_ITEMS_SHOWN]
        latest = [
            ["?" if np.isnan(x) else f"{x:.6g}" for x in row[-_PERIODS_SHOWN:]] for row in history
        ]
        shown["latest periods"] = pl.Series(list(map(" ".join, latest)), dtype=pl.String)
        seen = np.sum(~np.isnan(history), axis=1)
        numbers = {
            "periods": seen,
            "mean": np.nansum(history, axis=1) / np.where(seen, seen, np.nan),
        }
    numbers |= {
        field: np.where(given.table.usable, values, np.nan)
        for field, values in part.costs.items()
        if given.ways(field) or field == "lead_time"
    }
    if part.lead_time_sd is not None:
        numbers["lead_time_sd"] = part.lead_time_sd
    numbers |= part.stock.figures if part.stock else {}
    return pl.DataFrame(
        shown | {name: pl.Series(v[:_ITEMS_SHOWN], nan_to_null=True) for name, v in numbers.items()}
    )


def _found_history(source: Any, settings: Settings) -> str | None:
    """A run of dated columns, in a file that gives its demand in no other way."""
    hints, log = settings.hints, Log()
    if settings.past.source is not None or hints.settles("demand_mean"):
        return None
    table = next(catalog_tables(source, settings.layout, hints, log))
    if not (run := past_run(table.frame.columns)):
        return None
    past = settings.past._replace(needed_by=None, in_stock=None)
    reader, _ = open_catalog(lambda: iter([table]), hints._replace(where=()), past, log)
    if reader.is_log or reader.reading.columns.get("demand_mean", run[0]) not in (
        *run,
        *reader.reading.earlier,
    ):
        return None
    ends = [letter(table.positions[name]) if ":" in name else name for name in (run[0], run[-1])]
    return ":".join(ends)


def inspect_catalog(source: Any, settings: Settings, log: Log) -> Inspection:
    """The doubts are left in `log`."""
    with kept(source) as readable, log.reading():

        def tables() -> Iterator[Table]:
            return catalog_tables(readable, settings.layout, settings.hints, log)

        found = _found_history(readable, settings)
        past = settings.past._replace(source=found) if found else settings.past
        reader, parts = open_catalog(tables, settings.hints, past, log)
        first = reader.read(next(parts), log)
        rows, faults = first.given.table.frame.height, list(first.given.table.faults.values())
        for table in (reader.read(table, log).given.table for table in parts):
            rows += table.frame.height
            faults += table.faults.values()
        reader.duplicates.report(log)
    try:
        first.given.require(*reader.needs(first))
        lacking = None
    except InputError as error:
        lacking = str(error).partition(". The headers are")[0]
    sales = None if reader.is_log else reader.sales
    others = _roles(sales.headers, sales.columns, {}, {}, sales.chosen_by) if sales else []
    return Inspection(
        _own_roles(reader),
        others,
        _items(first),
        rows,
        faults[:_ITEMS_SHOWN],
        len(faults),
        lacking,
        found,
    )
