"""The renewal sequence u of one item, found only as far as it is asked for."""

import itertools
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import lax

from ssjax.numerics import Twists, count_log_zero
from ssjax.numerics.loops import (
    BLOCK,
    PAD,
    STRIDE,
    block_sums,
    natively,
    put,
    span,
    steps,
    when,
    with_terms,
)
from ssjax.stationary.direct._law import Law


class Cycle(NamedTuple):
    """Scaled as in `stationary.Cycle`. Index `PAD` of each array stands for 0."""

    law: Law
    scale: Any
    share: Any  # α / scale
    jumps: Any
    jumps_known: Any
    next_chance: Any
    visits: Any
    rates: Any  # 1 / Σ u
    known: Any
    length: Any  # Σ u so far

    @classmethod
    def empty(cls, capacity: int) -> Self:
        jumps, visits, rates = (jnp.zeros(capacity + 3 * PAD) for _ in range(3))
        zero, count = jnp.float64(0), jnp.int64(0)
        return cls(Law(*[zero] * 4), zero, zero, jumps, count, zero, visits, rates, count, zero)

    def restarted(self, law: Law, discount: Any) -> Self:
        any_demand = -jnp.expm1(count_log_zero(law.mean, law.dispersion))
        scale = (1 - discount) + discount * any_demand
        return self._replace(
            law=law,
            scale=scale,
            share=discount / jnp.where(scale > 0, scale, 1.0),
            jumps_known=jnp.int64(0),
            next_chance=law.first_chance,
            known=jnp.int64(0),
            length=jnp.float64(0),
        )

    def _with_jumps(self, end: Any) -> Self:
        def step(index: Any, state: Any) -> Any:
            counts = (index + jnp.arange(STRIDE)).astype(float)
            ratios = jnp.where(counts >= self.law.lowest, self.law.ratio(counts), 1.0)
            *chances, later = itertools.accumulate(ratios, lax.mul, initial=state[1])
            is_jump = (counts >= self.law.lowest) & (counts > 0)
            jumps = jnp.where(is_jump, self.share * jnp.stack(chances), 0.0)
            return put(state[0], PAD + index, jumps), later

        jumps, chance = steps(self.jumps_known, end, step, (self.jumps, self.next_chance), STRIDE)
        return self._replace(
            jumps=jumps, next_chance=chance, jumps_known=jnp.maximum(end, self.jumps_known)
        )

    def _with_visits(self, visits: Any, end: Any) -> Self:
        def step(index: Any, state: Any) -> Any:
            _, *lengths = itertools.accumulate(span(visits, PAD + index, STRIDE), initial=state[1])
            return put(state[0], PAD + index, 1 / jnp.stack(lengths)), lengths[-1]

        rates, length = steps(self.known, end, step, (self.rates, self.length), STRIDE)
        known = jnp.maximum(end, self.known)
        return self._replace(visits=visits, rates=rates, length=length, known=known)

    def extended(self, size: Any) -> Self:
        """With at least `size` terms, by their recursion."""
        whole = (size + BLOCK - 1) & -BLOCK
        cycle = self._with_jumps(whole)
        jumps, end = cycle.jumps, jnp.where(size > BLOCK, whole, (size + STRIDE - 1) & -STRIDE)

        def spread(index: Any, block: Any) -> Any:
            terms, short = [*span(block, index, STRIDE)], [*span(jumps, PAD, STRIDE)]
            for earlier, later in itertools.combinations(range(STRIDE), 2):
                terms[later] += terms[earlier] * short[later - earlier]
            return with_terms(block, lax.optimization_barrier(jnp.stack(terms)), jumps, -index)

        def first_block(visits: Any) -> Any:
            block = jnp.where(self.known > 0, span(visits, PAD, BLOCK), jnp.arange(BLOCK) == 0)
            return put(
                visits, PAD, steps(self.known, jnp.minimum(end, BLOCK), spread, block, STRIDE)
            )

        def later_block(start: Any, visits: Any) -> Any:
            # What lands in the block from before it then moves on within it, as the first did.
            zeros = jnp.zeros(BLOCK)
            landed = block_sums(zeros, start, visits, (PAD, start), jumps)
            return put(visits, start, block_sums(zeros, 0, landed, (0, BLOCK), visits))

        visits = when(self.known < jnp.minimum(end, BLOCK), first_block, self.visits)
        visits = steps(PAD + jnp.maximum(self.known, BLOCK), PAD + end, later_block, visits, BLOCK)
        return cycle._with_visits(visits, end)

    def transformed(self, twists: Twists) -> Self:
        """With all the terms that there is room for, by transforms."""
        size = twists.plain.size
        cycle = natively(lambda cycle: cycle._with_jumps(size))(self)
        visits = put(cycle.visits, PAD, twists.renewal(span(cycle.jumps, PAD, size)))
        return natively(lambda own: own._with_visits(own.visits, size))(
            cycle._replace(visits=visits)
        )
