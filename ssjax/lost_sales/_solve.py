"""The best (s, S) or (s, S, q) under lost sales, and the price of any, for items of any size."""

import math
from collections.abc import Iterator

import numpy as np

from ssjax import _rules as rules
from ssjax._arrays import Array, ArrayLike, Numbers
from ssjax._records import Inputs, setting
from ssjax._rules import Rule
from ssjax._seeds import Seed, whole_seed
from ssjax._status import MAX_LEVELS, Status
from ssjax.batching import HostJob, Outcome, run
from ssjax.demand import Forecast, NegativeBinomial, Poisson
from ssjax.limits import solve_within
from ssjax.lost_sales._item import Item, item_rules, require_lost_sales
from ssjax.lost_sales._policies import Limits
from ssjax.lost_sales._pricing import NEVER, Judge, Solution, without_demand
from ssjax.lost_sales._search import first_guess, search
from ssjax.stationary import (
    Evaluation,
    Problem,
    holding_rule,
    level_rules,
    reached_rule,
    slopes,
    solve_and_evaluate,
)
from ssjax.stationary import evaluate as evaluate_on_position

_MOST_RAISES = 24


class _Task(Inputs):
    problem: Problem
    fill_rate: Numbers
    min_order: Numbers
    pack_size: Numbers
    max_level: Numbers
    min_reorder_point: Numbers
    capped: bool = setting()
    seed: int = setting()


class _Policy(Inputs):
    problem: Problem
    reorder_point: Numbers
    order_up_to_level: Numbers
    max_order: Numbers
    pack_size: Numbers
    seed: int = setting()


def _is_too_large(item: Item, top: float) -> bool:
    is_tabulated = not isinstance(item.demand, Poisson | NegativeBinomial | Forecast)
    return bool(top > MAX_LEVELS or (is_tabulated and item.demand.support(1.0)[1] >= MAX_LEVELS))


def _from_position(found: Evaluation, low: ArrayLike, top: ArrayLike) -> Solution:
    """Without a lead time the position is the whole state, and the stationary model is exact."""
    shared = {name: value for name, value in vars(found).items() if name != "mean_backlog"}
    return without_demand().replace(
        reorder_point=low, order_up_to_level=top, max_order=top, **shared
    )


def _meeting(limits: Limits, policy: np.ndarray, judge: Judge, item: Item) -> Solution:
    """The policy, raised if its fill rate on the search's paths was partly luck."""
    found, step = judge(policy), max(item.deviation / 50, 1.0)
    for _ in range(_MOST_RAISES):
        if found.fill_rate >= limits.fill_rate:
            return found
        policy, step = limits.nearest(policy[None] + round(step))[0], 1.3 * step
        found = judge(policy)
    return without_demand(Status.INFEASIBLE)


def _best(task: _Task) -> Solution:
    item = Item(task.problem)
    limits = Limits(
        float(task.fill_rate),
        max(math.ceil(task.min_order), 1),
        int(task.pack_size),
        float(np.floor(task.max_level)),
        float(np.ceil(task.min_reorder_point)),
    )
    if item.demand.is_absent():
        return without_demand()
    judge = Judge(item, limits.pack_size > 1, task.seed)
    if not (limits.must_order or item.stockout > item.capital):
        return judge(NEVER)
    if not item.lead and limits.pack_size == 1:
        within = limits.fill_rate, limits.min_order, None, limits.max_level
        if limits == Limits():
            found = solve_and_evaluate(item.problem).result
        else:
            floor = limits.min_reorder_point
            found = solve_within(item.problem, *within, min_reorder_point=floor).result
        if found.status == Status.NEVER_WORTH_ORDERING:
            return judge(NEVER)
        levels = found.solution.reorder_point, found.solution.order_up_to_level
        return _from_position(found.evaluation.replace(status=found.status), *levels)
    if _is_too_large(item, min(sum(first_guess(item, limits)), limits.max_level)):
        return without_demand(Status.TOO_LARGE)
    best = _meeting(limits, search(item, limits, task.capped, task.seed), judge, item)
    return best if limits.must_order or best.cost < item.stockout * item.mean else judge(NEVER)


