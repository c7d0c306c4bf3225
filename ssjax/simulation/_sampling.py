"""Seeded draws from tables of probabilities, and confidence intervals for their averages."""

import jax
import jax.numpy as jnp
import numpy as np

from ssjax._records import Array, Record
from ssjax.demand import Demand, Exposure


class Estimate(Record):
    """A mean over the runs, and the ends of its confidence interval."""

    mean: Array
    low: Array
    high: Array

    def covers(self, value: Array) -> Array:
        """Whether `value` is in the interval, rounding aside."""
        slack = 1e-9 * (abs(self.mean) + 1e-3)
        return (self.low - slack <= value) & (value <= self.high + slack)


class Paths(Record):
    """Every period of every run, with shape (..., runs, periods).

    Attributes:
        order: The units ordered at the start of the period.
        position: Stock on hand and on order, less backlog, after that order.
        net_stock: Stock on hand at the end of the period, less any demand unmet.
    """

    demand: Array
    order: Array
    position: Array
    net_stock: Array


class Runs(Record):
    """Each run's averages over its periods, with shape (..., runs)."""

    cost: Array
    served: Array
    demand: Array
    no_stockout_rate: Array
    mean_stock: Array
    mean_backlog: Array
    orders_per_period: Array
    paths: Paths | None
    status: Array


def estimate(values: np.ndarray, confidence: float, per: Array = 1.0) -> Estimate:
    """The ratio of the means of `values` and `per` over the last axis, by Student's t."""
    from scipy.special import stdtrit

    runs, per = values.shape[-1], np.broadcast_to(per, values.shape)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.where(per.sum(axis=-1) == 0, 1.0, values.sum(axis=-1) / per.sum(axis=-1))
        squares = np.sum((values - mean[..., None] * per) ** 2, axis=-1)
        error = np.sqrt(squares / (runs * (runs - 1))) / np.maximum(per.mean(axis=-1), 1e-300)
    margin = stdtrit(runs - 1, (1 + confidence) / 2) * error
    return Estimate(mean, mean - margin, mean + margin)


def item_keys(seed: Array, stream: Array) -> Array:
    def key(seed: Array, stream: Array) -> Array:
        return jax.random.fold_in(jax.random.key(seed.astype(jnp.int64)), stream.astype(jnp.uint32))

    return jax.vmap(key)(seed, stream)


def uniforms(keys: Array, label: Array, shape: tuple[int, ...]) -> Array:
    """An array of this shape for each item, different for each label."""
    return jax.vmap(lambda key: jax.random.uniform(jax.random.fold_in(key, label), shape))(keys)


def invert(cdf: Array, chances: Array) -> Array:
    """For each item, the first index at which its `cdf` is above each of its `chances`."""
    index = jax.vmap(lambda table, x: jnp.searchsorted(table, x, side="right"))(cdf, chances)
    return jnp.minimum(index, cdf.shape[-1] - 1).astype(float)


def draw(table: Exposure, chances: Array) -> Array:
    """Demand for `chances` of shape (items, ...)."""
    lowest, highest = (x.reshape(-1, *[1] * (chances.ndim - 1)) for x in table[:2])
    return jnp.minimum(lowest + invert(table.cdf, chances), highest)


def table_width(demand: Demand, periods: Array) -> Array:
    lowest, highest = demand.support(periods)
    return highest - lowest + 1
