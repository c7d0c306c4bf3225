"""Poisson and negative binomial probabilities, to full precision at any mean.

Both are one family here, with a mean m and a dispersion d = variance / m - 1:

    P(k + 1) / P(k) = (m + k d) / ((1 + d) (k + 1)),    P(0) = (1 + d) ** (-m / d).

Differences of log-gammas lose nine digits at a mean of a million, so the first probability that
matters comes from the saddle-point form (Stirling's error and a deviance, all of them small) and
the others from the ratio. Every formula is smooth through d = 0, derivatives included.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ssjax._arrays import Array
from ssjax._records import namespace
from ssjax.numerics._elementary import steady_floor
from ssjax.numerics._sequences import indexes, running_product

_STIRLING_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_STIRLING_SHIFT = 10
_FRACTION_PAIRS = 32


def _polynomial(coefficients: tuple[float, ...], x: Array) -> Array:
    total = coefficients[-1] * x + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * x + coefficient
    return total


def _stirling_series(inverse: Array) -> Array:
    return inverse * _polynomial(_STIRLING_SERIES, inverse**2)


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
    return _stirling_series(inverse) + jnp.where(small, step, 0.0)


def _deviance(excess: Array, ratio: Array) -> jax.Array:
    """(ratio log(ratio) - excess) / excess, where ratio = 1 + excess is given to full precision."""
    near = jnp.abs(excess) < 0.1
    v = jnp.where(near, excess, 0.0)
    v = v / (2 + v)
    series = v + (1 + v) * v**2 * _polynomial((1 / 3, 1 / 5, 1 / 7, 1 / 9, 1 / 11, 1 / 13), v**2)
    direct = jnp.log(jnp.where(ratio > 0, ratio, 1.0)) * (ratio / jnp.where(near, 1.0, excess)) - 1
    return jnp.where(near, series, direct)


def _log_share(dispersion: Array) -> Array:
    """log(1 + d) / d."""
    near = jnp.abs(dispersion) < 1e-3
    safe = jnp.where(near, 1.0, dispersion)
    series = _polynomial((1.0, -1 / 2, 1 / 3, -1 / 4, 1 / 5, -1 / 6), dispersion)
    return jnp.where(near, series, jnp.log1p(safe) / safe)


def _bend(x: Array) -> Array:
    """(x - log(1 + x)) / x²."""
    near = jnp.abs(x) < 0.01
    safe = jnp.where(near, 1.0, x)
    series = _polynomial(tuple((-1) ** n / (n + 2) for n in range(8)), x)
    return jnp.where(near, series, (safe - jnp.log1p(safe)) / safe**2)


def count_log_zero(mean: Array, dispersion: Array) -> Array:
    """log P(0)."""
    return -mean * _log_share(dispersion)


def count_lowest(mean: Array, dispersion: Array) -> Array:
    """A count below which the chance is under 1e-17, while its own is far from underflow.

    The count is Poisson with a gamma rate, so one bound is nine deviations below a rate that is
    itself as unlikely, by Chernoff's bound. It is the better one for skewed counts.
    """
    xp = namespace(mean, dispersion)
    mean = xp.maximum(mean, 1.0)
    root = xp.maximum(1 - 3 * xp.sqrt(xp.abs(dispersion) / mean), 0.0)
    rate = mean * root * root * root
    lowest = xp.maximum(mean - 9 * xp.sqrt(mean * (1 + dispersion)), rate - 9 * xp.sqrt(rate))
    return xp.where(lowest > _STIRLING_SHIFT + 1, steady_floor(lowest), 0.0)


def _log_probability(k: Array, mean: Array, dispersion: Array) -> Array:
    """log P(k), where k and m / d are large enough for Stirling's series."""
    grown = mean + k * dispersion
    expected = grown / (1 + dispersion)
    excess = (k - mean) / (1 + dispersion)
    deviance = excess * (
        _deviance(excess / expected, k / expected)
        - _deviance(-excess * dispersion / expected, mean / expected)
    )
    errors = (
        _stirling_series(dispersion / grown)
        - _stirling_series(dispersion / mean)
        - _stirling_series(1 / k)
    )
    return errors - 0.5 * jnp.log(2 * math.pi * k * grown / mean) - deviance


def count_scores(k: Array, mean: Array, dispersion: Array) -> tuple[Array, Array]:
    """The derivatives of log P(k) by m and by d, where k is 0 or from `count_lowest`."""
    far = k > 0
    safe = jnp.where(far, mean, 1.0)
    inverses = 1 / jnp.stack([safe + k * dispersion, safe])
    series = tuple((2 * n + 1) * term for n, term in enumerate(_STIRLING_SERIES))
    errors = _polynomial(series, jnp.where(far, dispersion * inverses, 0.0) ** 2) * inverses**2
    error = errors[0] - errors[1]
    relative = (k * inverses[1] - 1) / (1 + dispersion)
    x = jnp.where(far, relative * dispersion, dispersion)
    bend = _bend(x)
    by_mean = relative * (1 - x * bend) + 0.5 * (inverses[1] - inverses[0]) - dispersion * error
    by_dispersion = mean * (relative**2 * bend + error) - 0.5 * k * inverses[0]
    return (
        jnp.where(far, by_mean, -_log_share(dispersion)),
        jnp.where(far, by_dispersion, mean * (1 / (1 + dispersion) - bend)),
    )


