"""G of one item, tabulated outwards from its minimum only as far as a search looks."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import lax

from ssjax.numerics.loops import PAD, at, put
from ssjax.stationary._search import tolerance
from ssjax.stationary.direct._law import Law, Point

_AT_ONCE = 4  # levels above the minimum, where most of a table lies


class Levels(NamedTuple):
    """Levels are counted by their index in `excess`, whose middle is G's minimum."""

    law: Law  # of the lead time and a period
    above: Any  # the `slopes` of G
    below: Any
    cheapest: Any  # the level in the middle
    least: Any  # G there
    excess: Any  # G less that, from `low` to `high`
    low: Any
    high: Any
    low_point: Point
    high_point: Point
    # The levels that are within the last cost asked for, and the sum of their excess.
    first: Any
    top: Any
    total: Any

    @classmethod
    def empty(cls, capacity: int) -> Self:
        zero, index = jnp.float64(0), jnp.int64(0)
        law, point, excess = Law(*[zero] * 4), Point(*[zero] * 3), jnp.zeros(2 * (capacity + PAD))
        return cls(
            law, zero, zero, zero, zero, excess, index, index, point, point, index, index, zero
        )

    @property
    def middle(self) -> int:
        return self.excess.size // 2

    def _slope(self, point: Point) -> Any:
        """G(count + 1) - G(count)."""
        return (self.above + self.below) * point.at_most - self.below

    def restarted(self, law: Law, slopes: tuple[Any, Any], capital: Any, longest: Any) -> Self:
        """For another item. `least` is NaN if its minimum is more than `longest` counts away."""
        new = self._replace(law=law, above=slopes[0], below=slopes[1])
        end = jnp.minimum(law.highest, law.lowest + longest)
        point = lax.while_loop(lambda p: (new._slope(p) < 0) & (p.count < end), law.up, law.start)
        least = (new.above + new.below) * law.surplus(point) - new.below * (point.count - law.mean)
        middle = jnp.int64(self.middle)
        return new._replace(
            cheapest=point.count,
            least=jnp.where(
                point.count < law.lowest + longest, least + capital * law.mean, jnp.nan
            ),
            excess=put(self.excess, middle, jnp.float64(0)),
            low=middle,
            high=middle,
            low_point=point,
            high_point=point,
            first=middle,
            top=middle,
            total=jnp.float64(0),
        )

    def with_ties(self, excess: Any) -> Any:
        """The highest cost that counts as no more than this one."""
        return excess + tolerance(self.least + excess, self.least)

    def level(self, index: Any) -> Any:
        return self.cheapest + (index - self.middle)

    def reaching(self, bound: Any, high: Any, most: Any) -> Self:
        """Tabulated up to `high`, and past `bound` on both sides, each by at most `most`."""

        def lower(state: Any) -> Any:
            excess, index, value, point = state
            point = self.law.down(point)
            value -= self._slope(point)
            return put(excess, index - 1, value), index - 1, value, point

        def higher(state: Any) -> Any:
            excess, index, value, point = state
            values = []
            for _ in range(_AT_ONCE):
                values.append(value := value + self._slope(point))
                point = self.law.up(point)
            return put(excess, index + 1, jnp.stack(values)), index + _AT_ONCE, value, point

        excess, low, _, low_point = lax.while_loop(
            lambda now: (now[2] <= bound) & (now[1] > self.middle - most),
            lower,
            (self.excess, self.low, at(self.excess, self.low), self.low_point),
        )
        excess, high, _, high_point = lax.while_loop(
            lambda now: ((now[2] <= bound) | (now[1] < high)) & (now[1] < self.middle + most),
            higher,
            (excess, self.high, at(excess, self.high), self.high_point),
        )
        return self._replace(
            excess=excess, low=low, high=high, low_point=low_point, high_point=high_point
        )

    def within(self, excess: Any, most: Any) -> Self:
        """With `first` and `top` at the ends of {G <= least + excess}, if the table holds them."""
        bound = self.with_ties(excess)
        new = self.reaching(bound, 0, most)

        def moved(index: Any, total: Any, outwards: int, last: Any) -> Any:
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

        first, total = moved(self.first, self.total, -1, new.low)
        top, total = moved(self.top, total, 1, new.high)
        return new._replace(first=first, top=top, total=total)

    def fits(self, most: Any) -> Any:
        """Whether the ends are true ones, with at most `most` levels from one to the other."""
        return (self.first > self.low) & (self.top < self.high) & (self.top - self.first < most)
