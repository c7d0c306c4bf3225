"""Solves a product of parameter values, as a tidy table."""

import math

import numpy as np
import polars as pl

from ssjax._records import Array, as_numbers, flattened, leaves, on_host, select, with_field
from ssjax.catalog._results import MEASURES, POLICY, Results
from ssjax.catalog._table import Table
from ssjax.stationary._priced import solve_and_evaluate
from ssjax.stationary._problem import Problem, require_problem


def sweep(problem: Problem, **values: Array) -> pl.DataFrame:
    """The optimum of every item at every combination of the given values, one row each.

    Any field with one number an item can be swept: `fixed_cost`, `lead_time`, `discount_factor`,
    `demand_mean` and so on. `item` counts the problem's items in row-major order. A combination
    that fails has a `status` and a `note`. `.to_pandas()` converts the result.

    >>> import ssjax
    >>> problem = ssjax.Problem(ssjax.Poisson([6.0, 21.0]), 1.0, 9.0, 64.0)
    >>> ssjax.sweep(problem, fixed_cost=[0, 64], lead_time=[0, 1, 2]).height
    12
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
    keys = pl.DataFrame(
        {name: np.broadcast_to(grid, shape).ravel() for name, grid in grids.items()}
    )
    results = Results(Table.of(keys), [*POLICY, "cost", *MEASURES])
    results.record_priced(np.arange(math.prod(shape)), solve_and_evaluate(flattened(problem)))
    return keys.with_columns(**results.columns())
