"""One item's Poisson or negative binomial law, walked a count at a time."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import lax

from ssjax.demand import divisible_highest
from ssjax.numerics import count_log_start, count_lowest, count_scores


class Point(NamedTuple):
    count: Any
    chance: Any  # of that count
    at_most: Any


class Scores(NamedTuple):
    """Derivatives by a law's mean and by its dispersion."""

    by_mean: Any
    by_dispersion: Any

    def plus(self, other: "Scores", weight: Any) -> "Scores":
        return Scores(*(own + weight * more for own, more in zip(self, other, strict=True)))


class Law(NamedTuple):
    mean: Any
    dispersion: Any
    lowest: Any
    first_chance: Any

    @classmethod
    def of(cls, mean: Any, dispersion: Any) -> Self:
        lowest = count_lowest(mean, dispersion)
        return cls(mean, dispersion, lowest, jnp.exp(count_log_start(mean, dispersion, lowest)))

    @property
    def highest(self) -> Any:
        return divisible_highest(self.mean, self.mean * (1 + self.dispersion), 1 + self.dispersion)

    @property
    def start(self) -> Point:
        return Point(self.lowest, self.first_chance, self.first_chance)

    def _ratio(self, count: Any) -> tuple[Any, Any]:
        """The two parts of `count_ratio`."""
        return self.mean + count * self.dispersion, (count + 1) + (count + 1) * self.dispersion

    def ratio(self, count: Any) -> Any:
        return jnp.divide(*self._ratio(count))

    def up(self, point: Point) -> Point:
        chance = point.chance * self.ratio(point.count)
        return Point(point.count + 1, chance, point.at_most + chance)

    def down(self, point: Point) -> Point:
        count = point.count - 1
        chance, inside = point.chance * lax.div(*self._ratio(count)[::-1]), count >= self.lowest
        return Point(
            count, *(lax.select(inside, x, 0.0) for x in (chance, point.at_most - point.chance))
        )

    def surplus(self, point: Point) -> Any:
        """E max(count - D, 0), as in `Exposure`."""
        grown, _ = self._ratio(point.count)
        return (point.count - self.mean) * point.at_most + grown * point.chance

    def first_scores(self) -> Scores:
        """Those of the logarithm of the first chance."""
        return Scores(*count_scores(self.lowest, self.mean, self.dispersion))

    def next_scores(self, count: Any, scores: Scores) -> Scores:
        """From those of log P(count) to those of log P(count + 1)."""
        inverse = 1 / self._ratio(count)[0]
        # This is count / (m + count d) - 1 / (1 + d), without its cancellation.
        by_dispersion = (count - self.mean) * inverse / (1 + self.dispersion)
        return scores.plus(Scores(inverse, by_dispersion), 1.0)
