"""Gradient descent on the smooth cost surface, set beside the exact optimum."""

import functools
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ssjax._arrays import Array, ArrayLike, Floats, Ints, Numbers
from ssjax._records import Record, setting
from ssjax._rules import Rule
from ssjax._status import Status
from ssjax.analysis._surface import (
    Point,
    costs_by_size,
    interpolated,
    point_rules,
    surface_needs,
)
from ssjax.batching import Job, run, status_if
from ssjax.numerics import scan
from ssjax.stationary import (
    Problem,
    Solution,
    Tables,
    never_order_verdict,
    optimum,
    optimum_rules,
    require_problem,
    solve_needs,
)


class Descent(Record):
    """Where descent went. The surface has several valleys, so `gap` may well be positive.

    Attributes:
        path: The real (s, S) at the start and after each step, with shape (..., steps + 1, 2).
        reorder_point: s of the best whole policy next to the path's end.
        order_up_to_level: S of that policy.
        cost: Its exact cost.
        optimum: The exact answer.
        gap: `cost` less the optimal cost.
        status: A `ssjax.Status` code for each item.
    """

    path: Float[Array, "*batch points 2"]
    reorder_point: Ints
    order_up_to_level: Ints
    cost: Floats
    optimum: Solution
    gap: Floats
    status: Ints


class _Start(Point):
    reorder_point: Numbers
    order_up_to_level: Numbers
    optimizer: Any = setting()
    steps: int = setting()


@functools.cache
def _default_optimizer(steps: int) -> Any:
    import optax

    return optax.adam(optax.cosine_decay_schedule(0.5, steps))


def descend(
    problem: Problem,
    reorder_point: ArrayLike,
    order_up_to_level: ArrayLike,
    *,
    optimizer: Any = None,
    steps: int = 300,
    window: int | None = None,
    throw: bool = True,
) -> Descent:
    """Descend `smooth_cost` from these starting points, which broadcast against the problem.

    This is for study: `solve` is exact, and faster.

    Args:
        problem: The items.
        reorder_point: The s to start from, which need not be whole.
        order_up_to_level: The S to start from, likewise.
        optimizer: Any optax optimiser, applied to each item by itself. The default is Adam with
            steps of half a unit that decay to zero.
        steps: How many steps to take.
        window: As in `ssjax.solve`.
        throw: As in `ssjax.solve`.

    Returns:
        The path, the whole policy at its end, and how far that is from the optimum.

    Examples:
        >>> import ssjax
        >>> problem = ssjax.Problem(ssjax.Poisson(6.0), 1.0, 4.0, 5.0)
        >>> found = ssjax.descend(problem, 2.0, 12.0)
        >>> int(found.reorder_point), int(found.order_up_to_level), round(float(found.gap), 4)
        (4, 10, 0.0)
    """
    require_problem(problem)
    if operator.index(steps) < 1:
        raise ValueError(f"steps must be positive, but is {steps}")
    optimizer = optimizer or _default_optimizer(steps)
    start = _Start(problem, reorder_point, order_up_to_level, optimizer=optimizer, steps=steps)
    return run(_JOB, start, window).unwrap(throw)


def _path(start: _Start, tables: Tables) -> Array:
    """The path of one item."""
    import optax

    optimizer = optax.with_extra_args_support(start.optimizer)

    def cost(point: Array) -> Array:
        return interpolated(tables, point[0], point[1])

    def allowed(point: Array) -> Array:
        overlap = jnp.maximum(point[0] + 1 - point[1], 0.0)
        point = point + overlap * jnp.array([-0.5, 0.5])
        return jnp.maximum(point, jnp.array([0.0, 1.0])) if start.problem.lost_sales else point

    def step(carry: tuple[Array, Any], _: None) -> tuple[tuple[Array, Any], Array]:
        point, state = carry
        value, grad = jax.value_and_grad(cost)(point)
        move, state = optimizer.update(grad, state, point, value=value, grad=grad, value_fn=cost)
        point = allowed(point + move)
        return (point, state), point

    first = allowed(jnp.stack([start.reorder_point, start.order_up_to_level]))
    _, path = scan(step, (first, optimizer.init(first)), length=start.steps)
    return jnp.concatenate([first[None], path])


def _kernel(start: _Start, window: int) -> Descent:
    tables = Tables.of(start.problem, window)
    best, path = optimum(tables), jax.vmap(_path)(start, tables)

    lows, tops = (jnp.floor(path[:, -1, axis, None]) + jnp.arange(2) for axis in (0, 1))
    sizes = tops[:, :, None] - lows[:, None, :]
    costs = jnp.where(sizes >= 1, costs_by_size(tables, tops, sizes), jnp.inf).reshape(-1, 4)
    corner, cost = jnp.argmin(costs, axis=-1), jnp.min(costs, axis=-1)

    highest, widest = path[..., 1].max(axis=-1), (path[..., 1] - path[..., 0]).max(axis=-1)
    status = status_if(tables.covers(highest + 2, widest + 2), best.status)
    status = jnp.where(jnp.isfinite(highest + widest), status, Status.NOT_CONVERGED)
    low, top = (lows[:, 0] + corner % 2).astype(int), (tops[:, 0] + corner // 2).astype(int)
    gap = jnp.where(
        (low == best.reorder_point) & (top == best.order_up_to_level), 0, cost - best.cost
    )
    return Descent(path, low, top, cost, best, jnp.maximum(gap, 0.0), status)


def _needs(start: _Start) -> Array:
    top = start.order_up_to_level + 3
    own = surface_needs(start.problem, top, top - start.reorder_point)
    return 1.5 * np.maximum(own, solve_needs(start.problem))


def _verdicts(start: _Start, result: Any) -> list[Rule]:
    diverged = Rule(
        "optimizer",
        None,
        result.status != Status.NOT_CONVERGED,
        "diverged",
        advice="take smaller steps",
    )
    return [*never_order_verdict(start.problem, result), diverged]


_JOB = Job(
    _kernel,
    lambda start: [*point_rules(start), *optimum_rules(start.problem)],
    _needs,
    _verdicts,
    weight=lambda start: 8.0,
    max_levels=lambda start: 1 << 18,
)
