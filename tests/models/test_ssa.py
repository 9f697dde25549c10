import numpy as np
import pytest

from forecaster.models.ssa import Ssa, ssa_components, ssa_forecast
from tests.models.cases import forecast_from, plain, rms

T = np.arange(350)
LINE, FAST, SLOW = 10 + 0.02 * T, 2 * np.sin(2 * np.pi * T / 12), np.sin(2 * np.pi * T / 30)
TRUTH = LINE + FAST + SLOW


def test_continues_a_line_and_two_sinusoids_exactly():
    np.testing.assert_allclose(ssa_forecast(TRUTH[:300], 60, 6, 50), TRUTH[300:], atol=1e-7)
    np.testing.assert_allclose(forecast_from(Ssa(60, 6), plain(TRUTH), 300, 50)[0], TRUTH[300:], atol=1e-4)


def test_continues_several_series_exactly():
    group = np.array([TRUTH, LINE - 3 * FAST + np.cos(2 * np.pi * T / 30)])
    np.testing.assert_allclose(ssa_forecast(group[:, :300], 60, 6, 50), group[:, 300:], atol=1e-7)


def test_the_noisy_published_test_is_forecast_within_the_noise():
    pasts = TRUTH[:300] + np.random.default_rng(0).normal(0, 0.5, (10, 300))
    assert rms([ssa_forecast(past, 100, 5, 50) - TRUTH[300:] for past in pasts]) < 0.5


def test_a_clean_companion_helps_a_noisy_series():
    days = plain(TRUTH + np.random.default_rng(0).normal(0, 2, (20, 350)), companion=np.tile(TRUTH, (20, 1)))
    alone, together = (rms(forecast_from(Ssa(60, 5, c), days, 300) - TRUTH[300:328]) for c in (False, True))
    assert together < 0.8 * alone


def test_components_separate_the_trend_and_the_cycles():
    parts = ssa_components(TRUTH, 120, 6)
    assert rms(parts[1] + parts[2] - FAST) < 0.1
    assert rms(parts[3] + parts[4] - SLOW) < 0.1
    assert rms(parts[0] + parts[5] - LINE) < 0.1
    np.testing.assert_allclose(ssa_components(TRUTH, 120, [3, 1]), parts[[3, 1]], atol=1e-12)


def test_all_components_sum_to_the_series():
    group = np.random.default_rng(0).normal(size=(3, 80))
    np.testing.assert_allclose(ssa_components(group, 10, 30).sum(axis=0), group, atol=1e-10)


@pytest.mark.parametrize(("series", "length", "message"), [([1, np.nan, 2], 2, "no gaps"), ([1, 2, 3], 4, "length")])
def test_refuses_what_it_cannot_decompose(series, length, message):
    with pytest.raises(ValueError, match=message):
        ssa_components(series, length, 1)
