"""The shape of a distribution with a given mean and variance: its quantiles, and its chance of at most some value.

Small counts follow a negative binomial. Everything else follows a gamma distribution in the Wilson-Hilferty form, in
which the cube root of sales is normal, rounded for counts.

If only 85% of past sales were below their distribution's 90% point, and 90% were below its 94% point, then the 94%
point is published as p90. The record of that is a histogram for each class of demand and kind of day.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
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
# The bins' edges, as probabilities. They are even on the normal scale, so that the tails have many.
EDGES = np.array([0.0, *(0.5 * math.erfc(-z / math.sqrt(2)) for z in np.linspace(-3.5, 3.5, 57)), 1.0])
BINS = len(EDGES) - 1
PRIOR_OUTCOMES = 100.0  # outcomes' worth of belief that the distribution is right as it is
KINDS = 3
ORDINARY, ON_OFFER, SPECIAL = range(KINDS)  # of a day
ORDINARY_SHARE = 0.03  # what an ordinary day's outcome counts for in another kind's record, whose own days are few
DAY_DISCOUNT = 0.985  # per day of age, of the outcomes of single days
SUM_DISCOUNT = 0.995  # of those of lead times, which are scored only once a week and so are kept for longer
FURTHEST_TAIL = 1e-5  # no level is moved closer to 0 or 1 than this
NARROWEST = 1e-9  # the width that an outcome is given at least, so that it falls into some bin
# For a few levels. scipy's `ndtri` is far quicker for many, and takes a tenth of a second to import.
normal_scores = np.vectorize(NormalDist().inv_cdf, otypes=[float])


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


def quantiles(moments: Moments, units: Units, levels: np.ndarray, scores_of: Callable = normal_scores) -> np.ndarray:
    """[level, n, h] from moments [n, h], at rising levels [h, kind · class, level]."""
    levels = np.ascontiguousarray(levels)
    return _quantiles(Moments(*map(np.ascontiguousarray, moments)), units, levels, scores_of(levels))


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


class Calibration(NamedTuple):
    """Discounted histograms of past outcomes."""

    days: np.ndarray  # [band, kind · class, bin]
    lead_times: np.ndarray  # [k] those that have a record
    sums: np.ndarray  # [k, class, bin]


@kernel()
def histogram(sales: np.ndarray, moments: Moments, units: Units) -> np.ndarray:
    """Where in their distributions the outcomes [n] fell: [kind · class, bin]. A count is spread over its step."""
    counts = np.zeros((KINDS * CLASSES, BINS))
    for s in range(len(sales)):
        mean = moments.mean[s]
        variance = moments.variance[s]
        off = moments.off[s]
        if np.isnan(sales[s]) or not (mean > NEGLIGIBLE * units.least[s] and variance >= 0):
            continue
        whole = units.whole[s]
        half_step = 0.5 * units.least[s] if whole or sales[s] == 0 else 0.0
        below = off * (sales[s] > 0) + (1 - off) * chance_of_at_most(sales[s] - half_step, mean, variance, whole)
        low = min(below, 1 - NARROWEST)
        high = max(off + (1 - off) * chance_of_at_most(sales[s] + half_step, mean, variance, whole), low + NARROWEST)
        row = moments.kind[s] * CLASSES + demand_class(mean, variance)
        for k in range(BINS):
            overlap = max(min(high, EDGES[k + 1]) - max(low, EDGES[k]), 0)
            counts[row, k] += overlap / (high - low)
    return counts


def with_ordinary_days(counts: np.ndarray) -> np.ndarray:
    """Histograms [..., kind · class, bin] in which the other kinds of day lean on the ordinary ones."""
    ordinary = counts[..., :CLASSES, :]
    return counts + np.concatenate([0 * ordinary, *[ORDINARY_SHARE * ordinary] * (KINDS - 1)], axis=-2)


def calibrated(counts: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """From histograms [..., bin], the points [..., level] that outcomes fell below `levels` of the time."""
    mass = np.cumsum(counts + PRIOR_OUTCOMES * np.diff(EDGES), axis=-1)
    shares = np.concatenate([np.zeros_like(mass[..., :1]), mass / mass[..., -1:]], axis=-1)
    points = np.apply_along_axis(lambda share: np.interp(levels, share, EDGES), -1, shares)
    return points.clip(FURTHEST_TAIL, 1 - FURTHEST_TAIL)


def calibrated_for_sums(calibration: Calibration, lengths: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The points [length, class, level] for sums of any length. They lie between those of the nearest records."""
    points = calibrated(np.concatenate([calibration.days[:1, :CLASSES], calibration.sums]), levels)
    return np.tensordot(between_records(lengths, calibration.lead_times), points, 1)


def between_records(lengths: np.ndarray, lead_times: np.ndarray) -> np.ndarray:
    """Weights [length, 1 + lead time] of the record of single days, and those of the lead times."""
    recorded = np.log(np.append(1, lead_times))
    return np.array([np.interp(np.log(lengths), recorded, is_own) for is_own in np.eye(len(recorded))]).T
