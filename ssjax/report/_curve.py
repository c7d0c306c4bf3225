"""The stock that each overall fill rate takes, beside today's policies and the new ones.

A point of the curve puts one price on all unmet demand, and each item answers that price by
itself. So the policies found for a sample are those that its items would get in the whole catalog
at that price, and their weighted sums estimate a point of the catalog's own curve.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ssjax._caller import listening
from ssjax._columns import POLICY
from ssjax._records import select
from ssjax.catalog import Answer
from ssjax.limits import JointSearch
from ssjax.report._html import counted
from ssjax.report._sample import Sample
from ssjax.report._totals import numbers
from ssjax.stationary import Problem, evaluate

_POINTS = 5
_MOST_LEVELS = 2e6  # in all the items drawn, each of which is solved some forty times
_LEAST, _MOST, _UTMOST = 0.8, 0.995, 0.9995
_SEARCHED = "lost sales with a lead time or packs, for which there is no exact curve"

_Levels = tuple[np.ndarray, np.ndarray]


class Point(NamedTuple):
    fill_rate: float
    stock: float


class Frontier(NamedTuple):
    points: list[Point]
    new: Point
    today: Point | None
    is_priced: bool  # or else stock is counted by its holding cost
    is_exact: bool  # or else estimated from a sample
    notes: list[str]


class NoCurve(Exception):
    """Its message says why, to the page's reader."""


class _Measures(NamedTuple):
    fill_rate: np.ndarray
    mean_stock: np.ndarray


def _for_service(problem: Problem) -> Problem:
    """As `service_curve` has it: the fill rate takes the place of the stockout cost."""
    interest = (1 - problem.discount_factor) * problem.purchase_cost
    return problem.replace(
        holding_cost=problem.holding_cost + interest,
        stockout_cost=problem.purchase_cost * problem.lost_sales,
        discount_factor=np.ones_like(interest),
    )


def _measures(problems: list[Problem], policies: list[_Levels]) -> list[_Measures]:
    """All the policies go in one call for each problem, which then compiles little."""
    ends = np.cumsum([len(problem.holding_cost) for problem in problems])[:-1]
    levels = np.split(np.array(policies, float).swapaxes(0, 1), ends, axis=-1)
    found = [evaluate(x, *own, throw=False) for x, own in zip(problems, levels, strict=True)]
    fields = (np.hstack([getattr(x, name) for x in found]) for name in _Measures._fields)
    return list(map(_Measures, *fields))


def _by_size(problems: list[Problem], reach: np.ndarray) -> Iterator[tuple[np.ndarray, Problem]]:
    """Groups of like size, with their places, or each item would run in the largest's window."""
    sizes, end = np.ceil(np.log(np.maximum(reach / 256, 1)) / np.log(4)), 0
    for problem in problems:
        places = np.arange(end, end := end + len(problem.holding_cost))
        for size in np.unique(sizes[places]):
            rows = np.flatnonzero(sizes[places] == size)
            yield places[rows], select(problem, rows)


def _efficient(
    problems: list[Problem], reach: np.ndarray, marked: list[float]
) -> Iterator[_Levels]:
    """The cheapest policies for fill rates that reach past the `marked` ones on both sides."""
    least, most = max(min(_LEAST, min(marked) - 0.02), 0.05), max(_MOST, (1 + max(marked)) / 2)
    places, groups = zip(*_by_size(problems, reach), strict=True)
    search, back = JointSearch(groups, False), np.argsort(np.concatenate(places))
    for unmet in np.geomspace(1 - least, 1 - min(most, _UTMOST), _POINTS):
        try:
            low, top = search.near(1 - unmet)
        except ValueError:  # no policies reach so far, and the curve ends here
            return
        yield low[back], top[back]


