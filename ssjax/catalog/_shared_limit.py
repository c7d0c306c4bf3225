"""One fill rate, or one cap on stock value, for all the rows of a catalog."""

from ssjax._columns import MEASURES, POLICY
from ssjax._log import InputError, Log
from ssjax._records import flattened, on_host
from ssjax._status import Status
from ssjax.catalog._items import Items
from ssjax.catalog._results import Results
from ssjax.catalog._settings import Goals
from ssjax.stationary import evaluate


def meet_shared_limit(parts: list[tuple[Items, Results]], goals: Goals, log: Log) -> None:
    """Record the policies and their measures."""
    from ssjax.limits import JointSearch

    by_value = goals.max_stock_value is not None
    if goals.sensitivity or any(items.limits.apply.any() for items, _ in parts):
        raise InputError(
            "a limit on the whole catalog cannot go with --sensitivity or with limits on items"
        )
    if any(items.searched.any() for items, _ in parts):
        raise InputError(
            "a limit on the whole catalog cannot go with lost sales and a lead time: give each "
            "item one, with --target-fill-rate"
        )
    for items, _ in parts if by_value else ():
        items.given.require("purchase_cost")
        items.given.get("purchase_cost")  # fails the rows that lack one
    groups = [(results, *group) for items, results in parts for group in items.groups()]
    if not groups:
        return
    try:
        search = JointSearch([flattened(on_host(problem)) for _, _, problem in groups], by_value)
        best = search.meet(goals.max_stock_value or goals.overall_fill_rate or 0.0)
    except ValueError as error:
        raise InputError(str(error)) from None

    end = 0
    for (results, rows, problem), outcome in zip(groups, search.outcomes, strict=True):
        own = slice(end, end := end + rows.size)
        low, top = best.reorder_point[own], best.order_up_to_level[own]
        results.record(rows, outcome)
        results.store(rows, evaluate(problem, low, top, throw=False), MEASURES)
        for name in (*POLICY, "cost", "fill_rate"):
            results.values[name][rows] = getattr(best, name)[own]
        unstocked = problem.lost_sales & (low < 0) & (best.status[own] == Status.SOLVED)
        log.count("Items best left unstocked, with a level of 0", int(unstocked.sum()))
    totals = best.totals
    log.say(
        f"The solved rows meet {totals.fill_rate:.2%} of all demand from stock worth "
        f"{totals.stock_value:,.2f}. Their cost is within {totals.gap:.3g} a period of the "
        "lower bound for that limit."
    )
