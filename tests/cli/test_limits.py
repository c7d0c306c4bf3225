"""A floor on the reorder point, and limits on items together with one on the catalog."""

import pytest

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
