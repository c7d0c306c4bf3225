"""The limits on each item: what they must be, and the search that keeps to them."""

from collections.abc import Iterator
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from ssjax import _rules as rules
from ssjax._arrays import Array, ArrayLike, Numbers, OptionalNumbers
from ssjax._records import Inputs, namespace
from ssjax._rules import Rule
from ssjax._status import Status
from ssjax.demand import Discrete
from ssjax.limits._frame import Frame
from ssjax.limits._limited_search import limited_search
from ssjax.limits._packs import pack_search
from ssjax.limits._staircase import Limits
from ssjax.stationary import Found, Problem, pack_rules

_HIGHEST_FILL_RATE = 1 - 1e-8


class Limited(Inputs):
    """Items with their limits."""

    problem: Problem
    fill_rate: Numbers
    min_order: Numbers
    pack_size: OptionalNumbers  # None spares the search for packs
    max_level: Numbers
    min_reorder_point: Numbers

    @classmethod
    def of(
        cls,
        problem: Problem,
        fill_rate: ArrayLike | None = None,
        min_order: ArrayLike | None = None,
        pack_size: ArrayLike | None = None,
        max_level: ArrayLike | None = None,
        min_reorder_point: ArrayLike | None = None,
    ) -> Self:
        return cls(
            problem,
            0.0 if fill_rate is None else fill_rate,
            1.0 if min_order is None else min_order,
            pack_size,
            np.inf if max_level is None else max_level,
            -np.inf if min_reorder_point is None else min_reorder_point,
        )

    @property
    def floor(self) -> Array:
        """The lowest s."""
        return namespace(self).ceil(self.min_reorder_point)

    @property
    def is_floored(self) -> Array:
        """Whether the floor rules out never ordering, which is s = -1 with lost sales."""
        return self.floor > (-1 if self.problem.lost_sales else -np.inf)

    @property
    def lowest_ordering(self) -> Array:
        """The lowest s that leads to orders."""
        return namespace(self).maximum(self.floor, 0.0 if self.problem.lost_sales else -np.inf)

    @property
    def may_go_unstocked(self) -> Array:
        return (self.fill_rate == 0) & ~self.is_floored & self.problem.lost_sales

    @property
    def least_size(self) -> Array:
        """The least S - s."""
        xp, pack = namespace(self), 1.0 if self.pack_size is None else self.pack_size
        return xp.ceil(xp.maximum(xp.ceil(self.min_order), 1.0) / pack) * pack


def value_rules(items: Limited, fill_name: str = "fill_rate") -> Iterator[Rule]:
    """What each limit must be by itself."""
    most, floor = items.max_level, items.min_reorder_point
    yield from rules.share(fill_name, items.fill_rate)
    yield from rules.non_negative("min_order", items.min_order)
    yield Rule("max_level", most, most > -1e15, "must be a number")
    yield Rule("min_reorder_point", floor, floor < 1e15, "must be a number")
    if items.pack_size is not None:
        yield from pack_rules(items.problem, items.pack_size)


def _conflicts(items: Limited, field: str, holds: Array) -> Iterator[Rule]:
    """That `field` has too little room under max_level, naming whatever else takes room."""
    xp, large = namespace(items), items.min_order > 1
    packed = items.pack_size is not None and items.pack_size > 1
    for others, applies in (
        (", min_order and pack_size", large & packed),
        (" and pack_size", packed),
        (" and min_order", large),
        ("", True),
    ):
        demand = f"cannot be met together with max_level{others}"
        yield Rule(field, None, holds | xp.logical_not(applies), demand, Status.INFEASIBLE)


def room_rules(items: Limited, fill_name: str = "fill_rate") -> Iterator[Rule]:
    """The conflicts that show without a search."""
    problem, target, most = items.problem, items.fill_rate, items.max_level
    xp, absent = namespace(items), problem.demand.is_absent()
    reachable = absent | (target <= _HIGHEST_FILL_RATE) | isinstance(problem.demand, Discrete)
    advice = "no stock covers all of a demand that has no upper limit"
    yield Rule(fill_name, target, reachable, "must be below 1", Status.INFEASIBLE, advice=advice)
    if problem.lost_sales:
        room = absent | (xp.floor(most) >= xp.maximum(items.min_order, 1))
        demand = "must be at least min_order, and at least 1, with lost sales"
        yield Rule("max_level", most, room, demand, Status.INFEASIBLE)
    fits = absent | (items.floor + items.least_size <= most)
    yield from _conflicts(items, "min_reorder_point", fits)


def fill_verdicts(items: Limited, result: Any, fill_name: str = "fill_rate") -> Iterator[Rule]:
    yield from _conflicts(items, fill_name, result.status != Status.INFEASIBLE)


def search_within(items: Limited, frame: Frame, usual: Array, is_convex: bool = True) -> Found:
    """The best policy for the frame's costs, which must be unimodal. Its cost is infinite if none.

    `usual` is the undiscounted renewal sequence.
    """
    items, window = jax.lax.stop_gradient(items), frame.costs.shape[-1]
    absent, room = items.problem.demand.is_absent(), jnp.floor(items.max_level) - frame.start
    limits = Limits(
        fill_rate=items.fill_rate,
        min_order=jnp.maximum(jnp.ceil(items.min_order), 1.0),
        first=jnp.clip(items.lowest_ordering + 1 - frame.start, 0, window),
        last=jnp.minimum(room, window - 1),
        capped=room <= window - 1,
    )
    if items.pack_size is None:
        return limited_search(frame, usual, limits, absent, is_convex)
    packed = items.pack_size > 1
    found = limited_search(frame, usual, limits, absent | packed, is_convex)
    in_packs = pack_search(frame, limits, jnp.maximum(items.pack_size, 2.0))
    return jax.tree.map(lambda pack, plain: jnp.where(packed, pack, plain), in_packs, found)
