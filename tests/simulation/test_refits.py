"""Backtests whose levels are set again as time goes on."""

import numpy as np
import pytest

import ssjax

TRAIN, REFIT, LEAD = 24, 4, 2
COSTS = 1.0, 19.0, 30.0
RNG = np.random.default_rng(0)
SALES = RNG.poisson(RNG.uniform(3, 30, (120, 1)) * (1 + 0.5 * np.sin(np.arange(36) * np.pi / 6)))
ORIGINS = range(TRAIN, 36, REFIT)


def backtest(sales, **asked):
    asked = {"train": TRAIN, "lead_time": LEAD, "refit": REFIT} | asked
    return ssjax.backtest(sales, *COSTS, **asked)


def rule(past):
    mean = past.mean(axis=1)
    spread = np.sqrt(np.maximum(past.var(axis=1, ddof=1), mean) * (LEAD + 1))
    low = np.round(mean * (LEAD + 1) + 1.6448536269514722 * spread)
    return low, low + np.maximum(np.round(np.sqrt(60 * mean)), 1)


def problem_at(past):
    demand = ssjax.forecast_demand(past, lead_time=LEAD, season_length=12, horizon=REFIT)
    return ssjax.Problem(demand, *COSTS, lead_time=LEAD)


def exact(past):
    best = ssjax.solve(problem_at(past))
    return best.reorder_point, best.order_up_to_level


def by_hand(method):
    """Order by order, from the stock that the rule left. It is shown no period ahead."""
    low, top = rule(SALES[:, :TRAIN])
    net, due, cost = top.copy(), np.zeros((len(SALES), 40)), 0.0
    for time, demand in enumerate(SALES.T):
        if time in ORIGINS:
            low, top = method(SALES[:, :time].copy())
        position = net + due[:, time:].sum(axis=1)
        due[:, time + LEAD] += np.where(position <= low, top - position, 0)
        net = net + due[:, time] - demand
        cost += (time >= TRAIN) * (30 * (position <= low) + np.maximum(net, -19 * net))
    return cost / 12


@pytest.fixture(scope="module")
def found():
    return backtest(SALES, method="forecast", season_length=12, current=(60, 90))


def test_every_side_is_replayed_as_by_hand(found):
    assert found.fitted.cost == pytest.approx(by_hand(exact))
    assert found.rule_of_thumb.cost == pytest.approx(by_hand(rule))
    assert found.current.cost == pytest.approx(by_hand(lambda past: (60, 90)))


def test_the_forecast_beats_its_rivals_on_seasonal_demand_and_keeps_its_promise(found):
    for rival in ("rule_of_thumb", "smoothing", "sba", "tsb"):
        low, high = found.cost_interval(rival)
        assert low < found.cost_ratio(rival) < high < 1
    assert found.promised_cost.sum() == pytest.approx(found.fitted.cost.sum(), rel=0.1)
    assert found.promised_fill_rate.mean() == pytest.approx(found.fitted.fill_rate.mean(), abs=0.02)


def test_the_promise_is_that_of_each_origin_in_turn(found):
    costs = [ssjax.solve(problem_at(SALES[:, :origin])).cost for origin in ORIGINS]
    assert found.promised_cost == pytest.approx(np.mean(costs, axis=0))


@pytest.mark.parametrize("method", ["forecast", "adaptive"])
def test_later_periods_change_no_earlier_policy(method):
    def scored_up_to_32(later):
        sales = np.column_stack([SALES[:, :32], later])
        return backtest(sales, method=method, season_length=12 if method == "forecast" else None)

    # Unobserved periods are not scored, so only what came before them can show in the cost.
    short, blind = (scored_up_to_32(np.full((120, n), np.nan)) for n in (0, 4))
    changed = scored_up_to_32(1000 * SALES[:, 32:])
    for side in ("fitted", "rule_of_thumb", "sba"):
        one, other, third = (getattr(run, side) for run in (short, blind, changed))
        assert one.cost == pytest.approx(other.cost)
        assert np.array_equal(one.reorder_point, third.reorder_point)
        assert np.array_equal(one.order_up_to_level, third.order_up_to_level)


def test_an_interval_is_as_wide_as_the_ratio_varies_between_catalogs():
    from ssjax.numerics import ratio_interval

    rng = np.random.default_rng(1)
    theirs = rng.gamma(1.0, size=(300, 6000))
    ours = theirs * rng.gamma(9.0, 0.1, theirs.shape)
    low, high = ratio_interval(ours[0], theirs[0])
    assert high - low == pytest.approx(3.92 * np.std(ours.sum(1) / theirs.sum(1)), rel=0.2)
