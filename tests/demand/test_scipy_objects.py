"""SciPy's newer distribution objects, against the frozen distributions that they equal."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssjax

Gamma, Poisson = stats.make_distribution(stats.gamma), stats.make_distribution(stats.poisson)
MU = np.array([2.0, 9.0])
NORMAL = stats.Normal(mu=MU, sigma=4)


@pytest.mark.parametrize(
    ("variable", "frozen"),
    [
        (NORMAL, stats.norm(MU, 4)),
        (3 * stats.Normal() + 7, stats.norm(7, 3)),
        (2 * stats.Uniform(a=1, b=MU) + 1, stats.uniform(3, 2 * MU - 2)),
        (stats.Binomial(n=30, p=0.25), stats.binom(30, 0.25)),
        (Poisson(mu=MU), stats.poisson(MU)),
        (3 * Gamma(a=MU), stats.gamma(MU, scale=3)),
        (stats.make_distribution(stats.zipf)(a=3.5), stats.zipf(3.5)),
    ],
)
def test_one_with_a_frozen_twin_is_the_same_demand(variable, frozen):
    assert ssjax.Problem(variable, 1, 9, 64) == ssjax.Problem(frozen, 1, 9, 64)


@pytest.mark.parametrize(
    ("variable", "frozen"),
    [
        (stats.truncate(NORMAL, lb=0), stats.truncnorm(-MU / 4, np.inf, MU, 4)),
        (stats.truncate(4 * Gamma(a=1), ub=MU), stats.truncexpon(MU / 4, scale=4)),
        (stats.exp(stats.Normal(mu=np.log(MU), sigma=0.5)), stats.lognorm(0.5, scale=MU)),
        (stats.exp(stats.Normal()), stats.lognorm(1)),
        (abs(NORMAL), stats.foldnorm(MU / 4, scale=4)),
        (20 - stats.Uniform(a=0, b=MU), stats.uniform(20 - MU, MU)),
        (stats.order_statistic(9 * stats.Uniform(a=0, b=1), r=2, n=4), stats.beta(2, 3, scale=9)),
    ],
)
def test_a_transformed_one_has_the_probabilities_and_moments_of_its_rounding(variable, frozen):
    units = np.arange(20_000)
    pmf = -np.diff(frozen.sf(units[:, None] + 0.5), axis=0, prepend=1).T.squeeze()
    demand, mean = ssjax.as_demand(variable), pmf @ units
    np.testing.assert_allclose(demand.probabilities(32), pmf[..., :32], atol=1e-12)
    np.testing.assert_allclose(demand.moments(), [mean, pmf @ units**2 - mean**2], rtol=1e-9)


def test_a_mixture_is_solved_as_its_table_is():
    parts = [stats.Normal(mu=3, sigma=1), 2 * Gamma(a=2), stats.Uniform(a=10, b=20)]
    mixture = stats.Mixture(parts, weights=[0.5, 0.3, 0.2])
    table = ssjax.Discrete(np.diff(mixture.cdf(np.arange(128) + 0.5), prepend=0))
    found, expected = (ssjax.solve(ssjax.Problem(x, 1, 9, 64)) for x in (mixture, table))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-9), found, expected)


def test_one_form_shares_a_program_and_a_bad_item_fails_alone():
    def problem(sigma):
        return ssjax.Problem(abs(stats.Normal(mu=MU, sigma=sigma)), 1, 9, 64)

    assert jax.tree.structure(problem(4)) == jax.tree.structure(problem([4, -1]))
    found = ssjax.solve(problem([4, -1]), throw=False)
    assert found.status.tolist() == [ssjax.Status.SOLVED, ssjax.Status.INVALID]
    assert found.cost[0] == pytest.approx(ssjax.solve(problem(4)).cost[0], rel=1e-12)
    assert ssjax.as_demand(stats.exp(NORMAL / 9)) != ssjax.as_demand((NORMAL / 9) ** 3)


def test_an_infinite_mean_is_refused():
    with pytest.raises(ValueError, match="must have a finite mean"):
        ssjax.as_demand(abs(stats.make_distribution(stats.cauchy)())).moments()


def test_labels_that_scipy_keeps_are_lined_up():
    demand = stats.Normal(mu=pd.Series(MU, ["bolt", "nut"]), sigma=2)
    problem = ssjax.Problem(demand, pd.Series([3, 1], ["nut", "bolt"]), 9, 64)
    assert problem.holding_cost.tolist() == [1, 3]


def test_a_discrete_one_without_a_twin_is_tabulated():
    class Own(stats.Binomial):
        pass

    demand = ssjax.as_demand(Own(n=5, p=0.25))
    assert repr(demand) == "as_demand(Own)"
    expected = stats.binom(5, 0.25).pmf(np.arange(8))
    np.testing.assert_allclose(demand.probabilities(8), expected, atol=1e-14)
    assert demand.mean == pytest.approx(1.25, rel=1e-12)


def test_a_histogram_needs_no_freezing():
    demand = ssjax.as_demand(stats.rv_histogram(([1, 3], [0.5, 1.5, 2.5])))
    np.testing.assert_allclose(demand.probabilities(4), [0, 0.25, 0.75, 0], atol=1e-14)
