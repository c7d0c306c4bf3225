import decimal
import math

import numpy as np
import pytest

import ssjax

import reference


@pytest.mark.parametrize(
    ("demand", "pmf"),
    [
        (ssjax.Poisson(0.001), reference.counts(0.001)),
        (ssjax.NegativeBinomial(0.03, 5), reference.counts(0.03, 5)),
        (ssjax.NegativeBinomial(90, 100), reference.counts(90, 100)),
        (ssjax.Normal(2, 9), reference.normal(2, 9)),
        (ssjax.Normal(100, 4), reference.normal(100, 4)),
        (ssjax.Normal(7.2, 0), np.eye(8)[7]),
        (ssjax.Gamma(5, 500), reference.gamma(5, 500)),
        (ssjax.Gamma(100, 50), reference.gamma(100, 50)),
        (ssjax.Discrete([0.2, 0, 0, 0.8]), np.array([0.2, 0, 0, 0.8])),
        (ssjax.CompoundPoisson(3, [0.1, 0.5, 0.4]), reference.compound(3, [0.1, 0.5, 0.4])),
    ],
)
def test_sums_over_time_are_convolutions(demand, pmf):
    found = demand.probabilities(400, periods=[0, 1, 3])
    for row, periods in zip(found, [0, 1, 3], strict=True):
        expected = np.pad(reference.power(pmf[:400], periods), (0, 400))[:400]
        np.testing.assert_allclose(row, expected, rtol=0, atol=1e-12)


def test_part_of_a_gamma_period_is_rounded_by_itself():
    expected = np.convolve(reference.gamma(8, 20), reference.gamma(2, 5))[:100]
    np.testing.assert_allclose(ssjax.Gamma(8, 20).probabilities(100, 1.25), expected, atol=1e-12)


def test_a_large_mean_loses_no_digits():
    mean, k = 20_000, 20_300
    with decimal.localcontext(prec=40):
        exact = decimal.Decimal(mean**k) / math.factorial(k) * decimal.Decimal(-mean).exp()
    assert ssjax.Poisson(mean).probabilities(k + 1)[k] == pytest.approx(float(exact), rel=1e-13)
