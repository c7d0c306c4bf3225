"""pandas and xarray inputs, against the same call on plain arrays that were put in order here."""

import copy
import pickle
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import ssjax
from ssjax import (
    bayesian,
    classical,
    continuous,
    deterministic,
    dual_sourcing,
    echelon,
    finite_horizon,
    lost_sales,
    mdp,
    perishable,
)

ITEMS, SHUFFLE = ["bolt", "nut", "washer"], [2, 0, 1]
MEAN, HOLDING = np.array([2.0, 6.0, 21.0]), np.array([1.0, 2.0, 3.0])
LOW, TOP = np.array([1, 4, 15]), np.array([9, 20, 40])


def column(values):
    return (pd.Series if np.ndim(values) == 1 else pd.DataFrame)(values, index=ITEMS)


def shuffled(values):
    return column(values).iloc[SHUFFLE]


def assert_same(found, expected):
    # A second call may get a better compiled program, which rounds differently.
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-12, strict=True), found, expected)


def problem_of(first, later, **more):
    return ssjax.Problem(ssjax.Poisson(first(MEAN)), later(HOLDING), 9, 64, **more)


PLAIN, LABELLED = problem_of(np.array, np.array), problem_of(column, shuffled)
TABLE = np.array([[0.5, 0.5, 0.0], [0.2, 0.3, 0.5], [0.0, 0.1, 0.9]])
BY_PERIOD = np.arange(1.0, 13.0).reshape(3, 4)

# `first` makes the input that sets the order, and `later` those that have to follow it.
RECORDS = {
    "problem": problem_of,
    "demand": lambda first, later: ssjax.NegativeBinomial(first(MEAN), later(MEAN**2)),
    "mixture": lambda first, later: ssjax.Mixture(
        ssjax.Poisson(first(MEAN)),
        ssjax.ZeroInflated(ssjax.Discrete(later(TABLE)), 0.5),
        later(HOLDING / 4),
    ),
    "lead time": lambda first, later: problem_of(
        first, later, lead_time=ssjax.RandomLeadTime(later(TABLE))
    ),
    "periods": lambda first, later: finite_horizon.Problem(
        ssjax.Poisson(first(BY_PERIOD)),
        later(HOLDING[:, None]),
        later(9 * BY_PERIOD),
        64,
        salvage_value=later(HOLDING / 4),
    ),
    "list of columns": lambda first, later: ssjax.Problem(
        ssjax.Poisson(first(MEAN)), [later(HOLDING), later(2 * HOLDING)], 9, 64
    ),
    "bayesian": lambda first, later: bayesian.Problem(first(MEAN), 1, 2, 1, 9, 5).replace(
        holding_cost=later(HOLDING)
    ),
    "replaced": lambda first, later: problem_of(first, later).replace(fixed_cost=later(TOP)),
    "inner field": lambda first, later: problem_of(first, later).replace(demand_mean=later(TOP)),
    "new demand": lambda first, later: problem_of(first, later).replace(
        demand=ssjax.Poisson(later(TOP))
    ),
    "plain demand": lambda first, later: ssjax.Problem(
        ssjax.NegativeBinomial(MEAN, MEAN**2), first(HOLDING), 9, 64
    ).replace(demand_mean=later(MEAN + 1)),
    "plain change first": lambda first, later: (
        ssjax.Problem(ssjax.Poisson(first(MEAN)), 1, 9, 64)
        .replace(demand_mean=2 * MEAN)
        .replace(holding_cost=later(HOLDING))
    ),
    "reordered demand": lambda first, later: ssjax.Problem(
        ssjax.Poisson(first(MEAN)), 1, 9, 64, lead_time=ssjax.RandomLeadTime(later(TABLE))
    ).lead_time.replace(pmf=first(TABLE)),
    "some items": lambda first, later: problem_of(first, later)[[1, 2, 0]][[2, 0, 1]].replace(
        fixed_cost=later(TOP)
    ),
    "mask": lambda first, later: problem_of(first, later)[..., later(MEAN > 3)],
    "frozen": lambda first, later: ssjax.Problem(
        stats.norm(first(MEAN), later(HOLDING)), later(HOLDING), 9, 64
    ),
    "tabulated by scipy": lambda first, later: ssjax.Problem(
        stats.uniform(first(MEAN), later(HOLDING)), later(HOLDING), 9, 64
    ),
}


