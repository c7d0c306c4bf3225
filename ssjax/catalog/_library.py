"""`solve_catalog`: the command's work, for a caller's own table."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import polars as pl

from ssjax._log import Log
from ssjax.catalog._partitions import solve_dask_frame
from ssjax.catalog._parts import read_parts
from ssjax.catalog._settings import catalog_settings
from ssjax.catalog._solving import answers
from ssjax.catalog.options import SolveOptions, coerced, with_saved
from ssjax.tables import is_path


def _log(explain: Callable[[str], object] | None) -> Log:
    def emit(text: str, is_warning: bool) -> None:
        if is_warning:
            warnings.warn(text, stacklevel=5)
        elif explain:
            explain(text)

    return Log(emit)


def _options(columns: Mapping[str, str] | None, given: dict[str, Any]) -> SolveOptions:
    """Options from keywords, which may be looser than flags: paths, numbers and a mapping."""
    given = {name: coerced(name, value) for name, value in given.items()}
    if columns:
        given["column"] = [f"{field}={header or ''}" for field, header in columns.items()]
    return with_saved(SolveOptions(**given))


def solve_catalog(
    catalog: Any,
    *,
    columns: Mapping[str, str] | None = None,
    explain: Callable[[str], object] | None = None,
    **options: Any,
) -> Any:
    """What `ssjax solve` does, for a table in memory or a file.

    Args:
        catalog: A pandas, polars, Arrow or Dask table, which gives the same kind back, or the
            path of a file, which gives a polars frame. A Dask result is lazy. It has a row an
            item, or is a log of dated lines.
        columns: The header or letter of any field that is not matched by itself.
        explain: Is called with each assumption, in words. `print` will do.
        **options: Any flag of the command, as in `fixed_cost=25` or `history="Jan24:Dec25"`.
            `history`, `in_stock` and `past_orders` may also be tables.

    Returns:
        The catalog, with each item's policy and measures in added columns. A row that cannot be
        solved has empty numbers, a `status` and a `note`.

    Raises:
        ValueError: The table cannot be used at all, or how to read it is in doubt.

    Examples:
        >>> import polars as pl, ssjax
        >>> items = pl.DataFrame({"SKU": ["007"], "Mean demand": [21], "Holding cost": [1]})
        >>> solved = ssjax.solve_catalog(items, critical_ratio=0.9, fixed_cost=64)
        >>> solved.select("SKU", "reorder_point", "order_up_to_level").row(0)
        ('007', 15, 65)
    """
    settings = catalog_settings(_options(columns, options))
    if hasattr(catalog, "map_partitions"):
        return solve_dask_frame(catalog, settings, _log(explain))
    log = _log(explain)
    parts = list(answers(read_parts(catalog, settings, log), settings.goals, log))
    if is_path(catalog):
        return pl.concat(part.frame() for part in parts)
    return parts[0].as_table_like(catalog)