def _task_rules(task: _Task) -> Iterator[Rule]:
    problem, pack = task.problem, task.pack_size
    absent = problem.demand.is_absent()
    yield from item_rules(problem)
    yield holding_rule("holding_cost", problem.holding_cost, absent | (slopes(problem)[0] > 0))
    yield from rules.share("fill_rate", task.fill_rate)
    yield Rule(
        "fill_rate",
        task.fill_rate,
        absent | (task.fill_rate < 1),
        "must be below 1",
        Status.INFEASIBLE,
    )
    yield from rules.non_negative("min_order", task.min_order)
    yield from _pack_rules(pack, task.capped)
    floor, size = task.min_reorder_point, np.ceil(np.maximum(task.min_order, 1) / pack) * pack
    yield Rule("min_reorder_point", floor, floor < 1e15, "must be a number")
    fits = absent | (size <= task.max_level)
    yield Rule("max_level", task.max_level, fits, "must allow the least order", Status.INFEASIBLE)
    fits = absent | (np.ceil(floor) + size <= task.max_level)
    demand = "must leave room for the least order under max_level"
    yield Rule("min_reorder_point", floor, fits, demand, Status.INFEASIBLE)


def _pack_rules(pack_size: Array, is_capped: ArrayLike) -> Iterator[Rule]:
    yield from rules.positive("pack_size", pack_size)
    yield from rules.whole("pack_size", pack_size)
    holds = (pack_size == 1) | np.logical_not(is_capped)
    yield Rule("pack_size", pack_size, holds, "must be 1 where orders are capped")


def _verdicts(task: _Task | _Policy, found: Solution) -> Iterator[Rule]:
    status = found.status
    need, advice = (
        f"needs more than {MAX_LEVELS:,} inventory levels",
        "count the item in larger units",
    )
    yield Rule("demand", None, status != Status.TOO_LARGE, need, advice=advice)
    yield Rule("fill_rate", None, status != Status.INFEASIBLE, "cannot be met within max_level")
    yield Rule("stockout_cost", None, status != Status.INVALID, "is too far from the holding cost")


def solve_outcome(
    problem: Problem,
    fill_rate: ArrayLike | None = None,
    min_order: ArrayLike | None = None,
    pack_size: ArrayLike | None = None,
    max_level: ArrayLike | None = None,
    capped: bool = False,
    seed: Seed = 0,
    *,
    min_reorder_point: ArrayLike | None = None,
) -> Outcome:
    require_lost_sales(problem)
    given = fill_rate, min_order, pack_size, max_level, min_reorder_point
    target, least, pack, most, floor = (
        none if own is None else own for own, none in zip(given, Limits(), strict=True)
    )
    task = _Task(
        problem,
        target,
        least,
        pack,
        most,
        floor,
        capped=bool(capped),
        seed=whole_seed(seed),
    )
    job = HostJob(_best, _task_rules, verdicts=_verdicts, blank=without_demand())
    return run(job, task)


def solve(
    problem: Problem,
    *,
    capped: bool = False,
    seed: Seed = 0,
    fill_rate: ArrayLike | None = None,
    min_order: ArrayLike | None = None,
    pack_size: ArrayLike | None = None,
    max_level: ArrayLike | None = None,
    min_reorder_point: ArrayLike | None = None,
    throw: bool = True,
) -> Solution:
    """The best (s, S) policy that a search finds, or never ordering if that costs less.

    With a lead time no such policy need be optimal, and the search proves nothing: `optimal`
    gives the gap for small items. The result is priced exactly if its Markov chain is small, and
    otherwise on paths that the search did not see. Call it outside `jit`.

    Args:
        problem: Items with `lost_sales=True`. Lead times may be fractional or random.
        capped: Whether to search for a cap on each order too, which is nearer the optimum.
        seed: A whole number or a JAX key. It gives an item the same result, whatever its batch.
        fill_rate: As in `ssjax.solve_constrained`. Where it is simulated, its estimate meets this.
        min_order: As in `ssjax.solve_constrained`.
        pack_size: As in `ssjax.solve_constrained`. It does not go with `capped`.
        max_level: As in `ssjax.solve_constrained`.
        min_reorder_point: As in `ssjax.solve_constrained`. 0 or more rules out never ordering.
        throw: As in `ssjax.solve`.

    Returns:
        Each item's policy and measures.

    Examples:
        >>> import ssjax
        >>> problem = ssjax.Problem(ssjax.Poisson(5.0), 1, 14, 5, lead_time=2, lost_sales=True)
        >>> best = ssjax.lost_sales.solve(problem)
        >>> int(best.reorder_point), int(best.order_up_to_level), round(float(best.cost), 6)
        (17, 23, 11.61815)
    """
    limits = fill_rate, min_order, pack_size, max_level
    found = solve_outcome(problem, *limits, capped, seed, min_reorder_point=min_reorder_point)
    return found.unwrap(throw)


