"""The best order for each state of a perishable, and the best (s, S)."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from ssjax._arrays import Array, ArrayLike, Floats, Ints
from ssjax._records import Record
from ssjax._rules import Rule
from ssjax._solvers import usual_solver
from ssjax._status import Status
from ssjax.batching import Limit, SizedJob, run
from ssjax.iteration import (
    Control,
    Task,
    Values,
    as_states,
    converge,
    for_each_state,
    long_run,
    occupancy,
    smallest_best,
    stopped_early,
    task_rules,
)
from ssjax.labels import labelled, labels_of
from ssjax.numerics import clipped, scan
from ssjax.perishable._problem import Problem, field_rules
from ssjax.perishable._shelf import Run, Shelf, digits
from ssjax.stationary import require_problem

_REDUCE = "reduce shelf_life, lead_time or max_order, or count in larger units or longer periods"


class Optimum(Record):
    """The least cost of any rule for ordering, and that rule.

    Attributes:
        cost: The equivalent cost per period, with purchases, from an empty shelf.
        error_bound: The true optimum is within this of `cost`.
        waste_share: The long-run share of the units bought that expire.
        fill_rate: The long-run share of demand that is met.
        status: A `ssjax.Status` code for each item.
    """

    cost: Floats
    error_bound: Floats
    waste_share: Floats
    fill_rate: Floats
    _sizes: Array  # the shelf life, the lead time, and one more than the largest order
    _orders: Array
    status: Ints

    def order(self, stock: ArrayLike = (), in_transit: ArrayLike = ()) -> Ints:
        """The best order in a state.

        Args:
            stock: On the last axis, the units on hand with 1, 2, ..., `shelf_life` periods left,
                after this period's delivery. Without a lead time, leave out the last entry, which
                is the order itself. Other axes broadcast against the items.
            in_transit: The lead time less one deliveries to come, soonest first.

        Returns:
            The units to order, which are 0 for an item that failed.
        """
        parts = as_states(self, ("stock", "in_transit"), stock=stock, in_transit=in_transit)
        return for_each_state(self, parts, 1, _look_up)[0]


def _look_up(item: Optimum, stock: np.ndarray, due: np.ndarray) -> list[Array]:
    life, lead, base = item["_sizes"].tolist()
    if (stock.shape[1], due.shape[1]) != (needed := (life - (not lead), max(lead - 1, 0))):
        raise ValueError(
            "stock needs {} entries on its last axis, and in_transit {}".format(*needed)
        )
    states = np.column_stack([stock, due])
    if np.any((states < 0) | (states >= base)):
        raise ValueError(f"stock and in_transit must be from 0 to {base - 1}, the largest order")
    return [item["_orders"][states @ base ** np.arange(life + lead - 1)[::-1]]]


class Levels(Record):
    """The best rule that looks only at the total on hand and on order.

    Attributes:
        reorder_point: s, which is -1 where never ordering is best.
        order_up_to_level: S, which is then 0. No order is larger than `max_order`.
        cost: As in `Optimum`.
        error_bound: The cost of the best such rule is within this of `cost`.
        gap: The share by which it costs more than the optimum.
        waste_share: The long-run share of the units bought that expire.
        fill_rate: The long-run share of demand that is met.
        status: A `ssjax.Status` code for each item.
    """

    reorder_point: Ints
    order_up_to_level: Ints
    cost: Floats
    error_bound: Floats
    gap: Floats
    waste_share: Floats
    fill_rate: Floats
    status: Ints


def _optimum(task: Task, sizes: tuple[int, ...]) -> tuple[Run, Values, Control]:
    life, lead, base = sizes
    shelf = Shelf.of(task.problem, life, base)
    fixed = lax.stop_gradient(shelf)
    control = Control(task.tolerance, task.max_iterations, 1e-4 * shelf.stock_cost.max())
    control = lax.stop_gradient(control)
    start = jnp.zeros(base ** (life + lead - 1))
    found = converge(lambda values: fixed.options(values).min(axis=-1), start, control)
    return Run(shelf, smallest_best(fixed.options(found.values), found.high)), found, control


def _empty(run: Run) -> Array:
    return jnp.zeros(run.orders.size).at[0].set(1.0)


def _cost(run: Run, found: Values, control: Control, is_sloped: bool) -> Array:
    if not is_sloped:
        return clipped(found.cost, 0)
    discount = run.shelf.discount_factor
    shares, _ = occupancy(run, _empty(run), control, discount)
    rate = long_run(run, run.costs(), shares, control, True, discount)
    return clipped(found.cost, 0) + (rate - lax.stop_gradient(rate))


def _service(item: Problem, run: Run, control: Control, is_sloped: bool) -> tuple[Array, ...]:
    """The share wasted, the fill rate, and the status that those give."""
    shares, settled = occupancy(run, _empty(run), control)
    wasted, lost, bought = (
        long_run(run, own, shares, control, is_sloped)
        for own in (run.met(run.shelf.wasted), run.met(run.shelf.lost), 1.0 * run.orders)
    )
    absent = item.demand.is_absent()
    return (
        clipped(wasted / jnp.where(bought > 0, bought, 1.0), 0, 1),
        clipped(1 - lost / jnp.where(absent, 1.0, run.shelf.lost[0, 0]), 0, 1),
        jnp.where(settled, jnp.where(absent, Status.NO_DEMAND, 0), Status.NOT_CONVERGED),
    )


def _most(item: Problem) -> Any:
    return np.inf if item.max_order is None else item.max_order


def _wanted(item: Problem, sizes: tuple[int, ...], largest: Array) -> tuple[Any, ...]:
    """More room for orders, if the largest that was wanted is near the end of it."""
    life, lead, base = sizes
    wider = jnp.minimum(base + 1 + base // 5, _most(item) + 1)
    return life, lead, jnp.where(largest >= base - 1, wider, base)


def _optimum_kernel(task: Task, sizes: tuple[int, ...], is_sloped: bool) -> tuple[Optimum, Any]:
    run, found, control = _optimum(task, sizes)
    waste, fill, status = _service(task.problem, run, control, is_sloped)
    cost, status = _cost(run, found, control, is_sloped), jnp.maximum(status, found.status)
    tables = jnp.array(sizes), run.orders.astype(jnp.int32)
    result = Optimum(cost, found.error_bound, waste, fill, *tables, status)
    return result, _wanted(task.problem, sizes, run.orders.max())


def _levels_kernel(task: Task, sizes: tuple[int, ...], is_sloped: bool) -> tuple[Levels, Any]:
    """Every (s, S) is tried, from the optimal values, until its lower bound rules it out."""
    (life, lead, base), (best, optimum, control) = sizes, _optimum(task, sizes)
    shelf, positions = lax.stop_gradient(best.shelf), digits(life + lead - 1, base).sum(axis=1)
    # With S - s at the largest order, every order is that large, so no greater S differs.
    low, size = np.indices(((life + lead - 1) * (base - 1) + 1, base - 1)).reshape(2, -1)
    policies = jnp.array([(-1, 0), *zip(low, low + size + 1, strict=True)])
    is_limited = _most(task.problem) < base

    def orders(policy: Array) -> Array:
        return jnp.where(positions <= policy[0], jnp.minimum(policy[1] - positions, base - 1), 0)

    options, (shares, _) = shelf.options(optimum.values), occupancy(best, _empty(best), control)
    regrets = lax.map(lambda own: shares @ options[jnp.arange(shares.size), orders(own)], policies)
    policies = policies[jnp.argsort(regrets)]

    def price(least: Array, policy: Array) -> tuple[Array, Values]:
        counts = is_limited | (policy[1] < base)
        step = Run(shelf, orders(policy)).step
        found = converge(step, optimum.values, control, to_beat=jnp.where(counts, least, -jnp.inf))
        low, high = (jnp.where(counts, own, jnp.inf) for own in (found.low, found.high))
        return jnp.minimum(least, high), Values(jnp.zeros(()), low, high, found.status)

    least, prices = scan(price, jnp.array(jnp.inf), policies)
    is_tied = (prices.low <= least) & (prices.status == Status.SOLVED) | (prices.high == least)
    chosen = jnp.argmin(jnp.where(is_tied, policies @ jnp.array([1, policies.shape[0]]), 1 << 62))
    found = Values(*(own[chosen] for own in prices))
    run, lowest = Run(best.shelf, orders(policies[chosen])), prices.low.min()
    waste, fill, status = _service(task.problem, run, control, is_sloped)
    cost, floor = _cost(run, found, control, is_sloped), _cost(best, optimum, control, is_sloped)
    is_open = jnp.any((prices.low < found.low) & (prices.status != Status.SOLVED))
    status = jnp.max(
        jnp.array([status, found.status, optimum.status, is_open * Status.NOT_CONVERGED])
    )
    gap = clipped((cost - floor) / jnp.maximum(floor, control.least_cost + 1e-300), 0)
    error = jnp.maximum(found.cost - lowest, found.error_bound)
    result = Levels(policies[chosen, 0], policies[chosen, 1], cost, error, gap, waste, fill, status)
    return result, _wanted(
        task.problem, sizes, jnp.maximum(policies[chosen, 1] + 1, best.orders.max())
    )


def _rules(task: Task) -> Iterator[Rule]:
    yield from field_rules(task.problem)
    yield from task_rules(task)


def _sizes(task: Task, covers_lead_time: bool = False) -> tuple[Array, ...]:
    item, (mean, variance) = task.problem, task.problem.demand.rough_moments()
    with np.errstate(all="ignore"):
        lasts = np.fmin(np.sqrt(2 * item.fixed_cost / item.holding_cost / mean), item.shelf_life)
    periods = np.maximum(lasts * (item.fixed_cost > 0), 1) + covers_lead_time * item.lead_time
    likely = np.ceil(periods * mean + 2 * np.sqrt(periods * variance)) + 1 + covers_lead_time
    # A limit that is not far above that is taken as it is, so that every state has its order.
    largest = np.where(_most(item) <= 2 * likely, _most(item), likely)
    return item.shelf_life, item.lead_time, largest + 1


def _cells(life: Array, lead: Array, base: Array) -> Array:
    return base ** (life + lead - 1) * np.maximum(base, (life - 1) * (base - 1) + 1)


_REAL, _WHOLE, _STATUS = np.zeros(()), np.zeros((), np.int64), np.zeros((), np.int32)
_SOLVE = SizedJob(
    _optimum_kernel,
    _rules,
    _sizes,
    stopped_early,
    blank=Optimum(_REAL, _REAL, _REAL, _REAL, np.zeros(3, int), np.zeros(1, np.int32), _STATUS),
    most_work=Limit(_cells, "the number of states times their outcomes", 8e7, _REDUCE),
)
_LEVELS = SizedJob(
    _levels_kernel,
    _rules,
    lambda task: _sizes(task, True),
    stopped_early,
    blank=Levels(_WHOLE, _WHOLE, _REAL, _REAL, _REAL, _REAL, _REAL, _STATUS),
    most_work=Limit(
        lambda life, lead, base: (
            _cells(life, lead, base) * np.maximum((life + lead - 1) * base, 1) * base
        ),
        "the number of states times their outcomes and the policies to try",
        4e9,
        _REDUCE,
    ),
)


@usual_solver(Problem)
def solve(
    problem: Problem, *, tolerance: float = 1e-9, max_iterations: int = 100_000, throw: bool = True
) -> Optimum:
    """The least cost of any policy, by value iteration over the stock of each age.

    Orders up to M give (M + 1) ** (shelf_life + lead_time - 1) states. Unless `max_order` sets it,
    M is raised while the best policy reaches it. An item is refused as TOO_LARGE if its states
    times their outcomes are past 80 million. Costs and measures have first derivatives.

    Args:
        problem: The items.
        tolerance: The bounds on the cost close to this share of it.
        max_iterations: After so many, an item is NOT_CONVERGED, and keeps its cost and bound.
        throw: As in `ssjax.solve`.

    Returns:
        Each item's cost and waste, with the order for any state.

    Examples:
        >>> from ssjax import Gamma, perishable
        >>> milk = perishable.Problem(Gamma(4, 4), 1, 5, 7, 2, purchase_cost=3, lead_time=1)
        >>> perishable.solve(milk).order([[0, 0], [0, 6]])
        array([4, 2])
    """
    require_problem(problem, Problem)
    task = Task(problem, tolerance, max_iterations)
    return labelled(run(_SOLVE, task).unwrap(throw), labels_of(task))


def best_levels(
    problem: Problem, *, tolerance: float = 1e-9, max_iterations: int = 100_000, throw: bool = True
) -> Levels:
    """The best (s, S) on the total on hand and on order, whatever its age, and what that loses.

    Under a `max_order`, every such policy is tried. Without one, S is tried up to a level that is
    raised while the best is within two units of it.

    Args:
        problem: The items.
        tolerance: As in `perishable.solve`.
        max_iterations: As in `perishable.solve`.
        throw: As in `ssjax.solve`.

    Returns:
        Each item's levels, their cost and waste, and their gap to the optimum.

    Examples:
        >>> from ssjax import Gamma, perishable
        >>> milk = perishable.Problem(Gamma(4, 4), 1, 5, 7, 2, purchase_cost=3, lead_time=1)
        >>> best = perishable.best_levels(milk)
        >>> int(best.order_up_to_level), round(float(best.gap), 3)
        (7, 0.012)
    """
    require_problem(problem, Problem)
    return run(_LEVELS, Task(problem, tolerance, max_iterations)).unwrap(throw)
