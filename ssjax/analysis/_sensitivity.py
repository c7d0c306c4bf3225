"""Derivatives of the optimal cost.

The optimal cost is the least of finitely many smooth policy costs. So, away from a switch of
policy, its derivatives are those of the optimal policy's cost with (s, S) held still.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ssjax._arrays import Array, Ints
from ssjax._records import FieldMap, Record, expand, leaves, namespace, on_host
from ssjax.batching import Job, finished, run
from ssjax.demand import without_derivative
from ssjax.stationary import SOLVE, SOLVE_EAGERLY, Problem, Solution, direct, require_problem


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
    if window is None and (own := direct.work_out(problem, direct.SLOPED)):
        with np.errstate(all="ignore"):
            result = _named(on_host(problem), own.gradient(problem), own.solution)
        found = finished(SENSITIVITY, problem, result).unwrap(throw)
    else:
        found = run(SENSITIVITY, problem, window).unwrap(throw)
    return found.replace(solution=found.solution.replace(status=found.status))


def _differentiated(job: Job, problem: Problem, window: int) -> Sensitivity:
    def total(problem: Problem) -> tuple[Array, Solution]:
        best = job.kernel(problem, window)
        return jnp.sum(best.cost), best  # items are independent, so one pass serves them all

    gradient, best = jax.grad(total, has_aux=True)(problem)
    return _named(problem, jax.tree.leaves(gradient), best)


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


def _kernel(problem: Problem, window: int) -> Sensitivity:
    return _differentiated(SOLVE, problem, window)


def _eager_kernel(problem: Problem, window: int) -> Sensitivity:
    # The quicker tables have first derivatives only, and a derivative of this result is a second.
    quick = jax.custom_jvp(lambda problem: _differentiated(SOLVE_EAGERLY, problem, window))
    quick.defjvp(functools.partial(jax.jvp, functools.partial(_kernel, window=window)))
    return quick(problem)


SENSITIVITY = SOLVE._replace(kernel=_kernel, eager=SOLVE_EAGERLY._replace(kernel=_eager_kernel))
