"""Correcting quantiles by where past sales fell in their distributions.

If only 85% of past sales were below their distribution's 90% point, and 90% were below its 94% point, then the 94%
point is published as p90. The record of that is a histogram for each class of demand and kind of day.
"""

import math
from typing import NamedTuple

import numpy as np

from forecaster.numerics.kernels import kernel
from forecaster.uncertainty.quantiles import CLASSES, NEGLIGIBLE, Moments, Units, chance_of_at_most, demand_class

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
