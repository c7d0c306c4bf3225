"""Walks a count's distribution up to the levels that matter, without keeping the rest.

A lumpy item's best policy can lie a hundred windows above its lowest demand. Summing the
probabilities on the way, a few at a time, is many times cheaper than tabulating them.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ssjax._arrays import Array
from ssjax.numerics._counts import CountStart, count_ratio
from ssjax.numerics._sequences import first_true, indexes, pick, running_product, running_sum


def _block_length(stride: int) -> int:
    return next(
        length for length in (16, 8, 4, 2, 1) if stride % length == 0 and stride >= 4 * length
    )


def _stride(mean: Array, dispersion: Array, start: CountStart, stride: int) -> CountStart:
    """The start after each block of the next `stride` counts."""
    length = _block_length(stride)
    firsts = start.level[:, None] + length * indexes(stride // length)
    flat = (
        jnp.broadcast_to(x, firsts.shape).ravel()
        for x in (firsts, mean[:, None], dispersion[:, None])
    )
    counts, *law = lax.optimization_barrier(tuple(flat))
    ratios = count_ratio(counts + indexes(length)[:, None], *law)
    growth, mass = ratios[-1], jnp.ones_like(counts)
    for offset in range(length - 2, -1, -1):
        growth, mass = growth * ratios[offset], 1 + ratios[offset] * mass
    growth, mass = growth.reshape(firsts.shape), mass.reshape(firsts.shape)
    leading = start.probability[:, None] * running_product(growth)
    below = start.below[:, None] + running_sum(leading * mass)
    return CountStart(firsts + length, leading * growth, below)


def _walk(
    stride: int, mean: Array, dispersion: Array, start: CountStart, chance: Array, goal: Array
) -> CountStart:
    def advance(state: Any) -> Any:
        behind, found, done = state
        ahead = _stride(mean, dispersion, CountStart(*(x[:, -1] for x in behind)), stride)
        block = first_true(~(ahead.below < chance[:, None]) | ~(ahead.level <= goal[:, None]))
        found = CountStart(
            *(jnp.where(done, old, pick(x, block)) for old, x in zip(found, behind, strict=True))
        )
        return ahead, found, done | (block < ahead.level.shape[-1])

    blocks = stride // _block_length(stride)
    behind = CountStart(*(jnp.repeat(x[:, None], blocks, axis=1) for x in start))
    return lax.while_loop(
        lambda state: ~jnp.all(state[2]), advance, (behind, start, ~(start.level + stride <= goal))
    )[1]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def skip_counts(
    stride: int, mean: Array, dispersion: Array, start: CountStart, chance: Array, goal: Array
) -> CountStart:
    """A start between three quarters of `stride` and `stride` counts below the lesser of the
    `chance` quantile and `goal`, or `start` if that is higher. It has first derivatives only."""
    return _walk(stride, mean, dispersion, start, chance, goal)


@skip_counts.defjvp
def _skip_counts_jvp(stride: int, primals: Any, tangents: Any) -> tuple[CountStart, CountStart]:
    # A loop of unknown length cannot be reversed, so both derivatives are carried forward.
    mean, dispersion, start, chance, goal = primals

    def along(direction: Array) -> Any:
        steps = tuple(jnp.broadcast_to(step, mean.shape) for step in direction)
        return jax.jvp(
            lambda m, d: _walk(stride, m, d, start, chance, goal), (mean, dispersion), steps
        )

    end, slopes = jax.vmap(along, out_axes=(None, 0))(jnp.eye(2))
    scaling = tangents[2].probability / start.probability
    probability, below = (
        slope[0] * tangents[0] + slope[1] * tangents[1] + value * scaling
        for value, slope in zip(end[1:], slopes[1:], strict=True)
    )
    return end, CountStart(jnp.zeros_like(end.level), probability, below)
