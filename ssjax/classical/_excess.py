"""What a rule loses: the exact cost of its policy, less that of the optimal one."""

from typing import Any

from ssjax._arrays import Floats, Ints
from ssjax._records import Record, namespace
from ssjax.batching import combined
from ssjax.classical._heuristics import price
from ssjax.numerics.levels import whole_levels
from ssjax.stationary import Problem, optimum_of, require_problem


class Excess(Record):
    """What a policy loses against the optimal one.

    Attributes:
        excess: `cost` less `optimal_cost`.
        relative_excess: `excess` as a share of `optimal_cost`.
        cost: The exact cost of the policy, per period.
        optimal_cost: The cost from `ssjax.solve`.
        status: An `ssjax.Status` code.
    """

    excess: Floats
    relative_excess: Floats
    cost: Floats
    optimal_cost: Floats
    status: Ints


def excess_cost(
    problem: Problem, rule: Any, *, window: int | None = None, throw: bool = True
) -> Excess:
    """For each item, the cost of the policy from `rule`, less the optimal cost.

    Args:
        problem: The items.
        rule: A function such as `roberts`, which is called with the problem, `window` and `throw`.
            Or a result with `reorder_point` and `order_up_to_level`, or those two as a pair, in
            whole units.
        window: As in `ssjax.solve`.
        throw: As in `ssjax.solve`.

    Returns:
        Both costs, and their difference as an amount and as a share.

    Examples:
        >>> import ssjax
        >>> from ssjax import classical
        >>> problem = ssjax.Problem(ssjax.Poisson(21.0), 1.0, 9.0, 64.0)
        >>> lost = classical.excess_cost(problem, classical.normal_approximation)
        >>> round(float(lost.relative_excess), 3)
        0.163
    """
    require_problem(problem)
    if callable(rule):
        rule = rule(problem, window=window, throw=throw)
    if hasattr(rule, "order_up_to_level"):
        rule = rule.reorder_point, rule.order_up_to_level
    if not isinstance(rule, tuple | list) or len(rule) != 2:
        raise TypeError("rule must be a function, a policy, or a reorder point and a level")
    low, top = whole_levels("reorder_point", rule[0]), whole_levels("order_up_to_level", rule[1])
    policy = price(problem, low, top, window)
    xp, cost = namespace(policy.result), policy.result.cost
    best = optimum_of(problem, window)
    optimal = xp.broadcast_to(best.result.cost, cost.shape)  # the levels may add batch axes
    excess = xp.maximum(cost - optimal, 0.0)  # rounding may take a tie below zero
    scale = xp.where(optimal == 0, 1.0, abs(optimal))
    relative = xp.where((optimal == 0) & (excess > 0), xp.inf, excess / scale)
    result = Excess(excess, relative, cost, optimal, policy.result.status)
    return combined(result, best, policy).unwrap(throw)
