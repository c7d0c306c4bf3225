import pytest

COSTS = ("--holding-cost", 1, "--stockout-cost", 10, "--fixed-cost", 100)
KNOWN = [("15", "67"), ("28", "49"), ("55", "109"), ("28", "49")]


def levels(run):
    return [policy[:2] for policy in run.policies]


@pytest.mark.parametrize(
    "labels",
    [
        ["8", "9", "10", "11"],
        ["Week 8", "Week 9", "Week 10", "Week 11"],
        ["Nov 2025", "Dec 2025", "Jan 2026", "Feb 2026"],
        ["2025-12-22", "2025-12-29", "2026-01-05", "2026-01-12"],
    ],
)
def test_rows_in_any_order_give_the_known_plan(cli, write, labels):
    order = [2, 0, 3, 1]
    lines = [f"007,{labels[t]},{[20, 40, 60, 40][t]}" for t in order] + [f"b,{labels[0]},0"]
    run = cli("plan", write("\n".join(["SKU,Period,Forecast", *lines])), *COSTS)
    assert run.status == 0
    assert levels(run)[:4] == [KNOWN[t] for t in order]
    assert run.numbers("cost")[0] == pytest.approx(332.176742513, abs=1e-8)
    assert run.column("status") == ["solved"] * 4 + ["no demand"]


def test_a_wide_forecast_gives_a_row_a_period_and_can_be_planned_again(cli, write):
    file = write("item,Jan 26,Feb 26,Mar 26,Apr 26\na,20,40,60,40\nb,20,,60,40\n")
    flags = (*COSTS, "--purchase-cost", 2, "--salvage-value", 1, "--discount-factor", 0.95)
    run = cli("plan", file, "--forecast", "B:E", *flags, "--lost-sales")
    assert run.status == 1
    assert run.column("period")[:4] == ["Jan 26", "Feb 26", "Mar 26", "Apr 26"]
    assert run.numbers("reorder_point")[:4] == [12, 26, 52, 25]
    assert run.numbers("cost")[0] == pytest.approx(619.168253338, abs=1e-8)
    assert run.column("note")[4:] == ["row 3, column 'Feb 26': the cell is empty"] * 4
    again = cli("plan", write(run.out, "planned.csv"), *flags)
    assert list(again.rows[0]) == list(run.rows[0])
    assert again.numbers("cost")[0] == pytest.approx(622.641696749, abs=1e-8)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("x,1,5,0\nx,1,5,0", "'1' is repeated"),
        ("x,1,5,0\nx,3,5,0", "'3' follows a missing period"),
        ("x,1,5,0\nx,soon,5,0", "'soon' is not a period"),
        ("x,1,5,0\nx,2,5,1", "lead_time must be the same"),
        ("x,1,5,0\nx,2,-5,0", "row 7, column 'forecast': '-5' must not be negative"),
    ],
)
def test_a_bad_row_fails_its_whole_item_and_no_other(cli, write, lines, message):
    good = "".join(f"a,{t + 1},{mean},0\n" for t, mean in enumerate([20, 40, 60, 40]))
    run = cli("plan", write(f"item,period,forecast,lead_time\n{good}{lines}\n"), *COSTS)
    assert run.status == 1
    assert levels(run) == [*KNOWN, ("", ""), ("", "")]
    assert all(message in note for note in run.column("note")[4:])


def test_orders_that_would_come_too_late_are_left_empty(cli, write):
    run = cli("plan", write("forecast\n20\n40\n60\n40\n"), *COSTS, "--lead-time", 1)
    assert run.status == 0
    assert [bool(low) for low in run.column("reorder_point")] == [True, True, True, False]


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("Month", ["Nov", "Dec", "Jan", "Feb"]),
        ("Fiscal week", [51, 52, 1, 2]),
        ("Week", [202551, 202552, 202601, 202602]),
        ("Period", ["spring", "summer", "autumn", "winter"]),
    ],
)
def test_periods_run_through_new_year_whatever_other_items_have(cli, write, header, labels):
    lines = [f"a,{label},{mean}" for label, mean in zip(labels, [20, 40, 60, 40], strict=True)]
    run = cli(
        "plan", write("\n".join([f"SKU,{header},Forecast", f"b,{labels[2]},9", *lines])), *COSTS
    )
    assert levels(run)[1:] == KNOWN
    assert ("once a week" in run.err) == ("week" in header.lower())


def test_a_price_does_not_end_the_plan_early(cli, write):
    file = write("forecast,price,min_order\n20,50,9\n40,50,9\n60,50,9\n40,50,9\n")
    run = cli("plan", file, *COSTS)
    assert levels(run) == KNOWN
    assert "'min_order' is not used" in run.err
    assert levels(cli("plan", file, *COSTS, "--salvage-value", 0))[-1] == ("", "")


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("What,period,forecast\na,1,9\na,2,9\nb,1,9\n", "item=What"),
        ("item,Planning week,forecast\na,2,9\na,1,9\n", "period=Planning week"),
    ],
)
def test_an_unmatched_key_is_asked_about(cli, write, text, hint):
    run = cli("plan", write(text), *COSTS)
    assert (run.status, hint in run.err) == (2, True)
    assert cli("plan", write(text), *COSTS, "--column", hint).status == 0


def test_the_fit_of_an_earlier_solve_is_not_taken_for_a_forecast(cli, write):
    solved = cli("solve", write("item,p1,p2,p3,p4\na,20,40,60,40\n"), "--history", "B:E", *COSTS)
    assert (
        levels(cli("plan", write(solved.out, "solved.csv"), "--forecast", "B:E", *COSTS)) == KNOWN
    )
