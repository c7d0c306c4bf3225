"""Solves a program in units that suit HiGHS, and checks the answer in the caller's units.

HiGHS's tolerances are absolute: it takes 1e-7 for zero and 1e20 for infinity. So quantities, costs
and each row get a unit from the program's own numbers, which makes the answer independent of the
caller's units. Each unit is a power of two, so scaling rounds nothing.

No one unit may suit all the numbers, as when 1e30 stands for "no limit" or "never". The first suits
the largest. If the answer then turns out to lie among the small ones, a finer unit is tried.
"""

import functools
import math
import time
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ssjax._status import Status
from ssjax.numerics._highs import run_highs

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Scaled numbers between these are far above HiGHS's tolerances, and their rounding is below them.
_SMALL, _LARGE = 2.0**10, 2.0**24
_PROHIBITIVE = 2.0**40  # scaled costs are cut to this, which changes nothing while none is paid
_INFINITE = 1e20  # to HiGHS
_TOLERANCE = 1e-9  # the share of its terms by which a constraint may be missed
_ROUNDING = 1e-14  # of the largest variable
_STATUSES = {0: Status.SOLVED, 1: Status.NOT_CONVERGED, 2: Status.INFEASIBLE, 3: Status.INVALID}


class Found(NamedTuple):
    status: Status  # INVALID if there is no least cost
    values: np.ndarray  # NaN if no solution was found
    cost: float
    lower_bound: float  # NaN if the numbers are too far apart in size, which is NOT_CONVERGED


class Matrices(NamedTuple):
    """Minimise `cost @ x`, with `matrix @ x` within `limits` and x within `bounds`."""

    cost: np.ndarray
    matrix: "csr_array"
    limits: np.ndarray  # the least and the most, on the first axis
    bounds: np.ndarray  # likewise
    is_whole: np.ndarray


def _power_of_two(size: np.ndarray | float) -> np.ndarray:
    return np.ldexp(0.5, np.frexp(np.maximum(size, np.finfo(float).tiny))[1])


def _sizes(*numbers: np.ndarray) -> np.ndarray:
    sizes = abs(np.concatenate(numbers, axis=None))
    return sizes[(sizes > 0) & (sizes < np.inf)]


def _units(sizes: np.ndarray) -> list[float]:
    """From the unit that suits the largest of these to one that suits the smallest."""
    units = []
    while sizes.size:
        units.append(float(_power_of_two(max(sizes.min() / _SMALL, sizes.max() / _LARGE))))
        sizes = sizes[sizes < min(units[-1] * _SMALL, sizes.max())]
    return units or [1.0]


def _with_scaled_rows(program: Matrices) -> Matrices:
    """Each row's smallest factor is brought to about 1, as far as its largest allows."""
    matrix = program.matrix.copy()
    matrix.eliminate_zeros()
    counts, factors = np.diff(matrix.indptr), abs(matrix.data)
    starts = matrix.indptr[:-1][counts > 0]
    smallest, largest = (end.reduceat(factors, starts) for end in (np.minimum, np.maximum))
    units = np.ones(counts.size)
    units[counts > 0] = _power_of_two(np.maximum(smallest, largest / _LARGE))
    matrix.data /= np.repeat(units, counts)
    return program._replace(matrix=matrix, limits=program.limits / units)


def _is_feasible(program: Matrices, values: np.ndarray, noise: float) -> bool:
    """Whether `values`, each of which may be off by `noise`, keep every row within its limits."""
    sums, (least, most) = program.matrix @ values, program.limits
    slack = abs(program.matrix) @ (_TOLERANCE * values + noise * (values > 0)) + noise
    return bool(np.all((sums >= least - slack) & (sums <= most + slack)))


