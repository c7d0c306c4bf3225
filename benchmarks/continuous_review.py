"""Continuous review beside stockpyl's exact (r, Q) solver, on synthetic Poisson items."""

import numpy as np
from stockpyl.rq import r_q_poisson_exact

from ssjax import continuous

from timing import figure, medians

ITEMS = 1_000
SAMPLE = 25  # stockpyl solves one item at a time, so it gets only the first few


def main():
    rng = np.random.default_rng(0)
    rate, lead_time = rng.uniform(1, 30, ITEMS), rng.uniform(0.5, 3, ITEMS)
    stockout_cost, fixed_cost = rng.uniform(4, 50, ITEMS), rng.uniform(10, 100, ITEMS)
    problem = continuous.Problem(rate, 1.0, stockout_cost, fixed_cost, lead_time=lead_time)
    sample = np.column_stack([stockout_cost, fixed_cost, rate, lead_time])[:SAMPLE].tolist()

    def peer():
        return np.array([r_q_poisson_exact(1.0, *item) for item in sample])

    best, (points, quantities, costs) = continuous.solve(problem), peer().T
    medians(lambda: continuous.solve(problem))  # until its programs have settled
    ours, theirs = medians(lambda: continuous.solve(problem), peer, rounds=3)
    same = best.reorder_point[:SAMPLE] == points
    same &= best.order_up_to_level[:SAMPLE] == points + quantities
    same &= np.isclose(best.cost[:SAMPLE], costs, rtol=1e-9, atol=0)

    print(f"Continuous review, warm, in a batch of {ITEMS:,}")
    figure("ssjax, an item", 1e6 * ours / ITEMS, "µs")
    figure(f"stockpyl, an item, over the first {SAMPLE}", 1e6 * theirs / SAMPLE, "µs")
    figure("times as fast as stockpyl", theirs / SAMPLE / (ours / ITEMS), "x", at_least=1_000)
    figure("items with the same policy and cost", 100 * same.mean(), "%", at_least=100)


if __name__ == "__main__":
    main()
