"""A floor on the reorder point, and limits on items together with one on the catalog."""

import numpy as np
import pytest

import ssjax

import reference
from reference import Item

COSTS = ("--holding-cost", 1, "--stockout-cost", 2, "--fixed-cost", 20)


def test_an_empty_floor_is_no_limit_but_zero_is_one(cli, write):
    text = "demand_mean,min_reorder_point,max_level\n0.5,,\n0.5,0,\n9,0,\n0.5,-1,2\n0.5,3,3\n0,4,\n"
    run = cli("solve", write(text), *COSTS)
    ranges = [(0.5, -30, 60), (0.5, 0, 60), (9, 0, 60), (0.5, -1, 2)]
    for row, (mean, low, high) in zip(run.rows, ranges, strict=False):
        cost, s, S = Item(reference.counts(mean), 1, 2, 20).exhaustive(low, high)
        assert (int(row["reorder_point"]), int(row["order_up_to_level"])) == (s, S)
        assert float(row["cost"]) == pytest.approx(cost)
    assert int(run.rows[0]["reorder_point"]) < 0
    assert run.column("status")[4:] == ["infeasible", "no demand"]
    assert run.rows[4]["note"] == "min_reorder_point cannot be met together with max_level"


@pytest.mark.parametrize("flags", [(), ("--lost-sales",), ("--lost-sales", "--lead-time", 1)])
def test_the_flag_is_a_floor_for_every_row(cli, write, flags):
    file = write("demand_mean\n0.5\n-2\n0.1\n")
    assert max(cli("solve", file, *COSTS, *flags).column("reorder_point")) < "0"
    run = cli("solve", file, *COSTS, *flags, "--min-reorder-point", 0)
    assert run.column("reorder_point") == ["0", "", "0"]
    assert "demand_mean must not be negative" in run.rows[1]["note"]


def test_an_overall_fill_rate_keeps_to_each_rows_limits(cli, write):
    text = "demand_mean,target_fill_rate,pack_size,max_level\n2,,,\n1,0.99,,\n6,,12,\n6,0.99,,7\n"
    run = cli("solve", write(text), *COSTS, "--overall-fill-rate", 0.95, "--min-reorder-point", 0)
    assert run.rows[3]["note"] == "target_fill_rate cannot be met together with max_level"
    problem, packs = (
        ssjax.Problem(ssjax.NegativeBinomial([2, 1, 6], [2, 1, 6]), 1, 2, 20),
        [1, 1, 12],
    )
    low, top = (np.array(run.numbers(name)[:3]) for name in ("reorder_point", "order_up_to_level"))
    report = ssjax.evaluate(problem, low, top, pack_size=packs)
    assert low.min() >= 0 and report.fill_rate[1] >= 0.99
    assert np.average(report.fill_rate, weights=[2, 1, 6]) >= 0.95
    for name in ("cost", "fill_rate", "mean_stock"):
        assert run.numbers(name)[:3] == pytest.approx(getattr(report, name))
    limits = {"item_fill_rate": [0, 0.99, 0], "pack_size": packs, "min_reorder_point": 0}
    best = ssjax.solve_jointly(problem, fill_rate=0.95, **limits)
    assert report.cost.sum() == pytest.approx(best.totals.cost)


def test_an_overall_fill_rate_out_of_reach_says_what_can_be_reached(cli, write):
    run = cli(
        "solve", write("demand_mean\n6\n"), *COSTS, "--overall-fill-rate", 0.95, "--max-level", 5
    )
    highest = Item(reference.counts(6), 1, 2, 20).long_run(4, 5)["fill_rate"]
    assert run.status == 2
    assert f"at most {str(highest)[:7]}" in " ".join(run.err.split())
