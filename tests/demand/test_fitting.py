import numpy as np
import pytest

import ssjax


def test_moments_skip_unobserved_periods_and_fall_back_to_poisson():
    history = [[0, 7.5, np.nan, 1], [3, 3, 3, 4], [np.nan] * 3 + [2], [np.nan] * 4]
    fitted = ssjax.fit_demand(history, method="moments")
    np.testing.assert_allclose(fitted.mean, [8.5 / 3, 3.25, 2, np.nan])
    np.testing.assert_allclose(fitted.variance, [np.var([0, 7.5, 1], ddof=1), 3.25, 2, np.nan])


@pytest.mark.parametrize("method", ["empirical", "compound"])
def test_tables_keep_the_mean_and_the_batch_shape(method):
    history = np.array([[[0, 0, 2.25, -1]], [[0, 0, 0, 0]]])
    pmf = ssjax.fit_demand(history, method=method).probabilities(64)
    np.testing.assert_allclose(pmf @ np.arange(64), [[2.25 / 4], [0]], atol=1e-9)


@pytest.mark.parametrize(
    ("history", "message"), [([], "one period"), ([1, np.inf], r"history\[1\]")]
)
def test_bad_history(history, message):
    with pytest.raises(ValueError, match=message):
        ssjax.fit_demand(history)
