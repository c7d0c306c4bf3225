"""From a catalog to its policies."""

from collections.abc import Iterator

import numpy as np

from ssjax._columns import MEASURES, POLICY
from ssjax._log import Log
from ssjax._status import Status
from ssjax.analysis import sensitivity
from ssjax.catalog._current import has_current, price_current, ranked
from ssjax.catalog._items import Items
from ssjax.catalog._results import Answer, Results
from ssjax.catalog._settings import Goals
from ssjax.catalog._shared_limit import meet_shared_limit
from ssjax.catalog.reading import COMPARED, ERROR_SLOPES, SLOPES
from ssjax.stationary import Problem


def _add_sensitivities(results: Results, rows: np.ndarray, problem: Problem) -> None:
    found = sensitivity(problem, throw=False)
    for kind, slopes in (("derivative", found.derivatives), ("elasticity", found.elasticities)):
        for field, values in slopes.items():
            name = f"{kind}_{field.replace('demand.persistent', 'persistent').replace('.', '_')}"
            if name in results.values:
                results.values[name][rows] = values


def _answer(items: Items, results: Results, log: Log) -> Answer:
    if has_current(items):
        price_current(items, results, log)
    return items.answer(results.columns(with_pricing=bool(error_column(items))), log)


def _results(items: Items, *others: str) -> Results:
    compared = (*COMPARED, "saving_rank") if has_current(items) else ()
    results = Results(
        items.given, [*POLICY, "cost", *MEASURES, *compared, *others, *error_column(items)]
    )
    for name in error_column(items):
        results.values[name][:] = 0.0
    return results


def error_column(items: Items) -> list[str]:
    """The same for all parts of a catalog, whichever rows each has."""
    given = items.given
    is_timed = given.ways("lead_time") or given.ways("pack_size") or given.has_past_orders
    return ["standard_error"] if given.ways("lost_sales") and is_timed else []


def find_policies(items: Items, results: Results, where: np.ndarray | bool = True) -> None:
    """Record each row's optimum within its limits, with its measures."""
    for chosen, solver in items.limits.solvers():
        if not chosen.any():
            continue
        for rows, problem in items.groups(where & chosen & ~items.searched):
            results.record_priced(rows, solver(problem, rows))
    for rows, problem in items.groups(where & items.searched) if items.searched.any() else ():
        items.given.log.say(
            "With lost sales and a lead time, each policy is the best that a search finds. The "
            "pricing column says whether its cost is exact or simulated."
        )
        results.record_searched(rows, items.limits.searched_for(problem, rows))


def solve_items(
    items: Items, log: Log, where: np.ndarray | bool = True, sloped: bool = False
) -> Answer:
    """The rows `where`, solved, and with their sensitivities if `sloped`."""
    slopes = [*SLOPES, *(() if items.error is None else ERROR_SLOPES)] if sloped else []
    results = _results(items, *slopes)
    find_policies(items, results, where)
    unstocked = items.searched & (results.status == Status.SOLVED) & (results.values[POLICY[0]] < 0)
    log.count("Items best left unstocked, with a level of 0", unstocked.sum())
    if sloped:
        log.count("Rows with limits, which get no sensitivities", items.limits.apply.sum())
        log.count("Rows with searched policies, which get no sensitivities", items.searched.sum())
        for rows, problem in items.groups(where & ~items.limits.apply & ~items.searched):
            _add_sensitivities(results, rows, problem)
    return _answer(items, results, log)


def answers(parts: Iterator[Items], goals: Goals, log: Log) -> Iterator[Answer]:
    """The solved parts of a catalog."""
    if goals.is_joint:
        pairs = [(items, _results(items)) for items in parts]
        meet_shared_limit(pairs, goals, log)
        yield from ranked(_answer(items, results, log) for items, results in pairs)
    else:
        yield from ranked(solve_items(items, log, sloped=goals.sensitivity) for items in parts)
    log.close()
