"""Variances that come from a formula, against the sum over a table."""

import numpy as np
import pytest

import ssjax

import reference


def variance_of(pmf):
    units = np.arange(len(pmf))
    return pmf @ (units - pmf @ units) ** 2


def test_compound_poisson():
    sizes = [0.1, 0.5, 0.4]
    expected = variance_of(reference.compound(2.0, sizes))
    assert ssjax.CompoundPoisson(2.0, sizes).variance == pytest.approx(expected, rel=1e-10)


def test_steady_demand_varies_no_less_than_whole_units_must():
    demand = ssjax.Steady(1.5, [0.0, 0.75])
    expected = [variance_of(pmf) for pmf in np.asarray(demand.probabilities(64))]
    np.testing.assert_allclose(expected, [0.25, 0.75], rtol=1e-10)
    np.testing.assert_allclose(demand.moments().variance, expected, rtol=1e-10)
