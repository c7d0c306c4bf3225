"""Policies fitted on the first periods of a history, and judged on the rest."""

import operator
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from ssjax import _rules as rules
from ssjax._arrays import Array, ArrayLike, Floats, Ints, Numbers
from ssjax._records import Inputs, Record, as_numbers, on_host, series, setting
from ssjax._rules import Rule
from ssjax._status import Status
from ssjax.batching import Job, Outcome, run
from ssjax.classical import rule_of_thumb
from ssjax.forecast import Method, fit_demand, moments
from ssjax.numerics import indexes, running_sum, take
from ssjax.stationary import Problem, current_levels, follow, level_rules, net_stockout_cost, solve


class Replay(Record):
    """A policy, and its averages over the scored periods of recorded demand.

    Attributes:
        reorder_point: The policy orders at or below this position.
        order_up_to_level: The position that it orders up to.
        cost: Mean fixed, holding and stockout cost per period.
        fill_rate: The share of demand met from stock.
        mean_stock: Mean stock on hand at the end of a period.
        stock_value: Mean stock at its purchase cost.
        demand: Mean demand, by which fill rates are weighed across items.
        status: The `Status` of each item.
    """

    reorder_point: Ints
    order_up_to_level: Ints
    cost: Floats
    fill_rate: Floats
    mean_stock: Floats
    stock_value: Floats
    demand: Floats
    status: Ints


class Backtest(Record):
    """The replays of ssjax's policy, of the rule of thumb and of any current policy.

    Attributes:
        fitted: The optimal policy for the demand fitted on the training periods.
        rule_of_thumb: The lot size with normal safety stock, from the same periods.
        current: The policy given as `current`, or None without one.
        status: The `Status` of solving and replaying each item's fitted policy.
    """

    fitted: Replay
    rule_of_thumb: Replay
    current: Replay | None
    status: Ints

    def cost_ratio(self, rival: str = "rule_of_thumb") -> float:
        """The total cost of the fitted policies over that of "rule_of_thumb" or "current".

        Items count if they had demand in the training periods, and both replays succeeded.

        Args:
            rival: The replay to compare with.

        Returns:
            A ratio that is below 1 if the fitted policies cost less.
        """
        if rival not in ("rule_of_thumb", "current") or getattr(self, rival) is None:
            raise ValueError(f"there is no replay of {rival!r} to compare with")
        other = getattr(self, rival).cost
        both = (self.status == Status.SOLVED) & np.isfinite(other)
        with np.errstate(all="ignore"):
            return float(np.sum(self.fitted.cost, where=both) / np.sum(other, where=both))


class _Recorded(Inputs):
    history: Numbers = series()
    reorder_point: Numbers
    order_up_to_level: Numbers
    pack_size: Numbers
    holding_cost: Numbers
    stockout_cost: Numbers
    fixed_cost: Numbers
    purchase_cost: Numbers
    lead_time: Numbers
    train: Numbers
    lost_sales: bool = setting()


def _kernel(items: _Recorded, window: int) -> Replay:
    low, top, time = items.reorder_point, items.order_up_to_level, indexes(items.history.shape[-1])
    demand = jnp.maximum(jnp.nan_to_num(items.history), 0.0)
    _, orders, levels = follow(top, demand.T, low, top, items.pack_size > 1, items.lost_sales)
    sold, lead = running_sum(demand), jnp.ceil(items.lead_time)[:, None]
    # With a fractional lead time, stock is counted just before the delivery within a period.
    early = (lead - items.lead_time[:, None]) * demand
    net = take(levels.T + sold - demand, time - lead) - sold + early
    wanted = demand - early + jnp.pad(early, [(0, 0), (1, 0)])[:, :-1]
    scored = (time >= items.train[:, None]) & ~jnp.isnan(items.history)

    def mean(values: Array) -> Array:
        return jnp.sum(scored * values, axis=-1) / jnp.maximum(jnp.sum(scored, axis=-1), 1)

    stock, short = mean(jnp.maximum(net, 0.0)), jnp.maximum(-net, 0.0)
    cost = items.fixed_cost * mean(orders.T > 0) + items.holding_cost * stock
    return Replay(
        low.astype(jnp.int64),
        top.astype(jnp.int64),
        cost + items.stockout_cost * mean(short),
        1 - mean(jnp.minimum(short, wanted)) / jnp.maximum(mean(wanted), 1e-300),
        stock,
        stock * items.purchase_cost,
        mean(wanted),
        jnp.zeros(low.shape, jnp.int32),
    )


