"""A neural network, GMDH and a regression with dynamic weights, each on its own bootstrap sample, weighted by α.

The inputs are the last `lags` days. Each of the next `steps` days is a target with its own α; later leads feed the
forecasts back in.
"""

import numpy as np

from forecaster.kernels import kernel
from forecaster.models import dynamic_regression, gmdh, history, options, perceptron
from forecaster.models.base import Days, Space, State

LEARNERS = ("network", "gmdh", "regression")
FITTED = ("first", "second", "gmdh", "centres", "coefficients", "alphas")
VALIDATE_EVERY = 5  # coprime with the week, so that every weekday is validated
GMDH_WIDTH = 6


@kernel()
def alpha_weights(errors: np.ndarray) -> np.ndarray:
    """α_i = (1 − e_i / Σe) / (p − 1), from p learners' summed squared errors."""
    floored = errors + 1e-300  # learners that are all exact share alike
    return (1 - floored / floored.sum()) / (len(errors) - 1)


@kernel()
def _own(fitted: tuple, s: int) -> tuple:
    return fitted[0][s], fitted[1][s], fitted[2][s], fitted[3][s], fitted[4][s], fitted[5][s]


@kernel()
def _predictions(x: np.ndarray, own: tuple) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each learner's [cases, steps]."""
    first, second, networks, centres, coefficients, _ = own
    grouped = np.empty((len(x), len(networks)))
    for h in range(len(networks)):
        for case, value in enumerate(gmdh.predict(x, networks[h])):
            grouped[case, h] = value
    return perceptron.predict(x, first, second), grouped, dynamic_regression.predict(x, centres, coefficients)


@kernel()
def _cases(z: np.ndarray, firsts: np.ndarray, lags: int, steps: int) -> tuple[np.ndarray, np.ndarray]:
    x, y = np.empty((len(firsts), lags)), np.empty((len(firsts), steps))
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
def _fit(z: np.ndarray, starts: np.ndarray, fitted: tuple, lags: int, steps: int, epochs: int) -> None:
    """Learn from standardised sales z [n, T], each from its column in `starts`, into the arrays of FITTED."""
    for s in range(len(z)):
        own = _own(fitted, s)
        first, second, networks, centres, coefficients, alphas = own
        firsts = np.arange(starts[s], z.shape[1] - lags - steps + 1)
        held = (firsts[-1] - firsts) % VALIDATE_EVERY == 0
        x, y = _cases(z[s], _bootstrap(firsts[~held], 1), lags, steps)
        perceptron.fit(x, y, first, second, epochs)
        x, y = _cases(z[s], _bootstrap(firsts[~held], 2), lags, steps)
        for h in range(steps):
            gmdh.fit(x, y[:, h].copy(), networks[h])
        x, y = _cases(z[s], _bootstrap(firsts[~held], 3), lags, steps)
        dynamic_regression.fit(x, y, centres, coefficients)
        x, y = _cases(z[s], firsts[held], lags, steps)
        predictions = _predictions(x, own)
        for h in range(steps):
            errors = np.zeros(len(predictions))
            for i, predicted in enumerate(predictions):
                for case in range(len(x)):
                    errors[i] += (predicted[case, h] - y[case, h]) ** 2
            for i, alpha in enumerate(alpha_weights(errors)):
                alphas[h, i] = alpha


@kernel()
def _continue(path: np.ndarray, bounds: np.ndarray, fitted: tuple, lags: int, steps: int) -> None:
    """Fill path [n, lags + a multiple of steps], which is zero after its first `lags` days, within bounds [n, 2]."""
    for s in range(len(path)):
        own = _own(fitted, s)
        for now in range(lags, path.shape[1] if np.isfinite(path[s, 0]) else 0, steps):
            for i, predicted in enumerate(_predictions(path[s, now - lags : now].reshape(1, lags), own)):
                for h in range(steps):
                    path[s, now + h] += own[-1][h, i] * predicted[0, h]
            for h in range(steps):
                path[s, now + h] = min(max(path[s, now + h], bounds[s, 0]), bounds[s, 1])


class Bagging:
    needs: tuple[str, ...] = ()

    def __init__(
        self,
        lags: int = 14,
        steps: int = 7,
        units: int = 8,
        epochs: int = 40,
        layers: int = 3,
        clusters: int = 4,
        window: int = 364,
        space: Space = "sales",
    ) -> None:
        self.lags, self.steps = options.whole("lags", lags, 2, 112), options.whole("steps", steps, 1, 56)
        self.units, self.epochs = options.whole("units", units, 1, 256), options.whole("epochs", epochs, 1)
        self.layers, self.clusters = options.whole("layers", layers, 1, 10), options.whole("clusters", clusters, 1, 32)
        self.min_days, self.space = 5 * self.lags + self.steps + 14, space
        self.window = options.whole("window", window, self.min_days)

    def blank(self, n: int, drivers: int) -> State:
        return {
            "first": np.zeros((n, self.units, self.lags + 1)),
            "second": np.zeros((n, self.steps, self.units + 1)),
            "gmdh": np.zeros((n, self.steps, self.layers, GMDH_WIDTH, gmdh.NODE)),
            "centres": np.zeros((n, self.clusters, self.lags)),
            "coefficients": np.zeros((n, self.clusters, self.steps, self.lags + 1)),
            "alphas": np.full((n, self.steps, len(LEARNERS)), np.nan),
            "recent": np.full((n, 1, self.lags + history.LOOK_BACK), np.nan),
            **{name: np.full((n, 1), np.nan) for name in ("scale", "mean", "deviation")},
        }

    def fit(self, past: Days) -> State:
        values, state = history.since_launch(past, False, self.window), self.blank(len(past.sales), 0)
        scale, starts = history.peaks(values), history.launches(values).clip(max=self.window - self.min_days)
        unit, live = np.nan_to_num(history.gapless(values, scale)[:, 0]), np.arange(self.window) >= starts[:, None]
        mean, deviation = unit.mean(1, where=live, keepdims=True), unit.std(1, where=live, keepdims=True).clip(1e-3)
        fitted = tuple(state[name] for name in FITTED)
        _fit((unit - mean) / deviation, starts, fitted, self.lags, self.steps, self.epochs)
        recent = history.last_days(values, self.lags + history.LOOK_BACK)
        return state | {"recent": recent, "scale": scale, "mean": mean, "deviation": deviation}

    def step(self, state: State, today: Days) -> None:
        history.push(state["recent"], today)

    def forecast(self, state: State, leads: np.ndarray, ahead: Days) -> np.ndarray:
        mean, deviation = state["mean"], state["deviation"]
        recent = history.gapless(state["recent"], state["scale"])[:, 0, -self.lags :]
        path = np.zeros((len(mean), self.lags + leads.max() + -leads.max() % self.steps))
        path[:, : self.lags] = (recent - mean) / deviation
        bounds = (np.array([0.0, history.HEADROOM]) - mean) / deviation
        _continue(path, bounds, tuple(state[name] for name in FITTED), self.lags, self.steps)
        sales = (mean + deviation * path[:, self.lags - 1 + leads]) * state["scale"]
        return np.where(np.isnan(recent[:, :1]), np.nan, sales)

    def parameters(self, state: State) -> dict[str, np.ndarray]:
        return {f"alpha_{name}": alphas for name, alphas in zip(LEARNERS, state["alphas"].mean(axis=1).T, strict=True)}
