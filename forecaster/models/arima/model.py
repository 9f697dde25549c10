"""A seasonal ARIMA with a weekly period and fixed orders. With no differences it has a mean, the sample mean."""

import math
import warnings
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from forecaster.models.arima.fit import BOUND, fit_partials
from forecaster.models.arima.recursion import Order, Recursion, durbin_levinson, first_seen, polynomials, settle
from forecaster.models.base import Days, Space
from forecaster.numerics.kernels import kernel
from forecaster.periods import WEEK, YEAR

CHECK_LAGS = 2 * WEEK  # of the Ljung-Box test


def chi_square_tail(statistic: np.ndarray, freedom: int) -> np.ndarray:
    """The chance of a larger one. For whole degrees of freedom it is a short sum, which spares a night scipy."""
    half = statistic / 2
    terms = (half**power * np.exp(-half) / math.gamma(power + 1) for power in np.arange(freedom / 2 - 1, -0.5, -1))
    return sum(terms, np.vectorize(math.erfc, otypes=[float])(np.sqrt(half)) * (freedom % 2))


@kernel()
def standardise(sales: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Means [n], centred sales [n, T], and the same at unit size.

    The last are rounded to single precision, so that the search takes the same path whatever the unit of sales.
    """
    means = np.zeros(len(sales))
    centred = np.empty(sales.shape)
    unit = np.empty(sales.shape)
    for s in range(len(sales)):
        total = 0.0
        seen = 0
        top = 0.0
        for value in sales[s]:
            if not np.isnan(value):
                total = total + value
                seen = seen + 1
                top = max(top, abs(value))
        means[s] = total / max(seen, 1)
        inverse = 1 / top if top > 0 else 0.0
        for t in range(sales.shape[1]):
            centred[s, t] = sales[s, t] - means[s]
            unit[s, t] = np.float32(centred[s, t] * inverse + 4.0) - 4.0
    return means, centred, unit


@kernel()
def _coefficients(partial: np.ndarray) -> np.ndarray:
    out = np.empty(partial.shape)
    for s in range(len(partial)):
        durbin_levinson(partial[s], 0, partial.shape[1], out[s])
    return out


class ArimaState(NamedTuple):
    partial: np.ndarray  # [n, p + q + P + Q] the fitted partial autocorrelations
    recursion: Recursion


class Arima:
    needs: tuple[str, ...] = ()

    def __init__(
        self,
        order: Sequence[int] = (0, 1, 1),
        seasonal: Sequence[int] = (0, 0, 0),
        space: Space = "sales",
        engine: Literal["numba", "statsmodels"] = "numba",
        window: int = 2 * YEAR,
    ) -> None:
        for name, given, most in (("order", order, (6, 2, 6)), ("seasonal", seasonal, (3, 1, 3))):
            if len(given) != 3 or not all(v in range(top + 1) for v, top in zip(given, most, strict=True)):
                raise ValueError(f"{name} must be three whole numbers from 0 up to {list(most)}, not {list(given)}")
        p, d, q = map(int, order)
        sp, sd, sq = map(int, seasonal)
        self.order: Order = (p, d, q, sp, sd, sq)
        self.needs_weekdays = sp + sd + sq > 0
        self.space = space
        self.engine = engine
        self.window = window
        self.sizes = {"ar": p, "ma": q, "seasonal_ar": sp, "seasonal_ma": sq}
        self.min_days = 2 * WEEK + 2 * (p + d + q) + WEEK * (sp + sd + sq)
        if window < self.min_days:
            raise ValueError(f"window must be at least {self.min_days} days for these orders")

    def blank(self, n: int, drivers: int) -> ArimaState:
        state = self.settled(np.zeros((n, 1)), np.zeros((n, sum(self.sizes.values()))), np.zeros(n))
        state.recursion.mean[:] = np.nan
        return state

    def fit(self, past: Days) -> ArimaState:
        means, centred, unit = standardise(np.ascontiguousarray(past.sales[:, -self.window :]))
        if self.engine == "statsmodels":
            partial = np.array([self._exact_likelihood(row) for row in unit]).reshape(len(unit), -1)
        else:
            partial = fit_partials(unit, self.order, self._start(), self._by_weekday)
        return self.settled(centred, partial, means)

    def settled(self, centred: np.ndarray, partial: np.ndarray, means: np.ndarray) -> ArimaState:
        """The state after `centred` [n, T], for given partial autocorrelations. Failed fits (NaN) forecast NaN."""
        ar, ma = polynomials(partial, self.order)
        recent, errors, sigma, q = settle(ar, ma, centred, self._by_weekday, CHECK_LAGS)
        return ArimaState(partial, Recursion(ar, ma, means, recent, errors, sigma, q))

    def step(self, state: ArimaState, today: Days) -> None:
        state.recursion.step(today.sales)

    def forecast(self, state: ArimaState, leads: np.ndarray, ahead: Days) -> np.ndarray:
        return state.recursion.forecast(leads)

    def parameters(self, state: ArimaState) -> dict[str, np.ndarray]:
        named: dict[str, np.ndarray] = {}
        at = 0
        for name, size in self.sizes.items():
            values = _coefficients(np.ascontiguousarray(state.partial[:, at : at + size]))
            named |= {f"{name}{i + 1}": values[:, i] * (-1 if name.endswith("ma") else 1) for i in range(size)}
            at += size
        if self.order[1] + self.order[4] == 0:
            named["mean"] = state.recursion.mean
        named["sigma"] = state.recursion.sigma
        named["ljung_box_p"] = chi_square_tail(state.recursion.ljung_box, max(CHECK_LAGS - at, 1))
        return named

    @property
    def _by_weekday(self) -> bool:
        return self.order[4] > 0 or min(self.order[3], self.order[5]) > 0

    def _start(self) -> np.ndarray:
        """Daily sales are mostly a slow level plus noise, which puts AR and MA roots near one and near each other."""
        p, d, q, sp, sd, sq = self.order
        first = (
            (0.9 if q and not d else 0.1, p),
            (0.9 if d else 0.75 if p else -0.1, q),
            (0.9 if sq and not sd else 0.1, sp),
            (0.9 if sd else 0.8 if sp else -0.1, sq),
        )
        return np.array([value if i == 0 else 0.0 for value, size in first for i in range(size)])

    def _exact_likelihood(self, y: np.ndarray) -> np.ndarray:
        from statsmodels.tsa.arima_process import arma_pacf
        from statsmodels.tsa.statespace.sarimax import SARIMAX

        y = y[first_seen(y) :]
        if not np.nanstd(y) > 0 or not len(self._start()):
            return self._start()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                model = SARIMAX(y / np.nanstd(y), order=self.order[:3], seasonal_order=(*self.order[3:], WEEK))
                ends = np.cumsum(list(self.sizes.values()))
                fitted = np.split(model.fit(disp=0).params, ends)
                parts = (-fitted[0], fitted[1], -fitted[2], fitted[3])
                partial = [arma_pacf([1, *part], [1], len(part) + 1)[1:] for part in parts if len(part)]
            except (ValueError, np.linalg.LinAlgError):
                return np.full(len(self._start()), np.nan)
        return np.clip(np.concatenate(partial), -BOUND, BOUND)
