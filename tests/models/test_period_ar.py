import numpy as np
import pytest

from forecaster.models.period_ar import MODES, PeriodAr, period_forecast, period_matrix
from tests.models.cases import forecast_from, part, plain, rms, unseen


def expanded(x):
    return np.concatenate([np.ones((len(x), 1)), x**0.5, x, x**1.5], axis=1)


def test_folds_newest_first():
    assert period_matrix(np.arange(1, 12), 3).tolist() == [[11, 10, 9], [8, 7, 6], [5, 4, 3]]


def test_step_mode_equals_refolding_by_hand():
    series = np.random.default_rng(0).uniform(1, 9, (2, 122))
    path = series
    for ahead in range(3):
        matrices = period_matrix(np.pad(path, ((0, 0), (0, 1))), 3)
        x = expanded(np.concatenate(matrices[:, :, 1:], axis=1))
        fit = np.linalg.lstsq(x[1:], matrices[:, 1:, 0].T)[0]
        path = np.column_stack([path, x[0] @ fit])
        np.testing.assert_allclose(period_forecast(series, 3, ahead + 1), path[:, 122:], rtol=1e-8)


def test_period_mode_regresses_each_row_on_the_row_before():
    series = np.random.default_rng(0).uniform(1, 9, 122)
    matrix = period_matrix(series, 3)
    fit = np.linalg.lstsq(expanded(matrix[1:]), matrix[:-1])[0]
    np.testing.assert_allclose(
        period_forecast(series, 3, 3, "period"), (expanded(matrix[:1]) @ fit)[0, ::-1], rtol=1e-8
    )


@pytest.mark.parametrize(("mode", "lag"), [("step", 3), ("period", 7)])
def test_finds_a_planted_dependence_on_the_companion(mode, lag):
    companion = np.random.default_rng(0).uniform(1, 9, (1, 400))
    days = plain(2 + np.roll(companion, lag) ** 1.5, companion=companion)

    def error(**options):
        return rms(
            forecast_from(PeriodAr(mode=mode, ridge=0, **options), days, 390, lag) - days.sales[:, 390:][:, :lag]
        )

    assert error(companion=True) < 1e-3 < 0.1 < error(companion=True, generated=False) < 2 < error()


@pytest.mark.parametrize("mode", MODES)
def test_keeps_its_place_in_the_week_as_it_steps(mode):
    model, days = PeriodAr(mode=mode), plain(np.resize([1.0, 2, 3, 4, 5, 9, 0], 140))
    state = model.fit(part(days, columns=slice(100)))
    for day in range(100, 110):
        model.step(state, part(days, columns=[day]))
        ahead = part(days, columns=slice(day + 1, day + 21))
        np.testing.assert_allclose(model.forecast(state, np.arange(1, 21), unseen(ahead)), ahead.sales, atol=1e-6)
