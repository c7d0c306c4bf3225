"""Reads a file as `ssjax.tables` does, with a few known headers."""

from ssjax._log import Log
from ssjax.tables import Headings, Layout, Table, read_tables

KNOWN = {"item": "item", "sku": "item", "demand": "demand", "price": "price"}
HEADINGS = Headings(lambda text: KNOWN.get(text.lower()), codes=("item",))


def parts(source, log=None, **layout):
    return list(read_tables(source, HEADINGS, Layout(**layout), log or Log()))


def read(source, log=None, **layout):
    return Table.joined(parts(source, log, **layout))


def columns(source, **layout):
    return read(source, **layout).frame.to_dict(as_series=False)
