import numpy as np
import pytest
from scipy import stats

from forecaster.uncertainty.distribution import variance_of_sum
from forecaster.uncertainty.levels import LEVELS
from forecaster.uncertainty.quantiles import Units, calibrated, histogram, plain_moments, quantiles

P = np.array(LEVELS)


def ours(mean, variance, counted, levels=None):
    levels = np.tile(P, (1, 3, 1)) if levels is None else levels[None]
    return quantiles(
        plain_moments(np.array([[mean]]), np.array([[variance]])),
        Units(np.array([1.0 if counted else 0.01]), np.array([counted])),
        levels,
    ).ravel()


@pytest.mark.parametrize(("mean", "variance"), [(0.2, 0.3), (3.0, 7.0), (25.0, 90.0)])
def test_small_counts_are_negative_binomial(mean, variance):
    assert (
        ours(mean, variance, True).tolist()
        == stats.nbinom(mean**2 / (variance - mean), mean / variance).ppf(P).tolist()
    )


@pytest.mark.parametrize(("mean", "variance"), [(12.5, 20.0), (4000.0, 9e5)])
def test_weights_and_money_are_gamma(mean, variance):
    assert ours(mean, variance, False) == pytest.approx(
        stats.gamma(mean**2 / variance, scale=variance / mean).ppf(P), rel=5e-3
    )


def test_calibration_mends_a_variance_that_is_too_small():
    sales, ones = np.random.default_rng(0).normal(100, 14, 20_000), np.ones(20_000)
    counts = histogram(sales, plain_moments(100 * ones, 100 * ones), Units(0.01 * ones, ones < 0))
    assert (sales > ours(100.0, 100.0, False)[5]).mean() > 0.16
    assert (sales > ours(100.0, 100.0, False, calibrated(counts, P))[5]).mean() == pytest.approx(0.1, abs=0.005)


def test_the_variance_of_a_sum_is_that_of_its_covariance_matrix():
    deviations = np.array([1.0, 2.0, 4.0])
    covariance = np.outer(deviations, deviations) * (0.3 + 0.7 * np.eye(3))
    assert variance_of_sum((deviations**2).sum(), deviations.sum(), 0.3, 0) == pytest.approx(covariance.sum())


def test_no_sum_varies_more_than_days_that_move_as_one():
    assert variance_of_sum(7.0, 7.0, 0.1, level_variance=1000) < 7**2
