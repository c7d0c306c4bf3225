"""A reply from HiGHS that is vague or a little wrong is mended, or else not called a solution."""

import numpy as np
import pytest
from scipy import sparse

from ssjax import Status
from ssjax.numerics import _scaling


def solved(cost, matrix, least, is_whole=(False, False)):
    """The cheapest two variables, not negative, whose rows are at least `least`."""
    program = _scaling.Matrices(
        np.array(cost, float),
        sparse.csr_array(np.array(matrix, float)),
        np.array([least, [np.inf] * 2]),
        np.array([[0, 0], [np.inf] * 2]),
        np.array(is_whole),
    )
    return _scaling.solve_scaled(program, 60)


def lot(is_whole=True):
    """Three units at 1 each, from setups that cost 10 and make five."""
    return solved([10, 1], [[5, -1], [0, 1]], [0, 3], (is_whole, False))


@pytest.fixture
def spoil(monkeypatch):
    """Takes a function of HiGHS's reply and its options, which gives the fields to change."""

    def install(changes):
        def run(solver, options, entries, is_apart):
            found = solver(options={"presolve": options["presolve"]})
            found.update(changes(found, options))
            return found

        monkeypatch.setattr(_scaling, "run_highs", run)

    return install


def assert_unsolved(found):
    assert found.status == Status.NOT_CONVERGED
    assert np.isnan([*found.values, found.cost]).all()


def test_a_vague_presolve_is_left_out(spoil):
    spoil(lambda _, options: {"status": 4, "x": None} if options["presolve"] else {})
    found = lot()
    assert (found.status, found.cost) == (Status.SOLVED, pytest.approx(13))


@pytest.mark.parametrize("is_whole", [False, True])
def test_replies_that_stay_vague_solve_nothing(spoil, is_whole):
    spoil(lambda *_: {"status": 4})
    assert_unsolved(lot(is_whole))


def test_a_miss_is_forgiven_only_within_the_rounding_of_the_largest_quantity(spoil):
    spoil(lambda found, _: {"x": found.x * [1, 0.999]})
    found = solved([1, 1], np.eye(2), [1e12, 1])
    assert (found.status, found.cost) == (Status.SOLVED, pytest.approx(1e12 + 1, rel=1e-14))
    assert_unsolved(solved([1, 1], np.eye(2), [1e9, 1]))


def test_quantities_are_solved_for_again_around_the_right_setups(spoil):
    spoil(lambda found, _: {} if found.mip_dual_bound is None else {"x": np.array([1, 2.9])})
    found = lot()
    assert found.status == Status.SOLVED
    assert [*found.values, found.cost] == pytest.approx([1, 3, 13])


def test_a_search_that_stops_at_a_wrong_answer_keeps_only_its_bound(spoil):
    spoil(lambda found, _: {"status": 1, "x": np.array([0, 3.0])} if found.success else {})
    assert_unsolved(found := lot())
    assert found.lower_bound == pytest.approx(13)


@pytest.mark.parametrize(("cost", "factor"), [(np.inf, 1), (1, np.nan), (1e308, 1)])
def test_numbers_or_totals_that_are_not_finite_solve_nothing(cost, factor):
    assert_unsolved(solved([cost, cost], factor * np.eye(2), [10, 10]))
