"""Flexible least squares by a Kalman filter and smoother, in time linear in the length. It minimises

    Σ (y_t − c_tᵀ x_t)² + λ Σ (x_t − V x_{t−1})ᵀ U (x_t − V x_{t−1}) + Σ_i ridge_i x_0i²

which is a state-space model with unit noise and drift covariance (λU)⁻¹. A day whose y is NaN has no first term.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forecaster.numerics.kernels import kernel

STILL = np.empty((0, 0))  # stands for V = I, which saves two matrix products a day


@dataclass(frozen=True)
class FlsFit:
    lam: float
    coefficients: np.ndarray  # [T, m]
    left_out: np.ndarray  # [T] each day's error under a fit without that day
    transition: np.ndarray  # [m, m]
    smoothed: np.ndarray  # [m] the exponentially smoothed regressors

    def forecast(self, regressors: np.ndarray) -> np.ndarray:
        """[h] from regressors [h, m]. One that is NaN, not known ahead, takes its smoothed past."""
        x = self.coefficients[-1]
        path = []
        for c in np.where(np.isnan(regressors), self.smoothed, regressors):
            x = self.transition @ x
            path.append(c @ x)
        return np.array(path)


def flexible_least_squares(
    y: np.ndarray,
    regressors: np.ndarray,
    lambdas: Sequence[float],
    transition: np.ndarray | None = None,
    penalty: np.ndarray | None = None,
    ridge: float = 1e-6,
    alpha: float = 0.1,
) -> FlsFit:
    """Fit a regression whose coefficients drift from day to day.

    Args:
        y: The values [T], NaN where unknown.
        regressors: [T, m], all finite.
        lambdas: Prices of drift to try. The one with the least leave-one-out error is used.
        transition: V [m, m], which takes one day's coefficients to the next day's. By default the identity.
        penalty: U [m, m], the price of each coefficient's drift. By default the identity.
        ridge: How far to shrink the first day's coefficients toward 0.
        alpha: The rate of the smoothing that stands in for a regressor that is not known ahead.

    Returns:
        The chosen `lam`, the `coefficients` [T, m], the `left_out` errors [T], and a method `forecast`.

    Example:
        >>> regressors = np.column_stack([np.ones(40), np.arange(40) % 2])
        >>> fit = flexible_least_squares(regressors @ [10, 5], regressors, lambdas=[10, 1000])
        >>> fit.forecast(np.array([[1, 0], [1, 1]])).round(2).tolist()
        [10.0, 15.0]
    """
    y = np.array(y, float)
    c = np.array(regressors, float, order="C")
    if c.ndim != 2 or y.shape != c.shape[:1] or not np.isfinite(c).all():
        raise ValueError("regressors must be finite, with a row for each value of y")
    if not (len(lambdas) and min(lambdas) > 0 and ridge > 0):
        raise ValueError("lambdas and ridge must be above 0")
    identity = np.eye(c.shape[1])
    v, moves = (identity, STILL) if transition is None else (np.array(transition, float, order="C"),) * 2
    spread = identity if penalty is None else np.linalg.inv(penalty)
    fits = [smooth(y, c, identity / ridge, spread / lam, moves) for lam in lambdas]
    best = int(np.argmin([np.nansum(left_out**2) for left_out, _ in fits]))
    left_out, pulls = fits[best]
    x = np.empty(c.shape)
    x[0] = pulls[0] / ridge
    for t in range(1, len(y)):
        x[t] = v @ x[t - 1] + spread @ pulls[t] / lambdas[best]
    return FlsFit(lambdas[best], x, left_out, v, smoothed(c[None], alpha)[0])


def smoothed(regressors: np.ndarray, alpha: float) -> np.ndarray:
    """The exponentially weighted mean [n, m] of regressors [n, T, m]."""
    weights = (1 - alpha) ** np.arange(regressors.shape[1])[::-1]
    return (regressors * weights[:, None]).sum(axis=1) / weights.sum()


@kernel()
def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    out = np.zeros((a.shape[0], b.shape[1]))
    for i in range(a.shape[0]):
        for k in range(a.shape[1]):
            for j in range(b.shape[1]):
                out[i, j] += a[i, k] * b[k, j]
    return out


@kernel()
def _move(v: np.ndarray, x: np.ndarray, p: np.ndarray) -> None:
    """x ← V x and P ← V P Vᵀ."""
    moved = _product(v, x.reshape(-1, 1))
    both = _product(v, _product(v, p).T.copy())
    for i in range(len(x)):
        x[i] = moved[i, 0]
        for j in range(len(x)):
            p[i, j] = both[j, i]


@kernel(error_model="numpy")
def observe(x: np.ndarray, p: np.ndarray, c: np.ndarray, y: float, gain: np.ndarray) -> tuple[float, float]:
    """Take a seen day into the mean x [m] and covariance p, and write its gain. Returns its error and variance."""
    error = y
    variance = 1.0
    for i in range(len(x)):
        total = 0.0
        for j in range(len(x)):
            total += p[i, j] * c[j]
        gain[i] = total
        error = error - c[i] * x[i]
        variance = variance + c[i] * total
    inverse = 1 / variance
    for i in range(len(x)):
        for j in range(len(x)):
            p[i, j] -= gain[i] * gain[j] * inverse
    for i in range(len(x)):
        gain[i] *= inverse
        x[i] += gain[i] * error
    return error, variance


@kernel(error_model="numpy")
def smooth(
    y: np.ndarray, c: np.ndarray, prior: np.ndarray, drift: np.ndarray, v: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Leave-one-out errors [T], and the pulls r [T, m] for which x_0 = prior r_0 and x_t = V x_{t−1} + drift r_t.

    The backward pass is the disturbance smoother. Its u is a day's residual and d is one less its leverage, so u / d
    is the error with the day's own c cᵀ taken out of the information matrix.
    """
    days, m = c.shape
    x = np.zeros(m)
    p = prior.copy()
    gains = np.empty((days, m))
    errors = np.empty(days)
    variances = np.empty(days)
    for t in range(days):
        if not np.isnan(y[t]):
            errors[t], variances[t] = observe(x, p, c[t], y[t], gains[t])
        if len(v):
            _move(v, x, p)
        for i in range(m):
            for j in range(m):
                p[i, j] += drift[i, j]
    left_out = np.full(days, np.nan)
    pulls = np.empty((days, m))
    back = v.T.copy()
    r = np.zeros(m)
    spread = np.zeros((m, m))
    carried = np.empty(m)
    for t in range(days - 1, -1, -1):
        if len(v):
            _move(back, r, spread)
        if not np.isnan(y[t]):
            u = errors[t] / variances[t]
            d = 1 / variances[t]
            for i in range(m):
                total = 0.0
                for j in range(m):
                    total += spread[i, j] * gains[t, j]
                carried[i] = total
                u = u - gains[t, i] * r[i]
                d = d + gains[t, i] * total
            for i in range(m):
                r[i] += c[t, i] * u
                for j in range(m):
                    spread[i, j] += d * (c[t, i] * c[t, j]) - (c[t, i] * carried[j] + carried[i] * c[t, j])
            left_out[t] = u / d
        for i in range(m):
            pulls[t, i] = r[i]
    return left_out, pulls
