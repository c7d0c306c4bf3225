"""The cheapest (s, S) with a fill rate, a least order size and a highest level.

Write a for s + 1, and a(g) for the first level with G <= g. For a given S, the fill rate rises
with a, and the cost against any g rises as a leaves a(g). So the best policy either has the least
order size, which one convolution prices for every S, or has a >= a(g).

The search sweeps a upwards with g the best cost so far. Each stop prices every S for several a.
The levels S that are still cheaper than g then all miss the fill rate, and they only get fewer as
a grows, so the sweep jumps towards where they would meet it, and ends when none is left. For a
given a, the fill rate need not rise with S, so a jump stands only if none of those levels meets
it on landing. A multiplier on the fill rate would find only policies on the convex hull.

Levels are counted by their index in a `Frame`.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ssjax.numerics import (
    convolve,
    convolver,
    first_true,
    indexes,
    padded,
    pick,
    running_sum,
    shift,
    shifter,
)
from ssjax.stationary._frame import FILL_TOLERANCE, Frame, split_excess
from ssjax.stationary._problem import slopes
from ssjax.stationary._search import Found, tolerance

_STRIDE = 8  # reorder points priced at each stop, each from the one before
_LONG_SWEEP = 256  # in larger windows, a rough search for a good g saves more than it costs


class Limits(NamedTuple):
    fill_rate: Array
    min_order: Array  # at least 1
    last: Array  # the index of the highest level allowed
    capped: Array  # whether no higher level is allowed outside the window either


class _Best(NamedTuple):
    cost: Array
    top: Array


class _Progress(NamedTuple):
    best: _Best
    resume: Array  # every a below this is settled
    first: Array  # the next a to stop at, which is a jump if it is above `resume`
    hopeful: Array  # for each S from `resume` up, 1 if it may still be better


class _Sweep:
    def __init__(self, frame: Frame, usual: Array, limits: Limits) -> None:
        self.costs, self.limits = frame.costs, limits
        self.visits, self.usual = lax.stop_gradient((frame.tables.cycle.visits, usual))
        self.fixed_cost = lax.stop_gradient(frame.tables.fixed_cost)[..., None]
        self.margins = frame.fills - (limits.fill_rate - FILL_TOLERANCE)[..., None]
        self.window, self.least = self.costs.shape[-1], jnp.min(self.costs, axis=-1)
        self.lowest = float(frame.tables.problem.lost_sales)
        self.index = indexes(self.window)
        self.cycle = running_sum(self.visits)
        self._costs_down, self._margins_down = (
            shifter(x[..., ::-1], self.window) for x in (self.costs, self.margins)
        )

    def tie(self, cost: Array) -> Array:
        return tolerance(jnp.where(jnp.isfinite(cost), cost, 0.0), self.least)

    def first_within(self, cost: Array) -> Array:
        level = jnp.maximum(cost, self.least) + self.tie(cost)
        return jnp.maximum(first_true(self.costs <= level[..., None]), self.lowest)

    def first_meeting(self, top: Array, size: int | None = None) -> Array:
        """The lowest a in the window, and within `size` of S, that meets the fill rate."""
        margins = self._margins_down(self.window - 1 - top)[..., :size]
        margin = running_sum(self.usual[..., :size] * margins)
        return (
            top
            + 1
            - first_true((margin < 0) | (self.index[:size] > (top - self.lowest)[..., None]))
        )

    def cheapest(self, costs: Array, first: Array | float) -> _Best:
        cost = jnp.min(costs, axis=-1)
        return _Best(cost, first + first_true(costs <= (cost + self.tie(cost))[..., None]))

    def better(self, old: _Best, new: _Best) -> _Best:
        tie = self.tie(new.cost)
        wins = (new.cost < old.cost - tie) | ((new.cost <= old.cost + tie) & (new.top < old.top))
        return _Best(jnp.minimum(old.cost, new.cost), jnp.where(wins, new.top, old.top))

    def smallest_orders(self) -> Array:
        """For each S, the cost with the least order size, or infinity if that is not allowed."""
        size = self.limits.min_order[..., None]
        visits, usual = (jnp.where(self.index < size, u, 0.0) for u in (self.visits, self.usual))
        total = self.fixed_cost + convolve(visits, self.costs - self.least[..., None])
        allowed = (self.index >= size - 1 + self.lowest) & (
            self.index <= self.limits.last[..., None]
        )
        allowed &= convolve(usual, self.margins) >= 0
        costs = self.least[..., None] + total / jnp.sum(visits, axis=-1, keepdims=True)
        return jnp.where(allowed, costs, jnp.inf)

    def head_start(self, best: _Best) -> _Best:
        """Lower g by a compass search over S, which is right only if its cost has one valley."""
        size, last = self.limits.min_order, self.limits.last

        def probe(count: Array, best: _Best) -> _Best:
            step = jnp.round(self.window * 0.5 ** (count // 2 + 2)) * (2 * (count % 2) - 1)
            top = jnp.maximum(jnp.minimum(best.top + step, last), size - 1 + self.lowest)
            meeting, latest = self.first_meeting(top), top - size + 1
            first = jnp.minimum(jnp.maximum(meeting, self.first_within(best.cost)), latest)
            visits = jnp.where(self.index <= (top - first)[..., None], self.visits, 0.0)
            total = jnp.sum(visits * self._costs_down(self.window - 1 - top), axis=-1)
            cost = (self.fixed_cost[..., 0] + total) / pick(self.cycle, top - first)
            return self.better(
                best, _Best(jnp.where((meeting <= latest) & (top <= last), cost, jnp.inf), top)
            )

        return lax.fori_loop(0, 2 * int(math.log2(self.window / 16)), probe, best)

    def stops(self, size: int) -> Callable[[Array], tuple[Array, Array, Array]]:
        """For each of `size` values of S from a up: the least allowed cost over a stride of
        reorder points, the cost at the last of them, and the fill rate's margin at the first."""
        stride, index, least = min(_STRIDE, size), self.index[:size], self.least[..., None]
        costs_from, margins_from = shifter(self.costs - least, size), shifter(self.margins, size)
        sequences = [x[..., :size] for x in (self.visits, self.usual, 1 / self.cycle)]
        by_visits, by_usual = map(convolver, sequences[:2])
        sequences = [padded(x, stride, 0) for x in sequences]

        def stop(first: Array) -> tuple[Array, Array, Array]:
            costs, margins = costs_from(first), margins_from(first)
            total, margin = self.fixed_cost + by_visits(costs), by_usual(margins)
            landing = margin
            inside = index <= (self.limits.last - first)[..., None]
            best = cost = jnp.full_like(total, jnp.inf)
            for step in range(stride):
                visits, usual, rate = (x[:, stride - step :][:, :size] for x in sequences)
                large = index - step >= self.limits.min_order[..., None] - 1
                cost = jnp.where(inside & large, total * rate, jnp.inf)
                best = jnp.where((margin >= 0) & (cost < best), cost, best)
                total -= visits * costs[:, step, None]
                margin -= usual * margins[:, step, None]
            return best + least, cost + least, landing

        return stop

    def aimed(self, best: _Best, resume: Array, hopeful: Array, top: Array) -> _Progress:
        """The next stop: just short of where `top` meets the fill rate, and past no hopeful S."""
        meeting = self.first_meeting(top, hopeful.shape[-1])
        first = jnp.minimum(meeting - 1, resume + first_true(hopeful > 0))
        return _Progress(best, resume, jnp.maximum(first, resume), hopeful)

    def run(self, progress: _Progress, size: int, next_size: int) -> _Progress:
        """Sweep with transforms of `size` levels, until `next_size` will do for every item."""
        stop, stride = self.stops(size), min(_STRIDE, size)

        def advance(old: _Progress) -> _Progress:
            allowed, regardless, margin = stop(old.first)
            best = self.better(old.best, self.cheapest(allowed, old.first))
            hopeful = shift(old.hopeful, old.first - old.resume, size)
            margin = jnp.where(hopeful > 0, margin, -1.0)
            overshot = (old.first > old.resume) & (jnp.max(margin, axis=-1) >= 0)

            # Costs rise with a only from a(g) on, so no S is given up before that.
            within, after = self.first_within(best.cost), old.first + stride
            cheaper = regardless < (best.cost - self.tie(best.cost))[..., None]
            hopeful *= cheaper | (after <= within)[..., None]
            resume = jnp.where(overshot, old.resume, jnp.maximum(after, within))
            hopeful = jnp.where(
                overshot[..., None], old.hopeful, shift(hopeful, resume - old.first, size)
            )
            highest = resume + jnp.max(hopeful * self.index[:size], axis=-1)
            rival = jnp.where(overshot, old.first + jnp.argmax(margin, axis=-1), highest)
            new = self.aimed(best, resume, hopeful, rival)
            new = new._replace(
                first=jnp.where(overshot, jnp.minimum(new.first, old.first - 1), new.first)
            )
            live = jnp.max(old.hopeful, axis=-1) > 0
            return new._replace(
                best=jax.tree.map(functools.partial(jnp.where, live), best, old.best)
            )

        def goes_on(now: _Progress) -> Array:
            return jnp.any(now.hopeful[..., next_size:] > 0)

        return lax.while_loop(
            goes_on, advance, progress._replace(hopeful=progress.hopeful[..., :size])
        )


