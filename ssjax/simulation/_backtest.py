"""Policies fitted on the first periods of a history, and judged on the rest."""

import operator
from typing import Any, Literal

import numpy as np

from ssjax._arrays import ArrayLike, Floats, Ints
from ssjax._min_max import current_levels
from ssjax._records import Record, by_label
from ssjax._rules import count
from ssjax._status import Status
from ssjax.demand import Demand, RandomLeadTime, lead_time_moments
from ssjax.forecast import Method, fit_demand, forecast_demand, read_history
from ssjax.lost_sales import solve as solve_lost_sales
from ssjax.numerics import ratio_interval
from ssjax.simulation._replay import Levels, Replay, Schedule, replay
from ssjax.simulation._rivals import (
    backlog_levels,
    needs_search,
    promise,
    promised,
    stacked,
    usual_levels,
)
from ssjax.stationary import Problem, solve

_RIVALS = ("rule_of_thumb", "current", "smoothing", "sba", "tsb", "backlog_policy")


class Backtest(Record):
    """The replays of ssjax's policy, of the usual formulas and of any current policy.

    Attributes:
        fitted: The optimal policy for the demand fitted on the periods so far.
        rule_of_thumb: The lot size with normal safety stock, from their mean and variance.
        current: The policy given as `current`, or None without one.
        status: The `Status` of solving and replaying each item's fitted policy.
        smoothing: The rule of thumb's formula, on simple exponential smoothing and its errors.
        sba: The same on the forecast of Syntetos and Boylan (2005).
        tsb: The same on that of Teunter, Syntetos and Babai (2011).
        promised_cost: What `evaluate` expected of the fitted policy, in a scored period.
        promised_fill_rate: Its fill rate by `evaluate`, weighed by the demand that came.
        backlog_policy: Where sales are lost with a lead time, the policy that would be optimal
            if they waited, replayed with them lost. Otherwise None.
    """

    fitted: Replay
    rule_of_thumb: Replay
    current: Replay | None
    status: Ints
    smoothing: Replay | None = None
    sba: Replay | None = None
    tsb: Replay | None = None
    promised_cost: Floats | None = None
    promised_fill_rate: Floats | None = None
    backlog_policy: Replay | None = None

    def _costs(self, rival: str) -> tuple[np.ndarray, np.ndarray]:
        if rival not in _RIVALS or getattr(self, rival) is None:
            raise ValueError(f"there is no replay of {rival!r} to compare with")
        other = np.asarray(getattr(self, rival).cost)
        both = (self.status == Status.SOLVED) & np.isfinite(other)
        return np.asarray(self.fitted.cost)[both], other[both]

    def cost_ratio(self, rival: str = "rule_of_thumb") -> float:
        """The total cost of the fitted policies over that of a rival.

        Items count if some demand was fitted for them, and both replays succeeded.

        Args:
            rival: "rule_of_thumb", "current", "smoothing", "sba", "tsb" or "backlog_policy".

        Returns:
            A ratio that is below 1 if the fitted policies cost less.
        """
        ours, theirs = self._costs(rival)
        with np.errstate(all="ignore"):
            return float(ours.sum() / theirs.sum())

    def cost_interval(self, rival: str = "rule_of_thumb") -> tuple[float, float]:
        """A 95% interval for `cost_ratio`, by a seeded bootstrap over the items.

        It says how far the ratio rests on a few items. It cannot allow for what all of them
        shared, such as one unusual year.

        Args:
            rival: As in `cost_ratio`.

        Returns:
            The lower and the upper end, which are NaN for fewer than two items.
        """
        return ratio_interval(*self._costs(rival))


