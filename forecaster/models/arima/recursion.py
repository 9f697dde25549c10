"""The ARIMA recursion with known coefficients, in undifferenced form around a mean:

    prediction(t) = Σ ar[i] · y(t − 1 − i) + Σ ma[j] · error(t − 1 − j)

On an unseen day the prediction stands in for y and the error is zero. `recent` and `errors` hold the newest first.

An order is (p, d, q, P, D, Q). The partial autocorrelations are those of the four polynomials, in the order AR, MA,
seasonal AR, seasonal MA. With each inside (−1, 1), the model is stationary and invertible.
"""

from typing import NamedTuple

import numpy as np

from forecaster.models.arima.lanes import LANES, blank_rows, if_seen, load, multiply_add, store, subtract, tiny
from forecaster.numerics.kernels import inner_kernel, kernel
from forecaster.periods import WEEK

Order = tuple[int, int, int, int, int, int]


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
        _step(self.ar, self.ma, self.recent, self.errors, sales - self.mean[:, None])

    def forecast(self, leads: np.ndarray) -> np.ndarray:
        lanes = _side_by_side(self.ar, self.ma, leads.max())
        return _forecast(lanes, self.ar, self.ma, self.recent, self.errors, leads) + self.mean[:, None]


class SideBySide(NamedTuple):
    """LANES series that go through the recursion together. The days are oldest first, and begin with the lags."""

    ar: np.ndarray  # [lags, LANES]
    ma: np.ndarray  # [lags, LANES]
    ar_used: np.ndarray  # the positions in `ar` at which any series has a coefficient
    ma_used: np.ndarray
    sales: np.ndarray  # [len(ar) + T, LANES] centred. The recursion puts its predictions in place of NaN
    errors: np.ndarray  # [len(ma) + T, LANES]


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


def _side_by_side(ar: np.ndarray, ma: np.ndarray, days: int) -> SideBySide:
    a = ar.shape[1]
    m = ma.shape[1]
    sales = blank_rows(a + days, np.float64)
    errors = blank_rows(m + days, np.float64)
    ar_used, ma_used = (np.flatnonzero(np.ones(len(own)) @ np.abs(own)) for own in (ar, ma))  # `any` is slower
    return SideBySide(blank_rows(a, np.float64), blank_rows(m, np.float64), ar_used, ma_used, sales, errors)


@inner_kernel()
def _enter(lanes: SideBySide, ar: np.ndarray, ma: np.ndarray, recent: np.ndarray, errors: np.ndarray, s: int) -> None:
    """Put series s into its lane."""
    lane = s % LANES
    for i in range(ar.shape[1]):
        lanes.ar[i, lane] = ar[s, i]
        lanes.sales[ar.shape[1] - 1 - i, lane] = recent[s, i]
    for j in range(ma.shape[1]):
        lanes.ma[j, lane] = ma[s, j]
        lanes.errors[ma.shape[1] - 1 - j, lane] = errors[s, j]


@inner_kernel()
def _enter_sales(lanes: SideBySide, sales: np.ndarray, s: int) -> int:
    """Returns how many of them were seen."""
    seen = 0
    for t in range(len(sales)):
        lanes.sales[len(lanes.ar) + t, s % LANES] = sales[t]
        seen += not np.isnan(sales[t])
    return seen


@inner_kernel()
def _leave(lanes: SideBySide, recent: np.ndarray, errors: np.ndarray, s: int, days: int) -> None:
    """Note where series s stands after that many days."""
    lane = s % LANES
    for i in range(recent.shape[1]):
        recent[s, i] = lanes.sales[recent.shape[1] + days - 1 - i, lane]
    for j in range(errors.shape[1]):
        errors[s, j] = lanes.errors[errors.shape[1] + days - 1 - j, lane]


