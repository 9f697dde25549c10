"""Autoregression on a period matrix, with companion series and generated features.

After Fadeev et al., "Autoregressive forecasting algorithms". The series is folded into rows of one period, so each day
of the period has a regression of its own. In "step" mode it gives one day from the rest of its row, and the series is
refolded; in "period" mode it gives a whole row from the row before.
"""

from typing import NamedTuple

import numpy as np

from forecaster.models import history, options
from forecaster.models.base import Days, Space
from forecaster.periods import WEEK, WEEKS_IN_YEAR

MODES = ("step", "period")


def period_matrix(values: np.ndarray, period: int) -> np.ndarray:
    """[..., T] as [..., rows, period], newest first along both. The oldest days that fill no row are dropped."""
    rows = values.shape[-1] // period
    return values[..., ::-1][..., : rows * period].reshape(*values.shape[:-1], rows, period)


def period_forecast(
    series: np.ndarray, period: int, steps: int, mode: str = "step", generated: bool = True, ridge: float = 0.0
) -> np.ndarray:
    """Forecast with a regression for each day of the period, on the days of the period before it.

    Args:
        series: One series [T], or several [m, T] that are analysed together. No gaps.
        period: Days in the cycle. The series must cover at least three.
        steps: Days to forecast.
        mode: "step" forecasts a day at a time, and "period" a whole period from the one before.
        generated: Expand each input x to √x, x and x√x. The series must then not be negative.
        ridge: How far to shrink the coefficients. 0 is plain least squares.

    Returns:
        [steps], or [m, steps].

    Example:
        >>> period_forecast(np.tile([1.0, 2.0, 6.0], 10), period=3, steps=4).round(3).tolist()
        [1.0, 2.0, 6.0, 1.0]
    """
    model = PeriodAr(period, mode, generated, ridge=ridge)
    values = np.array(series, float, ndmin=2)[None]
    if values.ndim != 3 or not np.isfinite(values).all() or values.shape[2] < 3 * period:
        raise ValueError("series must be [days] or [series, days], with no gaps and at least three periods")
    if generated and (values < 0).any():
        raise ValueError("generated features take square roots, so the series must not be negative")
    start = np.zeros(1, np.int64)
    path = model.continued(model.regressions(values, start), values, start, steps, -np.inf, np.inf)
    return path.reshape(*np.shape(series)[:-1], steps)


class PeriodState(NamedTuple):
    """m is 1, or 2 with a companion."""

    coefficients: np.ndarray  # [n, period, feature, m · outputs]
    recent: np.ndarray  # [n, m, days] as seen
    scale: np.ndarray  # [n, m] the peak of the fitted window
    phase: np.ndarray  # [n] days since the fit, within the period


