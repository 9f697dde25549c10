import numpy as np
import pytest

from forecaster.models.bagging import dynamic_regression, gmdh, perceptron
from forecaster.models.bagging.model import Bagging, alpha_weights
from tests.models.cases import forecast_from, plain, rms

pytestmark = pytest.mark.slow

X, NEW = np.random.default_rng(0).uniform(-1.5, 1.5, (2, 600, 4))


def test_the_alpha_formula():
    np.testing.assert_allclose(alpha_weights(np.array([1.0, 3.0, 6.0])), [0.45, 0.35, 0.2])
    np.testing.assert_allclose(alpha_weights(np.array([1.0, 3.0])), [0.75, 0.25])
    np.testing.assert_allclose(alpha_weights(np.zeros(3)), 1 / 3)


def test_the_perceptron_recovers_smooth_functions():
    def truth(x):
        return np.column_stack([np.sin(2 * x[:, 0]), np.tanh(x[:, 1] - x[:, 2])])

    layers = np.empty((12, 5)), np.empty((2, 13))
    perceptron.fit(X, truth(X), *layers, 200)
    assert rms(perceptron.predict(NEW, *layers) - truth(NEW)) < 0.15 * truth(NEW).std()


def test_gmdh_recovers_a_quadratic_in_two_of_four_inputs():
    y, network = 1 + X[:, 1] * X[:, 3] - 2 * X[:, 3] ** 2, gmdh.blank_nodes((3, 6))
    gmdh.fit(X, y, network)
    assert set(network.inputs[0, 0]) == {1, 3}
    expected = (1 + NEW[:, 1] * NEW[:, 3] - 2 * NEW[:, 3] ** 2).clip(y.min(), y.max())
    np.testing.assert_allclose(gmdh.predict(NEW, network), expected, atol=1e-3)


def test_gmdh_adds_layers_only_while_they_help():
    def truth(x):
        return x[:, 0] * x[:, 1] + x[:, 2] * x[:, 3]

    network = gmdh.blank_nodes((8, 6))
    gmdh.fit(X, truth(X), network)
    assert network.inputs[1, 0, 0] >= 0
    assert rms(gmdh.predict(NEW, network) - truth(NEW)) < 0.15 * truth(NEW).std()
    gmdh.fit(X, NEW[:, 0].copy(), network)
    assert network.inputs[-1, 0, 0] == -1


def test_dynamic_regression_recovers_a_slope_per_cluster():
    def regimes(x):
        side = np.where(np.arange(len(x)) < len(x) // 2, -1, 1)
        return x + np.outer(side, [8, 0, 0, 0]), (side * x[:, 1])[:, None]

    fitted = np.empty((2, 4)), np.empty((2, 1, 5))
    dynamic_regression.fit(*regimes(X), *fitted)
    x, y = regimes(NEW)
    assert rms(dynamic_regression.predict(x, *fitted) - y) < 0.2 * y.std()


def test_forecasts_a_nonlinear_map_and_trusts_the_linear_learner_least():
    series = [0.3]
    for _ in range(400):
        series.append(3.9 * series[-1] * (1 - series[-1]))
    model, days = Bagging(lags=2, steps=1, clusters=1), plain(np.lib.stride_tricks.sliding_window_view(series, 390))
    assert rms(forecast_from(model, days, 389, 1) - days.sales[:, 389:]) < 0.3 * np.std(series)
    alphas = model.parameters(model.fit(days))
    np.testing.assert_allclose(sum(alphas.values()), 1)
    assert (alphas["alpha_regression"] < np.minimum(alphas["alpha_gmdh"], alphas["alpha_network"])).all()
