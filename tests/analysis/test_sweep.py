"""Sweeps that replace what told the items apart, and sweeps with a solver of the user's."""

import numpy as np
import pytest

import ssjax
from ssjax import Status, finite_horizon
from ssjax._records import Inputs

import reference

PROBLEM = ssjax.Problem(ssjax.Poisson(6.0), 1.0, 4.0, 5.0)


def test_each_item_keeps_its_rows_when_its_only_own_field_is_swept():
    table = ssjax.sweep(PROBLEM.replace(fixed_cost=[1.0, 2.0]), fixed_cost=[5, 50])
    assert table.select("item", "fixed_cost").rows() == [(0, 5), (0, 50), (1, 5), (1, 50)]
    items = [reference.Item(reference.counts(6.0), 1.0, 4.0, fixed) for fixed in (5, 50)]
    least = [item.exhaustive(-10, 50)[0] for item in items]
    np.testing.assert_allclose(table["cost"], least * 2, rtol=1e-10)


def test_so_does_each_plan():
    demand = ssjax.Poisson([2.0, 3.0])
    problem = finite_horizon.Problem(demand, 1, 9, 5, salvage_value=[0.1, 0.2])
    table = ssjax.sweep(problem, salvage_value=[0.0, 0.5])
    alone = finite_horizon.solve(problem.replace(salvage_value=[[0.0, 0.5]] * 2))
    assert table["item"].to_list() == [0, 0, 1, 1]
    np.testing.assert_allclose(table["cost"], alone.cost.ravel(), rtol=1e-12)


class Lot(Inputs):
    rate: float
    fixed_cost: float


def test_a_problem_of_no_model_is_swept_by_its_own_solver():
    def wilson(problem, throw):
        size = np.sqrt(2 * problem.rate * problem.fixed_cost)
        status = np.where(size > 0, Status.SOLVED, Status.INVALID)
        return ssjax.Solution(np.zeros(size.shape, int), size.astype(int), size, status)

    table = ssjax.sweep(Lot(2.0, 1.0), wilson, fixed_cost=[0, 4, 25])
    assert table["order_up_to_level"].to_list() == [None, 4, 10]
    assert table["note"].to_list() == [None] * 3
    with pytest.raises(TypeError, match=r"problem must be an ssjax\.Problem or another model's"):
        ssjax.sweep(Lot(2.0, 1.0), fixed_cost=[4])
