"""An endless horizon, with demand that depends on the state of a Markov chain.

The state i is seen before ordering, sets that period's demand D_i, and then moves to j with
chance P_ij (Iglehart and Karlin, 1962). With G_i as in the stationary model,

    f(i, x) = min over y >= x of K δ(y - x) + G_i(y) + α Σ_j P_ij E f(j, y - D_i).

A stationary problem is the case of one state.
"""

from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ssjax import _rules as rules
from ssjax._arrays import Array, ArrayLike, Ints, Numbers
from ssjax._axes import aligned
from ssjax._records import Inputs, Record, namespace, numbers, series, setting
from ssjax._rules import Rule
from ssjax._solvers import wrong_problem
from ssjax._status import Status
from ssjax.demand import (
    Demands,
    NegativeBinomial,
    convert_demand,
    demand_rules,
    probability_rules,
)
from ssjax.stationary import Problem, never_order_verdict, optimum_rules, require_lost_sales_flag


class MarkovProblem(Inputs):
    """Items whose demand follows a Markov chain, such as boom and slump, or seasons.

    Args:
        demand: Demand in each state, with states on the last axis.
        transition_matrix: Shape (..., states, states). Row i holds the chances of the next state
            after state i. Seasons that repeat are `np.roll(np.eye(seasons), 1, axis=1)`.
        holding_cost: As in `ssjax.Problem`, one an item.
        stockout_cost: As in `ssjax.Problem`, one an item.
        fixed_cost: As in `ssjax.Problem`, one an item.
        purchase_cost: As in `ssjax.Problem`, one an item.
        lead_time: As in `ssjax.Problem`, but it must be whole.
        discount_factor: As in `ssjax.Problem`, one an item.
        lost_sales: As in `ssjax.Problem`. One flag for the batch.

    Examples:
        >>> from ssjax import Poisson, mdp
        >>> problem = mdp.MarkovProblem(Poisson([4, 16]), [[0.9, 0.1], [0.2, 0.8]], 1, 9, 32)
        >>> mdp.value_iteration(problem).order_up_to_level.tolist()
        [17, 36]
    """

    demand: Demands = series()
    transition_matrix: Numbers = series(axes=2)
    holding_cost: Numbers
    stockout_cost: Numbers
    fixed_cost: Numbers
    _: KW_ONLY
    purchase_cost: Numbers = numbers(default=0.0)
    lead_time: Numbers = numbers(default=0.0)
    discount_factor: Numbers = numbers(default=1.0)
    lost_sales: bool = setting(default=False)

    def __post_init__(self) -> None:
        convert_demand(self)
        require_lost_sales_flag(self.lost_sales)
        super().__post_init__()


class Solution(Record):
    """Order up to `order_up_to_level` when the position is at or below `reorder_point`.

    For a `MarkovProblem`, the first four fields have a last axis of demand states.

    Attributes:
        reorder_point: s.
        order_up_to_level: S.
        cost: The equivalent cost per period from a position that triggers an order, as in
            `ssjax.solve`. With lost sales, a state that never orders has the levels -1 and 0, and
            its cost is that from an empty shelf.
        error_bound: The optimal cost and that of this policy are both within this of `cost`.
        iterations: The steps taken by the method, in the last window it tried.
        status: An `ssjax.Status` code.

    Examples:
        >>> from ssjax import Poisson, mdp
        >>> problem = mdp.MarkovProblem(Poisson([4, 16]), [[0.9, 0.1], [0.2, 0.8]], 1, 9, 32)
        >>> best = mdp.value_iteration(problem)
        >>> best.reorder_point.tolist(), bool(best.error_bound.max() < 1e-6)
        ([2, 13], True)
    """

    reorder_point: Int[Array, "*batch_and_states"]
    order_up_to_level: Int[Array, "*batch_and_states"]
    cost: Float[Array, "*batch_and_states"]
    error_bound: Float[Array, "*batch_and_states"]
    iterations: Ints
    status: Ints


class Task(Inputs):
    problem: Problem | MarkovProblem
    tolerance: Numbers
    max_iterations: Numbers


def task_for(
    problem: Problem | MarkovProblem, tolerance: ArrayLike, max_iterations: ArrayLike
) -> Task:
    if isinstance(problem, MarkovProblem):
        shape = np.shape(problem.transition_matrix)
        if len(shape) < 2 or shape[-1] != shape[-2]:
            raise ValueError(f"transition_matrix must be square, but has shape {shape}")
        spread = aligned(problem, "states")
        if np.shape(spread.transition_matrix)[-2] != shape[-1]:
            raise ValueError("transition_matrix has 1 state, but demand has more")
        return Task(spread, tolerance, max_iterations)
    if not isinstance(problem, Problem):
        raise wrong_problem(problem, Problem, MarkovProblem)
    return Task(problem, tolerance, max_iterations)


def state_count(problem: Problem | MarkovProblem) -> int:
    return np.shape(problem.transition_matrix)[-1] if isinstance(problem, MarkovProblem) else 1


def busiest(problem: Problem | MarkovProblem) -> Problem:
    """A stationary problem with the same costs, and about the demand of the busiest state."""
    if isinstance(problem, Problem):
        return problem
    xp, absent = namespace(problem), problem.demand.is_absent()
    mean, variance = (xp.where(absent, 0.0, m).max(axis=-1) for m in problem.demand.rough_moments())
    costs = {name: value for name, value in vars(problem).items() if name != "transition_matrix"}
    costs["demand"] = NegativeBinomial(mean, xp.maximum(variance, mean))
    return Problem(**costs)


def task_rules(task: Task) -> Iterator[Rule]:
    problem = task.problem
    if isinstance(problem, MarkovProblem):
        yield from demand_rules(problem.demand, axes=1)
        yield from probability_rules("transition_matrix", problem.transition_matrix, 1)
        yield from rules.whole("lead_time", problem.lead_time)
    yield from optimum_rules(busiest(problem))
    yield from rules.positive("tolerance", task.tolerance)
    yield from rules.positive("max_iterations", task.max_iterations)


def task_verdicts(task: Task, result: Any) -> Iterator[Rule]:
    yield from never_order_verdict(busiest(task.problem), result)
    yield Rule(
        "max_iterations",
        task.max_iterations,
        result.status != Status.NOT_CONVERGED,
        "must be enough to converge",
        advice="raise it or the tolerance, or use another method",
    )
