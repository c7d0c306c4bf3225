"""From a catalog to its policies."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
import polars as pl

from ssjax.catalog._current import has_current, price_current, ranked
from ssjax.catalog._frames import extended, is_path, tables_of
from ssjax.catalog._items import ItemReader, Items
from ssjax.catalog._log import Log
from ssjax.catalog._names import CATALOG
from ssjax.catalog._options import FileOptions, Options, SolveOptions
from ssjax.catalog._results import COMPARED, MEASURES, POLICY, SLOPES, Answer, Results
from ssjax.catalog._shared_limit import meet_shared_limit
from ssjax.stationary._problem import Problem
from ssjax.stationary._sensitivity import sensitivity

_Options = TypeVar("_Options", bound=FileOptions)


def _add_sensitivities(results: Results, rows: np.ndarray, problem: Problem) -> None:
    found = sensitivity(problem, throw=False)
    for kind, slopes in (("derivative", found.derivatives), ("elasticity", found.elasticities)):
        for field, values in slopes.items():
            if (name := f"{kind}_{field.replace('.', '_')}") in results.values:
                results.values[name][rows] = values


def _answer(items: Items, results: Results, log: Log) -> Answer:
    if has_current(items):
        price_current(items, results, log)
    return items.answer(results.columns(), log)


def _results(items: Items, *others: str) -> Results:
    compared = (*COMPARED, "saving_rank") if has_current(items) else ()
    return Results(items.table, [*POLICY, "cost", *MEASURES, *compared, *others])


def find_policies(items: Items, results: Results, where: np.ndarray | bool = True) -> None:
    """Record each row's optimum within its limits, with its measures."""
    for chosen, solver in items.limits.solvers():
        for rows, problem in items.groups(where & chosen):
            results.record_priced(rows, solver(problem, rows))


def solve_items(items: Items, log: Log, where: np.ndarray | bool = True) -> Answer:
    sloped = isinstance(items.options, SolveOptions) and items.options.sensitivity
    results = _results(items, *(SLOPES if sloped else ()))
    find_policies(items, results, where)
    if sloped:
        log.count("Rows with limits, which get no sensitivities", items.limits.apply.sum())
        for rows, problem in items.groups(where & ~items.limits.apply):
            _add_sensitivities(results, rows, problem)
    return _answer(items, results, log)


def read_parts(
    source: Any, options: Options, log: Log, on_rows: Callable[[int], None]
) -> Iterator[Items]:
    """The parts of a catalog. `on_rows` hears of each part's size before it is solved."""
    reader = ItemReader(options, log)
    for table in tables_of(source, CATALOG, options, log):
        items = reader.read(table)
        log.flush()
        on_rows(int(table.usable.sum()))
        yield items
    reader.close()


def answers(
    source: Any, options: SolveOptions, log: Log, on_rows: Callable[[int], None] = lambda rows: None
) -> Iterator[Answer]:
    """The solved parts of a catalog."""
    parts = read_parts(source, options, log, on_rows)
    if options.is_joint:
        pairs = [(items, _results(items)) for items in parts]
        meet_shared_limit(pairs, options, log)
        yield from ranked(_answer(items, results, log) for items, results in pairs)
    else:
        yield from ranked(solve_items(items, log) for items in parts)
    log.close()


def library_log(explain: Callable[[str], object] | None) -> Log:
    def emit(text: str, is_warning: bool) -> None:
        if is_warning:
            warnings.warn(text, stacklevel=5)
        elif explain:
            explain(text)

    return Log(emit)


def library_options(
    kind: type[_Options], columns: Mapping[str, str] | None, given: dict[str, Any]
) -> _Options:
    """Options from keywords, which may be looser than flags: paths, numbers and a mapping."""
    for name in ("sheet", "history_sheet", "header_rows"):
        if given.get(name) is not None:
            given[name] = str(given[name])
    if isinstance(given.get("history"), os.PathLike):
        given["history"] = os.fspath(given["history"])
    if columns:
        given["column"] = [f"{field}={header or ''}" for field, header in columns.items()]
    return kind(**given)


def solve_catalog(
    catalog: Any,
    *,
    columns: Mapping[str, str] | None = None,
    explain: Callable[[str], object] | None = None,
    **options: Any,
) -> Any:
    """What `ssjax solve` does, for a table in memory or a file.

    Args:
        catalog: A pandas, polars or Arrow table, which gives the same kind back, or the path of a
            file, which gives a polars frame.
        columns: The header or letter of any field that is not matched by itself.
        explain: Is called with each assumption, in words. `print` will do.
        **options: Any flag of the command, as in `fixed_cost=25` or `history="Jan24:Dec25"`.
            `history` may also be a table of item, date and quantity.

    A row that cannot be solved has empty numbers, a `status` and a `note`. A table that cannot be
    used at all raises `ValueError`.

    >>> import polars as pl, ssjax
    >>> items = pl.DataFrame({"SKU": ["007"], "Mean demand": [21], "Holding cost": [1]})
    >>> solved = ssjax.solve_catalog(items, critical_ratio=0.9, fixed_cost=64)
    >>> solved.select("SKU", "reorder_point", "order_up_to_level").row(0)
    ('007', 15, 65)
    """
    settings = library_options(SolveOptions, columns, options)
    parts = list(answers(catalog, settings, library_log(explain)))
    if is_path(catalog):
        return pl.concat(part.frame() for part in parts)
    return extended(catalog, parts[0].kept, parts[0].added)
