"""Derivatives of the optimal cost.

The optimal cost is the least of finitely many smooth policy costs. So, away from a switch of
policy, its derivatives are those of the optimal policy's cost with (s, S) held still.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ssjax._arrays import Array, Ints
from ssjax._records import FieldMap, Record, expand, leaves, namespace, on_host
from ssjax.backend import lenient
from ssjax.batching import run
from ssjax.demand import without_derivative
from ssjax.stationary import SOLVE, Problem, Solution, require_problem


class Sensitivity(Record, Mapping[str, Array]):
    """A mapping from field names, such as "fixed_cost" and "demand.mean", to derivatives.

    Attributes:
        derivatives: The same mapping, as a dictionary. Each value has the batch shape, and
            a last axis too if its field is a table.
        elasticities: The percentage change in cost for one percent more of each field.
        solution: The optimum at which they hold.
        status: A `ssjax.Status` code for each item.
    """

    derivatives: dict[str, Array]
    elasticities: dict[str, Array]
    solution: Solution
    status: Ints

    def __getitem__(self, index: Any) -> Any:
        return self.derivatives[index] if isinstance(index, str) else super().__getitem__(index)

    def __contains__(self, field: object) -> bool:
        return field in self.derivatives

    def __iter__(self) -> Iterator[str]:
        return iter(self.derivatives)

    def __len__(self) -> int:
        return len(self.derivatives)


def sensitivity(problem: Problem, *, window: int | None = None, throw: bool = True) -> Sensitivity:
    """Each item's derivatives and elasticities of the optimal cost, by every field.

    At a switch of policy they are those of the policy that `solve` returns, which is one of the
    two one-sided derivatives. "lead_time" is left out for demand that cannot be split in time,
    and so are a binomial's trials and the parameters of a law that SciPy works out.
    For a `RandomLeadTime` it is "lead_time.pmf", with the chances scaled back to a sum of 1.

    Args:
        problem: The items.
        window: As in `ssjax.solve`.
        throw: As in `ssjax.solve`.

    Returns:
        The derivatives and elasticities, by the names of the fields.

    Examples:
        >>> import ssjax
        >>> found = ssjax.sensitivity(ssjax.Problem(ssjax.Poisson(21.0), 1.0, 9.0, 64.0))
        >>> round(float(found["fixed_cost"]), 4), round(float(found.elasticities["demand.mean"]), 2)
        (0.343, 0.54)
    """
    require_problem(problem)
    found = run(_WITH_JACOBIAN, problem, window).unwrap(throw)
    best = found.result.replace(status=found.status)
    axis = np.ndim(found.status)  # of the real results, of which the cost is the only one
    with lenient(), np.errstate(all="ignore"):
        gradient = [jacobian.squeeze(axis) for jacobian in found.by_field]
        return _named(on_host(problem) if namespace(best) is np else problem, gradient, best)


def _named(problem: Problem, slopes: Sequence[Array], best: Solution) -> Sensitivity:
    xp = namespace(best)
    cost = xp.where(best.cost == 0, 1.0, best.cost)
    derivatives, elasticities = {}, {}
    left_out = {f"demand.{name}" for name in without_derivative(problem.demand)}
    left_out |= set() if problem.demand.splits_in_time else {"lead_time"}
    for (name, value, _), slope in zip(leaves(problem), slopes, strict=True):
        if name not in left_out:
            derivatives[name] = slope
            elasticities[name] = xp.asarray(slope * value / expand(cost, slope))
    by_name = (FieldMap(sorted(own.items())) for own in (derivatives, elasticities))
    return Sensitivity(next(by_name), next(by_name), best, best.status)


_WITH_JACOBIAN = SOLVE.for_trace(with_jacobian=True)
