"""Linear and integer programs for HiGHS, written with arrays of variables."""

import numpy as np

from ssjax._arrays import Array, ArrayLike
from ssjax._rules import Rule
from ssjax._status import Status
from ssjax.numerics._highs import run_highs
from ssjax.numerics._scaling import Found, Matrices, solve_scaled

__all__ = ["MOST_VARIABLES", "Found", "Program", "run_highs", "scale_rule", "size_rule"]

MOST_VARIABLES = 500_000


def size_rule(count: Array | int, advice: str) -> Rule:
    need, holds = f"must be at most {MOST_VARIABLES:,}", count <= MOST_VARIABLES
    return Rule("the number of variables", count, holds, need, Status.TOO_LARGE, advice=advice)


def scale_rule(is_solved: Array) -> Rule:
    """For a program that has no sound answer although time did not run out."""
    need = "are too far apart in size for HiGHS"
    return Rule("the quantities or the costs", None, is_solved, need)


class Program:
    """Minimises a cost over variables that are not negative."""

    def __init__(self) -> None:
        self._columns: list[np.ndarray] = [np.zeros((3, 0))]
        self._bounds: list[np.ndarray] = [np.zeros((2, 0))]
        self._entries: list[np.ndarray] = []

    @staticmethod
    def _appended(blocks: list[np.ndarray], *fields: ArrayLike) -> np.ndarray:
        start, spread = sum(block.shape[1] for block in blocks), np.broadcast_arrays(*fields)
        blocks.append(np.array(spread, float).reshape(len(fields), -1))
        return start + np.arange(spread[0].size).reshape(spread[0].shape)

    def variables(
        self, cost: ArrayLike, most: ArrayLike = np.inf, is_whole: bool = False
    ) -> np.ndarray:
        """The numbers of new variables, in the shape that these broadcast to."""
        return self._appended(self._columns, cost, most, is_whole)

    def limits(self, least: ArrayLike = -np.inf, most: ArrayLike = np.inf) -> np.ndarray:
        """The numbers of new sums that must lie between these. `add` gives them their terms."""
        return self._appended(self._bounds, least, most)

    def add(self, sums: ArrayLike, variables: ArrayLike, factor: ArrayLike = 1.0) -> None:
        self._entries.append(np.array(np.broadcast_arrays(sums, variables, factor)).reshape(3, -1))

    def solve(self, time_limit: float = np.inf) -> Found:
        """The least cost, whatever the units of the program's numbers."""
        from scipy import sparse

        (cost, most, is_whole), limits = np.hstack(self._columns), np.hstack(self._bounds)
        rows, columns, factors = np.hstack(self._entries)
        places = rows.astype(int), columns.astype(int)
        matrix = sparse.csr_array((factors, places), (limits.shape[1], cost.size), float)
        bounds = np.stack([np.zeros_like(most), most])
        return solve_scaled(Matrices(cost, matrix, limits, bounds, is_whole > 0), time_limit)

    def solve_feasible(self) -> Found:
        """`solve` for a program that is known to be feasible, whatever HiGHS makes of it."""
        found = self.solve()
        is_misjudged = found.status == Status.INFEASIBLE
        return found._replace(status=Status.NOT_CONVERGED) if is_misjudged else found
