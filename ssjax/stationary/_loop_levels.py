"""G of one item, tabulated outwards from its minimum only as far as a search looks."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import lax

from ssjax.numerics.loops import PAD, CountDistribution, Flag, Index, Point, Real, Vector, at, put
from ssjax.stationary._problem import Problem, is_steep, position_cost, slopes
from ssjax.stationary._search import tolerance

_AT_ONCE = 4  # levels above the minimum, where most of a table lies


class _End(NamedTuple):
    """Where the table stops, on one side."""

    place: Index
    excess: Real
    point: Point


class Levels(NamedTuple):
    """Levels are counted by their index in `excess`, whose middle is G's minimum."""

    demand: CountDistribution  # of the lead time and a period
    slopes: tuple[Real, Real]
    cheapest: Real  # the level in the middle
    least: Real  # G there
    excess: Vector  # G less that, from `low` to `high`
    low: _End
    high: _End
    # The levels that are within the last cost asked for, and the sum of their excess.
    first: Index
    top: Index
    total: Real

    @classmethod
    def empty(cls, capacity: int) -> Self:
        zero, index, excess = jnp.float64(0), jnp.int64(0), jnp.zeros(2 * (capacity + PAD))
        demand, end = CountDistribution(*[zero] * 5), _End(index, zero, Point(*[zero] * 4))
        return cls(demand, (zero, zero), zero, zero, excess, end, end, index, index, zero)

    @property
    def middle(self) -> int:
        return self.excess.size // 2

    def _rise(self, point: Point) -> Real:
        """G(count + 1) - G(count)."""
        return self.slopes[0] * point.at_most - self.slopes[1] * point.above

    def restarted(self, problem: Problem, demand: CountDistribution, longest: Real) -> Self:
        """For another item. `least` is NaN if its minimum is more than `longest` counts away."""
        new = self._replace(demand=demand, slopes=slopes(problem))  # type: ignore[arg-type]
        last = jnp.minimum(demand.highest, demand.lowest + longest)

        def downhill(point: Point, _: None, pause: Real) -> tuple[Point, None]:
            def goes_on(point: Point) -> Flag:
                return (new._rise(point) < 0) & (point.count < last) & (point.above > pause)

            return lax.while_loop(goes_on, demand.up, point), None

        point, _ = demand.walked(is_steep(problem), downhill, demand.start, None)
        least = sum(position_cost(problem, point.count, *demand.losses(point)))
        middle, zero = jnp.int64(self.middle), jnp.float64(0)
        least = jnp.where(point.count < demand.lowest + longest, least, jnp.nan)
        end, excess = _End(middle, zero, point), put(self.excess, middle, zero)
        return type(self)(*new[:2], point.count, least, excess, end, end, middle, middle, zero)

    def with_ties(self, excess: Real) -> Real:
        """The highest cost that counts as no more than this one."""
        return excess + tolerance(self.least + excess, self.least)

    def level(self, index: Index) -> Real:
        return self.cheapest + (index - self.middle)

    def reaching(self, bound: Real | float, top: Index | int, most: Index) -> Self:
        """Tabulated up to `top`, and past `bound` on both sides, each by at most `most`."""

        def lower(state: tuple[_End, Vector]) -> tuple[_End, Vector]:
            (place, value, point), excess = state
            point = self.demand.down(point)
            value -= self._rise(point)
            return _End(place - 1, value, point), put(excess, place - 1, value)

        def higher(state: tuple[_End, Vector]) -> tuple[_End, Vector]:
            ((place, value, point), excess), values = state, []
            for _ in range(_AT_ONCE):
                values.append(value := value + self._rise(point))
                point = self.demand.up(point)
            return _End(place + _AT_ONCE, value, point), put(excess, place + 1, jnp.stack(values))

        def goes_lower(end: _End) -> Flag:
            return (end.excess <= bound) & (end.place > self.middle - most)

        def goes_higher(end: _End) -> Flag:
            return ((end.excess <= bound) | (end.place < top)) & (end.place < self.middle + most)

        low, excess = lax.while_loop(lambda now: goes_lower(now[0]), lower, (self.low, self.excess))
        high, excess = lax.while_loop(lambda now: goes_higher(now[0]), higher, (self.high, excess))
        return self._replace(excess=excess, low=low, high=high)

    def within(self, excess: Real, most: Index) -> Self:
        """With `first` and `top` at the ends of {G <= least + excess}, if the table holds them."""
        bound = self.with_ties(excess)
        new = self.reaching(bound, 0, most)

        def moved(index: Index, total: Real, outwards: int, last: Index) -> tuple[Index, Real]:
            index, total = lax.while_loop(
                lambda now: (now[0] != last) & (at(new.excess, now[0] + outwards) <= bound),
                lambda now: (now[0] + outwards, now[1] + at(new.excess, now[0] + outwards)),
                (index, total),
            )
            return lax.while_loop(
                lambda now: (now[0] != self.middle) & (at(new.excess, now[0]) > bound),
                lambda now: (now[0] - outwards, now[1] - at(new.excess, now[0])),
                (index, total),
            )

        first, total = moved(self.first, self.total, -1, new.low.place)
        top, total = moved(self.top, total, 1, new.high.place)
        return new._replace(first=first, top=top, total=total)

    def fits(self, most: Index) -> Flag:
        """Whether the ends are true ones, with at most `most` levels from one to the other."""
        is_inside = (self.first > self.low.place) & (self.top < self.high.place)
        return is_inside & (self.top - self.first < most)
