"""From a catalog to its policies."""

import itertools
from collections.abc import Iterator

import numpy as np

from ssjax._columns import MEASURES, POLICY
from ssjax._log import InputError, Log
from ssjax._status import Status
from ssjax.analysis import sensitivity
from ssjax.catalog._current import price_current, ranked, write_min_max
from ssjax.catalog._items import Items
from ssjax.catalog._results import Answer, Results
from ssjax.catalog._settings import Goals
from ssjax.catalog._shared_limit import meet_shared_limit
from ssjax.catalog._suppliers import share_orders
from ssjax.catalog.reading import (
    COMPARED,
    DEMAND_FIELDS,
    ERROR_SLOPES,
    MIN_MAX,
    RECORDED,
    SLOPES,
    Quantities,
)
from ssjax.stationary import Problem


def _add_sensitivities(results: Results, rows: np.ndarray, problem: Problem) -> None:
    found = sensitivity(problem, throw=False)
    for kind, slopes in (("derivative", found.derivatives), ("elasticity", found.elasticities)):
        for field, values in slopes.items():
            name = f"{kind}_{field.replace('demand.persistent', 'persistent').replace('.', '_')}"
            if name in results.values:
                results.values[name][rows] = values


def _recorded(given: Quantities) -> list[str]:
    """What `ssjax order` could not read from the result's own columns."""
    is_timed = given.ways("lead_time") or given.has_past_orders
    sources = {
        RECORDED[:2]: is_timed
        and given.rests_on_flags("lead_time", "lead_time_sd", *DEMAND_FIELDS),
        RECORDED[2:3]: given.ways("pack_size") and given.rests_on_flags("pack_size"),
        RECORDED[3:]: given.ways("purchase_cost")
        and given.rests_on_flags("purchase_cost", "price_unit"),
    }
    return [name for names, is_needed in sources.items() if is_needed for name in names]


def _answer(items: Items, results: Results, goals: Goals, log: Log) -> Answer:
    if items.current:
        price_current(items, results, goals.keep_within, log)
    if MIN_MAX[0] in results.values:
        write_min_max(items, results)
    if names := _recorded(items.given):
        results.values |= {name: own for name, own in items.for_orders().items() if name in names}
    columns = results.columns(with_pricing=bool(error_column(items)))
    return Answer.of_items(items, columns, log)


def _results(items: Items, goals: Goals) -> Results:
    is_keeping, names = goals.keep_within is not None, [*POLICY]
    if is_keeping and not items.current:
        raise InputError(
            "--keep-within needs the current min and max: add --column current_min=HEADER and "
            "--column current_max=HEADER"
        )
    if is_keeping or goals.order_when or items.given.ways("min_reorder_point"):
        names += [*MIN_MAX, *["is_kept"] * is_keeping]
    names += ["cost", *MEASURES, *((*COMPARED, "saving_rank") if items.current else ())]
    if goals.sensitivity:
        names += [*SLOPES, *(() if items.error is None else ERROR_SLOPES)]
    results = Results(items.given, [*names, *error_column(items)])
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


def _completed(
    items: Items, results: Results, goals: Goals, log: Log, where: np.ndarray | bool = True
) -> Answer:
    """The answer for policies that were found item by item, or supplier by supplier."""
    unstocked = items.searched & (results.status == Status.SOLVED) & (results.values[POLICY[0]] < 0)
    log.count("Items best left unstocked, with a level of 0", unstocked.sum())
    if goals.sensitivity:
        is_shared = results.order_share > 0
        log.count("Rows with limits, which get no sensitivities", items.limits.apply.sum())
        log.count("Rows with searched policies, which get no sensitivities", items.searched.sum())
        log.count("Rows with shared orders, which get no sensitivities", is_shared.sum())
        is_free = where & ~items.limits.apply & ~items.searched & ~is_shared
        for rows, problem in items.groups(is_free):
            _add_sensitivities(results, rows, problem)
    return _answer(items, results, goals, log)


def solve_items(items: Items, goals: Goals, log: Log, where: np.ndarray | bool = True) -> Answer:
    """The rows `where`, solved without regard to any others."""
    results = _results(items, goals)
    find_policies(items, results, where)
    if items.shares_orders:
        share_orders([(items, results)], log)
    return _completed(items, results, goals, log, where)


def _together(parts: Iterator[Items], goals: Goals, log: Log) -> Iterator[Answer]:
    pairs = [(items, _results(items, goals)) for items in parts]
    if not goals.is_joint:
        for items, results in pairs:
            find_policies(items, results)
        share_orders(pairs, log)
        return (_completed(items, results, goals, log) for items, results in pairs)
    if pairs[0][0].shares_orders:
        log.warn("Under a limit on the whole catalog, items are ordered apart.")
    meet_shared_limit(pairs, goals, log)
    return (_answer(items, results, goals, log) for items, results in pairs)


def answers(parts: Iterator[Items], goals: Goals, log: Log) -> Iterator[Answer]:
    """The solved parts of a catalog."""
    head = [next(parts)]  # which is let go once it is solved
    is_linked = goals.is_joint or head[0].shares_orders
    parts = itertools.chain((head.pop() for _ in range(1)), parts)
    each = (
        _together(parts, goals, log) if is_linked else (solve_items(p, goals, log) for p in parts)
    )
    yield from ranked(each)
    log.close()
