"""One fill rate, or one cap on stock value, for a whole catalog.

The limit is on a sum over the items: of unmet demand, or of stock value. Put a price λ on it and
the items can be solved apart. Their total cost, plus λ times the excess over the limit, is a
lower bound for any policies within the limit. The search narrows λ between a price that is too
low and one that is high enough, then mixes the policies of the two.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from ssjax._arrays import Array, ArrayLike, Floats, Ints
from ssjax._records import Record, as_numbers, batch_shape, flattened, on_host, select
from ssjax._status import Status
from ssjax.batching import Outcome, run
from ssjax.limits._priced_service import PRICED_SERVICE, PricedService
from ssjax.stationary import Problem, require_problem

_GROWTH = 4.0
_MOST_GROWTHS = 16
_MOST_STEPS = 60
_CURVE = (0.8, 0.85, 0.9, 0.925, 0.95, 0.965, 0.98, 0.99, 0.995)


class Totals(Record):
    """Sums over the solved items: numbers from `solve_jointly`, and arrays from `service_curve`.

    Attributes:
        cost: The cost per period of all the policies.
        fill_rate: The share of all units demanded that is met from stock.
        stock_value: Mean stock on hand, at its purchase cost.
        lower_bound: No policies that meet the limit cost less, among those whose reorder point is
            at least -1 wherever stockouts are free.
        gap: `cost` less `lower_bound`.
        multiplier: What one more unit of unmet demand, or of stock value, would save.
    """

    cost: Array | float
    fill_rate: Array | float
    stock_value: Array | float
    lower_bound: Array | float
    gap: Array | float
    multiplier: Array | float


class JointSolution(Record):
    """The policies that share a limit.

    Attributes:
        reorder_point: s for each item.
        order_up_to_level: S for each item.
        cost: Each item's cost per period, without the price of the limit.
        fill_rate: The share of each item's demand that is met from stock.
        status: A `ssjax.Status` code for each item.
        totals: Sums over the catalog.
    """

    reorder_point: Ints
    order_up_to_level: Ints
    cost: Floats
    fill_rate: Floats
    status: Ints
    totals: Totals


class _Probe(NamedTuple):
    price: float
    items: Any  # a flat `Choice`
    cost: np.ndarray
    usage: np.ndarray  # of whatever is limited


def _where(mask: np.ndarray, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda *pair: np.where(mask, *pair), chosen, otherwise)


def _differ(one: _Probe, other: _Probe) -> np.ndarray:
    return (one.items.reorder_point != other.items.reorder_point) | (
        one.items.order_up_to_level != other.items.order_up_to_level
    )


class JointSearch:
    """The search over flat problems that need not share a family of demand."""

    def __init__(self, problems: Sequence[Problem], limits_value: bool) -> None:
        self._problems, self._limits_value = problems, limits_value
        self._ends = np.cumsum([len(problem.holding_cost) for problem in problems])
        self._holding = np.concatenate([problem.holding_cost for problem in problems])
        self._value = np.concatenate([problem.purchase_cost for problem in problems])
        self.outcomes = [self._solve(problem, 0.0) for problem in problems]
        items = jax.tree.map(
            lambda *parts: np.concatenate(parts), *[o.result for o in self.outcomes]
        )
        self._solved = items.status == Status.SOLVED
        self._probes = [self._measured(0.0, items)]

    def _solve(self, problem: Problem, price: float) -> Outcome:
        if self._limits_value:
            with np.errstate(invalid="ignore"):
                extra = price * problem.purchase_cost if price else 0.0
            problem, price = problem.replace(holding_cost=problem.holding_cost + extra), 0.0
        return run(PRICED_SERVICE, PricedService(problem, price))

    def _measured(self, price: float, items: Any) -> _Probe:
        with np.errstate(invalid="ignore"):
            cost = items.other_costs + self._holding * items.mean_stock
            usage = self._value * items.mean_stock if self._limits_value else items.unmet
        return _Probe(price, items, cost, usage)

    def _sum(self, values: np.ndarray) -> float:
        return float(np.sum(values, where=self._solved))

    def _probe(self, price: float, changing: np.ndarray, others: Any) -> _Probe:
        items = jax.tree.map(np.copy, others)
        for problem, end in zip(self._problems, self._ends, strict=True):
            start = end - len(problem.holding_cost)
            if (rows := np.flatnonzero(changing[start:end])).size:
                found = self._solve(select(problem, rows), price).result
                if (found.status != Status.SOLVED).any():
                    raise ValueError("the limit is so tight that an item needs too many levels")
                for name, values in vars(found).items():
                    getattr(items, name)[start + rows] = values
        return self._measured(price, items)

    def _bracket(self, limit: float) -> tuple[_Probe, _Probe]:
        """Probes over and within the limit, or the free optimum twice if that is within it."""
        probes, free = self._probes, self._probes[0]
        while self._sum(probes[-1].usage) > limit:
            if len(probes) > _MOST_GROWTHS:
                raise ValueError("no policies were found that meet so tight a limit")
            scale = self._sum(abs(free.cost) + self._holding) / self._sum(free.usage)
            changing = self._solved & (probes[-1].usage > 0)
            price = max(scale / _GROWTH, _GROWTH * probes[-1].price)
            probes.append(self._probe(price, changing, probes[-1].items))
        within = next(i for i, probe in enumerate(probes) if self._sum(probe.usage) <= limit)
        return probes[max(within - 1, 0)], probes[within]

    def _bound(self, probe: _Probe, limit: float) -> float:
        priced = probe.cost + probe.price * probe.usage - probe.items.doubt
        return self._sum(priced) - probe.price * limit

    def meet(self, target: float) -> JointSolution:
        if self._limits_value and target == 0:
            raise ValueError("the cap on stock value must be positive")
        demand = self._sum(self._probes[0].items.demand)
        limit = target if self._limits_value else (1 - target) * demand
        over, within = self._bracket(limit)
        bound = max(self._bound(over, limit), self._bound(within, limit))
        for _ in range(_MOST_STEPS):
            # A policy that is best at both prices is best between them, and is not solved again.
            changing = self._solved & _differ(over, within)
            if not changing.any():
                break
            price = self._sum(within.cost - over.cost) / self._sum(over.usage - within.usage)
            price = min(max(price, over.price), within.price)
            doubt = np.maximum(over.items.doubt, within.items.doubt)
            probe = self._probe(price, changing, within.items.replace(doubt=doubt))
            bound = max(bound, self._bound(probe, limit))
            gain = self._sum(over.cost - probe.cost + price * (over.usage - probe.usage))
            if gain <= 1e-12 * self._sum(abs(over.cost)):
                within = within._replace(price=price)
                break
            over, within = (probe, within) if self._sum(probe.usage) > limit else (over, probe)

        # Every item whose two policies differ now trades cost for usage at the same price. Moving
        # them all to `within` would overshoot the limit and cost more, so as many as the spare
        # usage allows keep their cheaper policy, the smallest first.
        saved = np.where(self._solved, over.usage - within.usage, 0.0)
        order = np.argsort(saved, kind="stable")
        spare = limit - self._sum(within.usage)
        stays = np.zeros(saved.size, bool)
        stays[order] = np.cumsum(saved[order]) < spare * (1 - 1e-9)
        stays &= over.cost < within.cost
        final = self._measured(within.price, _where(stays, over.items, within.items))
        return self._solution(final, demand, bound)

    def _solution(self, final: _Probe, demand: float, bound: float) -> JointSolution:
        items, cost = final.items, self._sum(final.cost)
        with np.errstate(invalid="ignore"):
            value = self._sum(self._value * items.mean_stock)
        fill_rate = 1 - self._sum(items.unmet) / (demand or 1.0)
        bound = min(bound, cost)
        return JointSolution(
            np.nan_to_num(items.reorder_point).astype(np.int64),
            np.nan_to_num(items.order_up_to_level).astype(np.int64),
            final.cost,
            1 - items.unmet / np.where(items.demand == 0, 1.0, items.demand),
            items.status,
            Totals(cost, fill_rate, value, bound, cost - bound, final.price),
        )


def _prepared(problem: Problem, limits_value: bool, throw: bool) -> JointSearch:
    require_problem(problem)
    flat = flattened(on_host(problem))
    if limits_value and flat.purchase_cost.size and not flat.purchase_cost.any():
        raise ValueError("stock_value counts stock at its purchase_cost, which is zero throughout")
    search = JointSearch([flat], limits_value)
    search.outcomes[0].unwrap(throw)
    return search


def _target(value: ArrayLike | None, name: str, below: float) -> float:
    number = as_numbers(value, name)
    if np.ndim(number) or not 0 <= number < below:
        raise ValueError(f"{name} must be one number from 0 to below {below:g}, but is {value!s}")
    return float(number)


def solve_jointly(
    problem: Problem,
    *,
    fill_rate: float | None = None,
    stock_value: float | None = None,
    throw: bool = True,
) -> JointSolution:
    """Policies that meet one overall fill rate, or one cap on stock value, at least total cost.

    `totals.gap` says how much cheaper the best such policies could be. It is at most about one
    item's change of policy. Call it outside `jit`.

    Args:
        problem: The items. The discount factor must be 1. The stockout cost may be zero: such an
            item orders whenever it has a backlog, or with lost sales may go unstocked, as (-1, 0).
        fill_rate: The least share of all units demanded to meet from stock, below 1.
        stock_value: The most that the mean stock on hand may be worth, at `purchase_cost`. Give
            either this or `fill_rate`.
        throw: As in `ssjax.solve`. If False, failed items are left out of the totals.

    Returns:
        Each item's policy, and the catalog's totals.

    Examples:
        >>> import ssjax
        >>> problem = ssjax.Problem(ssjax.Poisson([2.0, 30.0]), [5.0, 0.1], 0.0, 20.0, lead_time=2)
        >>> best = ssjax.solve_jointly(problem, fill_rate=0.95)
        >>> best.fill_rate.round(3), round(best.totals.fill_rate, 3)
        (array([0.343, 0.995]), 0.954)
    """
    if (fill_rate is None) == (stock_value is None):
        raise ValueError("give either fill_rate or stock_value")
    if stock_value is None:
        target = _target(fill_rate, "fill_rate", 1)
    else:
        target = _target(stock_value, "stock_value", np.inf)
    found = _prepared(problem, stock_value is not None, throw).meet(target)
    shape, each = batch_shape(problem), found.replace(totals=None)
    return jax.tree.map(lambda field: field.reshape(shape), each).replace(totals=found.totals)


def service_curve(
    problem: Problem, fill_rates: ArrayLike = _CURVE, *, throw: bool = True
) -> Totals:
    """The stock value and the cost of each overall fill rate, as arrays in `Totals`.

    Each point is a `solve_jointly` without stockout costs, since the fill rate takes their place.

    Args:
        problem: The items, as in `ssjax.solve_jointly`.
        fill_rates: The overall fill rates to meet. The default is nine from 0.8 to 0.995.
        throw: As in `ssjax.solve_jointly`.

    Returns:
        The totals, each with one entry a fill rate.

    Examples:
        >>> import ssjax
        >>> problem = ssjax.Problem(ssjax.Poisson([2.0, 30.0]), [5.0, 0.1], 0.0, 20.0, [50, 1], 2)
        >>> curve = ssjax.service_curve(problem, [0.9, 0.99])
        >>> curve.cost.round(2), curve.stock_value.round(2)
        (array([16.15, 32.49]), array([ 62.25, 206.9 ]))
    """
    require_problem(problem)
    targets = [_target(rate, "fill_rates", 1) for rate in np.ravel(fill_rates)]
    if not targets:
        raise ValueError("fill_rates must not be empty")
    # A lost sale saves its purchase, so a stockout cost of that much leaves it free.
    free = problem.purchase_cost if problem.lost_sales else 0.0
    search = _prepared(
        problem.replace(stockout_cost=free + 0 * problem.stockout_cost), False, throw
    )
    return jax.tree.map(lambda *points: np.array(points), *[search.meet(t).totals for t in targets])
