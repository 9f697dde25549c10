import numpy as np
import pytest
from scipy.stats import ttest_rel

from benchmarks.published import e1, experiment
from forecaster.models import short_series
from forecaster.models.short_series import CRITERIA, ShortSeries
from tests.models.cases import forecast_from, plain

X = np.arange(1, 11) / 10
NOISY = np.random.default_rng(0).normal(5 + X, 0.3)


def predicted(candidate, fitted, at):
    design = X[:, None] ** np.array((0, *short_series.CANDIDATES[candidate]))
    return design[at] @ np.linalg.lstsq(design[fitted], NOISY[fitted])[0]


def test_there_are_129_candidates_and_each_block_is_used_both_ways():
    assert len(set(short_series.CANDIDATES)) == 129
    assert short_series.split_matrix(10, "designed").sum(axis=0).tolist() == [3, 4, 5, 6, 7, 6, 5, 4]
    assert short_series.split_matrix(10, "designed_late").sum(axis=0).tolist() == [4, 5, 6, 7, 6, 5, 4, 3]


@pytest.mark.parametrize("kind", short_series.SPLITS)
@pytest.mark.parametrize("candidate", [1, 20, 100])
def test_the_h_form_is_the_summed_checking_error(kind, candidate):
    splits = short_series.split_matrix(10, kind)
    expected = sum(((predicted(candidate, fitted, ~fitted) - NOISY[~fitted]) ** 2).sum() for fitted in splits.T)
    assert NOISY @ short_series.h_forms(splits, True)[candidate] @ NOISY == pytest.approx(expected, rel=1e-6)


def test_the_bootstrap_form_is_the_summed_error_on_the_last_point():
    samples = [np.arange(9), *np.random.default_rng(0).integers(9, size=(40, 9))]
    expected = sum((predicted(20, sample, 9) - NOISY[9]) ** 2 for sample in samples)
    assert NOISY @ short_series.bootstrap_forms(10, True, 40, "pairs")[20] @ NOISY == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_continues_a_candidate_exactly(criterion):
    x = np.arange(1, 21) / 10
    truth = 3 + 2 * x + x**2
    path = forecast_from(ShortSeries(criterion, guard=False), plain(truth), 10, 10)
    np.testing.assert_allclose(path[0], truth[10:], rtol=1e-8)


def test_both_is_the_mean_weighted_by_prior_accuracy():
    days = plain(np.random.default_rng(0).poisson(20, (8, 40)))
    h, bootstrap, both = (forecast_from(ShortSeries(c, prior_errors=(1, 3)), days, 12) for c in CRITERIA)
    np.testing.assert_allclose(both, 0.75 * h + 0.25 * bootstrap)


def test_the_guard_holds_a_steep_launch():
    days = plain(np.arange(1.0, 35) ** 3)
    assert forecast_from(ShortSeries(), days, 6).max() == pytest.approx(1.5 * days.sales[0, :6].mean())


def test_the_published_experiment():
    truths, forecasts = experiment(draws=200, constant=True, seed=0)
    errors = {name: e1(truths, forecast) for name, forecast in forecasts.items()}
    assert errors["pairs"][0, :, -1].mean() == pytest.approx(0.151, abs=0.03)
    assert errors["designed"].mean() < min(errors["pairs"].mean(), errors["random"].mean())
    for name in ("designed", "pairs"):
        test = ttest_rel(errors[name], errors["leave_one_out"], axis=1, alternative="less")
        assert (test.pvalue < 0.05).mean() >= 0.75
