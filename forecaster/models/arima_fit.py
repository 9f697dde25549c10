"""Conditional least squares for a seasonal ARIMA, by Levenberg-Marquardt on sixteen series at a time.

An order is (p, d, q, P, D, Q). The unknowns are the partial autocorrelations of the four polynomials, in the order
AR, MA, seasonal AR, seasonal MA. Keeping each inside (−1, 1) makes every fit stationary and invertible.
"""

import numpy as np

from forecaster.kernels import kernel
from forecaster.models.arima_filter import WEEK, backcast, first_seen
from forecaster.models.lanes import LANES, if_seen, load, multiply_add, store, subtract, tiny

Order = tuple[int, int, int, int, int, int]
BOUND = 0.995
TOLERANCE = 1e-4  # stop when a step would lower the squared error by less than this share
MAX_PASSES = 30


@kernel(inline="always")
def durbin_levinson(partial: np.ndarray, start: int, count: int, out: np.ndarray) -> None:
    """out[:count] = c, where 1 − Σ c[i] B^(i+1) has the partial autocorrelations partial[start : start + count]."""
    for k in range(count):
        r = out[k] = partial[start + k]
        for i in range((k + 1) // 2):
            low, high = out[i], out[k - 1 - i]
            out[i], out[k - 1 - i] = low - r * high, high - r * low


@kernel(inline="always")
def _multiply(poly: np.ndarray, degree: int, factor: np.ndarray, count: int, gap: int) -> int:
    """poly *= 1 − Σ factor[i] B^(gap (i+1)), in place. Returns the new degree."""
    for lag in range(degree, -1, -1):
        if poly[lag] != 0:
            for i in range(count):
                poly[lag + gap * (i + 1)] -= factor[i] * poly[lag]
    return degree + gap * count


@kernel()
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


@kernel()
def polynomials(partial: np.ndarray, order: Order) -> tuple[np.ndarray, np.ndarray]:
    """Partial autocorrelations [n, k] as the `ar` and `ma` of the recursion in `arima_filter`."""
    p, d, q, sp, sd, sq = order
    ar, ma = np.empty((len(partial), 1 + p + d + WEEK * (sp + sd))), np.empty((len(partial), 1 + q + WEEK * sq))
    work = np.empty(partial.shape[1] + 1)
    for s in range(len(partial)):
        expand(partial[s], order, ar[s], ma[s], work)
    return -ar[:, 1:], ma[:, 1:].copy()


@kernel()
def _gauss_newton_sums(
    y: np.ndarray, days: int, k: int, offsets: np.ndarray, coefficients: np.ndarray, ring: np.ndarray, sums: np.ndarray
) -> None:
    """One pass over y [days, LANES]. Channel 0 is the error, and channel c its derivative by unknown c.

    ring          [(k + 1) · 2 · size, LANES]  per channel, the last days of y and of the error, interleaved
    offsets       [terms]                      where each term of the recursion lies in the ring, from today
    coefficients  [(k + 1) · terms, LANES]     the terms' coefficients, then their derivatives
    sums          [(k + 1)² + k + 1, LANES]    out: Σ channel a · channel b, for b ≤ a
    """
    terms, span, zero = len(offsets), len(ring) // (k + 1), tiny()
    today = (k + 1) ** 2
    for t in range(days):
        sales = load(y, t)
        for c in range(k + 1):
            direct = carried = zero
            for i in range(terms):
                at = (2 * t + offsets[i]) & (span - 1)
                direct = multiply_add(load(coefficients, c * terms + i), load(ring, at), direct)
                if c > 0:
                    carried = multiply_add(load(coefficients, i), load(ring, c * span + at), carried)
            prediction = subtract(direct, subtract(zero, carried))
            target = sales if c == 0 else zero
            error = if_seen(sales, subtract(target, prediction), zero)
            at = c * span + ((2 * t) & (span - 1))
            store(ring, at, if_seen(sales, target, prediction))
            store(ring, at + 1, error)
            store(sums, today + c, error)
            for b in range(c + 1):
                cell = c * (k + 1) + b
                store(sums, cell, multiply_add(error, load(sums, today + b), load(sums, cell)))


@kernel()
def _propose(best: np.ndarray, sums: np.ndarray, damping: float, trial: np.ndarray, system: np.ndarray) -> float:
    """Write a damped Gauss-Newton step from `best` to `trial`, inside the bounds. Returns the gain that it promises."""
    k = len(best)
    for a in range(k):
        for b in range(a + 1):
            system[a, b] = system[b, a] = sums[a + 1, b + 1]
        system[a, k] = -sums[a + 1, 0]
        system[a, a] += damping * system[a, a] + 1e-9 * sums[0, 0] + 1e-30
        if abs(best[a]) >= BOUND and best[a] * system[a, k] > 0:
            system[a, a] *= 1e12  # pressed against its bound: hold it there
    for a in range(k):
        for b in range(a + 1, k):
            ratio = system[b, a] / system[a, a]
            for c in range(a, k + 1):
                system[b, c] -= ratio * system[a, c]
    gain, length = 0.0, 1.0
    for a in range(k - 1, -1, -1):
        for b in range(a + 1, k):
            system[a, k] -= system[a, b] * system[b, k]
        step = system[a, k] = system[a, k] / system[a, a]
        gain -= step * sums[a + 1, 0]
        # The error surface steepens toward a unit root, so go most of the way to it and no further.
        room = 0.8 * (1 - np.sign(step) * best[a])
        if abs(step) * length > room and np.sign(step) * best[a] < BOUND:
            length = room / abs(step)
    for a in range(k):
        trial[a] = min(max(best[a] + length * system[a, k], -BOUND), BOUND)
    return gain


@kernel(error_model="numpy")
def fit_partials(y: np.ndarray, order: Order, start: np.ndarray, by_weekday: bool) -> np.ndarray:
    """Partial autocorrelations [n, k] for centred sales y [n, T]. A lane takes the next series once its own is done."""
    (n, days), k = y.shape, len(start)
    shape_ar, shape_ma = polynomials(np.linspace(0.3, 0.4, k).reshape(1, k), order)
    ar_lags, ma_lags = np.nonzero(shape_ar[0])[0] + 1, np.nonzero(shape_ma[0])[0] + 1
    offsets = np.concatenate((-2 * ar_lags, 1 - 2 * ma_lags))
    terms, span = len(offsets), 2
    while span < 2 * max(shape_ar.shape[1], shape_ma.shape[1]) + 2:
        span *= 2
    ar, ma, work = np.empty(shape_ar.shape[1] + 1), np.empty(shape_ma.shape[1] + 1), np.empty(k + 1)
    coefficients, ring = _aligned((k + 1) * terms), _aligned((k + 1) * span)
    sales, sums = _aligned(days), _aligned((k + 1) * (k + 2))
    before, system, moved = np.zeros((LANES, len(ar) - 1)), np.empty((k, k + 1)), np.empty(k)
    result, trial, best_sums = np.zeros((n, k)), np.zeros((LANES, k)), np.zeros((LANES, k + 1, k + 1))
    row, passes, length = np.full(LANES, -1), np.zeros(LANES, np.int64), np.zeros(LANES, np.int64)
    damping, waiting = np.zeros(LANES), 0
    while k > 0 and (waiting < n or row.max() >= 0):
        ring.fill(0.0)
        sums.fill(0.0)
        for lane in range(LANES):
            if row[lane] < 0 and waiting < n:
                own = y[waiting, first_seen(y[waiting]) :]
                for t in range(days):
                    sales[t, lane] = own[t] if t < len(own) else np.nan
                backcast(own, by_weekday, before[lane])
                row[lane], passes[lane], length[lane], damping[lane] = waiting, 0, len(own), 1e-3
                for a in range(k):
                    trial[lane, a] = start[a]
                waiting += 1
            if row[lane] < 0:
                continue
            for i in range(len(ar) - 1):
                ring[span - 2 * (i + 1), lane] = before[lane, i]
            # The coefficients are affine in each unknown, so a unit difference is their exact derivative.
            for c in range(k + 1):
                for a in range(k):
                    moved[a] = trial[lane, a] + (a + 1 == c)
                expand(moved, order, ar, ma, work)
                for i in range(terms):
                    value = -ar[ar_lags[i]] if i < len(ar_lags) else ma[ma_lags[i - len(ar_lags)]]
                    coefficients[c * terms + i, lane] = value - (coefficients[i, lane] if c else 0.0)
        _gauss_newton_sums(sales, length.max(), k, offsets, coefficients, ring, sums)
        for lane in range(LANES):
            if row[lane] < 0:
                continue
            if passes[lane] == 0 or sums[0, lane] < best_sums[lane, 0, 0]:
                for cell in range((k + 1) ** 2):
                    best_sums[lane, cell // (k + 1), cell % (k + 1)] = sums[cell, lane]
                for a in range(k):
                    result[row[lane], a] = trial[lane, a]
                damping[lane] *= 0.3
            else:
                damping[lane] = max(8 * damping[lane], 0.2)
            passes[lane] += 1
            gain = _propose(result[row[lane]], best_sums[lane], damping[lane], trial[lane], system)
            if not gain > TOLERANCE * best_sums[lane, 0, 0] + 1e-20 or passes[lane] == MAX_PASSES:
                row[lane], length[lane] = -1, 0
    return result


@kernel()
def _aligned(rows: int) -> np.ndarray:
    """Zeros [rows, LANES] that start on a cache line."""
    flat = np.zeros(rows * LANES + 8)
    skip = (-np.int64(flat.ctypes.data) % 64) // 8
    return flat[skip : skip + rows * LANES].reshape(rows, LANES)
