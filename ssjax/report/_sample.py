"""A few items that stand for a catalog, however many parts it comes in.

This is priority sampling (Duffield, Lund and Thorup, 2007) by several sizes at once. An item draws
one uniform u, and is kept if size / u is among the largest for any size. With τ the largest such
priority that was not kept, its chance was min(1, max(size / τ)), and its weight is the inverse.
The largest items are therefore always in, and count once.
"""

import zlib
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from ssjax._records import flattened, on_host, select
from ssjax.catalog import Items
from ssjax.stationary import Problem

KEPT_BY_EACH_SIZE = 120


class Drawn(NamedTuple):
    """Items that one call can solve. Each field has them on its first axis."""

    problem: Problem
    facts: dict[str, np.ndarray]
    sizes: np.ndarray
    priorities: np.ndarray


def _joined(*parts: Any) -> Any:
    return jax.tree.map(lambda *fields: np.concatenate(fields), *parts)


def _thresholds(priorities: np.ndarray) -> np.ndarray:
    if len(priorities) <= KEPT_BY_EACH_SIZE:
        return np.zeros(priorities.shape[1])
    return np.partition(priorities, -KEPT_BY_EACH_SIZE - 1, axis=0)[-KEPT_BY_EACH_SIZE - 1]


class Sample:
    def __init__(self) -> None:
        self.count, self.groups = 0, list[Drawn]()
        self.totals: dict[str, float] = defaultdict(float)  # of each fact, over all items
        self._thresholds: Any = 0.0

    def add(
        self, items: Items, where: np.ndarray, facts: dict[str, np.ndarray], by: Sequence[str]
    ) -> None:
        """Offer the rows `where`. The facts named in `by` are their sizes."""
        sizes = np.nan_to_num(np.stack([facts[name] for name in by], axis=1)) * where[:, None]
        # Seeded by the part itself, so that parts differ and their order does not matter.
        # Its last digits are left out, as they depend on which program ran.
        seed = zlib.crc32(sizes[where].astype(np.float32).tobytes() + items.table.rows.tobytes())
        priorities = sizes / (1 - np.random.default_rng(seed).random((len(sizes), 1)))
        self._thresholds = np.maximum(self._thresholds, _thresholds(priorities[where]))
        drawn = [
            Drawn(flattened(on_host(problem)), *_rows_of((facts, sizes, priorities), rows))
            for rows, problem in items.groups(where & (priorities > self._thresholds).any(axis=1))
        ]
        self._take(drawn, int(where.sum()), {name: x[where].sum() for name, x in facts.items()})

    def merge(self, other: "Sample") -> None:
        self._thresholds = np.maximum(self._thresholds, other._thresholds)
        self._take(other.groups, other.count, other.totals)

    def _take(self, drawn: list[Drawn], count: int, totals: dict[str, float]) -> None:
        self.count += count
        for name, total in totals.items():
            self.totals[name] += total
        if not (groups := self.groups + drawn):
            return
        every = np.concatenate([group.priorities for group in groups])
        self._thresholds = np.maximum(self._thresholds, _thresholds(every))
        alike = defaultdict(list)
        for group in groups:
            if (rows := np.flatnonzero((group.priorities > self._thresholds).any(axis=1))).size:
                fields, structure = jax.tree.flatten(group)
                kept = Drawn(select(group.problem, rows), *_rows_of(group[1:], rows))
                alike[structure, *(field.shape[1:] for field in fields)].append(kept)
        self.groups = [_joined(*parts) for parts in alike.values()]

    @property
    def is_whole(self) -> bool:
        return not np.any(self._thresholds)

    def fact(self, name: str) -> np.ndarray:
        return np.concatenate([group.facts[name] for group in self.groups])

    def luck(self, name: str) -> float:
        """A fact's true total over its estimate, which corrects estimates of what is like it."""
        estimate = self.weights() @ self.fact(name)
        return self.totals[name] / estimate if estimate > 1e-9 and self.totals[name] > 0 else 1.0

    def weights(self) -> np.ndarray:
        """How many of the catalog's items each stands for."""
        sizes = np.concatenate([group.sizes for group in self.groups])
        return 1 / (sizes / np.maximum(self._thresholds, np.where(sizes > 0, sizes, 1))).max(axis=1)


def _rows_of(arrays: Any, rows: np.ndarray) -> Any:
    return jax.tree.map(lambda values: values[rows], arrays)
