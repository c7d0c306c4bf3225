"""The averages of `stationary.measures` for one policy, and their derivatives in closed form.

With U the unscaled renewal sequence, the cost g = (K + Σ U G) / Σ U has the derivative

    (Σ U ∂G + Σ ∂U (G - g)) / Σ U,    ∂U = U * ∂(α φ) * U.

So the second sum is that of ∂(α φ) against G - g convolved twice with U. The search has done one
of those convolutions. Each ∂φ is φ times a score, which has a recursion like that of φ itself.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ssjax.demand import total_moments
from ssjax.numerics.loops import PAD, at, choose, steps
from ssjax.stationary._problem import Problem, capital_cost, net_stockout_cost
from ssjax.stationary.direct._cycle import Cycle
from ssjax.stationary.direct._law import Law, Point, Scores


class Policy(NamedTuple):
    low: Any
    top: Any

    @property
    def size(self) -> Any:
        return (self.top - self.low).astype(jnp.int64)


class Averages(NamedTuple):
    """Over the positions after ordering."""

    rate: Any  # 1 / Σ u
    position: Any
    stock: Any
    no_stockout: Any


def _entry(law: Law, policy: Policy) -> tuple[Any, Point]:
    """Whether the policy lies above all demand, and where a walk through its levels starts."""
    is_above = policy.low >= law.highest
    return is_above, choose(is_above, Point(policy.low + 1, 0.0, 1.0), law.start)


def _weight(cycle: Cycle, policy: Policy, count: Any) -> Any:
    return at(cycle.visits, PAD + (policy.top - count).astype(jnp.int64))


def averages(law: Law, cycle: Cycle, policy: Policy) -> Averages:
    """Against the demand of `law`."""
    highest, (_, point) = law.highest, _entry(law, policy)

    def add(state: Any) -> Any:
        point, stock, safe = state
        point = choose(point.count > highest, Point(point.count, 0.0, 1.0), point)
        weight = _weight(cycle, policy, point.count)
        return law.up(point), stock + weight * law.surplus(point), safe + weight * point.at_most

    point = lax.while_loop(lambda point: point.count <= policy.low, law.up, point)
    _, stock, safe = lax.while_loop(lambda now: now[0].count <= policy.top, add, (point, 0.0, 0.0))
    depth = steps(1, policy.size, lambda j, total: total + j * at(cycle.visits, PAD + j), 0.0)
    rate = at(cycle.rates, PAD + policy.size - 1)
    return Averages(rate, policy.top - depth * rate, stock * rate, safe * rate)


def stock_slopes(law: Law, scores: Scores, cycle: Cycle, policy: Policy) -> Scores:
    """Of the mean stock by its law, with u held still. `scores` are those of the first chance."""
    is_above, point = _entry(law, policy)

    def add(state: Any) -> Any:
        point, scores, at_most, surplus, total = state
        weight = jnp.where(point.count > policy.low, _weight(cycle, policy, point.count), 0.0)
        at_most = at_most.plus(scores, point.chance)
        later = law.up(point), law.next_scores(point.count, scores)
        return *later, at_most, surplus.plus(at_most, 1.0), total.plus(surplus, weight)

    zero = Scores(jnp.float64(0), jnp.float64(0))
    start = point, scores, zero, zero._replace(by_mean=-1.0 * is_above), zero
    total = lax.while_loop(lambda now: now[0].count <= policy.top, add, start)[-1]
    return zero.plus(total, at(cycle.rates, PAD + policy.size - 1))


def cycle_slopes(
    cycle: Cycle, scores: Scores, twice: Any, top: Any, size: Any
) -> tuple[Any, Scores]:
    """Of the cost by α and by a period's law, with G held still.

    `twice` is G - g convolved twice with u, and has S at the index `top`.
    """
    law = cycle.law

    def add(state: Any) -> Any:
        point, scores, plain, total = state
        term = point.chance * at(twice, top - point.count.astype(jnp.int64))
        later = law.up(point), law.next_scores(point.count, scores)
        return *later, plain + term, total.plus(scores, term)

    zero = Scores(jnp.float64(0), jnp.float64(0))
    start = law.start, scores, jnp.float64(0), zero
    *_, plain, total = lax.while_loop(lambda now: now[0].count < size, add, start)
    rate = at(cycle.rates, PAD + size - 1)
    return plain * rate / cycle.scale, zero.plus(total, rate * cycle.share)


def gradient(
    problem: Problem, found: Averages, order_rate: Any, stock: Scores, cycle: tuple[Any, Scores]
) -> Problem:
    """By every field, through a function with the same first derivatives as the cost."""

    def cost(problem: Problem) -> Any:
        demand: Any = problem.demand
        period, exposure = (total_moments(demand, n) for n in (1.0, problem.lead_time + 1))
        moved = sum(s * (x - lax.stop_gradient(x)) for s, x in zip(stock, exposure, strict=True))
        held = found.stock + moved
        return (
            problem.fixed_cost * order_rate
            + problem.holding_cost * held
            + net_stockout_cost(problem) * (held + (exposure[0] - found.position))
            + capital_cost(problem) * found.position
            + problem.discount_factor * cycle[0]
            + sum(slope * value for slope, value in zip(cycle[1], period, strict=True))
        )

    return jax.grad(cost)(problem)
