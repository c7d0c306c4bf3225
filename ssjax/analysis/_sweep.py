"""Solves a product of parameter values, as a tidy table."""

from typing import TYPE_CHECKING

import jax
import numpy as np

from ssjax._arrays import ArrayLike
from ssjax._columns import MEASURES, POLICY
from ssjax._records import as_numbers, flattened, leaves, on_host, select, with_field
from ssjax._status import Status
from ssjax.batching import Outcome
from ssjax.stationary import Problem, require_problem, solve_and_evaluate

if TYPE_CHECKING:
    import polars as pl


def sweep(problem: Problem, **values: ArrayLike) -> "pl.DataFrame":
    """The optimum of every item at every combination of the given values, one row each.

    Args:
        problem: The items.
        **values: The values to try, by field. Any field with one number an item can be swept:
            `fixed_cost`, `lead_time`, `discount_factor`, `demand_mean` and so on.

    Returns:
        A polars table of the values, the policy and its measures. `item` counts the problem's
            items in row-major order. A combination that fails has a `status` and a `note`.
            `.to_pandas()` converts it.

    Examples:
        >>> import ssjax
        >>> problem = ssjax.Problem(ssjax.Poisson(6.0), 1.0, 4.0, 5.0)
        >>> table = ssjax.sweep(problem, fixed_cost=[5, 50], lead_time=[0, 1])
        >>> table.select("fixed_cost", "lead_time", "reorder_point", "order_up_to_level").rows()
        [(5.0, 0.0, 4, 10), (5.0, 1.0, 10, 18), (50.0, 0.0, 0, 25), (50.0, 1.0, 6, 31)]
    """
    require_problem(problem)
    problem = flattened(on_host(problem))
    fields = {leaf.name.replace(".", "_"): leaf.name for leaf in leaves(problem) if not leaf.axes}
    if unknown := values.keys() - fields.keys():
        raise ValueError(
            f"cannot sweep {', '.join(sorted(unknown))}: choose from {', '.join(fields)}"
        )
    axes = {"item": np.arange(len(problem.fixed_cost))}
    axes |= {name: np.ravel(as_numbers(given, name)) for name, given in values.items()}
    grids = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij", sparse=True), strict=True))

    problem = select(problem, grids["item"])
    for name in values:
        problem = with_field(problem, fields[name], grids[name])
    shape = tuple(axis.size for axis in axes.values())
    keys = {name: np.broadcast_to(grid, shape).ravel() for name, grid in grids.items()}
    return _table(keys, solve_and_evaluate(problem))


def _table(keys: dict[str, np.ndarray], outcome: Outcome) -> "pl.DataFrame":
    """The keys beside each optimum and its measures, which are empty where it failed."""
    import polars as pl

    found = jax.tree.map(lambda field: field.reshape(-1), outcome.result)
    failed = found.status > Status.NO_DEMAND
    numbers = {name: getattr(found.solution, name) for name in (*POLICY, "cost")}
    numbers |= {name: getattr(found.evaluation, name) for name in MEASURES}
    numbers = {name: np.where(failed, np.nan, values) for name, values in numbers.items()}
    notes = np.full(failed.size, None)
    notes[failed] = [n.replace("demand.", "demand_") for n in outcome.notes(np.flatnonzero(failed))]
    return pl.DataFrame(keys).with_columns(
        *pl.DataFrame(numbers, nan_to_null=True).cast(dict.fromkeys(POLICY, pl.Int64)),
        status=pl.Series([status.label for status in Status]).gather(found.status),
        note=pl.Series(notes.tolist(), dtype=pl.String),
    )
