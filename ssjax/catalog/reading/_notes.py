"""Puts a solver's complaint about a field in terms of the column or flag that gave it."""

import re

import numpy as np

from ssjax._log import flag, quoted
from ssjax.catalog.reading._quantities import Quantities

_COMPLAINT = re.compile(r"(\w+)(?:\[(\d+)\])? (must [^:]*?)(, but is [^:]*)?(: .*)?")


def in_users_terms(note: str, given: Quantities, rows: np.ndarray) -> str:
    """`note` is about the item in these rows, of which a plan has one a period."""
    note = re.sub("^fill_rate", "target_fill_rate", note.replace("demand.", "demand_"))
    note = note.replace("demand_persistent", "persistent")
    if not (found := _COMPLAINT.fullmatch(note)):
        return note
    field, period, need, value, advice = found.groups("")
    row = int(rows[int(period or 0)])
    source = given.source(field, row)
    if (
        source
        and source.way == "holding_rate"
        and given.get("purchase_cost", needed=False)[row] <= 0
    ):
        field, source, value = "purchase_cost", given.source("purchase_cost", row), ""
        need = "must be a positive price"
        advice = ": holding costs a share of it, and where that is free no level is best"
    if source is None or (source.way == field and source.header in (field, None) and value):
        return note
    if source.way != field:
        need = f"gives a {field.replace('_', ' ')} that {need}{value}"
    if source.header is None:
        return f"{flag(source.way)} {need}{advice}"
    cell = quoted(str(given.table.frame[source.header][row]).strip())
    return f"row {given.table.rows[row]}, column {quoted(source.header)}: {cell} {need}{advice}"
