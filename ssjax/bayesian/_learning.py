"""Poisson demand whose rate has a gamma prior (Scarf, 1959), with a backlog and no lead time.

With a prior of shape a and rate b, and a total demand of z after t periods, the next demand is
negative binomial with the mean (a + z) / (b + t). Let w be the position plus z, which is all that
was ever supplied. Demand then moves only z, and an order only w:

    J_t(z, w) = E [h (w - z')⁺ + p (z' - w)⁺ + f_{t+1}(z', w)],
    f_t(z, w) = min over v >= w of  K [v > w] + J_t(z, v).

Totals are tabulated up to one that the whole horizon passes with a chance of 1e-13.
"""

from collections.abc import Iterator
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from ssjax import _rules as rules
from ssjax._arrays import Array, ArrayLike, Floats, Ints, Numbers
from ssjax._records import Inputs, Record
from ssjax._rules import Rule
from ssjax._solvers import usual_solver
from ssjax.batching import Limit, SizedJob, run
from ssjax.demand import NegativeBinomial
from ssjax.finite_horizon import best_offers, with_orders
from ssjax.iteration import as_states, for_each_state
from ssjax.labels import labelled, labels_of, remade
from ssjax.numerics import clipped, first_true, indexes, pick, scan, shift
from ssjax.numerics.levels import whole_levels
from ssjax.stationary import holding_rule, never_order_rule, require_problem

_BEYOND = 1e-13
_REPORTED = 1e-6  # a total that is less likely to be reached is too near the table's end