def _price(given: _Policy) -> Solution:
    item, low, top = Item(given.problem), given.reorder_point, given.order_up_to_level
    if item.demand.is_absent():  # the first order stays for good
        held = max(top, 0.0) * (low >= 0)
        cost = (item.holding + item.capital) * held
        levels = {"reorder_point": low, "order_up_to_level": top, "max_order": top}
        return without_demand().replace(cost=cost, cost_of_holding=cost, mean_stock=held, **levels)
    if _is_too_large(item, float(top)):
        return without_demand(Status.TOO_LARGE)
    if not item.lead and given.pack_size == 1 and given.max_order >= top:
        return _from_position(evaluate_on_position(item.problem, low, top, throw=False), low, top)
    policy = np.array([low, top, min(given.max_order, top)], np.int64)
    return Judge(item, bool(given.pack_size > 1), given.seed)(policy)


def _policy_rules(policy: _Policy) -> Iterator[Rule]:
    low, top, cap = policy.reorder_point, policy.order_up_to_level, policy.max_order
    yield from item_rules(policy.problem)
    yield from level_rules(low, top)
    yield reached_rule(policy.problem, low, top)
    yield from rules.whole("max_order", cap, unbounded=True)
    yield Rule("max_order", cap, (cap > 0) | (low < 0), "must be positive")
    yield from _pack_rules(policy.pack_size, cap < top)
    divides = ((top - low) % policy.pack_size == 0) | (low < 0)
    yield Rule(
        "pack_size", policy.pack_size, divides, "must divide order_up_to_level - reorder_point"
    )


def evaluate(
    problem: Problem,
    reorder_point: ArrayLike,
    order_up_to_level: ArrayLike,
    *,
    max_order: ArrayLike | None = None,
    pack_size: ArrayLike | None = None,
    seed: Seed = 0,
    throw: bool = True,
) -> Solution:
    """The cost and service of any policy: exact if its Markov chain is small, or else simulated.

    Policies that broadcast against one item meet the same demand. Call it outside `jit`.

    Args:
        problem: Items with `lost_sales=True`. Lead times may be fractional or random.
        reorder_point: s. The levels (-1, 0) stand for never ordering.
        order_up_to_level: S.
        max_order: A cap on each order.
        pack_size: As in `ssjax.evaluate`.
        seed: As in `solve`, whose measures it gives again.
        throw: As in `ssjax.solve`.

    Returns:
        The policy with its measures. The standard error is 0 where they are exact.

    Examples:
        >>> import ssjax
        >>> problem = ssjax.Problem(ssjax.Poisson(5.0), 1, 14, 5, lead_time=2, lost_sales=True)
        >>> found = ssjax.lost_sales.evaluate(problem, 17, 23, max_order=7)
        >>> round(float(found.cost), 6), float(found.standard_error)
        (11.497398, 0.0)
    """
    require_lost_sales(problem)
    cap, pack = np.inf if max_order is None else max_order, 1 if pack_size is None else pack_size
    seed = whole_seed(seed)
    policy = _Policy(problem, reorder_point, order_up_to_level, cap, pack, seed=seed)
    job = HostJob(_price, _policy_rules, verdicts=_verdicts, blank=without_demand())
    return run(job, policy).unwrap(throw)
