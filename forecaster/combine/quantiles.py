"""Quantiles from a mean and a variance, corrected by where past outcomes really fell.

Small counts follow a negative binomial. Everything else follows a gamma distribution in the Wilson-Hilferty form,
rounded for counts. `unit` is the least amount that a series sells: below half of it, a quantile is 0.
"""

import math

import numpy as np

from forecaster.kernels import kernel

LEVELS = {"p05": 0.05, "p10": 0.10, "p25": 0.25, "p50": 0.50, "p75": 0.75, "p90": 0.90, "p95": 0.95, "p99": 0.99}
SMALL_COUNT = 40.0
EDGES = np.array([0.0, *(0.5 * math.erfc(-z / math.sqrt(2)) for z in np.linspace(-3.5, 3.5, 57)), 1.0])
SIGNAL = np.array([0.5, 3.0])  # mean² / variance that parts lumpy, middling and steady demand; each is calibrated alone
PRIOR_OUTCOMES = 100.0  # outcomes' worth of belief that the distribution is right as it is


@kernel(inline="always")
def _class(mean: float, variance: float) -> int:
    return int(mean * mean > SIGNAL[0] * variance) + int(mean * mean > SIGNAL[1] * variance)


@kernel(inline="always")
def _binomial(mean: float, variance: float, counted: bool) -> bool:
    return counted and mean < SMALL_COUNT and 0.7 * mean < variance < 50 * mean


@kernel(inline="always")
def _negative_binomial(mean: float, variance: float) -> tuple[float, float, float]:
    """P(0), and r and q of the recursion P(k + 1) = P(k) · q (k + r) / (k + 1)."""
    q = max(1 - mean / variance, 1e-4)
    r = mean * (1 - q) / q
    return math.exp(r * math.log1p(-q)), r, q


@kernel(inline="always")
def _cube_root_spread(mean: float, variance: float) -> float:
    """The deviation of (sales / mean)^⅓. Capped, since beyond this the upper quantiles would fall as it grows."""
    return min(max(math.sqrt(variance) / (3 * mean), 1e-12), 1.0)


@kernel()
def _at_most(value: float, mean: float, variance: float, counted: bool) -> float:
    if value < 0:
        return 0.0
    if _binomial(mean, variance, counted):
        mass, r, q = _negative_binomial(mean, variance)
        total = 0.0
        for k in range(int(min(value, 5000.0)) + 1):
            total += mass
            mass *= q * (k + r) / (k + 1)
        return min(total, 1.0)
    spread = _cube_root_spread(mean, variance)
    return 0.5 * math.erfc(-((value / mean) ** (1 / 3) - 1 + spread * spread) / spread / math.sqrt(2))


@kernel()
def histogram(
    sales: np.ndarray, mean: np.ndarray, variance: np.ndarray, unit: np.ndarray, counted: np.ndarray
) -> np.ndarray:
    """Where in their distributions the outcomes [n] fell: [class, bin]. A count is spread over its whole step."""
    counts = np.zeros((len(SIGNAL) + 1, len(EDGES) - 1))
    for s in range(len(sales)):
        if np.isnan(sales[s]) or not (mean[s] > 1e-9 * unit[s] and variance[s] >= 0):
            continue
        half = 0.5 * unit[s] if counted[s] or sales[s] == 0 else 0.0
        low = min(_at_most(sales[s] - half, mean[s], variance[s], counted[s]), 1 - 1e-9)
        high = max(_at_most(sales[s] + half, mean[s], variance[s], counted[s]), low + 1e-9)
        for k in range(len(EDGES) - 1):
            counts[_class(mean[s], variance[s]), k] += max(min(high, EDGES[k + 1]) - max(low, EDGES[k]), 0) / (
                high - low
            )
    return counts


def calibrated(counts: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For histograms [..., bin], the nominal levels [..., level] that outcomes fell below `levels` of the time."""
    mass = np.cumsum(counts + PRIOR_OUTCOMES * np.diff(EDGES), axis=-1)
    shares = np.concatenate([np.zeros_like(mass[..., :1]), mass / mass[..., -1:]], axis=-1)
    return np.apply_along_axis(lambda share: np.interp(levels, share, EDGES), -1, shares).clip(1e-5, 1 - 1e-5)


def quantiles(
    mean: np.ndarray, variance: np.ndarray, unit: np.ndarray, counted: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """[level, n, h] from mean and variance [n, h], unit and counted [n], and nominal levels [h, class, level]."""
    from scipy.special import ndtri

    contiguous = (np.ascontiguousarray(a) for a in (mean, variance, unit, counted, levels, ndtri(levels)))
    return _quantiles(*contiguous)


@kernel()
def _quantiles(
    means: np.ndarray, variances: np.ndarray, unit: np.ndarray, counted: np.ndarray, levels: np.ndarray, z: np.ndarray
) -> np.ndarray:
    out = np.zeros((levels.shape[2], means.shape[0], means.shape[1]))
    for s in range(means.shape[0]):
        for h in range(means.shape[1]):
            mean, variance = means[s, h], variances[s, h]
            if not mean > 1e-9 * unit[s]:
                continue
            kind = _class(mean, variance)
            if _binomial(mean, variance, counted[s]):
                mass, r, q = _negative_binomial(mean, variance)
                k, total = 0, mass
                for i in range(len(out)):
                    while total < levels[h, kind, i] and k < 5000:
                        mass *= q * (k + r) / (k + 1)
                        k, total = k + 1, total + mass
                    out[i, s, h] = k
                continue
            spread = _cube_root_spread(mean, variance)
            for i in range(len(out)):
                value = mean * max(1 - spread * spread + spread * z[h, kind, i], 0.0) ** 3
                out[i, s, h] = np.floor(value + 0.5) if counted[s] else value if value >= 0.5 * unit[s] else 0.0
    return out
