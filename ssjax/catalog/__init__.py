"""Tables in and out: files, column names, units and history. Use `ssjax.solve_catalog`."""

from typing import Any


def __getattr__(name: str) -> Any:
    if name != "solve_catalog":
        raise AttributeError(name)
    from ssjax.catalog._library import solve_catalog

    return solve_catalog
