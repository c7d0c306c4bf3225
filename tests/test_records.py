"""What every problem and result can do."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ssjax
from ssjax import continuous, echelon, finite_horizon
from ssjax._records import Inputs
from ssjax._solvers import model_of, usual_solver

GRID = ssjax.Problem(ssjax.Poisson(np.array([[6.0], [21.0], [-1.0]])), 1, 9, [16, 64])
PLANS = finite_horizon.Problem(ssjax.Poisson([[20, 40, 60, 40], [5, 5, 5, 5]]), 1, 10, 100)


@pytest.mark.parametrize(
    "index", [0, (1, 0), np.s_[:2], np.s_[..., 1], np.s_[None, 1], [1, 0, 0], np.eye(3, 2) > 0, []]
)
def test_solving_some_items_gives_those_of_the_solution(index):
    whole, part = ssjax.solve(GRID, throw=False), ssjax.solve(GRID[index], throw=False)
    assert GRID[index].shape == whole[index].shape == np.empty((3, 2))[index].shape
    jax.tree.map(np.testing.assert_array_equal, whole[index], part)


def test_an_index_never_reaches_an_items_own_axes():
    plans = finite_horizon.solve(PLANS)
    assert PLANS.shape == plans.shape == (2,)
    assert plans[..., 0].order_up_to_level.tolist() == [67, 49, 109, 49]
    assert PLANS[..., 1].demand.mean.tolist() == [5] * 4
    assert [own.shape for own in plans] == [(), ()]
    for record, index in ((plans, (0, 0)), (PLANS, 2), (ssjax.Poisson(jnp.ones(2)), 2)):
        with pytest.raises(IndexError):
            record[index]
    with pytest.raises(TypeError, match="one item"):
        list(plans[0])
    assert jax.jit(lambda i: PLANS[i].demand.mean)(1).tolist() == [5] * 4


def test_a_table_has_words_for_statuses_and_no_policy_for_a_failure():
    table = ssjax.solve(GRID, throw=False).to_frame()
    assert table.drop("cost").rows()[3:5] == [
        (1, 1, 15, 65, "solved"),
        (2, 0, None, None, "invalid"),
    ]
    assert GRID.to_frame()["demand_mean"].to_list() == [6, 6, 21, 21, -1, -1]
    assert finite_horizon.solve(PLANS).to_frame()["order_up_to_level"][0].to_list() == [
        67,
        49,
        109,
        49,
    ]
    assert PLANS[0].to_frame().height == 1


def test_nested_results_are_indexed_and_tabled():
    problem = GRID[:2, 1]
    slopes, runs = ssjax.sensitivity(problem), ssjax.simulate(problem, 4, 10, paths=True)
    assert slopes[1]["fixed_cost"] == slopes.to_frame()["derivatives_fixed_cost"][1]
    assert runs[1].cost.mean == runs.to_frame()["cost_mean"][1]
    assert runs.paths.shape == (2,) and runs.paths[1].demand.shape == (32, 1000)
    joint = ssjax.solve_jointly(problem, fill_rate=0.9)
    assert joint[0].totals is joint.totals and joint.to_frame().height == 2


def test_a_large_record_is_shown_briefly():
    problem = ssjax.Problem(ssjax.Poisson(np.linspace(0, 9, 5000)), 1, 9, 64)
    best = ssjax.solve(problem)
    assert repr(problem).startswith("Problem(demand=Poisson(mean=[0, 0.00180036, ..., 9]), holding")
    assert "4,999 solved, 1 no demand" in repr(best) and len(repr(best)) < 200
    page = best._repr_html_()
    assert page.count("<tr>") == 14 and "<td>no demand</td>" in page
    assert "ShapeDtypeStruct" in repr(jax.eval_shape(lambda own: own, problem))


@pytest.mark.parametrize("name", ["demand.mean", "demand_mean"])
def test_either_spelling_names_a_field(name):
    problem = GRID[1, 1]
    slopes = ssjax.sensitivity(problem)
    assert name in slopes and name in slopes.elasticities and 0 not in slopes
    assert (
        slopes[name]
        == slopes.derivatives.get(name)
        == slopes.elasticities[name] * slopes.solution.cost / 21
    )
    assert problem.replace(**{name: 3})[name] == 3
    assert ssjax.sweep(problem, **{name: [6, 21]})["order_up_to_level"].to_list() == [30, 65]
    assert ssjax.plot.policy(problem, name, [6, 21]).get_title().endswith("demand mean")
    with pytest.raises(KeyError, match="is not one of"):
        slopes["demand_maen"]


@pytest.mark.parametrize(
    ("problem", "solve", "given"),
    [
        (PLANS, finite_horizon.solve, False),
        (continuous.Problem(1.5, 20, 150, 100, lead_time=2), continuous.solve, False),
        (echelon.SerialProblem(ssjax.Poisson(5), [3, 2], 37, [0, 1]), echelon.solve, False),
        (GRID[:2, 0], partial(ssjax.solve_constrained, fill_rate=0.99), True),
    ],
)
def test_other_models_are_swept(problem, solve, given):
    table = ssjax.sweep(problem, *[solve] * given, fixed_cost=[30, -1], stockout_cost=[9, 40])
    for row in table.filter(fixed_cost=30).iter_rows(named=True):
        alone = solve(problem.replace(fixed_cost=30, stockout_cost=row["stockout_cost"]))
        assert row["cost"] == pytest.approx(alone.cost.ravel()[row["item"]], rel=1e-10)
    assert table.height == 4 * np.prod(problem.shape)
    assert (
        table.filter(fixed_cost=-1)["note"]
        .str.contains("must not be negative")
        .all(ignore_nulls=False)
    )


def test_items_stay_apart_when_their_only_difference_is_swept():
    table = ssjax.sweep(GRID[1], fixed_cost=[64])
    assert table.select("item", "order_up_to_level").rows() == [(0, 65), (1, 65)]


def test_a_model_declares_its_usual_solver_in_its_own_package():
    class Lot(Inputs):
        rate: float

    class Special(Lot):
        pass

    with pytest.raises(TypeError, match="or another model's, not Special"):
        ssjax.sweep(Special(1.0), rate=[2])

    @usual_solver(Lot, speed="rate")
    def solve(problem, *, throw):
        return ssjax.deterministic.wilson(problem.rate, 2, 1, throw=throw)

    table = ssjax.sweep(Special(1.0), speed=[4, 9])
    assert table["order_quantity"].to_list() == pytest.approx([4, 6])


def test_every_kind_of_problem_has_a_usual_solver():
    packages = [ssjax, *(getattr(ssjax, name) for name in ssjax._MODELS)]
    kinds = {getattr(p, name) for p in packages for name in p.__all__ if name.endswith("Problem")}
    assert [kind for kind in kinds if not model_of(object.__new__(kind))] == [ssjax.Problem]