def backtest(
    history: ArrayLike,
    holding_cost: ArrayLike,
    stockout_cost: ArrayLike,
    fixed_cost: ArrayLike,
    *,
    train: int,
    purchase_cost: ArrayLike = 0.0,
    lead_time: ArrayLike | RandomLeadTime = 0.0,
    lost_sales: bool = False,
    method: Method | Literal["forecast"] = "adaptive",
    season_length: int | None = None,
    refit: int | None = None,
    current: tuple[ArrayLike, ArrayLike] | None = None,
    throw: bool = True,
) -> Backtest:
    """Fit demand on the first `train` periods only, solve, and replay the recorded demand.

    Each item starts the history at its order-up-to level, and the periods after `train` are
    scored. An unobserved period has no demand and is not scored.

    Args:
        history: Recorded demand, with periods on the last axis or dated, as in `fit_demand`.
        holding_cost: As in `Problem`.
        stockout_cost: As in `Problem`.
        fixed_cost: As in `Problem`.
        train: How many periods to fit on. At least one must be left to score.
        purchase_cost: As in `Problem`.
        lead_time: As in `Problem`. Random ones are seeded, and the same for every policy.
        lost_sales: As in `Problem`. With a lead time, the policy is `lost_sales.solve`'s.
        method: As in `fit_demand`, or "forecast" for `forecast_demand`.
        season_length: As in `forecast_demand`, for that method.
        refit: Set every side's levels again after this many periods, from all sales so far. All
            sides then inherit the stock that the rule of thumb left in the training periods.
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
    given = {
        "history": read_history(history),
        "holding_cost": holding_cost,
        "stockout_cost": stockout_cost,
        "fixed_cost": fixed_cost,
        "purchase_cost": purchase_cost,
        "lead_time": lead_time,
    }
    if current is not None:
        given["current[0]"], given["current[1]"] = current
    (sales, holding, stockout, fixed, purchase, lead, *in_use), _ = by_label(
        given, with_last_axis=("history",)
    )
    history, costs = np.atleast_1d(sales), (holding, stockout, fixed, purchase)
    if not 0 < operator.index(train) < history.shape[-1]:
        raise ValueError(
            f"train must leave some of the {history.shape[-1]} periods on each side, but is {train}"
        )
    every = None if refit is None else count("refit", refit, 1, 10**6)
    schedule = Schedule(train, history.shape[-1], every)
    if season_length is not None and method != "forecast":
        raise ValueError('season_length needs method="forecast"')

    def fit(past: np.ndarray) -> Demand:
        if method != "forecast":
            return fit_demand(past, method=method)
        usual, weights = (
            _usable(x, past.shape[:-1]) for x in (lead_time_moments(lead)[0], holding)
        )
        horizon = min(schedule.origins.step, schedule.periods - train)
        return forecast_demand(
            past, lead_time=usual, season_length=season_length, horizon=horizon, weights=weights
        )

    stages, promises, statuses, waiting = [], [], [], []
    for origin in schedule.origins:
        problem = Problem(fit(history[..., :origin]), *costs, lead, 1.0, lost_sales)
        best: Any = (solve_lost_sales if needs_search(problem) else solve)(problem, throw=throw)
        if needs_search(problem):
            waiting.append(backlog_levels(problem))
        levels = best.reorder_point, best.order_up_to_level
        stages.append(tuple(np.where(best.status > Status.NO_DEMAND, np.nan, x) for x in levels))
        promises.append(promise(problem, *stages[-1]))
        statuses.append(best.status)
    failed, usual = statuses[0] > Status.NO_DEMAND, usual_levels(history, schedule, problem)

    def replayed(levels: Levels, throw: bool = False) -> Replay:
        levels = np.where(np.expand_dims(failed, -1), np.nan, levels[0]), levels[1]
        inherited = usual["rule"] if refit else None
        return replay(history, schedule, problem, levels, inherited).unwrap(throw)

    fitted = replayed(stacked(stages), throw)
    present = replayed(stacked([current_levels(*in_use)]), throw) if in_use else None
    status = np.where(failed, statuses[0], np.min(statuses, axis=0))
    status = np.where(failed | (fitted.status == Status.SOLVED), status, fitted.status)
    rule, smoothing, sba, tsb = map(replayed, usual.values())
    return Backtest(
        fitted,
        rule,
        present,
        status,
        smoothing,
        sba,
        tsb,
        *promised(history, schedule, promises),
        replayed(stacked(waiting)) if waiting else None,
    )


def _usable(values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """A value for each history. `solve` reports bad ones, and a sweep over one is averaged."""
    numbers = np.clip(np.nan_to_num(np.asarray(values, float), posinf=0.0), 0.0, None)
    numbers = np.broadcast_to(numbers, np.broadcast_shapes(numbers.shape, shape))
    numbers = numbers.mean(axis=tuple(range(numbers.ndim - len(shape))))
    return numbers.mean(axis=tuple(n for n, size in enumerate(shape) if size == 1), keepdims=True)
