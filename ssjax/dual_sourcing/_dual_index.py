"""The best dual-index policy.

Emergency orders raise net stock to one level, and regular orders then raise the position to a level
that is Δ higher. With r the part of Δ that the last L - 1 regular orders leave free, the next one
is min(D, r), the rest of D comes by emergency, and net stock overshoots its level by max(r - D, 0).
So each Δ gives a chain on those orders, and the best level for it is a newsvendor's.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ssjax._arrays import Array, Floats, Ints
from ssjax._records import Record, namespace
from ssjax._rules import Rule
from ssjax._status import Status
from ssjax.batching import Limit, SizedJob, combined, run
from ssjax.dual_sourcing._optimal import optimum_of
from ssjax.dual_sourcing._problem import REDUCE, Problem, all_rules, landmarks, widened
from ssjax.iteration import Control, Task, long_run, occupancy
from ssjax.numerics import clipped, running_sum
from ssjax.stationary import require_problem

# A small Δ can mix very slowly, and is seldom near the best. So each gets only so many steps at
# first, and the best is then given all that it needs.
_FIRST_STEPS = 2000


class DualIndex(Record):
    """Two order-up-to levels.

    Attributes:
        emergency_level: Emergency orders raise net stock to this.
        regular_level: Regular orders then raise net stock and all in transit to this.
        cost: Per period.
        gap: The share by which that is above the optimum. With a lead time of 1 it is 0.
        status: A `ssjax.Status` code for each item.
    """

    emergency_level: Ints
    regular_level: Ints
    cost: Floats
    gap: Floats
    status: Ints


class _Orders(Record):
    """The chain. A state is the last L - 1 regular orders, numbered as digits, oldest first."""

    pmf: Array
    free: Array  # r for each state, or 0 for one that cannot occur

    def ahead(self, values: Array) -> Array:
        if values.size == 1:
            return values
        table, pmf = values.reshape(-1, self.pmf.size), self.pmf
        sums = (pmf * table).cumsum(axis=1) + (1 - pmf.cumsum()) * table
        return sums[jnp.arange(values.size) % len(table), self.free]


def _kernel(task: Task, sizes: tuple[int, ...], is_sloped: bool) -> tuple[DualIndex, Any]:
    item, (lead, base, top) = task.problem, sizes
    index, mean = jnp.arange(base), item.demand.expectation()
    pmf = item.demand.table(base + top)
    surplus = running_sum(running_sum(pmf) - pmf)
    levels = jnp.arange(-base, top)
    stock = surplus[jnp.maximum(levels[:, None] + index, 0)]
    short = stock - (levels[:, None] + index) + mean
    # By r, the chance of each overshoot. Then by the emergency level and r, a period's cost.
    chances = jnp.where(index[:, None] >= index, pmf[index[:, None] - index], 0.0)
    chances = chances.at[:, 0].set(1 - (running_sum(pmf) - pmf)[:base])
    emergency = item.premium * (surplus[:base] - index + mean)
    costs = (item.holding_cost * stock + item.stockout_cost * short) @ chances.T + emergency

    ordered = sum(jnp.indices((base,) * (lead - 1), sparse=True), jnp.zeros((), int)).ravel()
    start, fixed = jnp.zeros(ordered.size).at[0].set(1.0), lax.stop_gradient(costs)
    control = lax.stop_gradient(Control(task.tolerance, task.max_iterations, 0.0))

    def settle(gap: Array, control: Control) -> tuple[_Orders, Array, Array, Array]:
        chain = _Orders(pmf[:base], jnp.maximum(gap - ordered, 0))

        def priced(shares: Array) -> Array:
            return fixed @ jax.ops.segment_sum(shares, chain.free, base)

        scale = fixed.max() * len(fixed)
        shares, settled = occupancy(
            chain, start, control, watch=lambda own: 100 * priced(own) / scale
        )
        return chain, shares, settled, priced(shares)

    brief = control._replace(max_iterations=jnp.minimum(control.max_iterations, _FIRST_STEPS))
    prices = lax.map(lambda gap: settle(gap, brief)[3], index)
    gap, place = jnp.divmod(jnp.argmax(prices <= prices.min() * (1 + 1e-10)), levels.size)
    chain, shares, settled, _ = settle(gap, control)
    cost = clipped(long_run(chain, costs[place, chain.free], shares, control, is_sloped), 0)
    status = jnp.where(settled, Status.SOLVED, Status.NOT_CONVERGED)
    result = DualIndex(levels[place], levels[place] + gap, cost, 0 * cost, status)
    return result, (lead, jnp.where(gap == base - 1, widened(base), base), top)


def _sizes(task: Task) -> tuple[Array, ...]:
    item, (regular, quick, _) = task.problem, landmarks(task.problem)
    return item.lead_time, np.ceil((regular + 2) / 4) * 4, np.ceil((quick + 2) / 4) * 4


def _verdicts(task: Task, found: DualIndex) -> list[Rule]:
    holds = found.status != Status.NOT_CONVERGED
    return [Rule("max_iterations", task.max_iterations, holds, "must be enough to converge")]


_REAL, _WHOLE = np.zeros(()), np.zeros((), np.int64)
_DUAL_INDEX = SizedJob(
    _kernel,
    all_rules,
    _sizes,
    _verdicts,
    blank=DualIndex(_WHOLE, _WHOLE, _REAL, _REAL, np.zeros((), np.int32)),
    most_work=Limit(
        lambda lead, base, top: base ** np.maximum(lead, 3),
        "the number of states times the gaps to try",
        2e8,
        REDUCE,
    ),
)


def dual_index(
    problem: Problem, *, tolerance: float = 1e-9, max_iterations: int = 100_000, throw: bool = True
) -> DualIndex:
    """The best pair of order-up-to levels, and its gap to the optimum.

    With a lead time of 1 the pair is optimal. Its cost is exact, from a Markov chain. The distance
    between the levels is tried from 0 to past the regular source's own base stock, and further
    while the cost still falls. An item that is too large for `solve` is refused here too.

    Args:
        problem: The items.
        tolerance: As in `dual_sourcing.solve`.
        max_iterations: As in `dual_sourcing.solve`.
        throw: As in `ssjax.solve`.

    Returns:
        Each item's two levels, their cost and their gap.

    Examples:
        >>> from ssjax import Discrete, dual_sourcing
        >>> best = dual_sourcing.dual_index(dual_sourcing.Problem(Discrete([0.2] * 5), 5, 495, 5))
        >>> int(best.emergency_level), int(best.regular_level)
        (4, 6)
    """
    require_problem(problem, Problem)
    task = Task(problem, tolerance, max_iterations)
    optimum = optimum_of(task)
    optimum.unwrap(throw)
    own = run(_DUAL_INDEX, task)
    cost, least, xp = own.result.cost, optimum.result.cost, namespace(own.result)
    is_above = cost > least + 2 * optimum.result.error_bound + tolerance * least
    gap = xp.where(is_above, cost / xp.where(least > 0, least, 1.0) - 1, 0.0)
    return combined(own.result.replace(gap=gap), own, optimum).unwrap(throw)
