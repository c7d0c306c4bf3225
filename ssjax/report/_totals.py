"""Sums over a catalog's solved rows, policy by policy."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ssjax.catalog import Answer
from ssjax.report._advice import Advice

OURS, CURRENT, _PROMISE = "ssjax", "current min/max", "promised"
_RIVALS = {
    "rule of thumb": "rule",
    "rule on exponential smoothing": "smoothing",
    "rule on SBA": "sba",
    "rule on TSB": "tsb",
    "policy for a backlog": "backlog_policy",
    CURRENT: "current",
}


class Line(NamedTuple):
    policy: str
    items: int
    cost: float
    fill_rate: float
    stock_value: float | None


def numbers(answer: Answer, name: str) -> np.ndarray:
    if name not in answer.added.columns:
        return np.full(answer.added.height, np.nan)
    return answer.added[name].to_numpy()


def own_measures(answer: Answer) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The demand, and the cost, fill rate and stock value of ssjax's policies."""
    if "realised_cost" in answer.added.columns:
        demand, *measures = (
            numbers(answer, f"realised_{name}")
            for name in ("demand", "cost", "fill_rate", "stock_value")
        )
        return demand, measures[0], measures[1], measures[2]
    assert answer.demand is not None
    value = numbers(answer, "mean_stock") * answer.purchase_cost
    return answer.demand, numbers(answer, "cost"), numbers(answer, "fill_rate"), value


class Totals:
    """Each rival is set against ssjax on the rows that both have a result for."""

    def __init__(self) -> None:
        self._sums: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        self._replayed: dict[str, list[np.ndarray]] = defaultdict(list)  # both sides' costs
        self._advice, self.is_costed = Advice(), False

    def add(self, answer: Answer) -> None:
        self._advice.add(answer)
        if answer.demand is None:
            return
        (demand, *ours), self.is_costed = own_measures(answer), True
        self._add(OURS, OURS, np.isfinite(ours[0]), demand, *ours)
        for rival, prefix in (_RIVALS | {_PROMISE: _PROMISE}).items():
            if f"{prefix}_cost" in answer.added.columns:
                theirs = [numbers(answer, f"{prefix}_{m}") for m in Line._fields[2:]]
                both = np.isfinite(ours[0]) & np.isfinite(theirs[0])
                if rival == CURRENT:
                    both &= np.isfinite(numbers(answer, "saving"))
                if "realised_cost" in answer.added.columns:
                    self._replayed[rival].append(np.stack([ours[0][both], theirs[0][both]]))
                self._add(rival, OURS, both, demand, *ours)
                self._add(rival, rival, both, demand, *theirs)

    def merge(self, other: "Totals") -> None:
        self._advice.merge(other._advice)
        self.is_costed |= other.is_costed
        for key, sums in other._sums.items():
            self._sums[key].update(sums)
        for rival, costs in other._replayed.items():
            self._replayed[rival] += costs

    def _add(self, group: str, policy: str, rows: np.ndarray, *columns: np.ndarray) -> None:
        demand, cost, fill_rate, value = (column[rows] for column in columns)
        terms = {"cost": cost, "demand": demand, "served": demand * fill_rate, "value": value}
        sums = {name: values.sum() for name, values in terms.items()}
        self._sums[group, policy].update(sums, items=int(rows.sum()))

    def _line(self, group: str, policy: str) -> Line:
        sums = self._sums[group, policy]
        fill_rate = sums["served"] / sums["demand"] if sums["demand"] else 1.0
        value = sums["value"] if sums["value"] > 0 else None
        return Line(policy, sums["items"], sums["cost"], fill_rate, value)

    @property
    def own(self) -> Line:
        return self._line(OURS, OURS)

    def comparisons(self) -> list[tuple[Line, Line]]:
        rivals = [r for r in _RIVALS if self._sums[r, r]["items"]]
        return [(self._line(rival, OURS), self._line(rival, rival)) for rival in rivals]

    def verdicts(self) -> Iterator[str]:
        """The comparisons in words, and how far each can be believed, and what to do next."""
        if self._sums[_PROMISE, OURS]["items"]:
            real, said = self._line(_PROMISE, OURS), self._line(_PROMISE, _PROMISE)
            yield (
                f"The policies promised a fill rate of {said.fill_rate:.1%} at {said.cost:,.2f} a "
                f"period, and realised {real.fill_rate:.1%} at {real.cost:,.2f}."
            )
        for ours, theirs in self.comparisons():
            if costs := self._replayed.get(theirs.policy):
                from ssjax.numerics import ratio_interval

                yield _verdict(ours, theirs, ratio_interval(*np.concatenate(costs, axis=1)))
            else:
                yield (
                    f"{_verdict(ours, theirs)} That is expected under the model, which ssjax's "
                    "policies were chosen to suit: ssjax backtest replays both on real sales."
                )
        yield from self._advice.lines()


def _verdict(ours: Line, theirs: Line, interval: tuple[float, float] = (np.nan, np.nan)) -> str:
    share = f", or {ours.cost / theirs.cost:.3f} times as much" if theirs.cost > 0 else ""
    if np.isfinite(interval).all():
        share += f" (95% interval {interval[0]:.3f} to {interval[1]:.3f})"
    return (
        f"On {ours.items:,} items, ssjax costs {ours.cost:,.2f} a period against "
        f"{theirs.cost:,.2f} for the {theirs.policy}{share}. The fill rates are "
        f"{ours.fill_rate:.1%} and {theirs.fill_rate:.1%}"
        + (
            f", and stock is worth {ours.stock_value:,.0f} and {theirs.stock_value:,.0f}."
            if ours.stock_value and theirs.stock_value
            else "."
        )
    )
