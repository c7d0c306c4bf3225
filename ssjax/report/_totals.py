"""Sums over a catalog's solved rows, policy by policy."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from ssjax.catalog import Answer

OURS, RULE_OF_THUMB, CURRENT = "ssjax", "rule of thumb", "current min/max"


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

    def add(self, answer: Answer) -> None:
        demand, *ours = own_measures(answer)
        self._add(OURS, OURS, np.isfinite(ours[0]), demand, *ours)
        for rival, prefix in ((RULE_OF_THUMB, "rule"), (CURRENT, "current")):
            if f"{prefix}_cost" in answer.added.columns:
                theirs = [numbers(answer, f"{prefix}_{m}") for m in Line._fields[2:]]
                both = np.isfinite(ours[0]) & np.isfinite(theirs[0])
                self._add(rival, OURS, both, demand, *ours)
                self._add(rival, rival, both, demand, *theirs)

    def merge(self, other: "Totals") -> None:
        for key, sums in other._sums.items():
            self._sums[key].update(sums)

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
        rivals = [r for r in (RULE_OF_THUMB, CURRENT) if self._sums[r, r]["items"]]
        return [(self._line(rival, OURS), self._line(rival, rival)) for rival in rivals]


def verdict(ours: Line, theirs: Line) -> str:
    """One sentence on a comparison."""
    share = f", or {ours.cost / theirs.cost:.3f} times as much" if theirs.cost > 0 else ""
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
