"""Takes a file's own policies if it has them, and otherwise solves for them."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

from ssjax._log import InputError, Log, flag
from ssjax.catalog._results import Answer
from ssjax.catalog._settings import Settings, catalog_settings
from ssjax.catalog.options import OrderOptions, is_given, with_saved
from ssjax.catalog.ordering._orders import with_orders
from ssjax.catalog.ordering._policies import holds_policies
from ssjax.catalog.ordering._sources import from_policies, from_solving
from ssjax.catalog.reading import STOCK, catalog_tables
from ssjax.tables import Table, kept

# These describe the file as it was first read, and not a result that was made from it.
_OF_THE_FILE = (
    "settings",
    "column",
    "confirm",
    "where",
    "sheet",
    "header_rows",
    "encoding",
    "decimal",
)
# Any other flag asks for policies of its own.
_OF_AN_ORDER = {
    *_OF_THE_FILE,
    *STOCK,
    *("stock", "stock_sheet", "supplier_min_value", "to_order", "by_supplier", "order_when"),
    *("keep_sums", "match_codes", "period", "lead_time", "lead_time_sd", "lead_time_unit"),
    *("purchase_cost", "price_unit", "pack_size", "min_order", "max_level"),
}


def _own_policies(source: Any, typed: OrderOptions, log: Log) -> Table | None:
    """The file, if it holds policies and no flag on the command line asks for others."""
    given = {f.name for f in dataclasses.fields(typed) if is_given(getattr(typed, f.name))}
    if given - _OF_AN_ORDER:
        return None
    settings, heard = catalog_settings(typed, places_orders=True), Log()
    try:
        tables = catalog_tables(source, settings.layout, settings.hints, heard)
        first = next(tables)
    except InputError:
        if typed.settings:  # they may say how to read it
            return None
        raise
    if not holds_policies(first, settings.hints, has_costs=bool(typed.settings)):
        return None
    table = Table.joined([first, *tables])
    log.doubts += heard.doubts
    log.lines |= heard.lines
    log.counts += heard.counts
    return table


def _for_policies(typed: OrderOptions, table: Table) -> Settings:
    """Of the saved flags, those that still apply once the policies are solved."""
    saved = with_saved(typed)
    own = {name: getattr(saved, name) for name in _OF_AN_ORDER - set(_OF_THE_FILE)}

    def applies(text: str) -> bool:
        field, _, header = text.partition("=")
        is_of_stock = field.strip() in STOCK or field.startswith("stock_")
        return text in (typed.column or ()) or is_of_stock or not header or bool(table.find(header))

    own |= {"column": list(filter(applies, saved.column or ())), "confirm": saved.confirm}
    return catalog_settings(dataclasses.replace(typed, **own), places_orders=True)


def order_answers(
    source: Any,
    typed: OrderOptions,
    solve: Callable[[Any, Settings], Iterable[Answer]],
    log: Log,
) -> list[Answer]:
    """`typed` has the flags of the command line, without those of any settings file."""
    with kept(source) as readable:
        if table := _own_policies(readable, typed, log):
            log.say(
                f"The file's policies are used. A cost, such as {flag('fixed_cost')}, solves anew."
            )
            settings = _for_policies(typed, table)
            parts = [from_policies(table, settings.hints, settings.past.match_codes, log)]
        else:
            settings = catalog_settings(with_saved(typed), places_orders=True)
            parts = list(map(from_solving, solve(readable, settings)))
    found = with_orders(parts, log)
    log.close()
    return found