def _rules(items: _Recorded) -> Iterator[Rule]:
    yield from level_rules(items.reorder_point, items.order_up_to_level)
    yield Rule("history", items.history, ~(items.history > 1e15), "must be at most 1e15", axes=1)
    for field in ("holding_cost", "fixed_cost", "purchase_cost", "lead_time"):
        yield from rules.non_negative(field, getattr(items, field))


_REPLAY = Job(_kernel, _rules)


def replay(
    history: np.ndarray,
    train: int,
    problem: Problem,
    low: ArrayLike,
    top: ArrayLike,
    pack_size: ArrayLike = 1,
) -> Outcome:
    """One policy an item through `history`, at the undiscounted costs of `problem`."""
    problem = on_host(problem.replace(discount_factor=1.0))
    with np.errstate(invalid="ignore"):
        costs = problem.holding_cost, net_stockout_cost(problem), problem.fixed_cost
    others = problem.purchase_cost, problem.lead_time, train
    items = _Recorded(history, low, top, pack_size, *costs, *others, lost_sales=problem.lost_sales)
    return run(_REPLAY, items)


def usual_levels(training: np.ndarray, problem: Problem) -> tuple[Array, Array]:
    """The lot size with normal safety stock, from the plain mean and variance."""
    problem = on_host(problem)
    with np.errstate(all="ignore"):
        mean, variance = moments(np.maximum(training, 0.0))
        costs = problem.holding_cost, net_stockout_cost(problem), problem.fixed_cost
        return rule_of_thumb(mean, variance, *costs, problem.lead_time)


def backtest(
    history: ArrayLike,
    holding_cost: ArrayLike,
    stockout_cost: ArrayLike,
    fixed_cost: ArrayLike,
    *,
    train: int,
    purchase_cost: ArrayLike = 0.0,
    lead_time: ArrayLike = 0.0,
    lost_sales: bool = False,
    method: Method = "adaptive",
    current: tuple[ArrayLike, ArrayLike] | None = None,
    throw: bool = True,
) -> Backtest:
    """Fit demand on the first `train` periods only, solve, and replay the recorded demand.

    Each item starts the history at its order-up-to level, and the periods after `train` are
    scored. An unobserved period has no demand and is not scored.

    Args:
        history: Recorded demand, with periods on the last axis, as in `fit_demand`.
        holding_cost: As in `Problem`.
        stockout_cost: As in `Problem`.
        fixed_cost: As in `Problem`.
        train: How many periods to fit on. At least one must be left to score.
        purchase_cost: As in `Problem`.
        lead_time: As in `Problem`.
        lost_sales: As in `Problem`.
        method: As in `fit_demand`.
        current: A pair of reorder points and order-up-to levels to replay too.
        throw: As in `ssjax.solve`.

    Returns:
        A `Backtest` with a `Replay` of each policy.

    Examples:
        >>> import ssjax
        >>> history = [4, 6, 5, 5, 4, 6, 5, 5]
        >>> found = ssjax.backtest(history, 1.0, 9.0, 20.0, train=4, current=(0, 5))
        >>> found.cost_ratio("current") < 1
        True
    """
    history = np.atleast_1d(np.asarray(as_numbers(history, "history"), np.float64))
    if not 0 < operator.index(train) < history.shape[-1]:
        raise ValueError(
            f"train must leave some of the {history.shape[-1]} periods on each side, but is {train}"
        )
    training = history[..., :train]
    demand = fit_demand(training, method=method)
    problem = Problem(
        demand, holding_cost, stockout_cost, fixed_cost, purchase_cost, lead_time, 1.0, lost_sales
    )
    best = solve(problem, throw=throw)
    failed = best.status > Status.NO_DEMAND

    def replayed(low: Array, top: Array, throw: bool) -> Replay:
        return replay(history, train, problem, np.where(failed, np.nan, low), top).unwrap(throw)

    fitted = replayed(best.reorder_point, best.order_up_to_level, throw)
    own = None
    if current is not None:
        own = replayed(*current_levels(*(as_numbers(x, "current") for x in current)), throw)
    status = np.where(failed | (fitted.status == Status.SOLVED), best.status, fitted.status)
    return Backtest(fitted, replayed(*usual_levels(training, problem), False), own, status)
