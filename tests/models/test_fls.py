import numpy as np
import pytest

from forecaster.models.fls import Fls
from forecaster.models.fls_smoother import flexible_least_squares
from tests.models.cases import forecast_from, part, plain, rms

RIDGE = 1e-3
GENERAL = {"transition": np.array([[0.9, 0.2], [0.0, 1.0]]), "penalty": np.array([[2.0, 0.5], [0.5, 1.0]])}


def drifting(days=30, drift=0.2):
    random = np.random.default_rng(0)
    c = np.column_stack([np.ones(days), random.normal(size=days)])
    y = (c * random.normal(0, drift, (days, 2)).cumsum(axis=0)).sum(axis=1) + random.normal(size=days)
    y[[4, 5]] = np.nan
    return y, c


def dense(y, c, lam, transition=None, penalty=None):
    """All coefficients at once, from the normal equations."""
    days, m = c.shape
    v, u = (np.eye(m) if given is None else given for given in (transition, penalty))
    seen = ~np.isnan(y)
    rows = (np.eye(days)[:, :, None] * c[:, None]).reshape(days, -1)[seen]
    moves = np.kron(np.eye(days)[1:], np.eye(m)) - np.kron(np.eye(days)[:-1], v)
    system = rows.T @ rows + lam * moves.T @ np.kron(np.eye(days - 1), u) @ moves
    system[:m, :m] += RIDGE * np.eye(m)
    return np.linalg.solve(system, rows.T @ y[seen]).reshape(days, m)


@pytest.mark.parametrize("matrices", [{}, GENERAL])
def test_matches_a_dense_solve_and_brute_force_leave_one_out(matrices):
    y, c = drifting()
    fit = flexible_least_squares(y, c, [5.0], ridge=RIDGE, **matrices)
    np.testing.assert_allclose(fit.coefficients, dense(y, c, 5.0, **matrices), atol=1e-9)
    without = [dense(np.where(np.arange(len(y)) == t, np.nan, y), c, 5.0, **matrices)[t] for t in range(len(y))]
    np.testing.assert_allclose(fit.left_out, y - (c * without).sum(axis=1), atol=1e-9)


@pytest.mark.parametrize(("drift", "lam"), [(1.0, 1), (0.1, 100), (0.01, 10_000)])
def test_lambda_is_the_ratio_of_noise_to_drift_on_a_series_too_long_for_a_dense_solve(drift, lam):
    assert flexible_least_squares(*drifting(50_000, drift), [0.01, 1, 100, 10_000, 1e6]).lam == lam


def test_a_regressor_not_known_ahead_is_smoothed():
    c = np.column_stack([np.ones(200), np.where(np.arange(200) < 50, np.arange(200) % 3, 4.0)])
    fit = flexible_least_squares(c @ [1.0, 2.0], c, [1e4])
    np.testing.assert_allclose(fit.forecast(np.array([[1, np.nan], [1, 0]])), [9, 1], atol=1e-4)


def promoted():
    random = np.random.default_rng(0)
    promo = random.random((1, 328)) < 0.2
    truth = 20 + np.resize([0, 0, 0, 0, 3, 8, -4], 328) + 10 * promo
    return truth, plain(truth + random.normal(size=328), drivers=promo[:, :, None].astype(float))


def test_learns_weekdays_and_drivers_and_reads_plans_only_if_they_are_known():
    truth, days = promoted()
    assert rms(forecast_from(Fls(), days, 300) - truth[:, 300:]) < 0.5
    blind = forecast_from(Fls(known_ahead=False), days, 300)
    np.testing.assert_array_equal(blind[:, 7:], blind[:, :-7])


def test_stepping_equals_fitting():
    model, days = Fls(lambdas=100), promoted()[1]
    state = model.fit(part(days, columns=slice(300)))
    for day in range(300, 328):
        model.step(state, part(days, columns=[day]))
    for stepped, fitted in zip(state, model.fit(days), strict=True):
        np.testing.assert_allclose(stepped, fitted, atol=1e-10)