@jax.custom_jvp
def _scores(k: Array, mean: Array, dispersion: Array) -> tuple[Array, Array]:
    return lax.optimization_barrier(count_scores(k, mean, dispersion))


@_scores.defjvp
def _scores_jvp(primals: Any, tangents: Any) -> Any:
    def along(direction: Array) -> tuple[Array, Array]:
        steps = tuple(jnp.full_like(primals[1], step) for step in direction)
        return jax.jvp(lambda *law: count_scores(primals[0], *law), primals[1:], steps)[1]

    bends = lax.optimization_barrier(jax.vmap(along)(jnp.eye(2)))
    return _scores(*primals), tuple(own[0] * tangents[1] + own[1] * tangents[2] for own in bends)


@jax.custom_jvp
def _log_start(k: Array, mean: Array, dispersion: Array) -> Array:
    """Its derivatives are written out, since traced ones take many seconds to compile."""
    far = k > 0
    log_far = _log_probability(
        jnp.where(far, k, 1.0), jnp.where(far, mean, 1.0), jnp.where(far, dispersion, 0.0)
    )
    return jnp.where(far, log_far, count_log_zero(mean, dispersion))


@_log_start.defjvp
def _log_start_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    by_mean, by_dispersion = _scores(*primals)
    return _log_start(*primals), by_mean * tangents[1] + by_dispersion * tangents[2]


class CountStart(NamedTuple):
    """Where a table of probabilities begins."""

    level: Array
    probability: Array
    below: Array  # the chance of a lower count


def count_log_start(mean: Array, dispersion: Array, lowest: Array) -> Array:
    """log P(`lowest`) for one item, whose branch is chosen and not merely selected."""
    return lax.cond(
        lowest > 0, _log_probability, lambda _, *law: count_log_zero(*law), lowest, mean, dispersion
    )


def count_start(mean: Array, dispersion: Array, lowest: Array) -> CountStart:
    """The start at `lowest`, which comes from `count_lowest`."""
    probability = jnp.exp(_log_start(*jnp.broadcast_arrays(lowest, mean, dispersion)))
    return CountStart(lowest, probability, jnp.zeros_like(probability))


def count_ratio_parts(k: Array, mean: Array, dispersion: Array) -> tuple[Array, Array]:
    # Written as (k + 1) (1 + d), every ratio would share the rounding error of 1 + d, and their
    # product would drift along a long table.
    return mean + k * dispersion, (k + 1) + (k + 1) * dispersion


def count_ratio(k: Array, mean: Array, dispersion: Array) -> Array:
    """P(k + 1) / P(k)."""
    numerator, denominator = count_ratio_parts(k, mean, dispersion)
    return numerator / denominator


def count_tail(
    k: Array, probability: Array, mean: Array, dispersion: Array, rough: Array
) -> jax.Array:
    """P(D > k) to full precision in the far tail, from P(k). Elsewhere it is the `rough` value.

    It is the incomplete beta function I_q(k + 1, m / d) with q = d / (1 + d), by its continued
    fraction (DLMF 8.17.22), written so that d may be zero. That converges in few terms once k is
    past both three deviations and twice the dispersion.
    """
    a, q, bq = k + 1, dispersion / (1 + dispersion), mean / (1 + dispersion)

    def deeper(step: Array, rest: Array) -> Array:
        j = _FRACTION_PAIRS - step
        even = j * (bq - j * q) / ((a + 2 * j - 1) * (a + 2 * j) * rest)
        odd = (a + j - 1) * ((a + j - 1) * q + bq) / ((a + 2 * j - 2) * (a + 2 * j - 1))
        return 1 - odd / (1 + even)

    fraction = lax.fori_loop(0, _FRACTION_PAIRS, deeper, jnp.ones_like(rough))
    is_far = (a > mean + 3 * jnp.sqrt(mean * (1 + dispersion))) & (a >= 2 * dispersion)
    return jnp.where(is_far, probability * count_ratio(k, mean, dispersion) / fraction, rough)


def count_table(mean: Array, dispersion: Array, start: CountStart, size: int) -> Array:
    """`size` probabilities from `start` on."""
    ratios = count_ratio(
        start.level[..., None] + indexes(size), mean[..., None], dispersion[..., None]
    )
    return start.probability[..., None] * running_product(ratios)