@inner_kernel()
def _recurse(lanes: SideBySide) -> None:
    a = len(lanes.ar)
    m = len(lanes.ma)
    for t in range(len(lanes.sales) - a):
        prediction = tiny(lanes.sales)
        for i in lanes.ar_used:
            prediction = multiply_add(load(lanes.ar, i), load(lanes.sales, a + t - 1 - i), prediction)
        for j in lanes.ma_used:
            prediction = multiply_add(load(lanes.ma, j), load(lanes.errors, m + t - 1 - j), prediction)
        prediction = subtract(prediction, tiny(lanes.sales))  # which leaves exactly 0 of what has decayed
        sales = load(lanes.sales, a + t)
        sales = if_seen(sales, sales, prediction)
        store(lanes.sales, a + t, sales)
        store(lanes.errors, m + t, subtract(sales, prediction))


@inner_kernel(fastmath={"contract"})
def _step(ar: np.ndarray, ma: np.ndarray, recent: np.ndarray, errors: np.ndarray, y: np.ndarray) -> None:
    """For a single day it is not worth putting series side by side."""
    for s in range(len(y)):
        for t in range(y.shape[1]):
            prediction = _weigh_and_shift(ar[s], recent[s]) + _weigh_and_shift(ma[s], errors[s])
            sales = prediction if np.isnan(y[s, t]) else y[s, t]
            if recent.shape[1]:
                recent[s, 0] = sales
            if errors.shape[1]:
                errors[s, 0] = sales - prediction


@kernel(inline="always")
def _weigh_and_shift(coefficients: np.ndarray, values: np.ndarray) -> float:
    """Their weighted sum. Each value then moves one lag back, which leaves the first place to be filled."""
    total = 0.0
    newer = 0.0
    for i in range(len(coefficients)):
        total += coefficients[i] * values[i]
        values[i], newer = newer, values[i]
    return total


@kernel()
def one_step_errors(ar: np.ndarray, ma: np.ndarray, y: np.ndarray) -> np.ndarray:
    """[n, T] of centred sales y [n, T], after a past of zeros."""
    recent = np.zeros(ar.shape)
    errors = np.zeros((len(y), max(ma.shape[1], 1)))
    out = np.empty(y.shape)
    for t in range(y.shape[1]):
        _step(ar, ma, recent, errors, y[:, t : t + 1])
        out[:, t] = errors[:, 0]
    return out


@kernel()
def _forecast(
    lanes: SideBySide, ar: np.ndarray, ma: np.ndarray, recent: np.ndarray, errors: np.ndarray, leads: np.ndarray
) -> np.ndarray:
    """Centred, [n, len(leads)]."""
    n, a = ar.shape
    out = np.empty((n, len(leads)))
    for first in range(0, n, LANES):
        end = min(first + LANES, n)
        for s in range(first, end):
            _enter(lanes, ar, ma, recent, errors, s)
        lanes.sales[a:].fill(np.nan)
        _recurse(lanes)
        for s in range(first, end):
            for column, lead in enumerate(leads):
                out[s, column] = lanes.sales[a + lead - 1, s - first]
    return out


@inner_kernel(fastmath={"reassoc", "contract"})
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for t in range(len(a)):
        total += a[t] * b[t]
    return total


def settle(ar: np.ndarray, ma: np.ndarray, y: np.ndarray, by_weekday: bool, lags: int) -> tuple:
    """Filter each row of y from its first seen day: recent, errors, the residual deviation and the Ljung-Box Q."""
    return _settle(_side_by_side(ar, ma, y.shape[1]), ar, ma, y, by_weekday, lags)


