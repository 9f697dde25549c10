"""The shape of a distribution with a given mean and variance: its quantiles, and its chance of at most some value.

Small counts follow a negative binomial. Everything else follows a gamma distribution in the Wilson-Hilferty form, in
which the cube root of sales is normal, rounded for counts.
"""

import math
from typing import NamedTuple

import numpy as np

from forecaster.numerics.kernels import kernel

SMALL_COUNT = 40.0  # from this mean on, the gamma distribution is as good and much quicker
DISPERSIONS = (0.7, 50.0)  # the variance over the mean, between which a negative binomial fits
LEAST_EXCESS = 1e-4  # over Poisson noise: a negative binomial needs some
LARGEST_COUNT = 5000  # ends the sum over counts, whatever the outcome or the level
NEGLIGIBLE = 1e-9  # times the least sale: a mean below this sells nothing
CLASS_EDGES = (0.5, 3.0)  # of mean² / variance: they part lumpy, middling and steady demand
CLASSES = len(CLASS_EDGES) + 1


class Units(NamedTuple):
    """What each series is counted in."""

    least: np.ndarray  # [n] the least amount that it sells. A quantile below half of that is 0
    whole: np.ndarray  # [n] whether it sells in whole numbers


class Moments(NamedTuple):
    """Of sales that are 0 with the chance `off`, and otherwise have this mean and variance. All have one shape."""

    mean: np.ndarray
    variance: np.ndarray
    off: np.ndarray
    kind: np.ndarray  # of the day, each of which is calibrated apart


def plain_moments(mean: np.ndarray, variance: np.ndarray) -> Moments:
    return Moments(mean, variance, np.zeros(mean.shape), np.zeros(mean.shape, np.int64))


@kernel(inline="always")
def demand_class(mean: float, variance: float) -> int:
    return int(mean * mean > CLASS_EDGES[0] * variance) + int(mean * mean > CLASS_EDGES[1] * variance)


@kernel(inline="always")
def _is_small_count(mean: float, variance: float, whole: bool) -> bool:
    return whole and mean < SMALL_COUNT and DISPERSIONS[0] * mean < variance < DISPERSIONS[1] * mean


@kernel(inline="always")
def _negative_binomial(mean: float, variance: float) -> tuple[float, float, float]:
    """P(0), and r and q of the recursion P(k + 1) = P(k) · q (k + r) / (k + 1)."""
    q = max(1 - mean / variance, LEAST_EXCESS)
    r = mean * (1 - q) / q
    return math.exp(r * math.log1p(-q)), r, q


@kernel(inline="always")
def _cube_root_deviation(mean: float, variance: float) -> float:
    """The deviation of (sales / mean)^⅓. Capped at 1, beyond which the upper quantiles would fall as it grows."""
    return min(max(math.sqrt(variance) / (3 * mean), 1e-12), 1.0)


@kernel()
def chance_of_at_most(value: float, mean: float, variance: float, whole: bool) -> float:
    if value < 0:
        return 0.0
    if _is_small_count(mean, variance, whole):
        mass, r, q = _negative_binomial(mean, variance)
        total = 0.0
        for k in range(int(min(value, LARGEST_COUNT)) + 1):
            total += mass
            mass *= q * (k + r) / (k + 1)
        return min(total, 1.0)
    deviation = _cube_root_deviation(mean, variance)
    z = ((value / mean) ** (1 / 3) - 1 + deviation * deviation) / deviation
    return 0.5 * math.erfc(-z / math.sqrt(2))


def quantiles(moments: Moments, units: Units, levels: np.ndarray) -> np.ndarray:
    """[level, n, h] from moments [n, h], at rising levels [h, kind · class, level]."""
    from scipy.special import ndtri

    levels = np.ascontiguousarray(levels)
    return _quantiles(Moments(*map(np.ascontiguousarray, moments)), units, levels, ndtri(levels))


@kernel(inline="always")
def _normal_quantile(level: float) -> float:
    """Tukey's approximation, which is within 1%."""
    return 4.91 * (level**0.14 - (1 - level) ** 0.14)


@kernel()
def _quantiles(moments: Moments, units: Units, levels: np.ndarray, z: np.ndarray) -> np.ndarray:
    """`z` holds the standard normal quantiles of `levels`."""
    n, days = moments.mean.shape
    out = np.zeros((levels.shape[2], n, days))
    for s in range(n):
        for h in range(days):
            mean = moments.mean[s, h]
            variance = moments.variance[s, h]
            off = moments.off[s, h]
            if not mean > NEGLIGIBLE * units.least[s]:
                continue
            row = moments.kind[s, h] * CLASSES + demand_class(mean, variance)
            if _is_small_count(mean, variance, units.whole[s]):
                mass, r, q = _negative_binomial(mean, variance)
                mass *= 1 - off
                k = 0
                total = off + mass
                for i in range(len(out)):
                    while total < levels[h, row, i] and k < LARGEST_COUNT:
                        mass *= q * (k + r) / (k + 1)
                        total += mass
                        k += 1
                    out[i, s, h] = k
                continue
            deviation = _cube_root_deviation(mean, variance)
            for i in range(len(out)):
                if levels[h, row, i] <= off:
                    continue
                normal = _normal_quantile((levels[h, row, i] - off) / (1 - off)) if off else z[h, row, i]
                value = mean * max(1 - deviation * deviation + deviation * normal, 0.0) ** 3
                if units.whole[s]:
                    out[i, s, h] = np.floor(value + 0.5)
                elif value >= 0.5 * units.least[s]:
                    out[i, s, h] = value
    return out