@pytest.mark.parametrize("make", RECORDS.values(), ids=RECORDS)
def test_fields_follow_the_first_labelled_one(make):
    assert_same(make(column, shuffled), make(np.array, np.array))


def lost(first, later):
    demand = ssjax.Poisson(first(HOLDING))
    return ssjax.Problem(demand, 1, later(LOW + 2), 0, lead_time=2, lost_sales=True)


CALLS = {
    "evaluate": lambda a, b: ssjax.evaluate(problem_of(a, b), b(LOW), b(TOP)),
    "plain and labelled": lambda a, b: ssjax.evaluate(problem_of(a, b), LOW, b(TOP)),
    "one item": lambda a, b: ssjax.evaluate(PLAIN[1], a(LOW), b(TOP)),
    "constrained": lambda a, b: ssjax.solve_constrained(problem_of(a, b), fill_rate=b(1 - 1 / TOP)),
    "simulate": lambda a, b: ssjax.simulate(problem_of(a, b), b(LOW), b(TOP), periods=8, runs=2),
    "period_cost": lambda a, b: ssjax.period_cost(problem_of(a, b), b(TOP)),
    "uncertain": lambda a, b: ssjax.solve_uncertain(problem_of(a, b), weights=b(TOP)),
    "quantile": lambda a, b: ssjax.Poisson(a(MEAN)).quantile(b(1 - 1 / TOP), b(HOLDING)),
    "from_moments": lambda a, b: problem_of(
        a, b, lead_time=ssjax.RandomLeadTime.from_moments(b(HOLDING), a(HOLDING / 2))
    ),
    "plan": lambda a, b: finite_horizon.evaluate(
        RECORDS["periods"](a, b), b(BY_PERIOD), b(BY_PERIOD + 5), initial_position=b(LOW)
    ),
    "wagner_whitin": lambda a, b: deterministic.wagner_whitin(a(BY_PERIOD), 9, b(HOLDING[:, None])),
    "wilson": lambda a, b: deterministic.wilson(a(MEAN), 64, b(HOLDING)),
    "uniform": lambda a, b: classical.uniform_demand(a(MEAN), b(MEAN + 1), b(HOLDING), 9, 0.1),
    "exponential": lambda a, b: continuous.exponential_lead_times(
        a(HOLDING), 1, 9, 5, 1, reorder_point=b(LOW), order_up_to_level=a(TOP)
    ),
    "stages": lambda a, b: echelon.evaluate(
        echelon.SerialProblem(ssjax.Poisson(a(MEAN)), [3, 2], 37), b(BY_PERIOD[:, :2])
    ),
    "lost sales": lambda a, b: lost_sales.optimal(lost(a, b)).order(
        b(LOW // 4), b(LOW[:, None] % 2)
    ),
    "perishable": lambda a, b: perishable.solve(
        perishable.Problem(ssjax.Poisson(a(HOLDING)), 1, 9, 2, 2, max_order=6)
    ).order(b(LOW[:, None] // 4)),
    "two sources": lambda a, b: dual_sourcing.solve(
        dual_sourcing.Problem(ssjax.Discrete([0.5, 0.5]), 1, 9, a(HOLDING))
    ).order(b(-LOW // 4)),
    "learning": lambda a, b: bayesian.solve(bayesian.Problem(2, 1, 2, a(HOLDING), 9, 5)).levels(
        1, b(LOW // 2)
    ),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_arguments_follow_the_problem(call):
    assert_same(call(column, shuffled), call(np.array, np.array))


def test_a_solution_can_be_passed_back():
    best = ssjax.solve(LABELLED)
    assert type(best.cost) is np.ndarray
    for item, name in enumerate(ITEMS):
        alone = ssjax.Problem(ssjax.Poisson(MEAN[item]), shuffled(HOLDING)[name], 9, 64)
        assert_same(best[item], ssjax.solve(alone))
    again = ssjax.evaluate(LABELLED, best.reorder_point, best.order_up_to_level)
    np.testing.assert_allclose(again.cost, best.cost, rtol=1e-12)


def test_replacing_all_that_varies_brings_its_own_items():
    others = pd.Series([3.0, 4.0], ["x", "y"])
    demand = ssjax.NegativeBinomial(column(MEAN), column(MEAN**2))
    problem = ssjax.Problem(demand, 1, 9, 64).replace(demand_mean=others, demand_variance=others)
    assert problem.replace(holding_cost=others[::-1]).holding_cost.tolist() == [3, 4]


def test_levels_of_an_index_are_matched_by_name():
    index = pd.MultiIndex.from_product([[1, 2], [1, 2]], names=["item", "store"])
    mean = pd.Series([1.0, 2.0, 3.0, 4.0], index)
    turned = mean.swaplevel().sort_index()
    assert ssjax.Normal(mean, turned).variance.tolist() == [1, 2, 3, 4]


def test_repeated_labels_are_paired_as_they_stand_if_they_agree():
    twice = pd.Series(MEAN, ["a", "b", "a"])
    assert_same(ssjax.Normal(twice, twice.copy()), ssjax.Normal(MEAN, MEAN))
    with pytest.raises(ValueError, match=r"variance .* order of mean, since some labels repeat"):
        ssjax.Normal(twice, twice.iloc[[1, 0, 2]])


def over(values, **coords):
    return xr.DataArray(values, coords, list(coords))


CUBE = over(np.arange(1.0, 19.0).reshape(3, 3, 2), item=ITEMS, store=[7, 8, 9], year=[1, 2])
FLAT = CUBE.sum("year")


@pytest.mark.parametrize(
    ("mean", "holding", "dims"),
    [
        (FLAT, FLAT.T[SHUFFLE, ::-1], "item store"),
        (FLAT, FLAT.sum("store")[SHUFFLE], "item store"),
        (FLAT.sum("item"), FLAT, "item store"),
        (FLAT.sum("store"), FLAT.sum("item"), "store item"),
        (FLAT.sum("store"), FLAT[SHUFFLE], "store item"),
        (FLAT.sum("store"), CUBE.sum("item"), "store year item"),
        (FLAT, CUBE.transpose("store", "year", "item"), "year item store"),
        (FLAT.drop_vars(["item", "store"]), FLAT.T, "item store"),
    ],
)
def test_dimensions_broadcast_as_in_xarray(mean, holding, dims):
    problem = ssjax.Problem(ssjax.Poisson(mean), 1, 9, 64)
    # The second is a record, which has to be turned as a whole.
    mixture = ssjax.Mixture(ssjax.Poisson(mean), ssjax.Normal(holding, 4), 0.5)
    expected = (100 * mean + holding).transpose(*dims.split())
    for first, second in (
        (problem.demand.mean, problem.replace(holding_cost=holding).holding_cost),
        (mixture.first.mean, mixture.second.mean),
    ):
        np.testing.assert_array_equal(100 * first + second, expected.to_numpy(), strict=True)


def test_a_new_dimension_leaves_plain_levels_with_their_items():
    problem = problem_of(lambda values: over(values, item=ITEMS), shuffled)
    found = ssjax.evaluate(problem, LOW, over([30, 40, 50], policy=[1, 2, 3]))
    assert_same(found, ssjax.evaluate(PLAIN, LOW, [[30], [40], [50]]))


def test_a_series_finds_the_dimension_that_its_index_is_named_for():
    found = ssjax.Normal(FLAT, shuffled(HOLDING).rename_axis("item"))
    assert found.variance.tolist() == [[1], [2], [3]]


def plan(demand, holding):
    return finite_horizon.solve(finite_horizon.Problem(ssjax.Poisson(demand), holding, 9, 64))


WEEKS = pd.date_range("2024-01-01", periods=3, freq="W")
SQUARE = pd.DataFrame(TABLE, ITEMS, ITEMS)
REFUSED = {
    "holding_cost and demand have different labels: only demand has 'nut', and only holding_cost "
    "has 'screw'": lambda: problem_of(column, lambda x: column(x).rename({"nut": "screw"})),
    "only holding_cost has 0, 1, 2": lambda: problem_of(column, pd.Series),
    "only demand has 'nut', 'washer'": lambda: problem_of(column, lambda x: column(x)[:1]),
    "reorder_point and demand have different": lambda: ssjax.evaluate(
        LABELLED[1:], column(LOW), 50
    ),
    "fixed_cost and demand have different": lambda: LABELLED.replace(fixed_cost=pd.Series(TOP)),
    "holding_cost and demand .* purchase_cost has none": lambda: problem_of(
        column, shuffled, purchase_cost=TOP
    ),
    "variance and mean have different": lambda: ssjax.Normal(FLAT, FLAT.assign_coords(store=TOP)),
    "weight has none": lambda: ssjax.Mixture(ssjax.Poisson(FLAT), ssjax.Poisson(FLAT.T), TABLE),
    "entries of mean differ": lambda: ssjax.Poisson([column(MEAN), shuffled(MEAN)]),
    "pmf holds the .* labelled 4, 0": lambda: ssjax.Discrete(
        pd.Series([4, 4, 0]).value_counts(normalize=True)
    ),
    "demand and holding_cost label their periods differently": lambda: plan(
        column(TABLE), column(TABLE).iloc[:, ::-1]
    ),
    "demand has the same labels on an axis of items, but holding_cost": lambda: plan(
        column(TABLE), column(HOLDING)
    ),
    "holding_cost has 'store' on an axis of items, but demand": lambda: plan(FLAT, FLAT.T),
    "'store' against 'week'": lambda: plan(FLAT, FLAT.rename(store="week")),
    "demand has dates down its rows": lambda: plan(pd.DataFrame(TABLE, WEEKS, ITEMS), 1),
    "dates of demand are out of order": lambda: deterministic.wagner_whitin(
        pd.Series(MEAN, WEEKS[::-1]), 9, 1
    ),
    "rows and the columns of transition_matrix": lambda: mdp.policy_iteration(
        mdp.MarkovProblem(ssjax.Poisson(MEAN), SQUARE.iloc[:, SHUFFLE], 1, 9, 64)
    ),
    "stock and transport_cost label their outlets": lambda: echelon.transship(
        ssjax.Poisson(5), column(LOW), 1, 9, SQUARE.iloc[SHUFFLE, SHUFFLE]
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_lined_up_is_refused_by_name(message):
    with pytest.raises(ValueError, match=message):
        REFUSED[message]()


@pytest.mark.parametrize(
    "copied", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_keeps_the_labels(copied):
    assert copied(LABELLED).replace(fixed_cost=shuffled(TOP)).fixed_cost.tolist() == TOP.tolist()
    assert_same(copied(PLAIN), PLAIN)


def test_jax_sees_no_labels():
    assert jax.tree.structure(LABELLED) == jax.tree.structure(PLAIN)
    gradient = jax.grad(lambda problem: ssjax.solve(problem).cost.sum())
    assert_same(gradient(LABELLED), gradient(PLAIN))

    def fixed_cost(scale):
        problem = LABELLED.replace(holding_cost=scale * jnp.asarray(HOLDING))
        return problem.replace(fixed_cost=shuffled(TOP)).fixed_cost

    assert jax.jit(fixed_cost)(2.0).tolist() == TOP.tolist()


def test_neither_library_is_imported():
    script = (
        "import sys, ssjax; ssjax.Problem(ssjax.fit_demand([[1, 2]]), [1], 9, 64);"
        "sys.exit('pandas' in sys.modules or 'xarray' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
