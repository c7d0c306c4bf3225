"""Optimal policies in closed form, for demand in real quantities and no lead time.

Costs are charged as in `ssjax.solve`, at the end of a period.

Exponential demand with mean m has a level renewal density, and the least average cost is h S:

    S - s = Q = √(2 K m / h),    exp(-s / m) = h (1 + Q / m) / (h + p),

as long as that s is not negative. Otherwise S² = p m (2 K + p m) / (h (h + p)), s = m - h S / p.

Uniform demand on an interval of width γ makes G a parabola, (h + p) (y - S)² / (2 γ) above its
minimum, that goes on as a straight line outside the interval.
"""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp

from ssjax import _rules as rules
from ssjax._arrays import Array, ArrayLike, Floats, Ints, Numbers
from ssjax._records import Inputs, Record, by_label
from ssjax._rules import Rule
from ssjax._status import Status
from ssjax.batching import Job, run
from ssjax.classical._myopic import guarantee_rule
from ssjax.demand import Poisson
from ssjax.numerics import square_root
from ssjax.stationary import Problem, capital_cost, optimum_rules, slopes


class RealPolicy(Record):
    """An (s, S) policy in real quantities.

    Attributes:
        reorder_point: s. An order is placed when the position is at or below it.
        order_up_to_level: S, the position after an order.
        cost: Per period, as in `ssjax.Solution`.
        status: An `ssjax.Status` code.
    """

    reorder_point: Floats
    order_up_to_level: Floats
    cost: Floats
    status: Ints


class _Uniform(Inputs):
    low: Numbers
    high: Numbers
    problem: Problem  # of which only the costs count


def exponential_demand(
    mean: ArrayLike,
    holding_cost: ArrayLike,
    stockout_cost: ArrayLike,
    fixed_cost: ArrayLike,
    *,
    throw: bool = True,
) -> RealPolicy:
    """The policy of least average cost for exponential demand (Scarf, 1963, section 4).

    S - s is Wilson's lot size Q, and exp(-s / m) = h (1 + Q / m) / (h + p). Scarf charges holding
    at the start of a period, so his p is h + p here. A negative s has a formula of its own.

    Args:
        mean: m, the mean demand of a period.
        holding_cost: h, for a unit in stock at the end of a period.
        stockout_cost: p, for a unit backlogged at the end of a period.
        fixed_cost: K, for each order.
        throw: As in `ssjax.solve`.

    Returns:
        The optimal s and S as real numbers, and their cost per period.

    Examples:
        >>> from ssjax import classical
        >>> best = classical.exponential_demand(8.0, 1.0, 9.0, 4.0)
        >>> round(float(best.reorder_point), 4), round(float(best.order_up_to_level), 4)
        (12.8755, 20.8755)
    """
    # A Poisson demand carries the mean, so that the rules are those of `solve`.
    problem = Problem(Poisson(mean), holding_cost, stockout_cost, fixed_cost)
    return run(_EXPONENTIAL, problem).unwrap(throw)


