"""The discounted model of Beckmann and Muth (1955), and the cost of any policy in it.

    λ  demand_rate    α  interest_rate    k  purchase_cost    A  shortage_time_cost
    T  lead_time      K  fixed_cost       c  carrying_cost    a  stockout_cost

The wait for the next demand discounts by ρ = λ / (α + λ). With D the demand during the lag, the
wait at position x brings the penalty

    h(x) = exp(-α T) / (α + λ) · [A P(D > x) + a E max(D - x, 0)].

From position S, with orders of n = S - s units, the present cost is l + c S, where

    l = [ρ^n (K + k n) + Σ ρ^j h(S - j)] / (1 - ρ^n),    j = 0 .. n - 1.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from ssjax import _rules as rules
from ssjax._arrays import Array, Numbers
from ssjax._records import Inputs
from ssjax._rules import Rule
from ssjax.demand import Poisson
from ssjax.numerics import running_sum, scan, take

# With less interest between two demands than this, rounding would decide the policy.
_LEAST_INTEREST = 1e-12


class DiscountedProblem(Inputs):
    """Items with Poisson demand for single units, backlogging and interest. Fields broadcast.

    Args:
        demand_rate: Units per unit of time.
        lead_time: From an order to its delivery.
        interest_rate: Per unit of time, compounded continuously.
        fixed_cost: For each order, valued at the moment it is placed.
        purchase_cost: For each unit ordered, valued likewise.
        carrying_cost: Paid once for each unit of the highest position S. It stands for all future
            holding, and for the first S units.
        shortage_time_cost: For each unit of time with a backlog, whatever its size.
        stockout_cost: For a unit backlogged for a unit of time.

    Examples:
        >>> from ssjax import continuous
        >>> problem = continuous.DiscountedProblem(1.0, 90.0, 0.0002, 1.8, 0.3, 10.0, 1.8, 0.0)
        >>> int(continuous.solve_discounted(problem).reorder_point)
        106
    """

    demand_rate: Numbers
    lead_time: Numbers
    interest_rate: Numbers
    fixed_cost: Numbers
    purchase_cost: Numbers
    carrying_cost: Numbers
    shortage_time_cost: Numbers
    stockout_cost: Numbers


def field_rules(problem: DiscountedProblem) -> Iterator[Rule]:
    for field, value in vars(problem).items():
        check = rules.positive if field == "interest_rate" else rules.non_negative
        yield from check(field, value)
    yield Rule(
        "interest_rate",
        problem.interest_rate,
        problem.interest_rate >= _LEAST_INTEREST * problem.demand_rate,
        f"must be at least {_LEAST_INTEREST:.0e} of the demand rate",
        advice="continuous.solve handles costs without interest",
    )


def is_absent(problem: DiscountedProblem) -> Array:
    return Poisson(problem.demand_rate).is_absent()


def decay(problem: DiscountedProblem) -> Array:
    """-log ρ. Powers of ρ are taken through it, since ρ itself is too near 1 to hold digits."""
    rate = jnp.where(is_absent(problem), 1.0, problem.demand_rate)
    return jnp.log1p(problem.interest_rate / rate)


def _second_order(x: Array) -> Array:
    """1 - (1 + x) exp(-x), without cancellation near zero."""
    z = jnp.minimum(x, 0.01)
    series = z * z * (1 / 2 - z * (1 / 3 - z * (1 / 8 - z * (1 / 30 - z * (1 / 144 - z / 840)))))
    return jnp.where(x < 0.01, series, -jnp.expm1(-x) - x * jnp.exp(-x))


def _sums_from_end(values: Array) -> Array:
    return running_sum(values[..., ::-1])[..., ::-1]


class Lag(NamedTuple):
    """Tables of h. Every field has a last axis, on which methods take any whole positions.

    Below the `lowest` demand h is a straight line, and above the tables it is zero.
    """

    problem: DiscountedProblem
    decay: Array
    lowest: Array
    slope: Array  # of that line, downwards
    tails: Array  # P(D > x), from x = lowest - 1 up
    penalties: Array  # h(x), likewise
    totals: Array  # Σ ρ^j h(x - j) down to `lowest`, likewise
    complete: Array  # whether the tables reach the highest demand

    @classmethod
    def of(cls, problem: DiscountedProblem, window: int) -> Self:
        demand = Poisson(problem.demand_rate)
        lowest, highest = demand.support(problem.lead_time)
        # Sums from the far end keep small tails precise, however dear a shortage is.
        tails = _sums_from_end(demand.total_table(problem.lead_time, window))
        complete = highest + 1 < lowest + window

        problem = DiscountedProblem(*(value[..., None] for value in vars(problem).values()))
        interest = problem.interest_rate
        weight = jnp.exp(-interest * problem.lead_time) / (interest + problem.demand_rate)
        slope = weight * problem.stockout_cost
        penalties = weight * problem.shortage_time_cost * tails + slope * _sums_from_end(tails)

        rate = decay(problem)
        loss = -jnp.expm1(-rate[..., 0])

        def add(total: jax.Array, penalty: jax.Array) -> tuple[jax.Array, jax.Array]:
            return total + (penalty - loss * total), total

        _, totals = scan(add, jnp.zeros_like(loss), jnp.roll(penalties, -1, axis=-1).T)
        return cls(problem, rate, lowest[..., None], slope, tails, penalties, totals.T, complete)

    @property
    def loss(self) -> Array:
        """1 - ρ."""
        return -jnp.expm1(-self.decay)

    def _look_up(self, table: Array, position: Array) -> Array:
        index = position - self.lowest + 1
        return jnp.where(index < table.shape[-1], take(table, index), 0.0)

    def shortage_chance(self, position: Array) -> Array:
        return jnp.minimum(self._look_up(self.tails, position), 1.0)

    def penalty(self, position: Array) -> Array:
        below = jnp.maximum(self.lowest - 1 - position, 0.0)
        return self._look_up(self.penalties, position) + self.slope * below

    def _total(self, position: Array) -> Array:
        index = position - self.lowest + 1
        beyond = jnp.maximum(index - (self.totals.shape[-1] - 1), 0.0)
        return take(self.totals, index) * jnp.exp(-self.decay * beyond)

    def penalty_down_to(self, low: Array, top: Array) -> Array:
        """Σ ρ^j h(top - j) over the positions above `low`."""
        rate, loss = self.decay, self.loss
        tabulated = self._total(top) - jnp.exp(-rate * (top - low)) * self._total(low)
        corner = jnp.minimum(top, self.lowest - 1)
        count = jnp.maximum(corner - low, 0.0)
        level = -jnp.expm1(-rate * count) / loss  # Σ ρ^j, and below it Σ j ρ^j, for j < count
        last = jnp.exp(-rate * jnp.maximum(count - 1, 0.0))
        rising = _second_order(rate * count) - count * last * _second_order(rate)
        line = self.penalty(corner) * level + self.slope * rising / (jnp.expm1(rate) * loss)
        return tabulated + jnp.exp(-rate * (top - corner)) * line

    def order_cost(self, low: Array, top: Array) -> Array:
        return self.problem.fixed_cost + self.problem.purchase_cost * (top - low)

    def running_cost(self, low: Array, top: Array) -> Array:
        """l, the present cost of orders and shortages."""
        exponent = -self.decay * (top - low)
        cycle = jnp.exp(exponent) * self.order_cost(low, top) + self.penalty_down_to(low, top)
        return cycle / -jnp.expm1(exponent)
