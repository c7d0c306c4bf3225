"""Poisson and negative binomial probabilities, to full precision at any mean.

Both are one family here, with a mean m and a dispersion d = variance / m - 1:

    P(k + 1) / P(k) = (m + k d) / ((1 + d) (k + 1)),    P(0) = (1 + d) ** (-m / d).

Differences of log-gammas lose nine digits at a mean of a million, so one probability in each
block comes from the saddle-point form (Stirling's error and a deviance, all of them small) and
the others from the ratio. Every formula is smooth through d = 0, derivatives included.
"""

import math

import jax.numpy as jnp
from jax import Array, lax

from ssjax.numerics._sequences import indexes

_BLOCK = 16
_STIRLING_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_STIRLING_SHIFT = 10


def _polynomial(coefficients: tuple[float, ...], x: Array) -> Array:
    total = coefficients[-1] * x + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * x + coefficient
    return total


def stirling_error(inverse: Array) -> Array:
    """log(x!) less Stirling's formula, as a function of 1 / x."""
    small = inverse > 1 / _STIRLING_SHIFT
    x = 1 / jnp.where(small, inverse, 1.0)
    far = x + _STIRLING_SHIFT
    inverse = jnp.where(small, 1 / far, inverse)
    # (x + 1) ... (x + 10), with the factors paired from the outside in.
    pair = x * (x + 11)
    rising = (pair + 10) * (pair + 18) * (pair + 24) * (pair + 28) * (pair + 30)
    step = (x + 0.5) * jnp.log(far / x) + jnp.log(far**_STIRLING_SHIFT / rising) - _STIRLING_SHIFT
    return inverse * _polynomial(_STIRLING_SERIES, inverse**2) + jnp.where(small, step, 0.0)


def _deviance(excess: Array, ratio: Array) -> Array:
    """(ratio log(ratio) - excess) / excess, where ratio = 1 + excess is given to full precision."""
    near = abs(excess) < 0.1
    v = jnp.where(near, excess, 0.0)
    v = v / (2 + v)
    series = v + (1 + v) * v**2 * _polynomial((1 / 3, 1 / 5, 1 / 7, 1 / 9, 1 / 11, 1 / 13), v**2)
    direct = jnp.log(jnp.where(ratio > 0, ratio, 1.0)) * (ratio / jnp.where(near, 1.0, excess)) - 1
    return jnp.where(near, series, direct)


def count_log_zero(mean: Array, dispersion: Array) -> Array:
    """log P(0)."""
    near = abs(dispersion) < 1e-3
    safe = jnp.where(near, 1.0, dispersion)
    series = _polynomial((1.0, -1 / 2, 1 / 3, -1 / 4, 1 / 5, -1 / 6), dispersion)
    return -mean * jnp.where(near, series, jnp.log1p(safe) / safe)


def _probability(count: Array, mean: Array, dispersion: Array) -> Array:
    k = jnp.maximum(count, 1.0)
    log_zero = count_log_zero(mean, dispersion)
    # Going through the law with mean m + d takes out a factor of m, whose logarithm would spoil
    # second derivatives as m goes to zero.
    factor = mean * (1 + dispersion) / (mean + k * dispersion)
    mean = mean + dispersion
    grown = mean + k * dispersion
    expected = grown / (1 + dispersion)
    excess = (k - mean) / (1 + dispersion)
    deviance = excess * (
        _deviance(excess / expected, k / expected)
        - _deviance(-excess * dispersion / expected, mean / expected)
    )
    errors = (
        stirling_error(dispersion / grown)
        - stirling_error(dispersion / mean)
        - stirling_error(1 / k)
    )
    log_positive = errors - deviance - 0.5 * jnp.log(2 * math.pi * k * grown / mean)
    return jnp.exp(jnp.where(count > 0, log_positive, log_zero)) * jnp.where(count > 0, factor, 1.0)


def count_probabilities(mean: Array, dispersion: Array, start: Array, size: int) -> Array:
    """P(start), ..., P(start + size - 1) for a positive mean and a start of at least zero."""
    blocks = -(-size // _BLOCK)
    dispersion += lax.stop_gradient(jnp.maximum(-dispersion, 0.0))  # rounding may dip below zero
    mean, dispersion = mean[..., None], dispersion[..., None]
    counts = start[..., None] + _BLOCK * indexes(blocks)
    slope, intercept = dispersion / (1 + dispersion), mean / (1 + dispersion)

    def step(probability: Array, offset: Array) -> tuple[Array, Array]:
        k = counts + offset
        return probability * ((intercept + slope * k) / (k + 1)), probability

    _, table = lax.scan(step, _probability(counts, mean, dispersion), indexes(_BLOCK))
    return jnp.moveaxis(table, 0, -1).reshape(*counts.shape[:-1], blocks * _BLOCK)[..., :size]
