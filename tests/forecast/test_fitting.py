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


def test_the_default_fit_recovers_steady_demand():
    history = np.random.default_rng(0).negative_binomial(5, 1 / 3, (300, 400))
    fitted = ssjax.fit_demand(history)
    assert fitted.mean.mean() == pytest.approx(10, rel=0.01)
    assert fitted.variance.mean() == pytest.approx(30, rel=0.04)


def test_the_default_fit_follows_a_change_of_level():
    history = np.random.default_rng(1).poisson([5] * 30 + [20] * 18, (2, 48))
    history[1] = history[1, ::-1]
    grown, shrunk = ssjax.fit_demand(history).mean
    assert grown > 17
    assert shrunk < 7


def test_sparse_items_borrow_but_an_unusual_item_does_not():
    rng = np.random.default_rng(2)
    history = (rng.random((2000, 48)) < 0.1) * rng.geometric(0.2, (2000, 48))
    history[0] = rng.poisson(1000, 48)
    fitted, plain = ssjax.fit_demand(history), ssjax.fit_demand(history, method="moments")
    sold = np.flatnonzero(plain.mean > 0)[1:]
    assert np.std(fitted.mean[sold]) < 0.9 * np.std(plain.mean[sold])
    assert fitted.mean[0] == pytest.approx(plain.mean[0], rel=0.01)
    assert fitted.variance[0] < 1.5 * plain.variance[0]


def test_the_default_fit_skips_unobserved_periods_and_keeps_its_shape():
    nan = np.nan
    padded = ssjax.fit_demand([[[nan, 3, 0, nan, 9, nan], [0, 0, 0, 0, 0, nan], [nan] * 6]])
    alone = ssjax.fit_demand([3, 0, 9])
    np.testing.assert_allclose(padded.mean, [[alone.mean, 0, nan]])
    np.testing.assert_allclose(padded.variance, [[alone.variance, 0, nan]])
    for steady in ([4], [4, 4, 4]):
        fitted = ssjax.fit_demand(steady)
        assert (fitted.mean, fitted.variance) == pytest.approx((4, 4))


@pytest.mark.parametrize("periods", [3, 5, 6, 9])
def test_a_short_steady_history_is_not_blurred_by_lumpy_neighbours(periods):
    steady, lumpy = np.resize([1000, 1010, 990], periods), np.resize([50, 1, 200, 0], periods)
    assert ssjax.fit_demand([steady, lumpy, lumpy]).variance[0] ** 0.5 < 100