class Problem(Inputs):
    """Items whose mean demand is not known, over a number of periods.

    The prior's mean is shape / rate, and it counts for as much as `rate` periods of data. Since
    every problem's `shape` is that of its batch, the prior's reads back as `prior_shape`.

    Args:
        shape: Of the gamma prior.
        rate: Of the gamma prior.
        periods: How many there are. Nothing is charged or earned after the last.
        holding_cost: For each unit in stock at the end of a period.
        stockout_cost: For each unit backlogged at the end of a period.
        fixed_cost: For each order.

    Examples:
        >>> from ssjax import bayesian
        >>> round(float(bayesian.solve(bayesian.Problem(5, 1, 6, 1, 9, 20)).cost), 6)
        95.502431
    """

    prior_shape: Numbers
    rate: Numbers
    periods: Numbers
    holding_cost: Numbers
    stockout_cost: Numbers
    fixed_cost: Numbers

    def __init__(
        self,
        shape: ArrayLike,
        rate: ArrayLike,
        periods: ArrayLike,
        holding_cost: ArrayLike,
        stockout_cost: ArrayLike,
        fixed_cost: ArrayLike,
    ) -> None:
        values = shape, rate, periods, holding_cost, stockout_cost, fixed_cost
        vars(self).update(zip(_FIELDS, values, strict=True))
        self.__post_init__()

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed.

        Args:
            **changes: New values, by the names of their fields. `shape` is the prior's.

        Returns:
            A new problem.
        """
        if "shape" in changes:
            changes["prior_shape"] = changes.pop("shape")
        if unknown := changes.keys() - _FIELDS:
            raise TypeError(f"field must be one of {', '.join(_FIELDS)}, but is {unknown.pop()!r}")
        return remade(self, changes, *(changes.get(name, self[name]) for name in _FIELDS))


_FIELDS = tuple(Problem.__annotations__)


class Solution(Record):
    """The optimal policy, which depends on the period and on the demand so far.

    Attributes:
        reorder_point: s in the first period. `levels` gives the later ones.
        order_up_to_level: S in the first period.
        cost: The expected total of all periods.
        fixed_estimate_cost: That of the best plan for Poisson demand at the prior's mean, kept
            whatever is seen.
        value_of_learning: The difference.
        status: A `ssjax.Status` code for each item.
    """

    reorder_point: Ints
    order_up_to_level: Ints
    cost: Floats
    fixed_estimate_cost: Floats
    value_of_learning: Floats
    _sizes: Array
    _levels: Array  # by period and total: s, S and whether they are reported
    status: Ints

    def levels(self, period: ArrayLike, demand_so_far: ArrayLike) -> tuple[Ints, Ints]:
        """(s, S) in any period. A total that is reached with a chance under 1e-6 is refused.

        Args:
            period: Counted from 0. It broadcasts against the items.
            demand_so_far: The total of all earlier periods, likewise.

        Returns:
            The reorder point and the order-up-to level, which are 0 for an item that failed.
        """
        parts = as_states(self, (), period=period, demand_so_far=demand_so_far)
        low, top = for_each_state(self, parts, 2, _look_up)
        return low, top


def _look_up(item: Solution, period: np.ndarray, total: np.ndarray) -> list[Array]:
    periods, totals, _ = item["_sizes"].tolist()
    table = item["_levels"][: 3 * periods * totals].reshape(periods, totals, 3)
    if np.any((period < 0) | (period >= periods)):
        raise ValueError(f"period must be from 0 to {periods - 1}")
    most = table[..., 2].sum(axis=1)[period] - 1
    if (wrong := (total < 0) | (total > most)).any():
        raise ValueError(
            f"demand_so_far must be from 0 to {most[wrong][0]} in period {period[wrong][0]}, but "
            f"is {total[wrong][0]}: for more, solve the periods that are left from the posterior"
        )
    return list(table[period[:, 0], total[:, 0], :2].T)


class _Start(Inputs):
    problem: Problem
    initial_position: Numbers


def _moves(mean: Array, spread: Array | float) -> Array:
    """The chance of each next total from each total, where the last stands for all beyond it."""
    table = NegativeBinomial(mean, mean * (1 + spread)).table(mean.size)
    moves = shift(table, -indexes(mean.size), mean.size)
    return moves.at[:, -1].add(1 - moves.sum(axis=1))


def _kernel(items: _Start, sizes: tuple[int, ...], _: bool) -> tuple[Solution, Any]:
    item, (periods, count, depth) = items.problem, sizes
    totals, fixed_cost = indexes(count), item.fixed_cost[None]
    net = indexes(depth + count) - depth - totals[:, None]
    charge = jnp.where(net > 0, item.holding_cost * net, -item.stockout_cost * net)
    tie = 1e-12 * lax.stop_gradient(item.stockout_cost + item.holding_cost + fixed_cost)
    believed = _moves(item.prior_shape / item.rate + 0 * totals, 0.0)

    def moves(period: Array) -> Array:
        return _moves((item.prior_shape + totals) / (item.rate + period), 1 / (item.rate + period))

    def choice(costs: Array) -> tuple[Array, Array]:
        targets, gains = best_offers(costs, fixed_cost, tie)
        return gains > tie, targets

    def backwards(later: tuple[Array, ...], period: Array) -> tuple[Any, Any]:
        true = moves(period)
        costs = [
            own @ (charge + values)
            for own, values in zip((true, believed, true), later, strict=True)
        ]
        best, naive = choice(costs[0]), choice(costs[1])
        now = tuple(
            with_orders(own, fixed_cost, *rule)
            for own, rule in zip(costs, (best, naive, naive), strict=True)
        )
        low, top = first_true(~best[0]) - 1, pick(best[1], 0 * totals)
        return now, (low, top)

    def forwards(chances: Array, period: Array) -> tuple[Array, Array]:
        return chances @ moves(period), jnp.cumsum(chances[::-1])[::-1] >= _REPORTED

    first, (low, top) = scan(backwards, (0 * charge,) * 3, indexes(periods), reverse=True)
    is_reported = scan(forwards, 1.0 * (totals == 0), indexes(periods))[1]
    levels = jnp.stack([low - depth - totals, top - depth - totals, is_reported], -1).astype(int)
    # Stock beyond all demand only adds its holding cost.
    spare = item.holding_cost * periods * jnp.maximum(items.initial_position - count + 1, 0)
    cost, naive = (pick(own[0], items.initial_position + depth) + spare for own in first[::2])
    found = (cost, naive, clipped(naive - cost, 0), jnp.array(sizes), levels.ravel(), jnp.int32(0))
    is_too_shallow = jnp.any(is_reported & (low < 0))
    return Solution(levels[0, 0, 0], levels[0, 0, 1], *found), (
        periods,
        count,
        depth * (1 + is_too_shallow),
    )


def _rules(items: _Start) -> Iterator[Rule]:
    item = items.problem
    for name in ("prior_shape", "rate", "periods"):
        yield from rules.positive(name.removeprefix("prior_"), item[name])
    yield from rules.whole("periods", item.periods)
    for name in ("holding_cost", "stockout_cost", "fixed_cost"):
        yield from rules.non_negative(name, item[name])
    yield holding_rule("holding_cost", item.holding_cost, item.holding_cost > 0)
    yield never_order_rule(item.stockout_cost, item.stockout_cost > 0)
    yield from rules.whole("initial_position", items.initial_position)


def _sizes(items: _Start) -> tuple[Array, ...]:
    from scipy.stats import nbinom

    item = items.problem
    most = nbinom.isf(_BEYOND, item.prior_shape, item.rate / (item.rate + item.periods))
    depth = np.maximum(item.fixed_cost / item.stockout_cost + 2, -items.initial_position)
    return item.periods, np.ceil((most + 8) / 32) * 32, np.ceil(depth / 16) * 16


_REAL, _WHOLE = np.zeros(()), np.zeros((), np.int64)
_SOLVE = SizedJob(
    _kernel,
    _rules,
    _sizes,
    blank=Solution(
        _WHOLE,
        _WHOLE,
        _REAL,
        _REAL,
        _REAL,
        np.zeros(3, int),
        np.zeros(1, int),
        np.zeros((), np.int32),
    ),
    most_work=Limit(
        lambda periods, count, depth: np.maximum(periods, 12) * count**2 * (count + depth),
        "the number of states times their outcomes",
        4e11,
        "reduce periods or fixed_cost, sharpen the prior, or count in larger units",
    ),
)


@usual_solver(Problem, shape="prior_shape")
def solve(problem: Problem, *, initial_position: ArrayLike = 0, throw: bool = True) -> Solution:
    """The policy with the least expected total cost, by backward recursion on the demand so far.

    Work grows as the periods times the cube of the largest total, and an item past 4e11 of those
    is refused as TOO_LARGE. The costs have first derivatives.

    Args:
        problem: The items.
        initial_position: Stock less backlog before the first order.
        throw: As in `ssjax.solve`.

    Returns:
        Each item's policy, its cost and the value of learning.

    Examples:
        >>> from ssjax import bayesian
        >>> best = bayesian.solve(bayesian.Problem(5, 1, 6, 1, 9, 20))
        >>> best.levels(1, demand_so_far=[0, 5, 10])
        (array([1, 3, 6]), array([ 9, 16, 21]))
    """
    require_problem(problem, Problem)
    start = _Start(problem, whole_levels("initial_position", initial_position))
    return labelled(run(_SOLVE, start).unwrap(throw), labels_of(start))
