"""The true optimum, which depends on each order in transit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ssjax._arrays import Array, ArrayLike, Floats, Ints, Numbers
from ssjax._records import Inputs, Record, by_label, is_traced, on_host
from ssjax._rules import Rule
from ssjax._status import MAX_LEVELS, Status
from ssjax.batching import HostJob, run
from ssjax.demand import Forecast, lead_time_moments
from ssjax.iteration import Control, stopped_early, task_rules
from ssjax.labels import labelled, labels_of
from ssjax.lost_sales._item import Item, item_rules, require_lost_sales
from ssjax.lost_sales._iteration import FEW_PAIRS, Terms, iterate, space
from ssjax.lost_sales._states import ranks, state_count
from ssjax.stationary import Problem, holding_rule, slopes, solve

_MOST_PAIRS = 200_000_000  # of a state and an order
_MARGIN = 8  # over the backlog model's S, where orders have a fixed cost


class Optimum(Record):
    """The least cost of any rule for ordering, and that rule.

    Attributes:
        cost: The equivalent cost per period.
        error_bound: The true optimum is within this of `cost`.
        max_position: No order lifts the position above this.
        status: A `ssjax.Status` code for each item.

    Examples:
        >>> import ssjax
        >>> problem = ssjax.Problem(ssjax.Poisson(5.0), 1, 4, 0, lead_time=2, lost_sales=True)
        >>> ssjax.lost_sales.optimal(problem).order([0, 10, 20], in_transit=[4])
        array([6, 3, 0])
    """

    cost: Floats
    error_bound: Floats
    max_position: Ints
    _lead_time: Ints
    _orders: Array  # by the number of the state
    status: Ints

    def order(self, stock: ArrayLike, in_transit: ArrayLike = ()) -> Ints:
        """The best order in a state.

        Args:
            stock: On hand, with this period's delivery. It broadcasts against the items.
            in_transit: The lead time less one deliveries to come, soonest first, on the last axis.
                Where lead times differ, give as many as the longest needs, and zeros to spare.

        Returns:
            The units to order, which are 0 for an item that failed.
        """
        given = {"stock": stock, "in_transit": in_transit}
        (on_hand, on_order), _ = by_label(given, with_last_axis=("in_transit",), of=self)
        due = np.atleast_1d(on_order)
        stock, lead = np.asarray(on_hand)[..., None], np.asarray(self._lead_time)
        if due.shape[-1] != (needed := max(int(lead.max(initial=1)) - 1, 0)):
            raise ValueError(
                f"in_transit needs {needed} deliveries on its last axis, not {due.shape[-1]}"
            )
        shape = np.broadcast_shapes(stock.shape[:-1], due.shape[:-1], lead.shape)
        states = np.concatenate(
            [np.broadcast_to(x, (*shape, x.shape[-1])) for x in (stock, due)], -1
        )
        if not np.all((states >= 0) & (states % 1 == 0)):
            raise ValueError("stock and in_transit must be whole numbers that are not negative")
        lengths, orders = np.broadcast_to(np.maximum(lead, 1), shape), np.zeros(shape, np.int64)
        items = np.broadcast_to(np.arange(lead.size).reshape(lead.shape), shape)
        inside = (states.sum(axis=-1) <= self.max_position) & (self.status == Status.SOLVED)
        for length in np.unique(lengths[inside]).tolist():
            own = inside & (lengths == length)
            if states[own][:, length:].any():
                raise ValueError("in_transit has a delivery that is later than the lead time")
            numbers = ranks(states[own][:, :length].astype(np.int64))
            orders[own] = np.reshape(self._orders, (lead.size, -1))[items[own], numbers]
        return orders


class _Task(Inputs):
    problem: Problem
    position: Numbers  # the highest to allow at first
    tolerance: Numbers
    max_iterations: Numbers


def _first_position(problem: Problem) -> np.ndarray:
    """From the backlog model. Without a fixed cost its S is a proved bound (Morton, 1971)."""
    above, below = slopes(problem)
    backlog = problem.replace(
        holding_cost=above,
        stockout_cost=np.maximum(below, 1e-3 * above),
        purchase_cost=0.0,
        lost_sales=False,
    )
    best = solve(backlog, throw=False)
    top = np.where(best.status == Status.TOO_LARGE, MAX_LEVELS, best.order_up_to_level)
    return np.maximum(top + 1 + _MARGIN * (problem.fixed_cost > 0), 3)


def _largest_order(item: Item, position: int) -> int:
    """Without a fixed cost, no order exceeds what one period by itself would stock."""
    if item.fixed or item.lead == 1:
        return position
    below = max(item.stockout - item.capital, 0.0)
    chance = below / (below + item.holding + item.capital)
    return min(int(np.searchsorted(np.cumsum(item.chances(position)), chance)) + 1, position)


def _states(lead: Any, position: Any) -> np.ndarray:
    """`state_count` for arrays, and for counts too large to write down."""
    from scipy.special import gammaln

    lead = np.maximum(lead, 1)
    logs = gammaln(position + lead + 1) - gammaln(position + 1) - gammaln(lead + 1)
    return np.round(np.exp(np.minimum(logs, 700)))


def _blank(status: int) -> Optimum:
    real, whole = np.array(0.0), np.array(0)
    return Optimum(real, real, whole, whole, np.zeros(1, np.int32), np.array(status, np.int32))


def _without_lead_time(item: Item) -> Optimum:
    best = solve(item.problem, throw=False)
    if best.status == Status.NEVER_WORTH_ORDERING:
        return _blank(Status.SOLVED).replace(cost=item.stockout * item.mean)
    top, stock = int(best.order_up_to_level), np.arange(int(best.order_up_to_level) + 1)
    orders = np.where(stock <= best.reorder_point, top - stock, 0)
    return _blank(int(best.status)).replace(cost=best.cost, max_position=top, _orders=orders)


def _optimum(task: _Task) -> Optimum:
    item, position = Item(task.problem), int(task.position)
    if item.demand.is_absent():
        return _blank(Status.NO_DEMAND).replace(_lead_time=item.lead)
    if item.stockout <= item.capital:  # no sale pays
        return _blank(Status.SOLVED).replace(
            cost=item.stockout * item.mean, _lead_time=round(item.lead)
        )
    if not (lead := round(item.lead)):
        return _without_lead_time(item)
    tolerance = float(task.tolerance) * item.lead_discount
    largest, later = _largest_order(item, position), item.lead_discount
    while True:
        if state_count(lead, position | 7) * (largest | 3) < FEW_PAIRS:  # fewer sizes to compile
            is_free, position = largest == position, position | 7
            largest = position if is_free else min(largest | 3, position)
        count = state_count(lead, position)
        if count > MAX_LEVELS or count * (largest + 1) > _MOST_PAIRS:
            return _blank(Status.TOO_LARGE)
        stock, left = np.arange(position + 1), item.left_over(position + 1)
        costs = (
            item.holding * left + item.stockout * (item.mean - stock + left) + item.capital * stock
        )
        above = 1 - np.cumsum(item.chances(position + 1))
        damping = 0.8 if item.fixed else 0.95
        control = Control(tolerance, int(task.max_iterations), 1e-4 * costs[-1], damping)
        terms = Terms(costs, above, item.fixed * later, item.discount)
        own = space(lead, position, largest)
        found, orders = iterate(terms, own, control, lead=lead)
        held = own.states // len(own.in_transit) + own.in_transit[own.states % len(own.in_transit)]
        reached = int((held + orders)[orders > 0].max(initial=0))
        if reached < position and (orders.max() < largest or largest == position):
            break
        # A limit was met, so a better policy may lie beyond it.
        position += (position // 4 + 1) * (reached == position)
        largest = position if item.fixed or lead == 1 else min(2 * largest, position)
    return _blank(int(found.status)).replace(
        cost=(found.cost - (1 - later) * costs[0]) / later,
        error_bound=found.error_bound / later,
        max_position=reached,
        _lead_time=lead,
        _orders=orders[: state_count(lead, reached)],
    )


def _rules(task: _Task) -> Iterator[Rule]:
    problem, absent = task.problem, task.problem.demand.is_absent()
    yield from item_rules(problem)
    yield holding_rule("holding_cost", problem.holding_cost, absent | (slopes(problem)[0] > 0))
    lead, spread = lead_time_moments(problem.lead_time)
    advice = "use lost_sales.solve, which has no such need"
    is_fixed = (np.abs(lead - np.round(lead)) < 1e-12) & (spread < 1e-12)
    yield Rule(
        "lead_time", lead, is_fixed, "must be a fixed, whole number of periods", advice=advice
    )
    if isinstance(problem.demand, Forecast):
        error = problem.demand.persistent_error
        yield Rule("demand.persistent_error", error, error * lead == 0, "must be 0", advice=advice)
    yield from task_rules(task)
    states = _states(lead, task.position)
    need = f"must be at most {MAX_LEVELS:,}"
    yield Rule(
        "the number of states",
        states,
        absent | (states <= MAX_LEVELS),
        need,
        Status.TOO_LARGE,
        advice=_SMALLER,
    )


_SMALLER = "use lost_sales.solve, or count in larger units or longer periods"


def _verdicts(task: _Task, found: Optimum) -> Iterator[Rule]:
    need = f"must be at most {MAX_LEVELS:,}, and times the orders to try at most {_MOST_PAIRS:,}"
    yield Rule(
        "the number of states", None, found.status != Status.TOO_LARGE, need, advice=_SMALLER
    )
    yield from stopped_early(task, found)


def optimal(
    problem: Problem, *, tolerance: float = 1e-9, max_iterations: int = 100_000, throw: bool = True
) -> Optimum:
    """The least cost of any policy, by value iteration over the stock and the orders in transit.

    Positions up to M have C(M + L, L) states. M starts above the backlog model's level, and is
    raised while the best policy reaches it. An item is refused as TOO_LARGE, before any work, with
    more than 4,194,304 states or 200 million pairs of a state and an order. Never ordering is one
    of the policies. Call it outside `jit`.

    Args:
        problem: Items with `lost_sales=True`, and a fixed and whole lead time.
        tolerance: The bounds on the cost close to this share of it.
        max_iterations: After so many, an item is NOT_CONVERGED, and keeps its cost and bound.
        throw: As in `ssjax.solve`.

    Returns:
        Each item's cost, with the order for any state.

    Examples:
        >>> import ssjax
        >>> problem = ssjax.Problem(ssjax.Poisson(5.0), 1, 4, 0, lead_time=[1, 2], lost_sales=True)
        >>> ssjax.lost_sales.optimal(problem).cost.round(6)
        array([4.040711, 4.395295])
    """
    require_lost_sales(problem)
    position = 0 if is_traced(problem) else _first_position(on_host(problem))
    task = _Task(problem, position, tolerance, max_iterations)
    job = HostJob(_optimum, _rules, verdicts=_verdicts, blank=_blank(Status.SOLVED))
    return labelled(run(job, task).unwrap(throw), labels_of(task))
