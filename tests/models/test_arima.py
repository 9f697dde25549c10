"""Our ARIMA against statsmodels."""

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import chi2
from statsmodels.tsa.statespace.sarimax import SARIMAX

from forecaster.models import MODELS, SIX_ARIMAS
from forecaster.models.arima.model import Arima, chi_square_tail
from forecaster.models.arima.recursion import one_step_errors
from forecaster.models.base import Days

TRUE = {"ar1": 0.6, "ar2": -0.2, "ma1": -0.35, "seasonal_ar1": 0.5, "seasonal_ar2": 0.15, "seasonal_ma1": -0.8}


def days(sales):
    return Days(np.arange(sales.shape[1]), sales, np.ones(sales.shape))


def names(model):
    return [f"{part}{i + 1}" for part, size in model.sizes.items() for i in range(size)]


def oracle(model, y):
    return SARIMAX(y, order=model.order[:3], seasonal_order=(*model.order[3:], 7))


def simulated(model, n, length, seed=0):
    spec = oracle(model, np.zeros(50))
    spec.update([*(TRUE[name] for name in names(model)), 1.0])
    ar = np.polymul(spec._polynomial_ar[::-1], spec._polynomial_seasonal_ar[::-1])[::-1]
    ma = np.polymul(spec._polynomial_ma[::-1], spec._polynomial_seasonal_ma[::-1])[::-1]
    for lag in [1] * model.order[1] + [7] * model.order[4]:
        ar = np.convolve(ar, [1, *[0] * (lag - 1), -1])
    return 2000 + lfilter(ma, ar, np.random.default_rng(seed).normal(size=(n, length + 100)), axis=1)[:, 100:]


@pytest.mark.parametrize("name", SIX_ARIMAS)
def test_with_the_same_parameters_the_forecasts_agree(name):
    model = Arima(**MODELS[name][1])
    sales = simulated(model, 1, 700)
    state = model.fit(days(sales))
    fitted = model.parameters(state)
    mean = state.recursion.mean[0]
    theirs = oracle(model, sales[0] - mean).filter([*(fitted[key][0] for key in names(model)), 1.0]).forecast(28) + mean
    np.testing.assert_allclose(model.forecast(state, np.arange(1, 29), None)[0], theirs, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", SIX_ARIMAS)
def test_fits_recover_simulated_parameters_as_well_as_exact_likelihood(name):
    model = Arima(**MODELS[name][1])
    sales, truth = simulated(model, 5, 730, seed=1), np.array([TRUE[key] for key in names(model)])
    fitted = model.parameters(model.fit(days(sales)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = np.array([oracle(model, y - y.mean()).fit(disp=0, cov_type="none").params[:-1] for y in sales])
    ours = np.array([fitted[key] for key in names(model)]).T
    assert np.sqrt(((ours - truth) ** 2).mean()) < 1.15 * np.sqrt(((theirs - truth) ** 2).mean()) + 0.01


def test_the_statsmodels_engine_gives_its_parameters():
    model = Arima((1, 0, 1), engine="statsmodels")
    sales = simulated(model, 1, 300)
    fitted = model.parameters(model.fit(days(sales)))
    theirs = oracle(model, sales[0] - sales.mean()).fit(disp=0).params[:2]
    assert [fitted["ar1"][0], fitted["ma1"][0]] == pytest.approx(theirs, abs=5e-3)


def test_unseen_days_are_skipped_rather_than_taken_for_zero():
    model = Arima((1, 0, 0))
    sales = simulated(model, 8, 730)
    sales[np.random.default_rng(2).random(sales.shape) < 0.2] = np.nan
    assert model.parameters(model.fit(days(sales)))["ar1"].mean() == pytest.approx(0.6, abs=0.04)


@pytest.mark.parametrize("name", SIX_ARIMAS)
def test_fits_are_stationary_and_invertible_on_any_series(name):
    model, t = Arima(**MODELS[name][1]), np.arange(200.0)
    sales = np.array([t, 1.05**t, t % 2, t % 7 == 0, t * 0 + 3, np.random.default_rng(0).poisson(0.05, 200)], float)
    fitted = model.parameters(model.fit(days(sales)))
    for part, size in model.sizes.items():
        for s in range(len(sales) * bool(size)):
            terms = [fitted[f"{part}{i + 1}"][s] * (1 if part.endswith("ma") else -1) for i in range(size)]
            assert np.abs(np.roots([1, *terms])).max() < 1


@pytest.mark.parametrize("name", SIX_ARIMAS)
def test_a_series_gets_the_same_beside_any_others(name):
    model = Arima(**MODELS[name][1])
    random = np.random.default_rng(0)
    sales = random.poisson(random.uniform(0.2, 30, (70, 1)), (70, 150)).astype(float)
    sales[(np.arange(150) < random.integers(0, 90, (70, 1))) | (random.random(sales.shape) < 0.05)] = np.nan
    sales[33] = 4.0
    together = model.fit(days(sales))
    for row in (0, 31, 32, 33, 69):
        alone = model.fit(days(sales[[row]]))
        assert all(np.array_equal(a[0], b[row]) for a, b in zip(alone.recursion, together.recursion, strict=True))
        leads = np.array([1, 7, 18])
        assert np.array_equal(model.forecast(alone, leads, None)[0], model.forecast(together, leads, None)[row])


@pytest.mark.parametrize("order", [(2, 0, 1), (0, 0, 2), (3, 0, 0)])
def test_a_days_step_gives_the_errors_of_a_linear_filter(order):
    random = np.random.default_rng(0)
    ar, ma = (random.uniform(-0.3, 0.3, (1, lags)) for lags in order[::2])
    y = random.normal(size=(1, 60))
    np.testing.assert_allclose(one_step_errors(ar, ma, y), lfilter([1, *-ar[0]], [1, *ma[0]], y), atol=1e-12)


@pytest.mark.parametrize("freedom", range(1, 15))
def test_the_ljung_box_p_value_is_that_of_scipy(freedom):
    statistics = np.array([0, 1e-9, 0.3, 5, 14, 60, 900, 1e7, np.nan])
    np.testing.assert_allclose(chi_square_tail(statistics, freedom), chi2.sf(statistics, freedom), rtol=1e-10)