class Curve:
    def __init__(self) -> None:
        # By whether the items have a price, and a current policy. One of them is drawn.
        self._samples: dict[tuple[bool, bool], Sample] = defaultdict(Sample)
        self._counts = Counter[str]()

    def add(self, answer: Answer) -> None:
        assert answer.items is not None
        items, price = answer.items, answer.items.costs["purchase_cost"]
        low, top, stock = (numbers(answer, name) for name in (*POLICY, "mean_stock"))
        is_solved = np.isfinite(top) & answer.table.usable
        current = answer.current or (np.nan * low, np.nan * low)
        is_compared = np.isfinite(numbers(answer, "saving")) & np.isfinite(current[1])
        unit = np.where(price > 0, price, items.costs["holding_cost"])
        facts = {"low": low, "top": top, "current_low": current[0], "current_top": current[1]}
        facts |= {"fill_rate": numbers(answer, "fill_rate"), "mean_stock": stock}
        facts |= {"demand": items.mean, "unit": unit}
        is_expected = "fill_rate" in answer.added.columns
        with np.errstate(all="ignore"):
            # Roughly the levels that a search needs. Lumpy demand has a long tail.
            facts["reach"] = 2 * abs(top) + 20 * np.nan_to_num(
                items.variance / items.mean, posinf=0
            )
            facts["held"] = unit * np.maximum(stock if is_expected else top, 0)
            # Stock moves with the middle of the two levels, until it nears zero.
            moved = stock + (current[0] + current[1] - low - top) / 2
            held = np.maximum(moved, current[1] / 10) if is_expected else current[1]
            facts["current_held"] = unit * np.maximum(np.where(is_compared, held, 0), 0)
            for side in ("", "current_"):
                rate = numbers(answer, f"{side}fill_rate") if is_expected else np.nan
                facts[f"{side}unmet"] = items.mean * (1 - rate)
        for kind in ((True, True), (True, False), (False, True), (False, False)):
            where = ((price > 0) == kind[0]) & (is_compared == kind[1]) & ~items.searched
            if (where := where & is_solved).any():
                self._samples[kind].add(items, where, facts, ("demand", "held", "current_held"))
        exact = is_solved & ~items.searched
        self._counts.update(
            searched=int((is_solved & items.searched).sum()),
            limited=int((exact & items.limits.apply).sum()),
            discounted=int((exact & (items.costs["discount_factor"] < 1)).sum()),
            shared=int((exact & (numbers(answer, "review_interval") > 0)).sum()),
        )

    def merge(self, other: "Curve") -> None:
        self._counts.update(other._counts)
        for kind, sample in other._samples.items():
            self._samples[kind].merge(sample)

    def _notes(self, kind: tuple[bool, bool], failed: int) -> Iterator[str]:
        sample, counts = self._samples[kind], self._counts
        items = counted(sample.count, "item")
        yield (
            f"The curve and its points are for the same {items}."
            if sample.is_whole
            else f"The curve and its points are estimates for the same {items}, from a weighted "
            f"sample of {len(sample.weights()):,} that favours the largest."
        )
        left_out = Counter({_SEARCHED: counts["searched"], "no policy on the curve": failed})
        for other in sorted(self._samples.keys() - {kind}):
            lack = "no price" if other[0] != kind[0] else "no current policy to compare"
            left_out[lack] += self._samples[other].count
        for lack, count in (+left_out).items():
            yield f"Left out: {counted(count, 'item')} with {lack}."
        if not kind[0]:
            yield "There are no prices, so stock is counted by what it costs to hold."
        if counts["limited"]:
            yield "The curve is free of the items' own limits, such as packs and least orders."
        if counts["shared"]:
            yield (
                "On the curve each item is ordered by itself, at the whole cost of an order, so "
                "policies that share a supplier's orders can lie well below it."
            )
        if counts["discounted"]:
            yield "The curve is a long-run average, with interest added to the holding cost."

    def frontier(self) -> Frontier:
        kinds = [kind for kind, sample in self._samples.items() if sample.totals["demand"] > 0]
        if not kinds:
            searched = self._counts["searched"]
            raise NoCurve(
                f"the items have {_SEARCHED}" if searched else "no solved item has demand"
            )
        sample = self._samples[kind := max(kinds)]
        if sample.fact("reach").sum() > _MOST_LEVELS:
            raise NoCurve(
                "the items hold so many units that it would take minutes. Count them in larger "
                "units, or call ssjax.service_curve"
            )
        problems = [_for_service(group.problem) for group in sample.groups]
        demand, weights = sample.fact("demand"), sample.weights()
        levels = [(sample.fact(f"{x}low"), sample.fact(f"{x}top")) for x in ("", "current_")]
        with listening(None):
            marked = _measures(problems, levels[: 1 + kind[1]])
            # A solve's own measures allow for packs. A backtest's were realised, and are not used.
            if np.isfinite(own := [*map(sample.fact, _Measures._fields)]).all():
                marked[0] = _Measures(*own)
            rates = [np.nansum(demand * policy.fill_rate) / demand.sum() for policy in marked]
            policies = list(_efficient(problems, sample.fact("reach"), rates))
            efficient = _measures(problems, policies) if policies else []
        is_known = np.isfinite([*marked, *efficient]).all(axis=(0, 1))
        if not efficient or not demand[is_known].any():
            raise NoCurve("no policies were found for these items at a shared fill rate")

        def point(policies: _Measures, side: str) -> Point:
            wanted, worth = ((weights * x)[is_known] for x in (demand, sample.fact("unit")))
            unmet = wanted @ (1 - policies.fill_rate[is_known]) / wanted.sum()
            return Point(
                float(1 - unmet * sample.luck(f"{side}unmet") / sample.luck("demand")),
                float(worth @ policies.mean_stock[is_known] * sample.luck(f"{side}held")),
            )

        return Frontier(
            sorted({point(policies, "") for policies in efficient}),
            point(marked[0], ""),
            point(marked[1], "current_") if kind[1] else None,
            kind[0],
            sample.is_whole,
            list(self._notes(kind, round(weights[~is_known].sum()))),
        )
