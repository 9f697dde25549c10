"""A neural network, GMDH and a regression with dynamic weights, each on its own bootstrap sample, weighted by α.

The inputs are the last `lags` days. Each of the next `steps` days is a target with its own α; later leads feed the
forecasts back in.
"""

from typing import NamedTuple

import numpy as np

from forecaster.models import history, options
from forecaster.models.bagging import dynamic_regression, gmdh, perceptron
from forecaster.models.base import Days, Space
from forecaster.numerics.kernels import kernel
from forecaster.periods import WEEK, WEEKS_IN_YEAR

LEARNERS = ("network", "gmdh", "regression")
VALIDATE_EVERY = 5  # coprime with the week, so that every weekday is validated
GMDH_WIDTH = 6


class Learners(NamedTuple):
    """Of n series, or without the first axis, of one."""

    first_layer: np.ndarray  # [n, units, lags + 1] of the perceptron
    second_layer: np.ndarray  # [n, steps, units + 1]
    networks: gmdh.Nodes  # [n, steps, layers, GMDH_WIDTH]
    centres: np.ndarray  # [n, clusters, lags] of the regression
    coefficients: np.ndarray  # [n, clusters, steps, lags + 1]
    alphas: np.ndarray  # [n, steps, learner]


class BaggingState(NamedTuple):
    learners: Learners
    recent: np.ndarray  # [n, 1, days] as seen
    scale: np.ndarray  # [n, 1] the peak of the fitted window
    mean: np.ndarray  # [n, 1] of the sales over that scale
    deviation: np.ndarray  # [n, 1]


@kernel()
def alpha_weights(errors: np.ndarray) -> np.ndarray:
    """α_i = (1 − e_i / Σe) / (p − 1), from p learners' summed squared errors."""
    floored = errors + 1e-300  # learners that are all exact share alike
    return (1 - floored / floored.sum()) / (len(errors) - 1)


@kernel()
def _own(learners: Learners, s: int) -> Learners:
    return Learners(
        learners.first_layer[s],
        learners.second_layer[s],
        gmdh.part(learners.networks, s),
        learners.centres[s],
        learners.coefficients[s],
        learners.alphas[s],
    )


@kernel()
def _predictions(x: np.ndarray, own: Learners) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each learner's [cases, steps]."""
    steps = len(own.alphas)
    by_gmdh = np.empty((len(x), steps))
    for h in range(steps):
        for case, value in enumerate(gmdh.predict(x, gmdh.part(own.networks, h))):
            by_gmdh[case, h] = value
    by_perceptron = perceptron.predict(x, own.first_layer, own.second_layer)
    return by_perceptron, by_gmdh, dynamic_regression.predict(x, own.centres, own.coefficients)


@kernel()
def _cases(z: np.ndarray, firsts: np.ndarray, lags: int, steps: int) -> tuple[np.ndarray, np.ndarray]:
    x = np.empty((len(firsts), lags))
    y = np.empty((len(firsts), steps))
    for case, first in enumerate(firsts):
        for i in range(lags):
            x[case, i] = z[first + i]
        for h in range(steps):
            y[case, h] = z[first + lags + h]
    return x, y


@kernel()
def _bootstrap(firsts: np.ndarray, seed: int) -> np.ndarray:
    """Drawn with replacement but kept in order, so that GMDH does not check on copies of the cases it fitted."""
    np.random.seed(seed)
    times = np.zeros(len(firsts), np.int64)
    for _ in firsts:
        times[int(np.random.random() * len(firsts))] += 1
    return np.repeat(firsts, times)


@kernel()
def _fit(z: np.ndarray, starts: np.ndarray, learners: Learners, lags: int, steps: int, epochs: int) -> None:
    """Learn from standardised sales z [n, T], each from its column in `starts`, into `learners`."""
    for s in range(len(z)):
        own = _own(learners, s)
        firsts = np.arange(starts[s], z.shape[1] - lags - steps + 1)
        held_out = (firsts[-1] - firsts) % VALIDATE_EVERY == 0
        x, y = _cases(z[s], _bootstrap(firsts[~held_out], 1), lags, steps)
        perceptron.fit(x, y, own.first_layer, own.second_layer, epochs)
        x, y = _cases(z[s], _bootstrap(firsts[~held_out], 2), lags, steps)
        for h in range(steps):
            gmdh.fit(x, y[:, h].copy(), gmdh.part(own.networks, h))
        x, y = _cases(z[s], _bootstrap(firsts[~held_out], 3), lags, steps)
        dynamic_regression.fit(x, y, own.centres, own.coefficients)
        x, y = _cases(z[s], firsts[held_out], lags, steps)
        predictions = _predictions(x, own)
        for h in range(steps):
            errors = np.zeros(len(predictions))
            for i, predicted in enumerate(predictions):
                for case in range(len(x)):
                    errors[i] += (predicted[case, h] - y[case, h]) ** 2
            for i, alpha in enumerate(alpha_weights(errors)):
                own.alphas[h, i] = alpha


