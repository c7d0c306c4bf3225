"""A policy's cost and service: from a chain where one is small enough, or else from paths."""

from typing import NamedTuple, Self

import numpy as np

from ssjax._arrays import Bools, Floats, Ints
from ssjax._records import Record
from ssjax._status import Status
from ssjax.lost_sales._chains import exact_rates
from ssjax.lost_sales._item import Item
from ssjax.lost_sales._paths import WARM_UP, Paths, draw_paths, run_length
from ssjax.lost_sales._policies import Rates
from ssjax.lost_sales._simulated import simulated_rates

NEVER = np.array([-1, 0, 0])
_EFFORT = 500_000  # transitions of a chain that prices a result
_FRESH_RUNS = 128


class Solution(Record):
    """At or below `reorder_point`, order up to `order_up_to_level`, but at most `max_order`.

    The levels (-1, 0) stand for never ordering. The measures are those of `ssjax.Evaluation`.

    Attributes:
        reorder_point: s, for the stock on hand and on order.
        order_up_to_level: S.
        max_order: q. It is S, and so no limit, for a policy without a cap.
        cost: The equivalent cost per period, which is the sum of its three parts.
        fill_rate: The share of demand that is met.
        standard_error: Of `cost`. It is 0 where that is exact.
        is_exact: Whether the measures come from a Markov chain, and not from a simulation.
        cost_of_ordering: Fixed costs.
        cost_of_holding: Holding costs, and the interest on the stock.
        cost_of_stockouts: Stockout costs, less the purchases that lost sales save.
        no_stockout_rate: The share of periods in which no sale is lost.
        mean_stock: Units on hand at the end of a period.
        orders_per_period: The share of periods with an order.
        mean_order_size: Units in an order, or zero if there are none.
        status: A `ssjax.Status` code for each item.

    Examples:
        >>> import ssjax
        >>> problem = ssjax.Problem(ssjax.Poisson(5.0), 1, 4, 100, lead_time=2, lost_sales=True)
        >>> best = ssjax.lost_sales.solve(problem)
        >>> int(best.order_up_to_level), float(best.cost), bool(best.is_exact)
        (0, 20.0, True)
    """

    reorder_point: Ints
    order_up_to_level: Ints
    max_order: Ints
    cost: Floats
    fill_rate: Floats
    standard_error: Floats
    is_exact: Bools
    cost_of_ordering: Floats
    cost_of_holding: Floats
    cost_of_stockouts: Floats
    no_stockout_rate: Floats
    mean_stock: Floats
    orders_per_period: Floats
    mean_order_size: Floats
    status: Ints


def without_demand(status: Status = Status.NO_DEMAND) -> Solution:
    fields = *NEVER, 0.0, 1.0, 0.0, True, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, np.int32(status)
    return Solution(*map(np.array, fields))


class Priced(NamedTuple):
    """Runs are on the first axis of each rate, and policies on the second."""

    item: Item
    discounted: Rates
    long_run: Rates
    demand: np.ndarray  # the mean of each run

    @classmethod
    def exactly(cls, item: Item, policy: np.ndarray, is_packed: bool, effort: float) -> Self | None:
        found = []
        for discount in dict.fromkeys((item.discount, 1.0)):
            if (rates := exact_rates(item, policy, is_packed, discount, effort)) is None:
                return None
            found.append(Rates(*np.reshape(rates, (-1, 1, 1))))
        return cls(item, found[0], found[-1], np.full((1, 1), item.mean))

    @classmethod
    def along(
        cls, item: Item, paths: Paths, policies: np.ndarray, is_packed: bool, with_service: bool
    ) -> Self:
        discounted = long_run = simulated_rates(paths, policies, is_packed)
        if with_service and paths.restarts is not None:
            long_run = simulated_rates(paths._replace(restarts=None), policies, is_packed)
        demand = paths.demand[len(paths.demand) // WARM_UP :].mean(axis=0)
        return cls(item, discounted, long_run, demand[:, None])

    @property
    def parts(self) -> np.ndarray:
        """The costs of ordering, holding and stockouts, in the periods that orders can reach."""
        item, rates, later = self.item, self.discounted, self.item.lead_discount
        left, lost = rates.left / later, (rates.lost - (1 - later) * self.demand) / later
        holding = item.holding * left + item.capital * (left + self.demand - lost)
        return np.stack([item.fixed * rates.orders, holding, item.stockout * lost])

    @property
    def cost(self) -> np.ndarray:
        return self.parts.sum(axis=0).mean(axis=0)

    @property
    def fill_rate(self) -> np.ndarray:
        return np.clip(1 - self.long_run.lost.mean(axis=0) / max(self.demand.mean(), 1e-300), 0, 1)

    def solution(self, policy: np.ndarray) -> Solution:
        """For its one policy."""
        costs, fill_rate = self.parts.sum(axis=0), self.fill_rate.item()
        left, _, orders, stockouts = (rate.mean() for rate in self.long_run)
        error = costs.std(ddof=1) / costs.size**0.5 if costs.size > 1 else 0.0
        size = fill_rate * self.item.mean / orders if orders else 0.0
        fields = (
            *policy,
            costs.mean(),
            fill_rate,
            error,
            costs.size == 1,
            *self.parts.mean(axis=(1, 2)),
        )
        return Solution(*map(np.array, (*fields, 1 - stockouts, left, orders, size, Status.SOLVED)))


class Judge:
    """Prices policies of one item for the record, on paths that no search has seen."""

    def __init__(self, item: Item, is_packed: bool, seed: int) -> None:
        self._item, self._is_packed, self._seed = item, is_packed, seed
        self._paths: dict[int, Paths] = {}

    def __call__(self, policy: np.ndarray) -> Solution:
        item = self._item
        if policy[0] < 0:
            rates = Rates(*np.reshape([0.0, item.mean, 0.0, 1 - item.chances(1)[0]], (-1, 1, 1)))
            return Priced(item, rates, rates, rates.lost).solution(NEVER)
        if exact := Priced.exactly(item, policy, self._is_packed, _EFFORT):
            return exact.solution(policy)
        periods = run_length(item, min(policy[1] - policy[0], policy[2]))
        if periods not in self._paths:
            self._paths[periods] = draw_paths(item, periods, _FRESH_RUNS, (self._seed, 1))
        return Priced.along(
            item, self._paths[periods], policy[None], self._is_packed, True
        ).solution(policy)
