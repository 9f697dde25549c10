from itertools import combinations

import numpy as np
import pytest

from forecaster.models.knn import ANY_SLOPE, METRICS, Knn, absolute_match, knn_forecast, squared_match
from tests.models.cases import forecast_from, plain, rms

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("metric", METRICS)
def test_the_published_series_is_forecast_within_its_noise(metric):
    truth = np.sin(8 * np.sin(np.linspace(1, 500, 1000)))
    path, _ = knn_forecast(truth[:600] + np.random.default_rng(0).normal(0, 0.1, 600), 50, metrics=metric)
    assert rms(path - truth[600:650]) < 0.1


@pytest.mark.parametrize("counts", [False, True])
def test_distances_are_the_least_over_all_lines(counts):
    random, w = np.random.default_rng(0), 0.9 ** np.arange(12)
    for x, y in random.poisson(1.5, (100, 2, 12)) / 7 if counts else random.random((100, 2, 12)):
        a, b = np.polyfit(y, x, 1, w=np.sqrt(w))
        assert squared_match(x, y, w, *ANY_SLOPE) == pytest.approx((w @ (x - a * y - b) ** 2, a, b), abs=1e-10)
        # A best absolute line passes through two of the points.
        lines = [(i, (x[j] - x[i]) / (y[j] - y[i])) for i, j in combinations(range(12), 2) if y[i] != y[j]]
        least = min(w @ np.abs(x - x[i] - slope * (y - y[i])) for i, slope in lines)
        assert absolute_match(x, y, w, *ANY_SLOPE)[0] == pytest.approx(least, abs=1e-10)


@pytest.mark.parametrize("metric", METRICS)
def test_a_sequel_is_mapped_through_its_own_line(metric):
    series = np.random.default_rng(0).normal(size=200)
    series[-10:] = 3 - 2 * series[40:50]
    np.testing.assert_allclose(knn_forecast(series, 5, 1, 10, metric, 0.9)[0], 3 - 2 * series[50:55])


def test_a_second_series_tells_two_equal_windows_apart():
    own, other = np.random.default_rng(0).normal(size=(2, 200))
    own[100:110] = own[-10:] = own[40:50]
    for first in (40, 100):
        other[-10:] = other[first : first + 10]
        path, setting = knn_forecast([own, other], 5, 1, 10)
        np.testing.assert_allclose(path, [own[first + 10 : first + 15], other[first + 10 : first + 15]])
        assert {"omega", "omega2"} <= set(setting)


def test_tuning_averages_more_neighbours_where_there_is_noise():
    random = np.random.default_rng(0)
    cycle = np.resize(random.random(40), 400)
    assert knn_forecast(cycle, 10, (1, 20), 10)[1]["neighbours"] == 1
    assert knn_forecast(random.random(400), 10, (1, 20), 10)[1]["neighbours"] == 20


def test_keeps_the_week_beyond_its_steps():
    sales = np.resize([1.0, 2, 3, 4, 5, 9, 0], 400)
    np.testing.assert_allclose(forecast_from(Knn(), plain(sales), 300, 100)[0], sales[300:], atol=1e-6)


def test_refuses_too_short_a_series():
    with pytest.raises(ValueError, match="at least 160 days"):
        knn_forecast(np.ones(100), 50)