def _attempt(
    program: Matrices, quantity: float, money: float, seconds: float, is_strict: bool = False
) -> Found:
    """HiGHS's answer in these units, brought back to the program's and within its bounds."""
    from scipy import optimize

    solver = functools.partial(
        optimize.milp,
        np.clip(program.cost / money, -_PROHIBITIVE, _PROHIBITIVE),
        integrality=program.is_whole,
        bounds=optimize.Bounds(*program.bounds / quantity),
        constraints=optimize.LinearConstraint(program.matrix, *program.limits / quantity),
    )
    options = {"time_limit": max(seconds, 0.0), "mip_rel_gap": _TOLERANCE}
    if is_strict:  # SciPy passes these on with a warning, which no thread can safely silence
        options |= {"mip_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-10}
    for presolve in (True, False):  # presolve cannot always tell infeasible from unbounded
        found = run_highs(
            solver, options | {"presolve": presolve}, program.matrix.nnz, is_apart=is_strict
        )
        if found.status in _STATUSES:
            break
    else:
        return _unsolved(program)
    values = np.full(program.cost.size, np.nan) if found.x is None else found.x * quantity
    values = np.clip(np.where(program.is_whole, values.round(), values), *program.bounds) + 0.0
    cost, bound = float(program.cost @ values), found.get("mip_dual_bound")
    lower_bound = -np.inf if bound is None else bound * money * quantity
    return Found(_STATUSES[found.status], values, cost, lower_bound)


def _unsolved(program: Matrices) -> Found:
    return Found(Status.NOT_CONVERGED, np.full(program.cost.size, np.nan), np.nan, np.nan)


def _linear(program: Matrices, money: float, deadline: float) -> Found:
    """The answer in the first unit of quantity that gives a sound one."""
    sizes, nearly = _sizes(program.limits, program.bounds), []
    units = _units(sizes)
    for quantity in units:
        found = _attempt(program, quantity, money, deadline - time.monotonic())
        if found.status == Status.INVALID and sizes.max(initial=0) / quantity < _INFINITE:
            return found  # it is unbounded, and not because HiGHS left a limit out
        # A bound that HiGHS took for zero leaves the answer feasible, but may leave it far from
        # the best. It cannot matter if the answer is much larger.
        largest = found.values.max()
        if found.status == Status.SOLVED and (
            quantity == units[-1] or largest >= _SMALL * quantity
        ):
            if _is_feasible(program, found.values, _TOLERANCE * units[-1]):
                return found
            if _is_feasible(program, found.values, _ROUNDING * largest):
                nearly.append(found)
    if nearly:  # all that it misses is lost in the rounding of its larger quantities
        return nearly[0]
    return found if found.status == Status.INFEASIBLE and len(units) == 1 else _unsolved(program)


def _mixed_integer(program: Matrices, money: float, deadline: float) -> Found:
    """The answer where some variables are whole, which fixes the unit of quantity at 1.

    HiGHS takes 1e-6 for a whole number, so it may make a millionth of a lot without a setup.
    """
    for is_strict in (False, True):
        found = _attempt(program, 1.0, money, deadline - time.monotonic(), is_strict)
        if np.isnan(found.cost) or _is_feasible(program, found.values, _ROUNDING):
            if not np.isnan(found.lower_bound):
                return found
            continue
        # Most often the whole variables are right, and the others only need solving for again.
        bounds = np.where(program.is_whole, found.values, program.bounds)
        fixed = program._replace(bounds=bounds, is_whole=np.zeros_like(program.is_whole))
        mended = _attempt(fixed, 1 / _SMALL, money, math.inf)
        if _is_feasible(program, mended.values, _ROUNDING) and (
            found.status != Status.SOLVED
            or mended.cost - found.lower_bound <= 1e-7 * (abs(program.cost) @ mended.values)
        ):
            return found._replace(values=mended.values, cost=mended.cost)
    if found.status == Status.NOT_CONVERGED:
        return _unsolved(program)._replace(lower_bound=found.lower_bound)
    return _unsolved(program)


@np.errstate(all="ignore")  # a limit that overflows in a finer unit is as good as none
def solve_scaled(program: Matrices, time_limit: float) -> Found:
    """The least cost, with values that are checked against the constraints."""
    from scipy import optimize  # noqa: F401  (a slow import, which is no part of the time limit)

    if not (np.isfinite(program.cost).all() and np.isfinite(program.matrix.data).all()):
        return _unsolved(program)
    program, deadline = _with_scaled_rows(program), time.monotonic() + time_limit
    solve = _mixed_integer if program.is_whole.any() else _linear
    units = _units(_sizes(program.cost))
    for money in units:
        found = solve(program, money, deadline)
        dearest = abs(program.cost[found.values > 0]).max(initial=0) / money
        if dearest > _PROHIBITIVE or np.isinf(found.cost):
            return _unsolved(program)
        if found.status != Status.SOLVED:
            return found
        if dearest >= _SMALL:  # so the costs that HiGHS took for zero are negligible
            break
    return found._replace(lower_bound=found.cost)