def _none_higher(frame: Frame, sweep: _Sweep, cost: Array) -> Array:
    """Whether no policy with S past the window can cost less."""
    problem, cycle = lax.stop_gradient((frame.tables.problem, frame.tables.cycle))
    discount, target = problem.discount_factor, sweep.limits.fill_rate
    fixed_cost, from_top = sweep.fixed_cost[..., 0], cycle.visits[..., ::-1]
    # A cycle from any higher S loses at least as much as one from the window's top, and gains
    # no more than the cycle that gains most.
    mixes = (discount == 1) & (not problem.lost_sales)
    split = split_excess(frame.costs, frame.fills, target, cost, mixes)
    gains = jnp.min(convolve(cycle.visits, split.gains), axis=-1)
    outweighed = fixed_cost + jnp.sum(from_top * split.losses, axis=-1) + gains > 0
    if problem.lost_sales:
        return (split.losses[..., -1] > 0) & outweighed

    # With discounting, even a cycle that gains for ever gains only so much.
    lowest = jnp.argmin(frame.costs, axis=-1)
    floor = jnp.where(sweep.index >= lowest[..., None], frame.costs, sweep.least[..., None])
    horizon = 1 / jnp.where(discount < 1, 1 - discount, 1.0)
    later = cycle.scale * horizon - sweep.cycle[..., -1]
    depth = cycle.scale * discount * problem.demand._mean() * horizon**2
    depth -= jnp.sum(cycle.visits * sweep.index, axis=-1) + (sweep.window - 1) * later
    bound = fixed_cost + jnp.sum(from_top * (floor - cost[..., None]), axis=-1)
    bound += later * (sweep.least - cost) + jnp.minimum(slopes(problem)[1], 0.0) * depth
    return (split.valid & outweighed) | ((discount < 1) & (lowest < sweep.window - 1) & (bound > 0))


