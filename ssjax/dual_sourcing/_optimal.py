"""The true optimum with two sources.

Net stock is tabulated from some depth below zero. Further down, each unit owed costs the premium or
else L periods of backlog, whichever is less. That is exact if the premium is below p. Otherwise the
table is widened until the policy spends under 1e-9 of its time at any edge.
"""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from ssjax._arrays import Array, ArrayLike, Floats, Ints
from ssjax._records import Record, setting
from ssjax._solvers import usual_solver
from ssjax._status import Status
from ssjax.batching import Limit, Outcome, SizedJob, run
from ssjax.dual_sourcing._problem import REDUCE, Problem, all_rules, landmarks, widened
from ssjax.finite_horizon import best_offers
from ssjax.iteration import (
    Control,
    Task,
    as_states,
    converge,
    for_each_state,
    long_run,
    occupancy,
    smallest_best,
    stopped_early,
)
from ssjax.labels import labelled, labels_of
from ssjax.numerics import clipped, running_sum
from ssjax.numerics.loops import choose
from ssjax.stationary import require_problem

_AT_AN_EDGE = 1e-9
_REAL = np.zeros(())


class Optimum(Record):
    """The least cost of any rule for ordering, and that rule.

    Attributes:
        cost: Per period, with premiums and without the regular price.
        error_bound: The true optimum is within this of `cost`.
        emergency_share: The long-run share of units that come from the emergency source.
        status: A `ssjax.Status` code for each item.
    """

    cost: Floats
    error_bound: Floats
    emergency_share: Floats
    _sizes: Array  # as in the kernel, and then whether a deep backlog is cleared at once
    _orders: Array  # for each state, the index of y and then q
    status: Ints

    def order(self, net_stock: ArrayLike, in_transit: ArrayLike = ()) -> tuple[Ints, Ints]:
        """The best orders in a state. One far from any that the policy reaches is refused.

        Args:
            net_stock: On hand less backlog, after this period's regular delivery. It broadcasts
                against the items.
            in_transit: The lead time less one deliveries to come, soonest first, on the last axis.

        Returns:
            The emergency order and the regular order, which are 0 for an item that failed.
        """
        stock, due = as_states(self, ("in_transit",), net_stock=net_stock, in_transit=in_transit)
        emergency, regular = for_each_state(self, [stock, due], 2, _look_up)
        return emergency, regular


def _look_up(item: Optimum, stock: np.ndarray, due: np.ndarray) -> list[Array]:
    lead, depth, top, base, clears = item["_sizes"].tolist()
    if due.shape[1] != lead - 1 or np.any(due < 0):
        raise ValueError(f"in_transit needs {lead - 1} deliveries on its last axis, none negative")
    index, rows = stock[:, 0] + depth, base ** (lead - 1)
    state = (
        np.clip(index, 0, depth + top) * rows
        + np.minimum(due, base - 1) @ base ** np.arange(lead - 1)[::-1]
    )
    raised, regular = item["_orders"][[2 * state, 2 * state + 1]]
    emergency = np.maximum(raised - index, 0)
    is_known = (due < base).all(axis=1) & (regular < base - 1) & ((index >= 0) | bool(clears))
    is_known &= (stock[:, 0] + emergency + due.sum(axis=1) <= top) | (emergency + regular == 0)
    if not is_known.all():
        row = int(np.argmin(is_known))
        raise ValueError(
            f"a net stock of {stock[row, 0]} with {due[row].tolist()} in transit is beyond the "
            "states that were solved, which the optimal policy does not leave"
        )
    return [emergency, regular]


class _Sources(Record):
    """Values are by net stock, and then by what is in transit, numbered as digits."""

    falls: Array  # the chance that demand takes each level to each other, or to the lowest
    overflow: Array  # by level, what falling below the lowest costs
    period_cost: Array  # G
    premium: Array
    lead: int = setting()
    base: int = setting()

    @classmethod
    def of(cls, item: Problem, lead: int, depth: int, top: int, base: int) -> Self:
        index, mean = jnp.arange(depth + top + 1), item.demand.expectation()
        pmf, levels = item.demand.table(index.size), index - depth
        below = running_sum(pmf) - pmf
        surplus = running_sum(below)  # E max(index - D, 0)
        falls = jnp.where(index[:, None] >= index, pmf[index[:, None] - index], 0.0)
        owed = jnp.minimum(item.premium, lead * item.stockout_cost)
        stock = surplus[jnp.maximum(levels, 0)]
        costs = item.holding_cost * stock + item.stockout_cost * (stock - levels + mean)
        overflow = owed * (surplus - index + mean)
        return cls(
            falls.at[:, 0].set(1 - below), overflow, costs, item.premium, lead=lead, base=base
        )

    def _with_delivery(self, table: Array) -> Array:
        """From a table by y + t[0] and the rest, to one by y and all that is in transit."""
        levels = len(table)
        arrived = jnp.minimum(jnp.arange(levels)[:, None] + jnp.arange(self.base), levels - 1)
        return table[arrived].reshape(levels, -1)

    def over_regular(self, values: Array, choose: Any) -> Array:
        """`choose` of what follows each regular order, by y and t."""
        later = self.overflow[:, None] + self.falls @ values
        if self.lead == 1:
            return choose(self._with_delivery(later))[:, None]
        return self._with_delivery(choose(later.reshape(len(later), -1, self.base)))

    def after_emergency(self, values: Array) -> Any:
        """c y + G(y) + E V, with the best regular order."""
        own = self.period_cost + self.premium * jnp.arange(len(values))
        return own[:, None] + self.over_regular(values, lambda costs: costs.min(axis=-1))

    def step(self, values: Array) -> Array:
        best = lax.cummin(self.after_emergency(values), axis=0, reverse=True)
        return best - self.premium * jnp.arange(len(values))[:, None]


