import numpy as np
import pytest

from forecaster.models.base import Days
from forecaster.models.trend import Trend


def forecast_of(sales, leads=(1, 28)):
    past = Days(np.arange(sales.shape[1]), sales, np.ones(sales.shape))
    return Trend().forecast(Trend().fit(past), np.array(leads), past)


def test_steady_growth_goes_on():
    sales = 100 * np.exp(0.002 * np.arange(758))[None]
    assert forecast_of(sales[:, :730])[0] == pytest.approx(sales[0, [730, 757]], rel=0.02)


def test_a_slow_mover_s_chance_slope_is_not_believed():
    near, far = forecast_of(np.random.default_rng(0).poisson(0.1, (200, 200)).astype(float)).T
    assert np.abs(far / near - 1).mean() < 0.015
