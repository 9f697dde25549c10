"""The courses of demand that a shelf is run through. They are the same every time.

In each span of periods, the paths take every thousandth quantile of its calibrated distribution once. They are paired
up between spans so that a high one tends to follow a high one, as far as the forecast's errors run together.
Shapes: n series, k spans.
"""

from functools import cache

import numpy as np

from forecaster.numerics.arrays import divide_or_zero, take_rows
from forecaster.uncertainty.distribution import Demand
from forecaster.uncertainty.quantiles import Calibration, calibrated_for_sums, plain_moments, quantiles

PATHS = 1000
LEVELS = np.minimum(np.arange(1, PATHS + 1), PATHS - 0.25) / PATHS
STEPS = (1 / PATHS, 0.8191725134, 0.6710436067, 0.5497004779)  # Roberts' sequence, which is more even than chance
SHARES = np.linspace(0, 0.98, 50)  # of a span's variance that it has in common with the others


def demand_paths(demand: Demand, calibration: Calibration, first: np.ndarray, end: np.ndarray) -> np.ndarray:
    """[k, n, PATHS] for the spans from the columns `first` [n, k] to before `end`, each of which follows the last."""
    from scipy.special import ndtri

    mean, variance = demand.between(first, end)
    lengths = np.unique((end - first)[mean > 0])
    paths = np.zeros((first.shape[1], len(first), PATHS))
    for length, points in zip(lengths, calibrated_for_sums(calibration, lengths, LEVELS), strict=True):
        rows, spans = np.nonzero((end - first == length) & (mean > 0))
        moments = plain_moments(mean[rows, spans, None], variance[rows, spans, None])
        paths[spans, rows] = quantiles(moments, take_rows(demand.units, rows), points[None], ndtri)[:, :, 0].T

    # What a span's variance has beyond its days' own noise, it shares with the other spans.
    own_noise = demand._replace(correlation=0 * demand.correlation, level_error=0 * demand.level_error)
    unshared = (1 - demand.correlation[:, None]) * own_noise.between(first, end)[1]
    nearest = np.abs((1 - divide_or_zero(unshared, variance))[:, :, None] - SHARES).argmin(axis=2)
    for span in range(len(paths)):
        paths[span] = np.take_along_axis(paths[span], _ranks(span)[nearest[:, span]], axis=1)
    return paths


@cache
def _ranks(span: int) -> np.ndarray:
    """[share, PATHS]: which quantile each path takes in a span."""
    scores = np.sqrt(SHARES)[:, None] * _scores(0) + np.sqrt(1 - SHARES)[:, None] * _scores(span + 1)
    return scores.argsort(axis=1).argsort(axis=1)


@cache
def _scores(dimension: int) -> np.ndarray:
    """Normal scores in a shuffled order, less whatever they have in common with those of the earlier dimensions."""
    from scipy.special import ndtri

    even = ndtri((np.arange(PATHS) + 0.5) / PATHS)
    if dimension < len(STEPS):
        order = (STEPS[dimension] * np.arange(PATHS) % 1).argsort().argsort()
    else:
        order = np.random.default_rng(dimension).permutation(PATHS)
    scores = even[order]
    for earlier in map(_scores, range(dimension)):
        scores -= earlier * (earlier @ scores) / (earlier @ earlier)
    return scores / scores.std()
