"""Lost sales with a lead time of L periods.

The state, once a period's delivery is in, is the stock x and the L - 1 orders still in transit.
With D the period's demand and q its order, the period costs

    K [q > 0] + h (x - D)⁺ + (p - α c) (D - x)⁺ + (1 - α) c x.

A discounted cost starts with nothing in stock or in transit. As in `ssjax.solve`, it leaves out the
L periods that no order can reach, and counts each later one as of the order that reaches it.
"""

import functools
from collections.abc import Iterator

import jax
import numpy as np

from ssjax._rules import Rule
from ssjax.backend import isolated
from ssjax.demand import Forecast, RandomLeadTime, lead_time_moments, moments_over
from ssjax.stationary import Problem, capital_cost, net_stockout_cost, require_problem, value_rules

_LEAST_DISCOUNT = 1e-3


def require_lost_sales(problem: Problem) -> None:
    require_problem(problem)
    if not problem.lost_sales:
        raise ValueError("the problem needs lost_sales=True. With a backlog, use ssjax.solve")


def item_rules(problem: Problem) -> Iterator[Rule]:
    yield from value_rules(problem)
    yield Rule(
        "discount_factor",
        problem.discount_factor,
        problem.discount_factor ** lead_time_moments(problem.lead_time)[0] >= _LEAST_DISCOUNT,
        f"must leave at least {_LEAST_DISCOUNT} of a cost after the lead time",
    )


class Item:
    """One valid item, in plain numbers."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.demand = problem, problem.demand
        self.holding, self.stockout = float(problem.holding_cost), float(net_stockout_cost(problem))
        self.fixed, self.capital = float(problem.fixed_cost), float(capital_cost(problem))
        self.discount = float(problem.discount_factor)
        self.lead, self.lead_chances = float(lead_time_moments(problem.lead_time)[0]), None
        if isinstance(problem.lead_time, RandomLeadTime):
            chances = np.trim_zeros(problem.lead_time.pmf / problem.lead_time.pmf.sum(), "b")
            if chances.max() < 1 - 1e-12:
                self.lead_chances = np.asarray(chances)
            else:
                self.lead = float(chances.argmax())
        self.error = (
            float(self.demand.persistent_error) if isinstance(self.demand, Forecast) else 0.0
        )
        self._table = np.zeros(0)

    @functools.cached_property
    def mean(self) -> float:
        with isolated():
            return float(_expectation(self.demand))

    @property
    def deviation(self) -> float:
        """Roughly that of the demand of a lead time and a period."""
        return float(moments_over(self.demand, self.problem.lead_time, 1)[1]) ** 0.5

    @property
    def is_markov(self) -> bool:
        """Whether stock and orders in transit are all the state that there is."""
        is_fixed = self.lead_chances is None and self.lead % 1 == 0
        return is_fixed and not (self.error and self.lead)

    @property
    def lead_discount(self) -> float:
        """What a cost is worth after the whole periods of a lead time."""
        if self.lead_chances is None:
            return self.discount ** (self.lead // 1)
        return float(self.lead_chances @ self.discount ** np.arange(self.lead_chances.size))

    def chances(self, size: int) -> np.ndarray:
        """Of a period's demand from 0 on. Tables come in few lengths, as each is compiled."""
        if size > self._table.size:
            self._table = np.asarray(
                self.demand.probabilities(max(1024, 4 ** -(-(size - 1).bit_length() // 2)))
            )
        return self._table[:size]

    def left_over(self, size: int) -> np.ndarray:
        """E max(x - D, 0) for each stock x from 0 on."""
        return np.append(0.0, np.cumsum(np.cumsum(self.chances(size - 1))))


_expectation = jax.jit(lambda demand: demand.expectation())
