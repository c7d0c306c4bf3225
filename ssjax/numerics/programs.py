"""Linear and integer programs for HiGHS, written with arrays of variables."""

from typing import Any, NamedTuple

import numpy as np

from ssjax._rules import Rule
from ssjax._status import Status

MOST_VARIABLES = 500_000


def size_rule(count: Any, advice: str) -> Rule:
    need, holds = f"must be at most {MOST_VARIABLES:,}", count <= MOST_VARIABLES
    return Rule("the number of variables", count, holds, need, Status.TOO_LARGE, advice=advice)


def scale_rule(is_solved: Any) -> Rule:
    """For a program that HiGHS gave up on although it had no time limit."""
    return Rule("the costs", None, is_solved, "are too far apart in size for HiGHS")


class Found(NamedTuple):
    status: Status  # INVALID if there is no least cost
    values: np.ndarray  # NaN if no solution was found
    cost: float
    lower_bound: float


class Program:
    """Minimises a cost over variables that are not negative."""

    def __init__(self) -> None:
        self._columns: list[np.ndarray] = [np.zeros((3, 0))]
        self._bounds: list[np.ndarray] = [np.zeros((2, 0))]
        self._entries: list[np.ndarray] = []

    @staticmethod
    def _appended(blocks: list[np.ndarray], *fields: Any) -> np.ndarray:
        start, spread = sum(block.shape[1] for block in blocks), np.broadcast_arrays(*fields)
        blocks.append(np.array(spread, float).reshape(len(fields), -1))
        return start + np.arange(spread[0].size).reshape(spread[0].shape)

    def variables(self, cost: Any, most: Any = np.inf, is_whole: bool = False) -> np.ndarray:
        """The numbers of new variables, in the shape that these broadcast to."""
        return self._appended(self._columns, cost, most, is_whole)

    def limits(self, least: Any = -np.inf, most: Any = np.inf) -> np.ndarray:
        """The numbers of new sums that must lie between these. `add` gives them their terms."""
        return self._appended(self._bounds, least, most)

    def add(self, sums: Any, variables: Any, factor: Any = 1.0) -> None:
        self._entries.append(np.array(np.broadcast_arrays(sums, variables, factor)).reshape(3, -1))

    def solve(self, time_limit: float = np.inf) -> Found:
        from scipy import optimize, sparse

        (cost, most, is_whole), bounds = np.hstack(self._columns), np.hstack(self._bounds)
        rows, columns, factors = np.hstack(self._entries)
        places = rows.astype(int), columns.astype(int)
        matrix = sparse.csr_array((factors, places), shape=(bounds.shape[1], cost.size))
        # HiGHS's tolerances are absolute, so a typical cost is brought near a thousand.
        scale = np.median(abs(cost[cost != 0])) / 1e3 if cost.any() else 1.0

        def attempt(presolve: bool) -> Any:
            return optimize.milp(
                cost / scale,
                integrality=is_whole,
                bounds=optimize.Bounds(0, most),
                constraints=optimize.LinearConstraint(matrix, *bounds),
                options={"time_limit": time_limit, "mip_rel_gap": 1e-9, "presolve": presolve},
            )

        if (found := attempt(True)).status > 3:  # as when it cannot tell infeasible from unbounded
            found = attempt(False)
        known = {0: Status.SOLVED, 2: Status.INFEASIBLE, 3: Status.INVALID}
        status = known.get(found.status, Status.NOT_CONVERGED)
        values = np.full(cost.size, np.nan) if found.x is None else np.maximum(found.x, 0.0)
        total, bound = float(cost @ values), found.get("mip_dual_bound")
        lower = total if status == Status.SOLVED else -np.inf if bound is None else bound * scale
        return Found(status, values, total, lower)
