"""A file of policies that are ready to order by: a result of ssjax, or a planner's min and max."""

import dataclasses

from ssjax._columns import MEASURES, POLICY
from ssjax._log import InputError, Log
from ssjax.catalog.reading import (
    CATALOG,
    CURRENT,
    DEMAND_FIELDS,
    ORDERED,
    RECORDED,
    CatalogReader,
    Hints,
    Past,
    Sample,
    candidates,
    earlier_results,
    open_catalog,
)
from ssjax.tables import Table

_TIMED = ("lead_time", "lead_time_sd", "lead_time_unit", *DEMAND_FIELDS)
_PRICED = ("purchase_cost", "price_unit")
_ALWAYS = (
    "item",
    "location",
    "supplier",
    "supplier_min_value",
    "min_order",
    "pack_size",
    "max_level",
)
_COSTS = ("stockout_cost", "critical_ratio", "fixed_cost", "target_fill_rate")


def holds_policies(table: Table, hints: Hints, has_costs: bool) -> bool:
    """Whether ssjax solved the table, or it has a min and max and no costs to do better by."""
    if earlier_results(table):
        return True
    named = {*candidates(Sample(table), CATALOG, table.frame.columns)}
    named |= {field for field, header in hints.columns.items() if header}
    return CURRENT.keys() <= named and not (has_costs or named & set(_COSTS))


def open_policies(table: Table, hints: Hints, match_codes: str | None, log: Log) -> CatalogReader:
    """A reader whose columns include those of an earlier result, under their own names."""
    earlier = earlier_results(table)
    if "is_ss" in earlier or "realised_cost" in earlier:
        kind, cure = ("a plan", "plan") if "is_ss" in earlier else ("a backtest", "solve")
        raise InputError(
            f"the file is {kind}, and not today's policies: use ssjax {cure} for those"
        )
    needed = [*_ALWAYS, *(() if earlier else CURRENT)]
    for fields, record in ((_TIMED, "lead_time_demand"), (_PRICED, "unit_value")):
        needed += () if record in earlier else fields
        if record in earlier and hints.values.keys() & set(fields):
            log.say(f"Column {record} stands in for any flag of {fields[0]}.")
    idle = CATALOG.keys() - set(needed)
    hints = hints._replace(
        columns=dict(hints.columns) | dict.fromkeys(idle, "") | {"date": "", "quantity": ""},
        values={field: value for field, value in hints.values.items() if field not in idle},
        confirmed=(*hints.confirmed, *earlier),
    )
    reader, _ = open_catalog(lambda: iter([table]), hints, Past(match_codes=match_codes), log)
    results = {name: name for name in (*POLICY, *MEASURES, *RECORDED) if name in earlier}
    if not earlier and not CURRENT.keys() <= reader.reading.columns.keys():
        raise InputError("name the min and max with --column current_min=HEADER and current_max=")
    reader.reading = dataclasses.replace(
        reader.reading,
        columns=reader.reading.columns | results,
        earlier=[name for name in earlier if name in (*ORDERED, "status", "note")],
    )
    return reader
