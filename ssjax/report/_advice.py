"""What a planner would want pointed out about a run's policies and orders."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from ssjax._status import Status
from ssjax.catalog import Answer

_MOST = 0.8  # of the saving


def _falls_short(fill_rate: float, ratio: float) -> bool:
    return ratio - fill_rate >= min(0.05, max(0.02, 1 - ratio))


class Advice:
    def __init__(self) -> None:
        self._sums: Any = Counter()  # of amounts as well as counts
        self._savings: list[np.ndarray] = []
        self._lowest = 0  # the reorder point that the user's system takes as a min of 0

    def add(self, answer: Answer) -> None:
        added = answer.added
        if "order_quantity" in added.columns:
            self._add_orders(answer)
        if answer.items is None or "fill_rate" not in added.columns:
            return
        solved = added.filter(added["status"] != Status.NO_DEMAND.label)
        self._lowest = -int(answer.items.given.orders_only_below)
        minimum = solved["new_min" if "new_min" in added.columns else "reorder_point"]
        self._sums["negative"] += int((minimum < 0).sum())
        if "is_kept" in added.columns:
            self._sums.update(kept=int(added["is_kept"].sum()), compared=added["is_kept"].count())
        if "saving" in added.columns:
            self._savings.append(added["saving"].drop_nulls().to_numpy())
        if "critical_ratio" in answer.items.given.ways("stockout_cost"):
            self._add_service(answer)

    def _add_orders(self, answer: Answer) -> None:
        due = answer.added.filter(answer.added["order_quantity"] > 0)
        self._sums.update(orders=1, lines=due.height, units=int(due["order_quantity"].sum()))
        if "order_value" in due.columns:
            self._sums.update(
                value=due["order_value"].sum(), unpriced=due["order_value"].null_count()
            )
            self._sums["urgent"] += int((due["stockout_chance"] > 0.5).sum())
        if "brought_forward" in due.columns:
            self._sums["forward"] += int((due["brought_forward"] > 0).sum())

    def _add_service(self, answer: Answer) -> None:
        assert answer.items and answer.demand is not None
        items, fill_rate = answer.items, answer.added["fill_rate"].to_numpy()
        saved = items.costs["purchase_cost"] * items.given.lost_sales()
        rows = np.isfinite(fill_rate) & (answer.demand > 0) & (items.limits.fill_rate == 0)
        stockout = np.maximum(items.costs["stockout_cost"] - saved, 0.0)[rows]
        ratio = stockout / (stockout + items.costs["holding_cost"][rows])
        self._sums.update(items=int(rows.sum()), ratio=ratio.sum(), fill=fill_rate[rows].sum())
        demand = answer.demand[rows]
        self._sums.update(demand=demand.sum(), served=demand @ fill_rate[rows])

    def merge(self, other: "Advice") -> None:
        self._sums.update(other._sums)
        self._savings += other._savings
        self._lowest = min(self._lowest, other._lowest)

    def _on_changes(self) -> Iterator[str]:
        savings = np.sort(np.concatenate([[], *self._savings]))[::-1]
        if self._sums["compared"]:
            yield (
                f"The current min and max are kept for {self._sums['kept']:,} of "
                f"{self._sums['compared']:,} items, which is_kept marks."
            )
        if (gains := savings[savings > 0]).size > 1:
            count = int(np.searchsorted(np.cumsum(gains), _MOST * gains.sum())) + 1
            hint = " --keep-within 5% leaves the smallest changes out." * (
                not self._sums["compared"]
            )
            yield (
                f"The first {count:,} of {gains.size:,} changes, by saving, give "
                f"{gains[:count].sum() / gains.sum():.0%} of it.{hint}"
            )

    def _on_service(self) -> Iterator[str]:
        sums = self._sums
        if not sums["items"]:
            return
        ratio, each = sums["ratio"] / sums["items"], sums["fill"] / sums["items"]
        overall = sums["served"] / sums["demand"]
        if _falls_short(min(overall, each), ratio):
            yield (
                f"A critical ratio of {100 * ratio:.3g}% is about the share of periods that end "
                "without a stockout, and periods with little or no demand count towards it, so "
                f"only {overall:.0%} of all units are met from stock, and {each:.0%} of the "
                f"average item's: to set that share, use --target-fill-rate {100 * ratio:.3g}%."
            )

    def _on_orders(self) -> Iterator[str]:
        sums = self._sums
        lacking = f", and more for {sums['unpriced']:,} without a price" * bool(sums["unpriced"])
        worth = f", worth {sums['value']:,.2f}{lacking}" * bool(sums["value"])
        lines = f"{sums['lines']:,} line{'s' * (sums['lines'] != 1)}"
        yield f"To order now: {lines} with {sums['units']:,} units{worth}."
        if sums["forward"]:
            yield f"Lines brought forward to reach a supplier's least value: {sums['forward']:,}."
        if sums["urgent"]:
            yield f"Items more likely than not to run out before delivery: {sums['urgent']:,}."

    def lines(self) -> Iterator[str]:
        yield from self._on_changes()
        yield from self._on_service()
        if count := self._sums["negative"]:
            yield (
                f"Items with a negative {'min' if self._lowest else 'reorder point'}, which "
                f"wait for a backorder before they order: {count:,}. If your system takes none, "
                f"add --min-reorder-point {self._lowest}."
            )
        if self._sums["orders"]:
            yield from self._on_orders()
