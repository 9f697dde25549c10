"""Linear regression with dynamic weights: a coefficient vector per cluster of inputs, averaged by closeness."""

import numpy as np

from forecaster.models.bagging.normal_equations import ridge_fit
from forecaster.numerics.kernels import kernel

OTHERS = 0.05  # what a case of another cluster counts, beside 1 for the cluster's own
RIDGE = 1.0
ROUNDS = 10


@kernel()
def _distances(point: np.ndarray, centres: np.ndarray, out: np.ndarray) -> None:
    for c in range(len(centres)):
        out[c] = 0.0
        for i in range(len(point)):
            out[c] += (point[i] - centres[c, i]) ** 2


@kernel()
def _cluster(x: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """k-means from evenly spaced cases, into `centres`. Returns each case's cluster."""
    cases, k = x.shape
    count = len(centres)
    clusters = np.zeros(cases, np.int64)
    distances = np.empty(count)
    for c in range(count):
        for i in range(k):
            centres[c, i] = x[(2 * c + 1) * cases // (2 * count), i]
    for _ in range(ROUNDS):
        sums = np.zeros(centres.shape)
        sizes = np.zeros(count)
        for case in range(cases):
            _distances(x[case], centres, distances)
            clusters[case] = distances.argmin()
            sizes[clusters[case]] += 1
            for i in range(k):
                sums[clusters[case], i] += x[case, i]
        for c in range(count):
            for i in range(k if sizes[c] else 0):
                centres[c, i] = sums[c, i] / sizes[c]
    return clusters


@kernel()
def fit(x: np.ndarray, y: np.ndarray, centres: np.ndarray, coefficients: np.ndarray) -> None:
    """Learn y [cases, o] from x [cases, k], into centres [c, k] and coefficients [c, o, k + 1], constant last."""
    clusters = _cluster(x, centres)
    columns = np.ones((x.shape[1] + 1, len(x)))
    for case in range(len(x)):
        for i in range(x.shape[1]):
            columns[i, case] = x[case, i]
    for c in range(len(centres)):
        ridge_fit(columns, y.T.copy(), OTHERS + (1 - OTHERS) * (clusters == c), RIDGE, coefficients[c])


@kernel()
def predict(x: np.ndarray, centres: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Closeness is the inverse square of the distance to a centre."""
    out = np.zeros((len(x), coefficients.shape[1]))
    closeness = np.empty(len(centres))
    for case in range(len(x)):
        _distances(x[case], centres, closeness)
        for c in range(len(centres)):
            closeness[c] = 1 / (closeness[c] + 1e-12)
        total = closeness.sum()
        for c in range(len(centres)):
            for o in range(out.shape[1]):
                value = coefficients[c, o, -1]
                for i in range(x.shape[1]):
                    value += coefficients[c, o, i] * x[case, i]
                out[case, o] += closeness[c] / total * value
    return out
