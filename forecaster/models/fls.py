"""A regression on a level, the weekdays and the drivers, whose coefficients drift: flexible least squares.

After Fadeev et al., "Autoregressive forecasting algorithms". Each series takes the λ of least leave-one-out error.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forecaster.models import options
from forecaster.models.arima.recursion import first_seen
from forecaster.models.base import Days, Space
from forecaster.models.fls_smoother import STILL, observe, smooth, smoothed
from forecaster.models.history import at_unit, peaks
from forecaster.numerics.kernels import kernel
from forecaster.periods import WEEK, YEAR

CALENDAR = 1 + WEEK
# The variances of the first coefficients, in units of a day's noise.
LEVEL_PRIOR = 1e6
EFFECT_PRIOR = 10.0


@kernel()
def _regressors(days: np.ndarray, drivers: np.ndarray) -> np.ndarray:
    """[T, m] for one series: a constant, a flag per weekday, then its drivers [T, k]."""
    c = np.zeros((len(days), CALENDAR + drivers.shape[1]))
    for t in range(len(days)):
        c[t, 0] = c[t, 1 + days[t] % WEEK] = 1.0
        for k in range(drivers.shape[1]):
            c[t, CALENDAR + k] = drivers[t, k]
    return c


@kernel()
def _left_out_errors(
    sales: np.ndarray, days: np.ndarray, drivers: np.ndarray, prior: np.ndarray, drifts: np.ndarray, still: np.ndarray
) -> np.ndarray:
    """Summed squares [n, λ], for drift covariances [λ, m, m]."""
    out = np.empty((len(sales), len(drifts)))
    for s in range(len(sales)):
        start = first_seen(sales[s])
        c = _regressors(days[start:], drivers[s, start:])
        for i in range(len(drifts)):
            out[s, i] = np.nansum(smooth(sales[s, start:], c, prior, drifts[i], still)[0] ** 2)
    return out


@kernel()
def _filter(
    x: np.ndarray, p: np.ndarray, drift: np.ndarray, sales: np.ndarray, days: np.ndarray, drivers: np.ndarray
) -> None:
    """Take sales [n, T] into coefficients x [n, m] and their covariance p, which grows by drift [n, m] a day."""
    gain = np.empty(x.shape[1])
    for s in range(len(sales)):
        c = _regressors(days, drivers[s])
        for t in range(len(days)):
            if not np.isnan(sales[s, t]):
                observe(x[s], p[s], c[t], sales[s, t], gain)
            if p[s, 0, 0] != LEVEL_PRIOR:  # nothing drifts before the first seen day
                for i in range(len(gain)):
                    p[s, i, i] += drift[s, i]


class FlsState(NamedTuple):
    coefficients: np.ndarray  # [n, m] the level, the weekdays, then the drivers
    covariance: np.ndarray  # [n, m, m]
    lam: np.ndarray  # [n] NaN before a fit
    usual: np.ndarray  # [n, driver] exponentially smoothed


class Fls:
    """V = I, and U is 1 for the level and `stiffness` for the rest. Without `known_ahead`, plans are not read: each
    driver is extended by exponential smoothing with `alpha`."""

    min_days = 3 * WEEK
    needs: tuple[str, ...] = ("drivers",)

    def __init__(
        self,
        lambdas: float | Sequence[float] = (30, 100, 300, 1000, 3000, 10_000, 100_000),
        stiffness: float = 1.0,
        known_ahead: bool = True,
        alpha: float = 0.1,
        window: int = 2 * YEAR,
        space: Space = "sales",
    ) -> None:
        self.lambdas = np.array([options.number("lambdas", v, 1e-3, 1e12) for v in options.listed("lambdas", lambdas)])
        self.stiffness = options.number("stiffness", stiffness, 1e-3, 1e12)
        self.known_ahead = options.flag("known_ahead", known_ahead)
        self.alpha = options.number("alpha", alpha, 1e-3, 1)
        self.window = options.whole("window", window, self.min_days)
        self.space = space

    def blank(self, n: int, drivers: int) -> FlsState:
        return FlsState(
            coefficients=np.zeros((n, CALENDAR + drivers)),
            covariance=np.tile(self._prior(drivers), (n, 1, 1)),
            lam=np.full(n, np.nan),
            usual=np.zeros((n, drivers)),
        )

    def fit(self, past: Days) -> FlsState:
        sales, days, drivers = self._arrays(past, self.window)
        k = drivers.shape[2]
        peak = peaks(sales)
        drifts = np.diag(self._drift(k)) / self.lambdas[:, None, None]
        errors = _left_out_errors(at_unit(sales, peak), days, drivers, self._prior(k), drifts, STILL)
        state = self.blank(len(sales), k)
        state.lam[:] = np.where(np.isnan(peak), np.nan, self.lambdas[errors.argmin(axis=1)])
        state.usual[:] = smoothed(drivers, self.alpha)
        self._take(state, sales, days, drivers)
        return state

    def step(self, state: FlsState, today: Days) -> None:
        sales, days, drivers = self._arrays(today, 1)
        self._take(state, sales, days, drivers)
        state.usual[:] += self.alpha * (drivers[:, 0] - state.usual)

    def forecast(self, state: FlsState, leads: np.ndarray, ahead: Days) -> np.ndarray:
        x = state.coefficients
        drivers = self._arrays(ahead, len(leads))[2] if self.known_ahead else state.usual[:, None]
        path = x[:, :1] + x[:, 1 + ahead.days % WEEK] + (drivers * x[:, None, CALENDAR:]).sum(axis=2)
        return np.where(np.isnan(state.lam)[:, None], np.nan, path)

    def parameters(self, state: FlsState) -> dict[str, np.ndarray]:
        x = state.coefficients
        effects = {f"driver{k + 1}": column for k, column in enumerate(x[:, CALENDAR:].T)}
        return {"lambda": state.lam, "level": x[:, 0] + x[:, 1:CALENDAR].mean(axis=1)} | effects

    def _take(self, state: FlsState, sales: np.ndarray, days: np.ndarray, drivers: np.ndarray) -> None:
        drift = self._drift(drivers.shape[2]) / state.lam[:, None]
        _filter(state.coefficients, state.covariance, drift, sales, days, drivers)

    def _drift(self, drivers: int) -> np.ndarray:
        """The diagonal of U⁻¹."""
        return np.array([1.0] + [1 / self.stiffness] * (WEEK + drivers))

    @staticmethod
    def _prior(drivers: int) -> np.ndarray:
        return np.diag([LEVEL_PRIOR] + [EFFECT_PRIOR] * (WEEK + drivers))

    @staticmethod
    def _arrays(given: Days, last: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assert given.drivers is not None
        sales = np.ascontiguousarray(given.sales[:, -last:])
        drivers = np.ascontiguousarray(given.drivers[:, -last:])
        return sales, np.ascontiguousarray(given.days[-last:]), drivers
