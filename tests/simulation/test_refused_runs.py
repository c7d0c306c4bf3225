"""Simulations and replays that are refused."""

import jax
import pytest

import ssjax
from ssjax import finite_horizon, simulate

PROBLEM = ssjax.Problem(ssjax.Poisson(6.0), 1.0, 4.0, 5.0)
FORECAST = PROBLEM.replace(demand=ssjax.Forecast(6.0, 8.0, persistent_error=1.0))
PLAN = finite_horizon.Problem(ssjax.Poisson([2, 3]), 1, 9, 5)
ITEM = ([4, 6, 5, 5, 4, 6, 5, 5], 1.0, 9.0, 20.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate(PROBLEM, 4, 10, periods=10**6, runs=1000, paths=True), "ask for fewer"),
        (lambda: simulate(FORECAST, 4, 10, overtaking=True), "overtaking needs independent"),
        (lambda: simulate(PLAN, 4, 10, periods=5), "periods does not apply"),
        (lambda: simulate(PLAN, 4, 10, pack_size=2), "pack_size does not apply"),
        (lambda: jax.jit(simulate)(PROBLEM, 4, 10), "call it outside jit and grad"),
        (lambda: simulate(PROBLEM, 4, 10, confidence=95), "between 0 and 1, but is 95"),
        (
            lambda: ssjax.backtest(*ITEM, train=4, method="moments", season_length=2),
            'season_length needs method="forecast"',
        ),
    ],
)
def test_the_message_names_the_argument(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_only_a_policy_that_was_replayed_is_a_rival():
    found = ssjax.backtest(*ITEM, train=4, method="moments")
    for rival in ("current", "status"):
        with pytest.raises(ValueError, match=f"no replay of '{rival}'"):
            found.cost_ratio(rival)
