"""Finite-horizon plans: speed and agreement against stockpyl, memory, and growth with time."""

import warnings

import numpy as np

import ssjax
from ssjax import finite_horizon

from timing import figure, medians, peak_gigabytes, seconds

MEAN, DEVIATION = 100.0, 20.0
HOLDING, STOCKOUT, FIXED, PURCHASE = 1.0, 20.0, 50.0, 2.0


def catalog(items, periods):
    demand = ssjax.Normal(np.full((items, periods), MEAN), DEVIATION**2)
    return finite_horizon.Problem(demand, HOLDING, STOCKOUT, FIXED, purchase_cost=PURCHASE)


def with_stockpyl(periods, **options):
    from stockpyl.finite_horizon import finite_horizon_dp

    with warnings.catch_warnings(action="ignore"):
        low, top, cost, *_ = finite_horizon_dp(
            periods, HOLDING, STOCKOUT, 0, 0, PURCHASE, FIXED, MEAN, DEVIATION, **options
        )
    return np.array([low[1:], top[1:]]), cost


def main():
    print("Finite horizon: normal demand with mean 100 and standard deviation 20")
    year, answers = catalog(1000, 12), []
    plan = finite_horizon.solve(year)
    (ours,) = medians(lambda: finite_horizon.solve(year))
    theirs = seconds(lambda: answers.append(with_stockpyl(12)))
    figure("12 periods, an item in a warm batch of 1,000", ours / 1000 * 1e6, "µs")
    figure("12 periods, stockpyl's finite_horizon_dp", theirs, "s")
    figure("times as fast as stockpyl", theirs / (ours / 1000), at_least=3000)

    # stockpyl drops demand beyond four deviations, and with it that share of all later costs.
    # What is left of the gap without that comes from pricing each period with unrounded demand.
    answers.append(with_stockpyl(12, d_spread=8))
    levels = np.array([plan.reorder_point[0], plan.order_up_to_level[0]])
    for name, (their_levels, cost) in zip(("4", "8"), answers, strict=True):
        name = f"stockpyl cut at {name} deviations"
        figure(f"{name}: levels of 24 that differ", (their_levels != levels).sum())
        figure(f"{name}: its cost less ours", (cost / plan.cost[0] - 1) * 1e6, "ppm")

    large = "import dynamic; dynamic.finite_horizon.solve(dynamic.catalog(10_000, 52))"
    figure("10,000 items over 52 periods, peak memory", peak_gigabytes(large), "GB", at_most=2)

    horizons = (13, 52, 208)
    calls = [lambda p=periods: finite_horizon.solve(catalog(1000, p)) for periods in horizons]
    for call in calls:
        call()
    times = np.array(medians(*calls, rounds=3)) / horizons
    for periods, time in zip(horizons, times, strict=True):
        figure(f"{periods} periods, an item and period", time / 1000 * 1e6, "µs")
    figure("time a period, 208 periods over 13", times[-1] / times[0], at_most=1.25)


if __name__ == "__main__":
    main()
