"""The ARIMA recursion with known coefficients, in undifferenced form around a mean:

    prediction(t) = Σ ar[i] · y(t − 1 − i) + Σ ma[j] · error(t − 1 − j)

On an unseen day the prediction stands in for y and the error is zero. `recent` and `errors` hold the newest first.
"""

from typing import NamedTuple

import numpy as np

from forecaster.numerics.kernels import kernel
from forecaster.periods import WEEK


class Recursion(NamedTuple):
    """A fitted ARIMA for each of n series, and where it stands."""

    ar: np.ndarray  # [n, lags]
    ma: np.ndarray  # [n, lags]
    mean: np.ndarray  # [n], NaN before a fit
    recent: np.ndarray  # [n, len(ar)] centred sales
    errors: np.ndarray  # [n, len(ma)]
    sigma: np.ndarray  # [n] the deviation of the fit's residuals
    ljung_box: np.ndarray  # [n] their Q statistic

    def step(self, sales: np.ndarray) -> None:
        """Take in sales [n, T]."""
        run(self.ar, self.ma, self.recent, self.errors, sales - self.mean[:, None], True)

    def forecast(self, leads: np.ndarray) -> np.ndarray:
        unseen = np.full((len(self.mean), leads.max()), np.nan)
        path = run(self.ar, self.ma, self.recent, self.errors, unseen, False)
        return path[:, leads - 1] + self.mean[:, None]


@kernel()
def first_seen(sales: np.ndarray) -> int:
    for t in range(len(sales)):
        if not np.isnan(sales[t]):
            return t
    return len(sales)


@kernel()
def backcast(y: np.ndarray, by_weekday: bool, recent: np.ndarray) -> None:
    """Fill `recent` with stand-ins for the days before y[0]: the mean of the first four weeks, or its weekday means.

    A near-unit MA root forgets its start slowly, so starting from one noisy day would bias the fit.
    """
    total = np.zeros(WEEK)
    count = np.zeros(WEEK)
    for t in range(min(len(y), 4 * WEEK)):
        if not np.isnan(y[t]):
            total[t % WEEK] += y[t]
            count[t % WEEK] += 1
    mean = total.sum() / max(count.sum(), 1.0)
    for i in range(len(recent)):
        day = (-1 - i) % WEEK
        recent[i] = total[day] / count[day] if by_weekday and count[day] > 0 else mean


@kernel()
def run(
    ar: np.ndarray, ma: np.ndarray, recent: np.ndarray, errors: np.ndarray, y: np.ndarray, keep: bool
) -> np.ndarray:
    """One-step predictions [n, T] of centred sales y [n, T]. With `keep`, `recent` and `errors` move to the end."""
    n, days = y.shape
    a = ar.shape[1]
    m = ma.shape[1]
    predictions = np.empty((n, days))
    past = np.empty(a + days)
    shocks = np.empty(m + days)
    ar_lags = np.empty(a, np.uint64)
    ma_lags = np.empty(m, np.uint64)
    for s in range(n):
        used_a = used_m = 0
        for i in range(a - 1, -1, -1):
            past[days + i] = recent[s, i]
            ar_lags[used_a] = i
            used_a += ar[s, i] != 0
        for j in range(m - 1, -1, -1):
            shocks[days + j] = errors[s, j]
            ma_lags[used_m] = j
            used_m += ma[s, j] != 0
        for t in range(days):
            newest = np.uint64(days - t)
            from_past = from_shocks = 0.0
            for i in range(used_a):
                from_past += ar[s, ar_lags[i]] * past[newest + ar_lags[i]]
            for j in range(used_m):
                from_shocks += ma[s, ma_lags[j]] * shocks[newest + ma_lags[j]]
            prediction = predictions[s, t] = from_past + from_shocks
            value = prediction if np.isnan(y[s, t]) else y[s, t]
            past[days - 1 - t] = value
            shocks[days - 1 - t] = value - prediction
        if keep:
            for i in range(a):
                recent[s, i] = past[i]
            for j in range(m):
                errors[s, j] = shocks[j]
    return predictions


@kernel(fastmath={"reassoc", "contract"})
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for t in range(len(a)):
        total += a[t] * b[t]
    return total


@kernel()
def settle(ar: np.ndarray, ma: np.ndarray, y: np.ndarray, by_weekday: bool, lags: int) -> tuple:
    """Filter each row of y from its first seen day: recent, errors, the residual deviation and the Ljung-Box Q."""
    n = len(y)
    recent = np.zeros(ar.shape)
    errors = np.zeros(ma.shape)
    sigma = np.zeros(n)
    q = np.zeros(n)
    for s in range(n):
        row = slice(s, s + 1)
        own = y[s, first_seen(y[s]) :]
        backcast(own, by_weekday, recent[s])
        residual = run(ar[row], ma[row], recent[row], errors[row], own.reshape(1, -1), True)[0]
        seen = 0
        for t in range(len(own)):
            seen += not np.isnan(own[t])
            residual[t] = 0.0 if np.isnan(own[t]) else own[t] - residual[t]
        squares = _dot(residual, residual)
        sigma[s] = np.sqrt(squares / max(seen, 1))
        for lag in range(1, min(lags + 1, seen) if squares > 0 else 0):
            q[s] += seen * (seen + 2) * (_dot(residual[lag:], residual[:-lag]) / squares) ** 2 / (seen - lag)
    return recent, errors, sigma, q
