"""Continuous distributions rounded to whole units, with negative values moved to zero.

Each period is rounded by itself, so demand over a lead time is a sum of rounded periods.
"""

import functools
import math
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ssjax._arrays import Array, Numbers
from ssjax._records import namespace
from ssjax._rules import Rule, non_negative
from ssjax.demand._base import (
    NO_DEMAND_BELOW,
    TAIL_EXPONENT,
    TAIL_SIGMAS,
)
from ssjax.demand._counts import variance_needs_mean
from ssjax.demand._parts import InParts
from ssjax.numerics import indexes, scan, steady_floor, stirling_error

# Past this many units above its lowest value, a density is either negligible or smooth.
_HEAD = 64
# Euler and Maclaurin's midpoint rule, as weights on the 1st, 3rd, 5th and 7th differences.
_MIDPOINT = (1 / 24, -17 / 5760, 367 / 967680, -27859 / 464486400)


class _Rounded(InParts):
    mean: Numbers
    variance: Numbers

    def _survival(self, x: Array) -> Array:
        """P(X > x) before rounding, for positive x on a last axis."""
        raise NotImplementedError

    def _excess(self, x: Array) -> Array:
        """E max(X - x, 0) before rounding, for positive x on a last axis."""
        raise NotImplementedError

    def rules(self) -> Iterator[Rule]:
        yield from non_negative("mean", self.mean)
        yield from non_negative("variance", self.variance)

    def _lowest(self) -> Array:
        xp = namespace(self)
        return xp.maximum(steady_floor(self.mean - TAIL_SIGMAS * xp.sqrt(self.variance)), 0.0)

    def _from_lowest(self, size: int) -> Array:
        above = self._survival(self._lowest()[..., None] + 0.5 + indexes(size))
        return -jnp.diff(above, axis=-1, prepend=1.0)

    def expectation(self) -> Array:
        # The mean is the sum of P(X > k + 1/2): the head term by term, the rest as an integral.
        lowest, reach = self._lowest()[..., None], len(_MIDPOINT)
        above = self._survival(lowest + 0.5 + indexes(_HEAD + reach))
        mean = (lowest + self._excess(lowest + _HEAD))[..., 0] + above[..., :_HEAD].sum(axis=-1)
        for order, weight in enumerate(_MIDPOINT, start=1):
            around = above[..., _HEAD - order : _HEAD + order]
            mean += weight * (around @ np.diff(np.eye(2 * order), 2 * order - 1))[..., 0]
        return mean

    def chance_of_any(self) -> Array:
        return self._survival(jnp.full_like(self.mean, 0.5)[..., None])[..., 0]


class Normal(_Rounded):
    """A normal variable with this mean and variance, rounded, and zero if negative.

    Part of a period is a normal variable with that share of the mean and variance, rounded too.

    Args:
        mean: Of one period, before rounding and before negative values become zero.
        variance: Likewise. Zero gives demand that is certain.

    Examples:
        >>> import ssjax
        >>> ssjax.Normal(2.0, 1.0).probabilities(4).round(4)
        array([0.0668, 0.2417, 0.3829, 0.2417])
    """

    mean: Numbers
    variance: Numbers

    def rough_moments(self) -> tuple[Array, Array]:
        xp = namespace(self)
        clipped = xp.maximum(self.mean, 0.4 * xp.sqrt(self.variance) + self.mean / 2)
        return clipped, self.variance + 1 / 12

    def is_absent(self) -> Array:
        return self.support(1.0)[1] == 0

    def support(self, periods: Array | float) -> tuple[Array, Array]:
        xp = namespace(self, periods)
        deviation, lowest, periods = (
            xp.sqrt(self.variance),
            self._lowest_total(periods),
            xp.ceil(periods),
        )
        highest = xp.floor(self.mean + TAIL_SIGMAS * deviation + 0.5)
        pooled = periods * (self.mean + 0.5 + 0.4 * deviation)
        pooled = xp.ceil(pooled + TAIL_SIGMAS * xp.sqrt(periods) * deviation)
        return lowest, xp.minimum(periods * highest, pooled)

    def _standardised(self, x: Array) -> tuple[Array, Array]:
        deviation = jnp.sqrt(self.variance + 1e-60)[..., None]  # a variance of zero is allowed
        return (x - self.mean[..., None]) / deviation, deviation

    def _survival(self, x: Array) -> Array:
        return 0.5 * lax.erfc(self._standardised(x)[0] / math.sqrt(2))

    def _excess(self, x: Array) -> Array:
        z, deviation = self._standardised(x)
        return deviation * (jnp.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) - z * self._survival(x))


