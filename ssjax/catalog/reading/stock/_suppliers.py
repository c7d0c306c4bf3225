"""Who supplies each row, and on what terms."""

from typing import NamedTuple, Self

import numpy as np
import polars as pl

from ssjax._log import InputError, listed, quoted
from ssjax.catalog.reading._hints import Hints
from ssjax.catalog.reading._keys import joined_keys, loose
from ssjax.catalog.reading._quantities import Quantities


def _of_each_order(given: Quantities, orders: pl.Series, field: str, hints: Hints) -> np.ndarray:
    """A term that may stand on only one of a supplier's rows. Without any, it is 0."""
    table, usual = given.table, hints.values.get(field, 0.0)
    if not (name := given.matched.get(field)):
        return np.full(orders.len(), usual)
    values = given.if_readable(field)
    table.fail_cells(given.cells[field].unreadable[:, 0], name, "is not a number")
    table.fail_cells(values < 0, name, "is negative")
    own = pl.Series(np.where(values < 0, np.nan, values), nan_to_null=True)
    ends = pl.DataFrame({"order": orders, "own": own}).select(
        least=pl.min("own").over("order"), most=pl.max("own").over("order")
    )
    least, most, is_named = *ends.to_numpy().T, orders.is_not_null().to_numpy()
    table.fail(
        is_named & (least < most),
        lambda row: (
            f"column {quoted(name)} must have one value for a supplier, but has both "
            f"{least[row]:g} and {most[row]:g}"
        ),
    )
    return np.nan_to_num(np.where(is_named, most, values), nan=usual)


class Supply(NamedTuple):
    names: pl.Series
    orders: pl.Series  # the same for rows that can share an order: one supplier, one location
    order_cost: np.ndarray | None
    min_value: np.ndarray | None

    @classmethod
    def of(cls, given: Quantities, joined: pl.Series | None, hints: Hints) -> Self | None:
        """The suppliers are in the table's own column, or were `joined` from the stock file."""
        table, columns, terms = given.table, given.matched, ["supplier_order_cost"]
        terms += ["supplier_min_value"] * bool(hints.stock)
        names = table.text(columns["supplier"]) if "supplier" in columns else joined
        if names is None:
            if field := next(filter(given.ways, terms), None):
                cure = f", or --column {field}= to do without it" * (field in columns)
                raise InputError(f"{field} needs a supplier: add --column supplier=HEADER{cure}")
            return None
        places = table.text(columns["location"]) if "location" in columns else None
        orders = joined_keys(names, places)
        cost, least = (
            _of_each_order(given, orders, field, hints)
            if field in terms and given.ways(field)
            else None
            for field in ("supplier_order_cost", "supplier_min_value")
        )
        if cost is not None or least is not None:
            given.log.count("Rows without a supplier, each ordered by itself", names.null_count())
            distinct = names.drop_nulls().unique(maintain_order=True)
            if (alike := distinct.filter(loose(distinct).is_duplicated())).len():
                given.log.warn(f"Suppliers {listed(alike)} are spelt alike, but are kept apart.")
        return cls(names, orders, cost, least)