def uniform_demand(
    low: ArrayLike,
    high: ArrayLike,
    holding_cost: ArrayLike,
    stockout_cost: ArrayLike,
    fixed_cost: ArrayLike,
    *,
    purchase_cost: ArrayLike = 0.0,
    discount_factor: ArrayLike = 1.0,
    throw: bool = True,
) -> RealPolicy:
    """Theorem 3 for demand uniform from `low` to `high` (Veinott and Wagner, 1964, section 5).

    S is the (p - (1 - α) c) / (p + h) quantile, and S - s is √(2 K γ / (p + h)) while s is at
    least `low`. An item whose `low` is too small for the theorem is INVALID.

    Args:
        low: The least demand of a period.
        high: The greatest. γ is `high - low`.
        holding_cost: h, for a unit in stock at the end of a period.
        stockout_cost: p, for a unit backlogged at the end of a period.
        fixed_cost: K, for each order.
        purchase_cost: c, for each unit ordered.
        discount_factor: α, as in `ssjax.Problem`.
        throw: As in `ssjax.solve`.

    Returns:
        The optimal s and S as real numbers, and their cost per period.

    Examples:
        >>> from ssjax import classical
        >>> best = classical.uniform_demand(100.0, 110.0, 1.0, 9.0, 8.0)
        >>> round(float(best.reorder_point), 6), round(float(best.order_up_to_level), 6)
        (105.0, 109.0)
    """
    given = {
        "low": low,
        "high": high,
        "holding_cost": holding_cost,
        "stockout_cost": stockout_cost,
        "fixed_cost": fixed_cost,
        "purchase_cost": purchase_cost,
        "discount_factor": discount_factor,
    }
    (low, high, holding, stockout, fixed, purchase, discount), _ = by_label(given)
    problem = Problem(Poisson(high), holding, stockout, fixed, purchase, discount_factor=discount)
    return run(_UNIFORM, _Uniform(low, high, problem)).unwrap(throw)


def _policy(
    problem: Problem, low: Array, top: Array, cost: Array, status: Array | int
) -> RealPolicy:
    absent = problem.demand.is_absent()
    return RealPolicy(
        jnp.where(absent, -1.0, low),
        jnp.where(absent, 0.0, top),
        jnp.where(absent, 0.0, cost),
        jnp.where(absent, Status.NO_DEMAND.value, status).astype(jnp.int32),
    )


def _exponential_kernel(problem: Problem, _: int) -> RealPolicy:
    mean, holding, stockout = (
        jnp.where(problem.demand.is_absent(), 1.0, field)
        for field in (problem.demand.expectation(), problem.holding_cost, problem.stockout_cost)
    )
    lot = square_root(2 * problem.fixed_cost * mean / holding)
    low = mean * (jnp.log1p(stockout / holding) - jnp.log1p(lot / mean))
    shortfall = stockout * mean
    squared = shortfall * (2 * problem.fixed_cost + shortfall) / (holding * (holding + stockout))
    top = jnp.where(low >= 0, low + lot, jnp.sqrt(squared))
    low = jnp.where(low >= 0, low, mean - holding * top / stockout)
    return _policy(problem, low, top, holding * top, Status.SOLVED.value)


def _uniform_rules(items: _Uniform) -> Iterator[Rule]:
    yield from rules.non_negative("low", items.low)
    yield from rules.finite("high", items.high)
    yield Rule("high", items.high, items.high >= items.low, "must be at least low")
    yield from optimum_rules(items.problem)


def _uniform_kernel(items: _Uniform, _: int) -> RealPolicy:
    problem, width = items.problem, items.high - items.low
    above, below = (jnp.where(slope > 0, slope, 1.0) for slope in slopes(problem))
    curved = square_root(2 * problem.fixed_cost * width / (above + below))

    def reach(slope: Array) -> Array:
        """How far from S, on the side with this slope, G has risen by K."""
        edge = width * slope / (above + below)
        return jnp.where(curved < edge, curved, problem.fixed_cost / slope + edge / 2)

    share = below / (above + below)
    top = items.low + share * width
    stock, short = share**2 * width / 2, (1 - share) ** 2 * width / 2
    cost = (
        problem.holding_cost * stock + problem.stockout_cost * short + capital_cost(problem) * top
    )
    holds = items.low >= reach(above) + reach(below)
    status = jnp.where(holds, Status.SOLVED.value, Status.INVALID.value)
    return _policy(problem, top - reach(below), top, problem.fixed_cost + cost, status)


def _uniform_verdict(items: _Uniform, result: Any) -> Iterator[Rule]:
    yield guarantee_rule("low", items.low, result.status != Status.INVALID)


_EXPONENTIAL = Job(_exponential_kernel, optimum_rules)
_UNIFORM = Job(_uniform_kernel, _uniform_rules, verdicts=_uniform_verdict)