def limited_search(frame: Frame, usual: Array, limits: Limits, idle: Array) -> Found:
    """The best policy, given the undiscounted renewal sequence. Its cost is infinite if none."""
    sweep = _Sweep(frame, usual, limits)
    smallest = sweep.smallest_orders()
    best = plain = sweep.cheapest(smallest, 0.0)
    sizes = [sweep.window]
    if sweep.window > _LONG_SWEEP:
        best = sweep.head_start(best)
        # A lumpy item's policies are far shorter than the window that has to hold them.
        sizes += [sweep.window // 4] + [sweep.window * 3 // 32] * (sweep.window > 8 * _LONG_SWEEP)
    # A level that misses the fill rate with the smallest orders misses it with any.
    resume, hopeful = sweep.first_within(best.cost), jnp.isfinite(smallest) & ~idle[..., None]
    progress = sweep.aimed(best, resume, shift(1.0 * hopeful, resume, sweep.window), limits.last)
    for size, next_size in itertools.pairwise([*sizes, 0]):
        progress = sweep.run(progress, size, next_size)
    best = progress.best
    first = jnp.maximum(sweep.first_within(best.cost), sweep.first_meeting(best.top))

    # At the least order size the cost is convex in S, so its lowest policy settles those below.
    rises = pick(smallest, limits.min_order - 1) > plain.cost + sweep.tie(plain.cost)
    walled = rises & (frame.costs[..., 0] > best.cost + sweep.tie(best.cost))
    starved = (convolve(sweep.usual, sweep.margins) < 0) | (sweep.index > limits.last[..., None])
    none_lower = walled | jnp.all(starved, axis=-1) | (sweep.lowest > 0)
    proved = none_lower & (limits.capped | _none_higher(frame, sweep, best.cost))
    impossible = limits.capped & (limits.min_order <= sweep.window)
    return Found(
        jnp.minimum(first, best.top - limits.min_order + 1),
        best.top,
        best.cost,
        jnp.where(jnp.isfinite(best.cost), proved, impossible),
    )
