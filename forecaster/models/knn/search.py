"""The nearest earlier windows of a series, under the distance min over A, b of ρ(x, A·y + b)."""

from typing import NamedTuple

import numpy as np

from forecaster.numerics.kernels import kernel

ON_LINE = 1e-11  # a residual this small, at unit size, counts as zero


class Reach(NamedTuple):
    steps: int  # days to forecast
    shortlist: int  # how many windows, the nearest by the squared metric, the absolute one ranks
    slopes: tuple[float, float]  # the least and the most that A may be


@kernel(fastmath={"reassoc"})
def squared_match(x: np.ndarray, y: np.ndarray, w: np.ndarray, least: float, most: float) -> tuple[float, float, float]:
    """The least Σ w (x − A y − b)² with A in [least, most], then A and b. A flat y takes A = 1."""
    total = sx = sy = sxx = sxy = syy = 0.0
    for i in range(len(x)):
        total = total + w[i]
        sx = sx + w[i] * x[i]
        sy = sy + w[i] * y[i]
        sxx = sxx + w[i] * x[i] * x[i]
        sxy = sxy + w[i] * x[i] * y[i]
        syy = syy + w[i] * y[i] * y[i]
    xx = sxx - sx * sx / total
    xy = sxy - sx * sy / total
    yy = syy - sy * sy / total
    a = min(max(xy / yy if yy > 1e-12 * syy else 1.0, least), most)
    return max(xx - 2 * a * xy + a * a * yy, 0.0), a, (sx - a * sy) / total


@kernel(fastmath={"reassoc"})
def _median(values: np.ndarray, w: np.ndarray) -> float:
    """The weighted median, by narrowing a bracket around it."""
    half = w.sum() / 2
    low = -np.inf
    high = np.inf
    for value in values:
        if low < value < high:
            below = 0.0
            for i in range(len(values)):
                below += w[i] * (values[i] <= value)
            low, high = (low, value) if below >= half else (value, high)
    return high


@kernel()
def _pivot(x: np.ndarray, y: np.ndarray, w: np.ndarray, a: float, b: float) -> int:
    """A point on the line about which turning it lowers Σ w |x − a y − b|, or −1 when the line is the best."""
    for p in range(len(x)):
        if abs(x[p] - a * y[p] - b) <= ON_LINE:
            gain = cost = 0.0
            for i in range(len(x)):
                residual = x[i] - a * y[i] - b
                if abs(residual) <= ON_LINE:
                    cost += w[i] * abs(y[i] - y[p])
                else:
                    gain += w[i] * (y[i] - y[p]) * np.sign(residual)
            if abs(gain) > cost + ON_LINE:
                return p
    return -1


@kernel()
def absolute_match(
    x: np.ndarray, y: np.ndarray, w: np.ndarray, least: float, most: float
) -> tuple[float, float, float]:
    """The least Σ w |x − A y − b|, then A and b, by Wesolowsky's descent from the least-squares line."""
    values = np.empty(len(x))
    weights = np.empty(len(x))
    a = squared_match(x, y, w, least, most)[1]
    for i in range(len(x)):
        values[i] = x[i] - a * y[i]
    b = _median(values, w)
    for _ in range(4 * len(x)):
        p = _pivot(x, y, w, a, b)
        if p < 0:
            break
        for i in range(len(x)):
            run = y[i] - y[p]
            values[i] = (x[i] - x[p]) / run if run else 0.0
            weights[i] = w[i] * abs(run)
        a = _median(values, weights)
        b = x[p] - a * y[p]
    a = min(max(a, least), most)  # the distance is convex in A, so the nearest bound is the best
    distance = 0.0
    for i in range(len(x)):
        values[i] = x[i] - a * y[i]
    b = _median(values, w)
    for i in range(len(x)):
        distance += w[i] * abs(values[i] - b)
    return distance, a, b


@kernel()
def _smallest(values: np.ndarray, count: int) -> np.ndarray:
    """Positions of the `count` least values, least first. Of equals the earlier comes first."""
    best = np.zeros(min(count, len(values)), np.int64)
    found = 0
    for i in range(len(values)):
        if found < len(best) or values[i] < values[best[-1]]:
            found = min(found + 1, len(best))
            at = found - 1
            while at and values[i] < values[best[at - 1]]:
                best[at] = best[at - 1]
                at = at - 1
            best[at] = i
    return best


@kernel()
def sequels(
    series: np.ndarray,
    start: int,
    end: int,
    length: int,
    omegas: np.ndarray,
    absolute: bool,
    count: int,
    reach: Reach,
) -> np.ndarray:
    """What followed the `count` windows of series[m, start:end] nearest to its last, as mapped: [count, m, steps].

    The nearest is first, and there may be fewer.
    """
    m = len(series)
    steps = reach.steps
    least, most = reach.slopes
    newest = end - steps - length
    weights = np.empty((m, length))
    distances = np.zeros(max(newest - start + 1, 0))
    for j in range(m):
        for i in range(length):
            weights[j, i] = omegas[j] ** (2.0 * (length - 1 - i))
        row = series[j]
        x = series[j, end - length : end]
        w = weights[j]
        for back in range(len(distances)):
            distances[back] += squared_match(x, row[newest - back : newest - back + length], w, least, most)[0]
    firsts = newest - _smallest(distances, max(reach.shortlist, count) if absolute else count)
    distances = np.zeros(len(firsts))
    paths = np.empty((len(firsts), m, steps))
    for i, first in enumerate(firsts):
        for j in range(m):
            pair = series[j, end - length : end], series[j, first : first + length], weights[j]
            distance, a, b = absolute_match(*pair, least, most) if absolute else squared_match(*pair, least, most)
            distances[i] += distance
            for h in range(steps):
                paths[i, j, h] = a * series[j, first + length + h] + b
    return paths[_smallest(distances, count)]