@kernel()
def _continue(path: np.ndarray, bounds: np.ndarray, learners: Learners, lags: int, steps: int) -> None:
    """Fill path [n, lags + a multiple of steps], which is zero after its first `lags` days, within bounds [n, 2]."""
    for s in range(len(path)):
        own = _own(learners, s)
        for now in range(lags, path.shape[1] if np.isfinite(path[s, 0]) else 0, steps):
            for i, predicted in enumerate(_predictions(path[s, now - lags : now].reshape(1, lags), own)):
                for h in range(steps):
                    path[s, now + h] += own.alphas[h, i] * predicted[0, h]
            for h in range(steps):
                path[s, now + h] = min(max(path[s, now + h], bounds[s, 0]), bounds[s, 1])


class Bagging:
    needs: tuple[str, ...] = ()

    def __init__(
        self,
        lags: int = 2 * WEEK,
        steps: int = WEEK,
        units: int = 8,
        epochs: int = 40,
        layers: int = 3,
        clusters: int = 4,
        window: int = WEEKS_IN_YEAR * WEEK,
        space: Space = "sales",
    ) -> None:
        self.lags = options.whole("lags", lags, 2, 112)
        self.steps = options.whole("steps", steps, 1, 56)
        self.units = options.whole("units", units, 1, 256)
        self.epochs = options.whole("epochs", epochs, 1)
        self.layers = options.whole("layers", layers, 1, 10)
        self.clusters = options.whole("clusters", clusters, 1, 32)
        self.min_days = 5 * self.lags + self.steps + 2 * WEEK
        self.space = space
        self.window = options.whole("window", window, self.min_days)

    def blank(self, n: int, drivers: int) -> BaggingState:
        learners = Learners(
            first_layer=np.zeros((n, self.units, self.lags + 1)),
            second_layer=np.zeros((n, self.steps, self.units + 1)),
            networks=gmdh.blank_nodes((n, self.steps, self.layers, GMDH_WIDTH)),
            centres=np.zeros((n, self.clusters, self.lags)),
            coefficients=np.zeros((n, self.clusters, self.steps, self.lags + 1)),
            alphas=np.full((n, self.steps, len(LEARNERS)), np.nan),
        )
        recent = np.full((n, 1, self.lags + history.LOOK_BACK), np.nan)
        scale, mean, deviation = np.full((3, n, 1), np.nan)
        return BaggingState(learners, recent, scale, mean, deviation)

    def fit(self, past: Days) -> BaggingState:
        values = history.since_launch(past, False, self.window)
        state = self.blank(len(past.sales), 0)
        scale = history.peaks(values)
        starts = history.launches(values).clip(max=self.window - self.min_days)
        unit = np.nan_to_num(history.gapless(values, scale)[:, 0])
        live = np.arange(self.window) >= starts[:, None]
        mean = unit.mean(1, where=live, keepdims=True)
        deviation = unit.std(1, where=live, keepdims=True).clip(1e-3)
        _fit((unit - mean) / deviation, starts, state.learners, self.lags, self.steps, self.epochs)
        recent = history.last_days(values, self.lags + history.LOOK_BACK)
        return BaggingState(state.learners, recent, scale, mean, deviation)

    def step(self, state: BaggingState, today: Days) -> None:
        history.push(state.recent, today)

    def forecast(self, state: BaggingState, leads: np.ndarray, ahead: Days) -> np.ndarray:
        mean = state.mean
        deviation = state.deviation
        recent = history.gapless(state.recent, state.scale)[:, 0, -self.lags :]
        path = np.zeros((len(mean), self.lags + leads.max() + -leads.max() % self.steps))
        path[:, : self.lags] = (recent - mean) / deviation
        bounds = (np.array([0.0, history.HEADROOM]) - mean) / deviation
        _continue(path, bounds, state.learners, self.lags, self.steps)
        sales = (mean + deviation * path[:, self.lags - 1 + leads]) * state.scale
        return np.where(np.isnan(recent[:, :1]), np.nan, sales)

    def parameters(self, state: BaggingState) -> dict[str, np.ndarray]:
        return {
            f"alpha_{name}": alphas for name, alphas in zip(LEARNERS, state.learners.alphas.mean(axis=1).T, strict=True)
        }
