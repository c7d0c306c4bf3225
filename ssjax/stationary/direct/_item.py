"""One row's work: its checks, its optimum or given policy, and any measures and derivatives."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax

from ssjax._rules import statuses
from ssjax._status import Status
from ssjax.demand import Forecast, total_moments
from ssjax.numerics import Twists
from ssjax.numerics.loops import (
    BLOCK,
    PAD,
    at,
    choose,
    convolve_into,
    natively,
    put,
    span,
    steps,
    when,
)
from ssjax.stationary._evaluate import Policy as Given
from ssjax.stationary._evaluate import policy_rules
from ssjax.stationary._measures import Evaluation, Usage, evaluation
from ssjax.stationary._problem import (
    Problem,
    capital_cost,
    net_stockout_cost,
    optimum_rules,
    slopes,
)
from ssjax.stationary.direct._cycle import Cycle
from ssjax.stationary.direct._law import Law, Scores
from ssjax.stationary.direct._measures import (
    Averages,
    Policy,
    averages,
    cycle_slopes,
    gradient,
    stock_slopes,
)
from ssjax.stationary.direct._rows import MEASURED, SLOPED, WALK_PER_LEVEL, Row, Task
from ssjax.stationary.direct._search import Goal, Search

_GUESSES = 3
_SMALL_STEP = 0.25  # a rise in the cost by this share of its excess needs no new guess


class Memory(NamedTuple):
    """What one row leaves to the next, which uses whatever their keys say that they share."""

    search: Search
    usual: Cycle  # without discounting, for the measures of service
    spectrum: Any  # of u, if transforms are used
    laws: Any  # of a period, of the lead time and a period, and of the lead time
    keys: tuple[Any, Any]
    fixed_cost: Any
    top: Any  # S, by its index

    @classmethod
    def empty(cls, capacity: int, twists: Twists | None) -> Self:
        nan, spectrum = jnp.float64(jnp.nan), twists and jnp.zeros_like(twists.plain)
        cycles = Search.empty(capacity), Cycle.empty(capacity)
        return cls(*cycles, spectrum, jnp.zeros(12), (nan, nan), nan, jnp.int64(0))

    def law(self, index: Any) -> Law:
        return Law(*span(self.laws, 4 * index, 4))


class Item(NamedTuple):
    problem: Problem  # or a stand-in, if it is invalid
    status: Any
    policy: Policy
    goal: Goal
    cost: Any

    @property
    def is_live(self) -> Any:
        return self.status <= Status.NO_DEMAND

    def unless(self, is_proved: Any) -> "Item":
        status = jnp.where(self.is_live & ~is_proved, Status.WINDOW_TOO_SMALL, self.status)
        return self._replace(status=status.astype(jnp.int32))


def _checked(row: Row, task: Task, lost_sales: bool) -> Item:
    problem = Problem(Forecast(*row[:3]), *row[3:9], lost_sales=lost_sales)
    rules = policy_rules(Given(problem, row.low, row.top)), optimum_rules(problem)
    status: Any = jnp.where(task.is_given > 0, *(statuses(list(own), ()) for own in rules))
    is_valid, is_absent = status == Status.SOLVED, problem.demand.is_absent()
    demand = choose(is_valid & ~is_absent, problem.demand, Forecast(0.0, 0.0, 0.0))
    stand_in = Problem(demand, 1.0, 1.0, 0.0, lost_sales=lost_sales)
    problem = choose(
        is_valid & ((task.is_given > 0) | ~is_absent), problem.replace(demand=demand), stand_in
    )
    status = jnp.where(is_valid & is_absent, Status.NO_DEMAND, status).astype(jnp.int32)
    # Without demand the position stays at S. With lost sales, only (-1, 0) never orders.
    policy = Policy(jnp.where(is_absent, row.top - 1, row.low), row.top)
    zero = jnp.float64(0)
    return Item(
        problem,
        status,
        choose(is_valid, policy, Policy(-1.0, 0.0)),
        Goal(zero, zero, task.most),
        zero,
    )


def _rough_length(cycle: Cycle, discount: Any) -> tuple[Any, Callable[[Any], Any]]:
    """The mean jump, and roughly Σ u over a number of levels, before u is known."""
    mean, dispersion = cycle.law[:2]
    any_demand = jnp.maximum(cycle.scale - (1 - discount), 0.0) / jnp.maximum(discount, 1e-9)
    jump = jnp.maximum(mean / jnp.maximum(any_demand, 1e-300), 1.0)
    ending = (1 - discount) / jnp.maximum(cycle.scale, 1e-300)

    def length(size: Any) -> Any:
        plain = jnp.minimum((size - 0.5 + (1 + dispersion + mean) / 2) / jump, size)
        return jnp.maximum(plain / jnp.maximum(1 + plain * ending / 2, plain * ending), 1.0)

    return jump, length


def _prepared(memory: Memory, row: Row, task: Task, lost_sales: bool) -> tuple[Memory, Item]:
    """With the tables that this row cannot take over, and a first guess at its cost."""
    item = _checked(row, task, lost_sales)
    problem, search, is_solving = item.problem, memory.search, task.is_given == 0
    keys = choose(item.status == Status.SOLVED, (row.cycle_key, row.levels_key), (jnp.nan,) * 2)
    new_cycle, new_levels = (own != old for own, old in zip(keys, memory.keys, strict=True))

    def add_law(index: Any, laws: Any) -> Any:
        demand: Any = problem.demand
        periods = jnp.where(index == 0, 1.0, problem.lead_time + (index == 1))
        return put(laws, 4 * index, jnp.stack(Law.of(*total_moments(demand, periods))))

    end = jnp.where(new_levels, 2 + (task.depth >= MEASURED), 1)
    memory = memory._replace(laws=steps(1 - new_cycle, end, add_law, memory.laws), keys=keys)

    def restart(cycles: Any) -> Any:
        cycle = cycles[0].restarted(memory.law(0), problem.discount_factor)
        return cycle, cycles[1].restarted(memory.law(0), 1.0)

    cycle, usual = when(new_cycle, restart, (search.cycle, memory.usual))
    (above, below), fixed_cost = slopes(problem), problem.fixed_cost * cycle.scale
    jump, length = _rough_length(cycle, problem.discount_factor)
    # The optimum if demand were certain. Far too many levels below it spare even the walk.
    width = 1 / above + 1 / below
    certain = jnp.minimum(fixed_cost, jnp.sqrt(2 * fixed_cost * jump / width))
    is_hopeful = lost_sales | (certain * width < 2 * task.most)
    is_solving &= is_hopeful

    def walk(levels: Any) -> Any:
        longest = WALK_PER_LEVEL * task.most.astype(float)
        return levels.restarted(memory.law(1), (above, below), capital_cost(problem), longest)

    levels = when(new_levels & is_solving, walk, search.levels)
    ceiling = net_stockout_cost(problem) * levels.law.mean - levels.least if lost_sales else jnp.inf
    goal = Goal(fixed_cost, jnp.maximum(ceiling, 0.0), task.most)
    is_solving &= ~jnp.isnan(levels.least)

    # Sums are carried on only upwards in K, or the rounding of large ones would swamp small ones.
    goes_on = ~new_cycle & ~new_levels & (fixed_cost >= memory.fixed_cost)
    last = search._replace(levels=levels, cycle=cycle).cost_of(memory.top, goal)[0]
    is_near = goes_on & (last <= (1 + _SMALL_STEP) * search.excess)
    search = search._replace(
        levels=levels,
        cycle=cycle,
        excess=jnp.where(is_near, last, certain),
        reach=search.reach * goes_on,
    ).guessed(jnp.where(is_near, 1, _GUESSES) * is_solving, length, goal)
    goal = goal._replace(most=task.most * is_solving)
    item = item._replace(goal=goal).unless(is_solving | (task.is_given > 0))
    keys = keys[0], jnp.where(is_solving | (task.is_given > 0), keys[1], jnp.nan)
    return memory._replace(search=search, usual=usual, keys=keys), item


def _concluded(memory: Memory, item: Item, task: Task, lost_sales: bool) -> tuple[Memory, Item]:
    """With the policy that the search found, unless one was given."""
    search, levels, is_given = memory.search, memory.search.levels, task.is_given > 0
    is_found = search.is_settled & levels.fits(item.goal.most)
    top, excess = search._replace(reach=search.reach * is_found).best(item.goal)
    best = Policy(levels.level(search.first - 1), levels.level(top))
    policy = choose(is_given | ~is_found, item.policy, best)
    cost = jnp.maximum(levels.least + excess, 0.0)
    walk = jnp.minimum(policy.top, memory.law(1).highest) - memory.law(1).lowest
    is_small = (policy.top - policy.low <= task.most) & (walk <= WALK_PER_LEVEL * task.most)
    item = item._replace(policy=policy, cost=cost).unless(jnp.where(is_given, is_small, is_found))
    if lost_sales:
        never = ~is_given & (item.status == Status.SOLVED) & (policy.low < 0)
        item = item._replace(
            status=jnp.where(never, Status.NEVER_WORTH_ORDERING, item.status).astype(jnp.int32)
        )
    fixed_cost = jnp.where(is_found, item.goal.fixed_cost, jnp.nan)
    return memory._replace(top=top, fixed_cost=fixed_cost), item


def _measured(memory: Memory, item: Item) -> tuple[Evaluation, Averages, Any]:
    problem, policy, cycle = item.problem, item.policy, memory.search.cycle
    is_discounted, blank = problem.discount_factor < 1, Averages(*[jnp.float64(0)] * 4)

    def with_cycle(cycle: Cycle, start: Any, end: Any, found: Any) -> Any:
        """Those against the laws in this range. Each takes the place of the one before."""
        return steps(
            start,
            end,
            lambda law, found: (found[1], averages(memory.law(law), cycle, policy)),
            found,
        )

    found = with_cycle(cycle, 1, 3 - is_discounted, (blank, blank))
    priced = choose(is_discounted, found[1], found[0])
    usual, before = with_cycle(memory.usual, 1, 3 * is_discounted, found)

    def usage(own: Averages, cycle_scale: Any) -> Usage:
        short = own.stock - (own.position - memory.law(1).mean)
        orders = (item.status == Status.SOLVED) & ((policy.low >= 0) | (not problem.lost_sales))
        return Usage(own.position, own.stock, short, own.rate * cycle_scale * orders)

    priced_usage = usage(priced, cycle.scale)
    report = evaluation(
        problem,
        priced_usage,
        usage(usual, memory.usual.scale),
        before.stock,
        usual.no_stockout,
        True,
    )
    return report, priced, priced_usage.order_rate


def _once_convolved(search: Search, top: Any, cost: Any, start: Any, size: int) -> Any:
    """G - g convolved with u, for `size` levels."""
    lengths = 1 / span(search.cycle.rates, PAD + start - search.first, size)
    values = span(search.sums, start, size) - (cost - search.levels.least) * lengths
    return jnp.where(start + jnp.arange(size) <= top, values, 0.0)


def _twice_convolved(memory: Memory, item: Item, spare: Any, twists: Twists | None) -> Any:
    """Two arrays, of which the second has it from index 0 on."""
    search, size = memory.search, item.policy.size
    if twists:
        once = _once_convolved(search, memory.top, item.cost, search.first, twists.plain.size)
        return spare[0], put(spare[1], 0, twists.convolve(memory.spectrum, once))

    def block(start: Any, once: Any) -> Any:
        return put(
            once, start, _once_convolved(search, memory.top, item.cost, search.first + start, BLOCK)
        )

    once = steps(0, size, block, spare[0], BLOCK)
    return once, convolve_into(
        spare[1], (0, size), size + PAD, once, (0, size), search.cycle.visits
    )


def _slopes(memory: Memory, item: Item, priced: Averages, order_rate: Any, twice: Any) -> Any:
    cycle, size, zero = (
        memory.search.cycle,
        item.policy.size,
        Scores(jnp.float64(0), jnp.float64(0)),
    )
    scores = steps(
        0, 2, lambda law, found: (found[1], memory.law(law).first_scores()), (zero, zero)
    )
    by_cycle = cycle_slopes(cycle, scores[0], twice, size - 1, size)
    by_stock = stock_slopes(memory.law(1), scores[1], cycle, item.policy)
    return jnp.stack(
        jax.tree.leaves(gradient(item.problem, priced, order_rate, by_stock, by_cycle))
    )


def _with_all_visits(memory: Memory, item: Item, task: Task, twists: Twists) -> Memory:
    def transform(state: Any) -> Any:
        cycle = state[0].transformed(twists)
        return cycle, twists.spectrum(span(cycle.visits, PAD, twists.plain.size))

    search = memory.search
    is_wanted = item.is_live & (search.cycle.known == 0)
    cycle, spectrum = when(is_wanted, transform, (search.cycle, memory.spectrum))
    search = search._replace(cycle=cycle)

    def guess(search: Search, goal: Goal) -> Search:
        count = _GUESSES * ((search.reach == 0) & (goal.most > 0))
        return search.guessed(
            count,
            lambda size: 1 / at(search.cycle.rates, PAD + jnp.minimum(size, goal.most) - 1),
            goal,
        )

    search = natively(guess)(search, item.goal).settled_by_transforms(item.goal, twists, spectrum)
    return memory._replace(search=search, spectrum=spectrum)


def work(
    memory: Memory, spare: Any, row: Row, task: Task, lost_sales: bool, twists: Twists | None
) -> tuple[Memory, Any, Any]:
    """The memory and the spare arrays afterwards, and the row's results.

    With `twists`, transforms do the long sums, and only what lies between them runs natively.
    """

    def stage(function: Any, *arguments: Any, **settings: Any) -> Any:
        def bound(*arguments: Any) -> Any:
            return function(*arguments, **settings)

        return (natively(bound) if twists else bound)(*arguments)

    memory, item = stage(_prepared, memory, row, task, lost_sales=lost_sales)
    if twists:
        memory = _with_all_visits(memory, item, task, twists)
    else:
        memory = memory._replace(search=memory.search.settled(item.goal))
    memory, item = stage(_concluded, memory, item, task, lost_sales=lost_sales)

    is_measured = item.is_live & (task.depth >= MEASURED)
    is_sloped = (item.status == Status.SOLVED) & (task.depth == SLOPED)
    size, needs_usual = item.policy.size * is_measured, item.problem.discount_factor < 1
    if twists:
        is_wanted = is_measured & needs_usual & (memory.usual.known == 0)
        usual = when(is_wanted, lambda cycle: cycle.transformed(twists), memory.usual)
    else:
        cycle, usual = memory.search.cycle.extended(size), memory.usual.extended(size * needs_usual)
        memory = memory._replace(search=memory.search._replace(cycle=cycle))
    memory = memory._replace(usual=usual)
    spare = when(is_sloped, lambda spare: _twice_convolved(memory, item, spare, twists), spare)

    def results(memory: Memory, item: Item, twice: Any, is_measured: Any, is_sloped: Any) -> Any:
        def measure() -> Any:
            report, priced, rate = _measured(memory, item)
            slopes = lax.cond(
                is_sloped, lambda: _slopes(memory, item, priced, rate, twice), lambda: jnp.zeros(9)
            )
            return jnp.concatenate(
                [jnp.stack(jax.tree.leaves(report.replace(status=None))), slopes]
            )

        head = jnp.stack([item.status.astype(float), *item.policy, item.cost])
        rest = lax.cond(is_measured, measure, lambda: jnp.zeros(19))
        return memory, twice, jnp.concatenate([head, rest])

    memory, twice, values = stage(results, memory, item, spare[1], is_measured, is_sloped)
    return memory, (spare[0], twice), values
