"""One fill rate, or one cap on stock value, for all the rows of a catalog."""

from ssjax._columns import MEASURES, POLICY
from ssjax._log import InputError, Log
from ssjax._status import Status
from ssjax.batching import Outcome
from ssjax.catalog._items import Items
from ssjax.catalog._results import Results
from ssjax.catalog._settings import Goals
from ssjax.stationary import evaluate


def _with_column_names(outcome: Outcome) -> Outcome:
    names = {"item_fill_rate": "target_fill_rate"}
    rules = [rule._replace(field=names.get(rule.field, rule.field)) for rule in outcome.rules or ()]
    return outcome._replace(rules=rules)


def meet_shared_limit(parts: list[tuple[Items, Results]], goals: Goals, log: Log) -> None:
    """Record the policies and their measures."""
    from ssjax.limits import JointSearch

    by_value = goals.max_stock_value is not None
    if goals.sensitivity:
        raise InputError("a limit on the whole catalog cannot go with --sensitivity")
    if any(items.searched.any() for items, _ in parts):
        raise InputError(
            "a limit on the whole catalog cannot go with lost sales and a lead time or packs: give "
            "each item one, with --target-fill-rate"
        )
    for items, _ in parts if by_value else ():
        items.given.require("purchase_cost")
        items.given.get("purchase_cost")  # fails the rows that lack one
    groups = [
        (results, rows, problem, items.limits.of_rows(rows))
        for items, results in parts
        for chosen, _ in items.limits.solvers()
        for rows, problem in items.groups(chosen)
    ]
    if not groups:
        return
    try:
        search = JointSearch(
            [group[2] for group in groups], by_value, [group[3] for group in groups]
        )
        best = search.meet(goals.max_stock_value or goals.overall_fill_rate or 0.0)
    except ValueError as error:
        raise InputError(str(error)) from None

    end = 0
    for (results, rows, problem, limits), outcome in zip(groups, search.outcomes, strict=True):
        own = slice(end, end := end + rows.size)
        low, top = best.reorder_point[own], best.order_up_to_level[own]
        results.record(rows, _with_column_names(outcome))
        report = evaluate(problem, low, top, pack_size=limits[2], throw=False)
        results.store(rows, report, MEASURES)
        for name in (*POLICY, "cost", "fill_rate"):
            results.values[name][rows] = getattr(best, name)[own]
        unstocked = problem.lost_sales & (low < 0) & (best.status[own] == Status.SOLVED)
        log.count("Items best left unstocked, with a level of 0", int(unstocked.sum()))
    totals = best.totals
    verdict = (
        f"Their cost is within {totals.gap:.3g} a period of the lower bound for that limit."
        if totals.gap
        else "Their cost is at the lower bound for that limit."
    )
    log.say(
        f"The solved rows meet {totals.fill_rate:.2%} of all demand from stock worth "
        f"{totals.stock_value:,.2f}. {verdict}"
    )
