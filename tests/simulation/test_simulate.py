import numpy as np
import pytest

import ssjax
from ssjax import finite_horizon

import reference

MEASURES = [
    "cost",
    "fill_rate",
    "no_stockout_rate",
    "mean_stock",
    "mean_backlog",
    "orders_per_period",
]


def random_problem(kind, count=40):
    rng = np.random.default_rng(3)
    h, p, K, c, lead, alpha = reference.random_costs(rng, count)
    mean = 10 ** rng.uniform(-1, 1.3, count)
    demand = ssjax.NegativeBinomial(mean, mean * rng.choice([1, 3], count))
    if kind == "fractional":
        lead = lead + rng.random(count)
    if kind == "table":
        demand = ssjax.Discrete(reference.random_pmfs(rng, count))
        mean = demand.pmf @ np.arange(12)
    low = np.round(mean * (lead + 1) * rng.uniform(0.5, 1, count))
    problem = ssjax.Problem(demand, h, p + c, K, c, lead * (kind != "lost"), alpha, kind == "lost")
    return problem, low, low + 3 * rng.integers(1, 8, count)


@pytest.mark.parametrize("kind", ["counts", "table", "fractional", "lost", "packs"])
def test_intervals_cover_the_exact_measures(kind, optimised):
    problem, low, top = random_problem(kind)
    extra = {"pack_size": 3} if kind == "packs" else {}
    exact = ssjax.evaluate(problem, low, top, **extra)
    found = ssjax.simulate(problem, low, top, runs=200, confidence=0.9999, **extra)
    # An interval cannot allow for stockouts, or periods without an order, that are hardly seen.
    seen = (1 - exact.no_stockout_rate) * np.minimum(
        1 / (1.001 - problem.discount_factor), 1000
    ) > 0.2
    seen &= exact.orders_per_period < 0.999
    assert seen.sum() >= 12
    for name in MEASURES:
        assert getattr(found, name).covers(getattr(exact, name))[seen].all(), name
    assert np.median((found.cost.high - found.cost.low) / abs(exact.cost)) < 0.15


def test_intervals_have_their_stated_coverage_even_over_long_cycles(optimised):
    problem = ssjax.Problem(ssjax.NegativeBinomial(np.full(400, 0.3), 0.3), 1, 9, 64, 0, 2)
    found = ssjax.simulate(problem, 0, 200, runs=200, confidence=0.8)
    assert 0.73 < found.cost.covers(ssjax.evaluate(problem, 0, 200).cost).mean() < 0.87


def test_paths_keep_the_books_and_follow_the_seed():
    problem = ssjax.Problem(ssjax.Poisson(5), 1, 9, 20, lead_time=3)

    def paths(seed):
        options = {"periods": 300, "runs": 2, "initial_position": 12, "paths": True}
        return ssjax.simulate(problem, [14, 20], 30, seed=seed, **options).paths

    found = paths(1)
    assert found.demand.shape == (2, 2, 300)
    np.testing.assert_array_equal(found.demand[0], found.demand[1])
    np.testing.assert_array_equal(found.demand, paths(1).demand)
    assert (found.demand != paths(2).demand).any()
    net, pipeline = 12, [0, 0, 0]
    for demand, order, position, stock in zip(
        *(x[0, 1] for x in vars(found).values()), strict=True
    ):
        assert order == (30 - net - sum(pipeline) if net + sum(pipeline) <= 14 else 0)
        pipeline.append(order)
        assert position == net + sum(pipeline)
        net += pipeline.pop(0) - demand
        assert stock == net


def test_plans_cost_what_the_recursion_says():
    rng = np.random.default_rng(4)
    lead = np.array([0, 0, 0, 1, 3, 9])
    perishing = np.where(lead[:, None] == 0, rng.uniform(0, 1, (2, 6, 1)), 1)
    problem = finite_horizon.Problem(
        ssjax.Poisson(rng.uniform(0, 12, (6, 7))),
        *rng.uniform([[0.5], [5], [10]], [[2], [12], [40]], (3, 7)),
        purchase_cost=rng.uniform(1, 3, 7),
        discount_factor=rng.uniform(0.8, 1, 7),
        salvage_value=0.7,
        lead_time=lead,
        survival_fraction=perishing[0],
        backlog_fraction=perishing[1],
        period_cost=rng.uniform(0, 2, (7, 5)).cumsum(axis=-1),
        lowest_level=6,
    )
    low = rng.integers(0, 12, 7)
    exact = finite_horizon.evaluate(problem, low, low + 14, initial_position=5).cost
    found = ssjax.simulate(
        problem, low, low + 14, initial_position=5, runs=20_000, confidence=0.999
    )
    assert found.cost.covers(exact).all()
    assert (found.cost.high - found.cost.low < 0.02 * exact).all()


def test_bad_input_is_named_and_spares_other_items():
    problem = ssjax.Problem(ssjax.NegativeBinomial([3, -1, 0], [3, 1, 0]), 1, 9, 5)
    with pytest.raises(ValueError, match=r"item 1: demand\.mean"):
        ssjax.simulate(problem, 2, 9)
    with pytest.raises(ValueError, match="runs must be"):
        ssjax.simulate(problem, 2, 9, runs=0)
    found = ssjax.simulate(problem, 2, 9, runs=200, throw=False)
    assert np.isnan(found.cost.mean).tolist() == [False, True, False]
    assert (found.cost.mean[2], found.fill_rate.mean[2]) == (9, 1)


def test_a_table_that_stops_short_of_a_draw_is_made_again(monkeypatch):
    from ssjax.simulation import _stationary

    problem = ssjax.Problem(ssjax.NegativeBinomial(4.0, 900.0), 1, 9, 5)
    usual = ssjax.simulate(problem, 4, 10, paths=True).paths.demand
    monkeypatch.setattr(_stationary, "_likely_width", lambda *_: 1)
    monkeypatch.setattr(
        "ssjax.batching._windows.choose_windows",
        lambda needs, *_: np.where(needs < 256, 256, 16384),
    )
    assert usual.max() > 256
    np.testing.assert_array_equal(ssjax.simulate(problem, 4, 10, paths=True).paths.demand, usual)
