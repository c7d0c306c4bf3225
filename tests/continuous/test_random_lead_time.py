import heapq

import numpy as np
import pytest
from scipy import stats

from ssjax import Status, continuous

import reference

RATE, HOLDING, STOCKOUT, LEAD_TIME = 2.0, 1.0, 6.0, 1.5


def events(low, top, lost_sales, fixed_cost=0.0, customers=150_000):
    """Cost per unit of time, fill rate and mean stock, with lead times that overtake each other."""
    rng = np.random.default_rng(7)
    times = np.cumsum(rng.exponential(1 / RATE, customers)).tolist()
    delays = rng.gamma(0.5, 2 * LEAD_TIME, customers).tolist()
    position = stock = top
    clock = held = owed = served = orders = 0
    due = []
    for time, delay in zip(times, delays, strict=True):
        while clock < time:
            until, delivery = heapq.heappop(due) if due and due[0][0] <= time else (time, 0)
            held += max(stock, 0) * (until - clock)
            owed += max(-stock, 0) * (until - clock)
            clock, stock = until, stock + delivery
        served += stock > 0
        if stock > 0 or not lost_sales:
            position, stock = position - 1, stock - 1
        if position <= low:
            heapq.heappush(due, (time + delay, top - position))
            position, orders = top, orders + 1
    short = customers - served if lost_sales else owed
    cost = HOLDING * held + STOCKOUT * short + fixed_cost * orders
    return cost / clock, served / customers, held / clock


@pytest.mark.parametrize("lost_sales", [False, True])
def test_one_for_one_matches_exhaustive_search(lost_sales):
    rates, levels = [0.4, 2, 60], np.arange(200)
    best = continuous.one_for_one(rates, HOLDING, STOCKOUT, LEAD_TIME, lost_sales=lost_sales)
    for i, rate in enumerate(rates):
        pmf = stats.poisson(rate * LEAD_TIME).pmf(np.arange(300))
        stock, short = reference.left_over(pmf, levels), reference.short(pmf, levels)
        if lost_sales:
            within = np.cumsum(pmf)[levels]
            stock, short = stock / within, rate * pmf[levels] / within
        costs = HOLDING * stock + STOCKOUT * short
        assert best.order_up_to_level[i] == best.reorder_point[i] + 1 == costs.argmin()
        assert best.cost[i] == pytest.approx(costs.min(), rel=1e-11)


@pytest.mark.parametrize("lost_sales", [False, True])
def test_one_for_one_matches_an_event_simulation(lost_sales):
    found = continuous.one_for_one(
        RATE, HOLDING, STOCKOUT, LEAD_TIME, lost_sales=lost_sales, order_up_to_level=4
    )
    exact = found.cost, found.fill_rate, found.mean_stock
    np.testing.assert_allclose(exact, events(3, 4, lost_sales), rtol=0.02)


def test_order_when_empty():
    fields = RATE, HOLDING, STOCKOUT, 8.0, LEAD_TIME
    best = continuous.order_when_empty(*fields)
    every = continuous.order_when_empty(*fields, order_up_to_level=np.arange(1, 50))
    assert (best.reorder_point, best.order_up_to_level) == (0, every.cost.argmin() + 1)
    measured = events(0, int(best.order_up_to_level), True, 8.0)
    np.testing.assert_allclose((best.cost, best.fill_rate, best.mean_stock), measured, rtol=0.01)


def test_statuses():
    rates, expected = [2, 0, 1e-3, -1], [0, 1, Status.NEVER_WORTH_ORDERING, Status.INVALID]
    for found in (
        continuous.one_for_one(rates, 1, 6, 1.5, lost_sales=True, throw=False),
        continuous.order_when_empty(rates, 1, 6, 8, 1.5, throw=False),
    ):
        assert found.status.tolist() == expected
        assert (found.reorder_point[1], found.order_up_to_level[1], found.cost[1]) == (-1, 0, 0)
    with pytest.raises(ValueError, match="order_up_to_level must be positive"):
        continuous.order_when_empty(2, 1, 6, 8, 1.5, order_up_to_level=0)