@kernel()
def _settle(lanes: SideBySide, ar: np.ndarray, ma: np.ndarray, y: np.ndarray, by_weekday: bool, lags: int) -> tuple:
    n, days = y.shape
    recent = np.zeros(ar.shape)
    errors = np.zeros(ma.shape)
    sigma = np.zeros(n)
    q = np.zeros(n)
    lengths = np.zeros(n, np.int64)
    seen = np.zeros(n, np.int64)
    residuals = np.empty(days)
    for first in range(0, n, LANES):
        end = min(first + LANES, n)
        for s in range(first, end):
            own = y[s, first_seen(y[s]) :]
            lengths[s] = len(own)
            backcast(own, by_weekday, recent[s])
            _enter(lanes, ar, ma, recent, errors, s)
            seen[s] = _enter_sales(lanes, own, s)
        _recurse(lanes)
        for s in range(first, end):
            _leave(lanes, recent, errors, s, lengths[s])
            for t in range(lengths[s]):
                residuals[t] = lanes.errors[ma.shape[1] + t, s - first]
            sigma[s], q[s] = _diagnostics(residuals[: lengths[s]], seen[s], lags)
    return recent, errors, sigma, q


@inner_kernel()
def _diagnostics(residuals: np.ndarray, seen: int, lags: int) -> tuple[float, float]:
    """The deviation and the Ljung-Box Q. The residual of an unseen day is 0."""
    squares = _dot(residuals, residuals)
    q = 0.0
    for lag in range(1, min(lags + 1, seen) if squares > 0 else 0):
        q += seen * (seen + 2) * (_dot(residuals[lag:], residuals[:-lag]) / squares) ** 2 / (seen - lag)
    return np.sqrt(squares / max(seen, 1)), q


@kernel(inline="always")
def durbin_levinson(partial: np.ndarray, start: int, count: int, out: np.ndarray) -> None:
    """out[:count] = c, where 1 − Σ c[i] B^(i+1) has the partial autocorrelations partial[start : start + count]."""
    for k in range(count):
        r = out[k] = partial[start + k]
        for i in range((k + 1) // 2):
            low = out[i]
            high = out[k - 1 - i]
            out[i] = low - r * high
            out[k - 1 - i] = high - r * low


@kernel(inline="always")
def _multiply(poly: np.ndarray, degree: int, factor: np.ndarray, count: int, gap: int) -> int:
    """poly *= 1 − Σ factor[i] B^(gap (i+1)), in place. Returns the new degree."""
    for lag in range(degree, -1, -1):
        if poly[lag] != 0:
            for i in range(count):
                poly[lag + gap * (i + 1)] -= factor[i] * poly[lag]
    return degree + gap * count


@inner_kernel()
def expand(partial: np.ndarray, order: Order, ar: np.ndarray, ma: np.ndarray, work: np.ndarray) -> None:
    """The full polynomials in B, constant first, differences included: ar(B) y = ma(B) error."""
    p, d, q, sp, sd, sq = order
    for i in range(len(ar)):
        ar[i] = i == 0
    for i in range(len(ma)):
        ma[i] = i == 0
    durbin_levinson(partial, 0, p, work)
    degree = _multiply(ar, 0, work, p, 1)
    work[0] = 1.0
    for i in range(d + sd):
        degree = _multiply(ar, degree, work, 1, 1 if i < d else WEEK)
    durbin_levinson(partial, p + q, sp, work)
    _multiply(ar, degree, work, sp, WEEK)
    durbin_levinson(partial, p, q, work)
    degree = _multiply(ma, 0, work, q, 1)
    durbin_levinson(partial, p + q + sp, sq, work)
    _multiply(ma, degree, work, sq, WEEK)


def polynomials(partial: np.ndarray, order: Order) -> tuple[np.ndarray, np.ndarray]:
    """Partial autocorrelations [n, k] as the `ar` and `ma` of the recursion."""
    p, d, q, sp, sd, sq = order
    ar = np.empty((len(partial), 1 + p + d + WEEK * (sp + sd)))
    ma = np.empty((len(partial), 1 + q + WEEK * sq))
    _expand_each(partial, order, ar, ma, np.empty(partial.shape[1] + 1))
    return -ar[:, 1:], ma[:, 1:].copy()


@inner_kernel()
def _expand_each(partial: np.ndarray, order: Order, ar: np.ndarray, ma: np.ndarray, work: np.ndarray) -> None:
    for s in range(len(partial)):
        expand(partial[s], order, ar[s], ma[s], work)
