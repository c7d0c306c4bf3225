"""Constrained solves beside plain ones, and the simulator."""

import numpy as np

import ssjax

import workloads
from stationary import problem
from timing import figure, medians

MIN_ORDER = "min. order quantity (units)"


def limits(items, min_order=None, at_most=20, free=None):
    calls = (
        lambda: ssjax.solve_constrained(items, fill_rate=0.95, min_order=min_order),
        lambda: ssjax.solve(free or items),
    )
    medians(*calls, rounds=1)
    limited, plain = medians(*calls)
    figure("solve_constrained over solve, warm", limited / plain, at_most=at_most)


def workbook_limits(path):
    options = {"history": "J:FC", "fit": "moments", "critical_ratio": 0.95}
    calls = (
        lambda: ssjax.solve_catalog(
            path, **options, target_fill_rate=0.95, columns={"min_order": "H"}
        ),
        lambda: ssjax.solve_catalog(path, **options, columns={"min_order": ""}),
    )
    rows, _ = (call() for call in calls)
    assert rows["fill_rate"].min() >= 0.95 - 1e-9
    limited, plain = medians(*calls)
    print(f"{path.name}, with its minimum orders and a 95% fill rate")
    figure("from the file to a table, over the plain solve, warm", limited / plain, at_most=20)

    def column(start):
        return (
            rows[next(name for name in rows.columns if name.startswith(start))]
            .cast(float)
            .to_numpy()
        )

    holding_cost = column("inventory cost") / 52
    costs = holding_cost, 19 * holding_cost, column("fixed cost"), column("lead time")
    limits(problem([column("demand_mean"), column("demand_variance"), *costs]), column(MIN_ORDER))


def simulation():
    items, runs, periods = problem(workloads.textbook(1000)).replace(lead_time=2), 32, 1000
    best = ssjax.solve(items)

    def call():
        return ssjax.simulate(
            items, best.reorder_point, best.order_up_to_level, periods=periods, runs=runs
        )

    print("simulate, 1,000 textbook items with a lead time of 2")
    figure(
        "intervals at 95% that hold the exact cost",
        100 * np.mean(call().cost.covers(best.cost)),
        "%",
    )
    (time,) = medians(call)
    figure("million item-periods a second", 1000 * runs * periods / time / 1e6, at_least=8)


def main(workbook):
    textbook = problem(workloads.textbook())
    print("textbook, with a 95% fill rate")
    limits(textbook, at_most=6)
    print("the same with no stockout cost, so that the target decides every item")
    limits(textbook.replace(stockout_cost=0), free=textbook)
    if workbook:
        workbook_limits(workbook)
    else:
        print("textbook, with a minimum order of 20 and a 95% fill rate")
        limits(textbook, 20)
    simulation()
