"""A family written with nothing but the four required methods of `ssjax.Demand`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import ssjax

import reference


class Geometric(ssjax.Demand):
    mean: float

    def expectation(self):
        return self.mean

    def rough_moments(self):
        return self.mean, self.mean * (1 + self.mean)

    def support(self, periods):
        return 0 * self.mean * periods, (2 * periods + 90) * (1 + self.mean) // 1

    def table(self, size):
        ratio = (self.mean / (1 + self.mean))[..., None]
        return (1 - ratio) * ratio ** jnp.arange(size)


class AtLeastOne(Geometric):
    def expectation(self):
        return self.mean + 1

    def rough_moments(self):
        return self.mean + 1, self.mean * (1 + self.mean)

    def support(self, periods):
        return tuple(end + periods for end in super().support(periods))

    def table(self, size):
        return jnp.roll(super().table(size), 1, axis=-1).at[..., 0].set(0.0)


COSTS = (1.0, 9.0, 20.0, 2.0)


def plain(mean, lead_time, discount_factor):
    pmf = stats.geom(1 / (1 + mean), loc=-1).pmf(np.arange(300))
    return reference.Item(pmf, *COSTS, lead_time, discount_factor)


def test_a_batch_agrees_with_exhaustive_search():
    means, lead_times, discounts = np.array([[0.3], [2.0], [5.0]]), [0, 1, 3], [1.0, 0.9, 1.0]
    best = ssjax.solve(ssjax.Problem(Geometric(means), *COSTS, lead_times, discounts))
    assert best.cost.shape == (3, 3)
    for row, column in np.ndindex(3, 3):
        item = plain(means[row, 0], lead_times[column], discounts[column])
        cost, *policy = item.exhaustive(-10, 80)
        assert [best.reorder_point[row, column], best.order_up_to_level[row, column]] == policy
        assert best.cost[row, column] == pytest.approx(cost, rel=1e-10)


def test_the_cost_has_a_derivative_by_the_parameter(x64):
    def cost(mean):
        return ssjax.solve(ssjax.Problem(Geometric(mean), *COSTS, 1, 0.9), window=32).cost

    _, *policy = plain(2.0, 1, 0.9).exhaustive(-10, 80)
    below, above = (plain(2.0 + step, 1, 0.9).cost(*policy) for step in (-1e-5, 1e-5))
    assert jax.jit(jax.grad(cost))(2.0) == pytest.approx((above - below) / 2e-5, rel=1e-7)


@pytest.mark.parametrize(
    ("mean", "lead_time", "message"),
    [
        ([2.0, -1.0], 0, "item 1: demand.mean must not be negative, but is -1"),
        (np.nan, 0, "demand.mean must be a finite number, but is nan"),
        (2.0, -0.5, "lead_time must not be negative, but is -0.5"),
    ],
)
def test_the_default_rules_name_the_fault(mean, lead_time, message):
    with pytest.raises(ValueError, match=message):
        ssjax.solve(ssjax.Problem(Geometric(mean), *COSTS, lead_time))


def test_a_support_above_zero_needs_its_own_total_table():
    with pytest.raises(ValueError, match="demand needs its own total_table"):
        ssjax.solve(ssjax.Problem(AtLeastOne(2.0), *COSTS))
    with pytest.raises(ValueError, match="demand needs its own total_table"):
        AtLeastOne(2.0).probabilities(4)


def test_part_of_a_period_is_a_mixture_of_whole_ones():
    found = ssjax.evaluate(ssjax.Problem(Geometric(2.0), *COSTS, [1, 2, 1.25]), 6, 14).cost
    assert found[2] == pytest.approx(0.75 * found[0] + 0.25 * found[1])
    with pytest.raises(ValueError, match="whole number of periods for Geometric demand"):
        Geometric(2.0).probabilities(5, periods=0.5)
