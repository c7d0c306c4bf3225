import jax
import numpy as np
import pytest

from ssjax import Status, deterministic


def test_wilson_broadcasts_and_allows_zeros():
    best = deterministic.wilson([200, 0, 200, 200], [25, 25, 0, -1], [4, 0, 4, 4], throw=False)
    np.testing.assert_allclose(best.order_quantity, [50, 0, 0, np.nan])
    np.testing.assert_allclose(best.cost, [200, 0, 0, np.nan])
    assert best.status.tolist() == [Status.SOLVED, Status.NO_DEMAND, Status.SOLVED, Status.INVALID]


def test_wilson_has_derivatives(x64):
    slope = jax.grad(lambda fixed: deterministic.wilson(200.0, fixed, 4.0).cost)(25.0)
    assert slope == pytest.approx(200 / 50)


@pytest.mark.parametrize("incremental", [False, True])
def test_price_breaks_match_a_fine_grid(incremental):
    rng = np.random.default_rng(0)
    rate, fixed, holding = rng.uniform([[50], [0], [0]], [[500], [60], [2]], (3, 40))
    starts = np.cumsum(rng.integers(10, 120, (40, 4)) * [0, 1, 1, 1], axis=1)
    prices = 10 - np.cumsum(rng.uniform(0, 0.5, (40, 4)), axis=1)
    best = deterministic.price_breaks(
        rate, fixed, holding, starts, prices, holding_rate=0.2, incremental=incremental
    )
    lots = np.arange(1, 60_000) / 50
    for i in range(40):
        price = prices[i, np.searchsorted(starts[i], lots, side="right") - 1]
        paid = price * lots
        if incremental:
            bands = np.diff(starts[i], append=np.inf)
            paid = np.clip(lots[:, None] - starts[i], 0, bands) @ prices[i]
        costs = (fixed[i] + paid) * rate[i] / lots + (holding[i] * lots + 0.2 * paid) / 2
        assert best.cost[i] == pytest.approx(costs.min(), rel=1e-7)
        assert best.order_quantity[i] == pytest.approx(lots[costs.argmin()], abs=0.02)


@pytest.mark.parametrize(
    ("holding", "starts", "prices", "message"),
    [
        (0, [0, 5], [2, 1], "holding_cost must be positive"),
        (1, [1, 5], [2, 1], r"breakpoints\[0\] must rise from 0"),
        (1, [0, 5], [2, 3], r"purchase_cost\[1\] must not rise"),
        (1, [0, 5], [3, 2, 1], "purchase_cost has 3 prices, but breakpoints has 2"),
    ],
)
def test_messages_name_the_cause(holding, starts, prices, message):
    with pytest.raises(ValueError, match=message):
        deterministic.price_breaks(10, 1, holding, starts, prices)
