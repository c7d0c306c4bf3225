"""Each row's limits, and the solver that they call for."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np

from ssjax.batching import Outcome
from ssjax.catalog.reading import Quantities
from ssjax.stationary import Problem, solve_and_evaluate

Solver = Callable[[Problem, np.ndarray], Outcome]


class Limits(NamedTuple):
    """An empty cell is no limit, and nor is a zero other than in the bounds on s and S."""

    fill_rate: np.ndarray
    min_order: np.ndarray
    pack_size: np.ndarray
    max_level: np.ndarray
    min_reorder_point: np.ndarray

    @classmethod
    def of(cls, given: Quantities) -> Self:
        absent = {"target_fill_rate": 0.0, "min_order": 0.0, "pack_size": 0.0, "max_level": np.inf}
        absent["min_reorder_point"] = -np.inf
        target, least, pack, *bounds = (given.get(*field, needed=False) for field in absent.items())
        if named := [field for field in absent if given.ways(field)]:
            given.log.say(f"Each policy keeps to its {', '.join(named)}.")
        if (pack > 1).any():
            given.log.say(
                "With a pack size above 1, order the least multiple of order_up_to_level - "
                "reorder_point that lifts the position above the reorder point."
            )
        least, pack = (np.where(size == 0, 1.0, size) for size in (least, pack))
        return cls(target, least, pack, *bounds)

    @property
    def apply(self) -> np.ndarray:
        return self._more_than_floor | (self.min_reorder_point != -np.inf)

    @property
    def _more_than_floor(self) -> np.ndarray:
        free = (self.fill_rate == 0) & (self.min_order == 1) & (self.max_level == np.inf)
        return ~free | (self.pack_size != 1)

    def of_rows(self, rows: np.ndarray) -> tuple[np.ndarray | None, ...]:
        """These rows' limits, in order. Without packs, None spares the search for them."""
        target, least, pack, most, floor = (limit[rows] for limit in self)
        return target, least, pack if (pack != 1).any() else None, most, floor

    def _within(self, problem: Problem, rows: np.ndarray) -> Outcome:
        from ssjax.limits import solve_within

        target, least, pack, most, floor = self.of_rows(rows)
        return solve_within(problem, target, least, pack, most, min_reorder_point=floor)

    def _above_floor(self, problem: Problem, rows: np.ndarray) -> Outcome:
        from ssjax.limits import solve_within

        floor = self.min_reorder_point[rows]
        return solve_within(problem, None, None, None, None, min_reorder_point=floor)

    def searched_for(self, problem: Problem, rows: np.ndarray) -> Outcome:
        from ssjax.lost_sales import solve_outcome

        target, least, pack, most, floor = (limit[rows] for limit in self)
        return solve_outcome(problem, target, least, pack, most, min_reorder_point=floor)

    def solvers(self) -> Iterator[tuple[np.ndarray, Solver]]:
        """Sets of rows, each with the simplest solver that will do."""
        limited, packed = self._more_than_floor, self.pack_size != 1
        yield ~self.apply, lambda problem, rows: solve_and_evaluate(problem)
        yield self.apply & ~limited, self._above_floor
        yield limited & ~packed, self._within
        yield packed, self._within