class _Run(Record):
    sources: _Sources
    level: Array  # for each state, y + t[0]
    rest: Array  # and the number of what is in transit behind that

    def ahead(self, values: Array) -> Array:
        return (self.sources.falls @ values)[self.level, self.rest]


def _kernel(task: Task, sizes: tuple[int, ...], is_sloped: bool) -> tuple[Optimum, Any]:
    item, (lead, depth, top, base) = task.problem, sizes
    sources, rows = _Sources.of(item, *sizes), base ** (lead - 1)
    control = Control(task.tolerance, task.max_iterations, 1e-4 * item.holding_cost)
    fixed, control = lax.stop_gradient((sources, control))
    found = converge(fixed.step, jnp.zeros((depth + top + 1, rows)), control)

    stock, in_transit = jnp.indices(found.values.shape)
    tie = 1e-12 * jnp.abs(found.high)[None]
    raised = best_offers(fixed.after_emergency(found.values).T, 0 * tie, tie).targets.T.astype(int)
    regular = fixed.over_regular(found.values, lambda costs: smallest_best(costs, found.high))
    regular = regular[raised, in_transit]
    soonest, rest = jnp.divmod(in_transit * base + regular, rows)
    run = _Run(sources, jnp.minimum(raised + soonest, depth + top), rest)

    shares, settled = occupancy(run, jnp.zeros(stock.shape).at[depth, 0].set(1.0), control)
    costs = (
        sources.period_cost[raised] + sources.overflow[run.level] + item.premium * (raised - stock)
    )
    rate, regular_rate = (
        long_run(run, own, shares, control, is_sloped) for own in (costs, 1.0 * regular)
    )
    absent = item.demand.is_absent()
    share = jnp.where(
        absent, 0.0, 1 - regular_rate / jnp.where(absent, 1.0, item.demand.expectation())
    )
    status = jnp.maximum(found.status, ~settled * Status.NOT_CONVERGED)
    result = Optimum(
        clipped(found.cost, 0) + (rate - lax.stop_gradient(rate)),
        found.error_bound,
        clipped(share, 0, 1),
        jnp.array([*sizes, item.premium < item.stockout_cost]),
        jnp.stack([raised, regular], axis=-1).ravel().astype(jnp.int32),
        status,
    )
    edges = (
        (stock == 0) & (item.premium >= item.stockout_cost),
        run.level == depth + top,
        regular == base - 1,
    )
    wider = (
        jnp.where(jnp.sum(shares, where=edge) > _AT_AN_EDGE, widened(size), size)
        for edge, size in zip(edges, sizes[1:], strict=True)
    )
    idle = result.replace(cost=0 * rate, error_bound=0 * rate, status=status * 0 + Status.NO_DEMAND)
    return choose(absent, idle, result), (lead, *wider)


def _sizes(task: Task) -> tuple[Array, ...]:
    item, (regular, quick, least) = task.problem, landmarks(task.problem)
    tail = 6 * np.sqrt((item.lead_time + 1) * item.demand.rough_moments()[1])
    depth = np.where(item.premium < item.stockout_cost, 1, np.ceil(tail / 4) * 4 + 4)
    # A little rounding lets similar items share a program.
    top, base = (np.ceil((own + 2) / 2) * 2 for own in (regular + quick - least, regular - least))
    return item.lead_time, depth, top, base


def _states(lead: Array, depth: Array, top: Array, base: Array) -> Array:
    return (depth + top + 1) * np.maximum(base ** (lead - 1), depth + top)


_SOLVE = SizedJob(
    _kernel,
    all_rules,
    _sizes,
    stopped_early,
    blank=Optimum(
        _REAL, _REAL, _REAL, np.zeros(5, int), np.zeros(1, np.int32), np.zeros((), np.int32)
    ),
    most_work=Limit(_states, "the number of states", 1 << 23, REDUCE),
)


def optimum_of(task: Task) -> Outcome:
    return run(_SOLVE, task)


@usual_solver(Problem)
def solve(
    problem: Problem, *, tolerance: float = 1e-9, max_iterations: int = 100_000, throw: bool = True
) -> Optimum:
    """The least cost of any policy, by value iteration over net stock and the orders in transit.

    An item with more than 8,388,608 states is refused as TOO_LARGE. With a lead time of 1, two
    order-up-to levels are optimal, and `dual_index` gives them. The results have first derivatives.

    Args:
        problem: The items.
        tolerance: The bounds on the cost close to this share of it.
        max_iterations: After so many, an item is NOT_CONVERGED, and keeps its cost and bound.
        throw: As in `ssjax.solve`.

    Returns:
        Each item's cost, with both orders for any state.

    Examples:
        >>> from ssjax import Discrete, dual_sourcing
        >>> problem = dual_sourcing.Problem(Discrete([0.2] * 5), 5, 495, 10, lead_time=2)
        >>> best = dual_sourcing.solve(problem)
        >>> round(float(best.cost), 6), [int(units) for units in best.order(1, [2])]
        (19.733333, [3, 2])
    """
    require_problem(problem, Problem)
    task = Task(problem, tolerance, max_iterations)
    return labelled(optimum_of(task).unwrap(throw), labels_of(task))
