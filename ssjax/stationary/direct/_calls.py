"""Problems in, and the usual records out."""

from typing import Any, NamedTuple

import jax
import numpy as np

from ssjax._records import batch_shape
from ssjax.batching import has_native_loops
from ssjax.demand import Forecast, NegativeBinomial, Poisson, RandomLeadTime
from ssjax.stationary._measures import Evaluation
from ssjax.stationary._problem import Problem, Solution
from ssjax.stationary.direct._layout import Layout
from ssjax.stationary.direct._rows import Row
from ssjax.stationary.direct._running import results


class Found(NamedTuple):
    values: np.ndarray
    status: np.ndarray

    def _from(self, start: int, end: int) -> list[Any]:
        return [self.values[index, ...] for index in range(start, end)]

    @property
    def solution(self) -> Solution:
        low, top, cost = self._from(1, 4)
        return Solution(low.astype(np.int64), top.astype(np.int64), cost, self.status)

    @property
    def evaluation(self) -> Evaluation:
        return Evaluation(*self._from(4, 14), status=self.status)  # type: ignore[misc]

    def gradient(self, problem: Problem) -> list[np.ndarray]:
        """By each of the problem's fields, in their order."""
        slopes, count = self._from(14, 23), len(vars(problem.demand))
        if count == 1:  # a Poisson mean is the variance too
            slopes[0] = np.asarray(slopes[0] + slopes[1])
        return slopes[:count] + slopes[3:]


def work_out(problem: Problem, depth: int, policy: Any = None) -> Found | None:
    """The optimum, or the price of a `Policy`. None if the problem is not one for these kernels."""
    demand: Any = problem.demand
    if type(demand) not in (Poisson, NegativeBinomial, Forecast) or not has_native_loops():
        return None
    own = [*vars(demand).values()]
    own += [own[0], 0.0][len(own) - 1 :]
    own += [getattr(problem, name) for name in Row._fields[3:9]]
    own += (policy.reorder_point, policy.order_up_to_level) if policy else (0.0, 0.0)
    if any(isinstance(field, jax.core.Tracer | RandomLeadTime) for field in own):
        return None
    fields = {
        name: np.asarray(field, np.float64) for name, field in zip(Row._fields, own, strict=False)
    }
    shapes = {field.shape for field in fields.values()} - {()}
    shape = batch_shape(policy or problem) if len(shapes) > 1 else next(iter(shapes), ())
    values = results(Layout(fields, shape), bool(problem.lost_sales), bool(policy), depth)
    return Found(values, values[0, ...].astype(np.int32))