class PeriodAr:
    """`ridge` shrinks the coefficients of the standardised features; 0 is plain least squares."""

    def __init__(
        self,
        period: int = WEEK,
        mode: str = "step",
        generated: bool = True,
        companion: bool = False,
        ridge: float = 10.0,
        window: int = WEEKS_IN_YEAR * WEEK,
        space: Space = "sales",
    ) -> None:
        self.period = options.whole("period", period, 2, 31)
        self.mode = options.one_of("mode", mode, MODES)
        self.generated = options.flag("generated", generated)
        self.companion = options.flag("companion", companion)
        self.ridge = options.number("ridge", ridge, 0, 1e6)
        self.space = space
        self.needs: tuple[str, ...] = ("companion",) if companion else ()
        self.min_days = 8 * self.period
        self.window = options.whole("window", window, self.min_days)
        self.inputs, self.outputs = (self.period - 1, 1) if mode == "step" else (self.period, self.period)

    def blank(self, n: int, drivers: int) -> PeriodState:
        m = 1 + self.companion
        features = 1 + m * self.inputs * (3 if self.generated else 1)
        return PeriodState(
            coefficients=np.zeros((n, self.period, features, m * self.outputs)),
            recent=np.full((n, m, self.period + history.LOOK_BACK), np.nan),
            scale=np.full((n, m), np.nan),
            phase=np.zeros(n, np.int64),
        )

    def fit(self, past: Days) -> PeriodState:
        values = history.since_launch(past, self.companion, self.window)
        scale = history.peaks(values)
        return PeriodState(
            coefficients=self.regressions(np.nan_to_num(history.gapless(values, scale)), history.launches(values)),
            recent=history.last_days(values, self.period + history.LOOK_BACK),
            scale=scale,
            phase=np.zeros(len(values), np.int64),
        )

    def step(self, state: PeriodState, today: Days) -> None:
        history.push(state.recent, today)
        state.phase[:] = (state.phase + 1) % self.period

    def forecast(self, state: PeriodState, leads: np.ndarray, ahead: Days) -> np.ndarray:
        # x√x fed back on itself can run away, so the path is held within reach of past sales.
        recent = history.gapless(state.recent, state.scale)
        path = self.continued(state.coefficients, recent, state.phase, leads.max(), 0.0, history.HEADROOM)
        return path[:, 0, leads - 1] * state.scale[:, :1]

    def parameters(self, state: PeriodState) -> dict[str, np.ndarray]:
        return {"peak": state.scale[:, 0]}

    def regressions(self, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Coefficients [n, phase, feature, m · outputs] from values [n, m, T], each series from its column in `starts`.

        Phase j forecasts from j days after the last one, give or take whole periods.
        """
        n, _, days = values.shape
        fits = []
        for phase in range(self.period):
            end = days - (-phase - self.outputs) % self.period
            rows = period_matrix(values[:, :, :end], self.period).swapaxes(1, 2)  # [n, rows, m, period]
            if self.mode == "step":
                inputs = rows[..., 1:]
                targets = rows[..., :1]
            else:
                inputs = rows[:, 1:]
                targets = rows[:, :-1, :, ::-1]
            oldest = end - self.period * np.arange(inputs.shape[1]) - self.inputs - self.outputs
            y = np.ascontiguousarray(targets).reshape(n, len(oldest), -1)
            fits.append(_least_squares(self._features(inputs), y, oldest >= starts[:, None], self.ridge))
        return np.stack(fits, axis=1)

    def continued(
        self, coefficients: np.ndarray, values: np.ndarray, phase: np.ndarray, steps: int, least: float, most: float
    ) -> np.ndarray:
        """[n, m, steps] after values [n, m, T]."""
        n, m, _ = values.shape
        rows = np.arange(len(values))
        path = np.concatenate([values[:, :, -self.inputs :], np.empty((n, m, steps + self.outputs))], axis=2)
        for t in range(0, steps, self.outputs):
            now = t + self.inputs
            x = self._features(path[:, None, :, t:now][..., ::-1])
            fit = coefficients[rows, (phase + t) % self.period]
            path[:, :, now : now + self.outputs] = (fit[:, :1] + x @ fit[:, 1:]).reshape(n, m, -1).clip(least, most)
        return path[:, :, self.inputs : self.inputs + steps]

    def _features(self, inputs: np.ndarray) -> np.ndarray:
        """[n, rows, feature] from [n, rows, m, inputs], without the constant."""
        x = np.ascontiguousarray(inputs).reshape(*inputs.shape[:2], -1)
        if not self.generated:
            return x
        root = np.sqrt(x.clip(0))
        return np.concatenate([root, x, x * root], axis=2)


def _least_squares(x: np.ndarray, y: np.ndarray, used: np.ndarray, ridge: float) -> np.ndarray:
    """Coefficients [n, 1 + f, o], constant first, of y [n, rows, o] on x [n, rows, f] over the `used` rows."""
    share = (used / used.sum(axis=1, keepdims=True).clip(1))[:, None]
    x_mean = share @ x
    y_mean = share @ y
    centred = (x - x_mean) * used[:, :, None]
    spread = np.sqrt(share @ centred**2)
    spread[spread <= 1e-9 * np.abs(x_mean)] = np.inf
    z = centred / spread
    if ridge > 0:
        slopes = np.linalg.solve(z.swapaxes(1, 2) @ z + ridge * np.eye(z.shape[2]), z.swapaxes(1, 2) @ (y - y_mean))
    else:
        slopes = np.linalg.pinv(z, 1e-10) @ (y - y_mean)
    slopes /= spread.swapaxes(1, 2)
    return np.concatenate([y_mean - x_mean @ slopes, slopes], axis=1)