class Gamma(_Rounded):
    """A gamma variable with this mean and variance, rounded.

    Part of a period is a gamma variable with that share of the mean and variance, rounded too.

    Args:
        mean: Of one period, before rounding.
        variance: Likewise. It must be positive, unless the mean is zero.

    Examples:
        >>> import ssjax
        >>> ssjax.Gamma(2.0, 1.0).probabilities(4).round(4)
        array([0.019 , 0.3338, 0.3822, 0.1833])
    """

    mean: Numbers
    variance: Numbers

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield variance_needs_mean(self.mean, self.variance)
        holds = self.variance >= 1e-12 * self.mean**2
        advice = "use Normal or Discrete for demand that is certain"
        yield Rule("variance", self.variance, holds, "must be positive", advice=advice)

    def rough_moments(self) -> tuple[Array, Array]:
        return self.mean, self.variance

    def is_absent(self) -> Array:
        return self._highest(1.0) < 0.5

    def _highest(self, periods: Array | float) -> Array:
        """Where the sum before rounding ends."""
        xp = namespace(self, periods)
        scale = self.variance / xp.maximum(self.mean, NO_DEMAND_BELOW)
        spread = TAIL_SIGMAS * xp.sqrt(periods * self.variance)
        return periods * self.mean + spread + TAIL_EXPONENT * scale

    def support(self, periods: Array | float) -> tuple[Array, Array]:
        whole, _ = self._split(periods)
        highest = namespace(self, periods).ceil(self._highest(periods) + (whole + 1) / 2)
        return self._lowest_total(periods), highest

    def _shape(self) -> tuple[Array, Array]:
        """The mean and shape parameter with a last axis. No demand becomes very little."""
        present = self.mean >= NO_DEMAND_BELOW
        mean = jnp.where(present, self.mean, 1e-6)[..., None]
        return mean, mean**2 / jnp.where(present, self.variance, 1e-12)[..., None]

    def _survival(self, x: Array) -> Array:
        # JAX's incomplete gamma function has no second derivative. Quadrature has them all.
        mean, shape = self._shape()
        fixed = lax.stop_gradient(shape)
        reach = TAIL_EXPONENT / fixed
        top = jnp.log1p(jnp.sqrt(2 * reach) + reach)
        start = jnp.clip(jnp.log(x / mean), -jnp.sqrt(2 * reach) - reach, top)
        return _integral(shape, start, top, nodes=96)

    def _excess(self, x: Array) -> Array:
        mean, shape = self._shape()
        density = _log_gamma_peak(shape) * _log_gamma_decay(shape, jnp.log(x / mean))
        return (mean - x) * self._survival(x) + mean / shape * density

    def _from_lowest(self, size: int) -> Array:
        head = super()._from_lowest(min(size, _HEAD))
        if size <= _HEAD:
            return head
        mean, shape = self._shape()
        edges = jnp.log(
            (self._lowest()[..., None] + _HEAD - 0.5 + indexes(size - _HEAD + 1)) / mean
        )
        tail = _integral(shape, edges[..., :-1], edges[..., 1:], nodes=6)
        return jnp.concatenate([head, tail], axis=-1)


def _log_gamma_peak(shape: Array) -> Array:
    """The density of log(X / mean) at zero."""
    return jnp.sqrt(shape / (2 * math.pi)) * jnp.exp(-stirling_error(1 / shape))


def _log_gamma_decay(shape: Array, v: Array, order: int = 0) -> Array:
    """The density of log(X / mean) at v, relative to its peak, or a derivative of that by shape."""
    fall = v - jnp.expm1(v)
    return fall**order * jnp.exp(shape * fall)


def _integral(shape: Array, start: Array, end: Array, nodes: int) -> Array:
    """P(start < log(X / mean) < end)."""
    return _quadrature(nodes, 0, shape, start, end) * _log_gamma_peak(shape)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _quadrature(nodes: int, order: int, shape: Array, start: Array, end: Array) -> Array:
    """The integral of `_log_gamma_decay` by Gauss and Legendre's rule."""
    half = (end - start) / 2

    def add(total: Array, node: tuple[Array, Array]) -> tuple[Array, None]:
        return total + node[1] * _log_gamma_decay(shape, start + half * (1 + node[0]), order), None

    return half * scan(add, jnp.zeros_like(half), np.polynomial.legendre.leggauss(nodes))[0]


@_quadrature.defjvp
def _quadrature_slope(
    nodes: int, order: int, point: tuple[Array, ...], change: tuple[Array, ...]
) -> tuple[Array, Array]:
    """Written out, since the derivative of the loop makes a far larger program."""
    shape, start, end = point
    return _quadrature(nodes, order, *point), (
        _quadrature(nodes, order + 1, *point) * change[0]
        - _log_gamma_decay(shape, start, order) * change[1]
        + _log_gamma_decay(shape, end, order) * change[2]
    )
