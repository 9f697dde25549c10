"""Poisson regression of sales on the terms, around a level that moves, by one Newton step per term in turn.

Shapes: n series, T days, j terms, c coefficients. A series counts in units of its own dispersion, so units of sale
drop out. The rows of one call share one deviation from their own prior coefficients.
"""

import numpy as np

from forecaster.kernels import kernel

LEVEL_DISCOUNT = 0.94
MEMORY = 0.9985  # the daily discount of old days
TAILS = 3.0  # degrees of freedom of the prior: a few days of the year matter a great deal, and most not at all


@kernel(inline="always")
def _around(values: np.ndarray, out: np.ndarray) -> None:
    """The discounted sum of the days on both sides of each day, and the day itself."""
    ahead = behind = 1e-200
    for t in range(len(values)):
        behind = out[t] = LEVEL_DISCOUNT * behind + values[t] + 1e-200
    for t in range(len(values) - 1, -1, -1):
        out[t] += LEVEL_DISCOUNT * ahead
        ahead = LEVEL_DISCOUNT * ahead + values[t] + 1e-200


@kernel()
def multipliers(
    calendar: np.ndarray, flags: np.ndarray, numbers: np.ndarray, offsets: np.ndarray, coefficients: np.ndarray
) -> np.ndarray:
    """The product [n, T] of all terms on past days, from coefficients [n, c]."""
    out, coded = np.ones((len(flags), calendar.shape[1])), len(calendar) + flags.shape[1]
    for s in range(len(out)):
        for j in range(len(offsets) - 1):
            own = coefficients[s, offsets[j] : offsets[j + 1]]
            if j < len(calendar):
                _scale_by_code(out[s], calendar[j], np.exp(own))
            elif j < coded:
                _scale_by_code(out[s], flags[s, j - len(calendar)], np.exp(own))
            else:
                _scale_by_number(out[s], numbers[s, j - coded], own[0])
    return out


@kernel()
def _scale_by_code(factor: np.ndarray, codes: np.ndarray, by: np.ndarray) -> None:
    for t in range(len(factor)):
        factor[t] *= by[np.uint16(codes[t])]


@kernel()
def _scale_by_number(factor: np.ndarray, values: np.ndarray, coefficient: float) -> None:
    last, by = 0.0, 1.0
    for t in range(len(factor)):
        if values[t] != last:
            last, by = values[t], np.exp(coefficient * values[t])
        factor[t] *= by


@kernel()
def _sum_by_code(
    codes: np.ndarray, y: np.ndarray, level: np.ndarray, factor: np.ndarray, slope: np.ndarray, curvature: np.ndarray
) -> None:
    for t in range(len(codes)):
        code, expected = np.uint16(codes[t]), level[t] * factor[t]
        slope[code] += y[t] - expected
        curvature[code] += expected


@kernel(error_model="numpy")
def _relevel(
    sales: np.ndarray, factor: np.ndarray, recency: np.ndarray, y: np.ndarray, level: np.ndarray, work: np.ndarray
) -> float:
    """Write one series' sales and moving level, both weighted by recency over dispersion. Returns the dispersion."""
    for t in range(len(sales)):
        seen = not np.isnan(sales[t])
        y[t], level[t] = sales[t] if seen else 0.0, factor[t] if seen else 0.0
    _around(y, work[0])
    _around(level, work[1])
    squares = total = count = 0.0
    for t in range(len(sales)):
        local = work[0, t] / work[1, t] if level[t] > 0 else 0.0
        squares += (y[t] - local * level[t]) ** 2
        total, count, level[t] = total + y[t], count + (y[t] > 0), local
    # A few days always fit well, so they start from a noisy prior. The floor keeps a noiseless series from ruling.
    typical = total / max(count, 1.0)
    dispersion = (squares / total * count + 2 * 0.5 * typical) / (count + 2) + 1e-3 * typical if total > 0 else 1.0
    for t in range(len(sales)):
        y[t] *= recency[t] * (1 / dispersion)
        level[t] *= recency[t] * (1 / dispersion)
    return dispersion


@kernel(error_model="numpy")
def fit_groups(
    sales: np.ndarray,
    factor: np.ndarray,
    calendar: np.ndarray,
    flags: np.ndarray,
    numbers: np.ndarray,
    offsets: np.ndarray,
    variances: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    sweeps: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Deviations [groups, c] with their precision from the data, and dispersions [n]. `factor` [n, T] takes them in.

    Group g is the rows members[starts[g] : starts[g + 1]]. A term whose prior variance [j] is 0 is left alone.
    """
    days, coded, groups = sales.shape[1], len(calendar) + flags.shape[1], len(starts) - 1
    deviation, precision = np.zeros((groups, offsets[-1])), np.zeros((groups, offsets[-1]))
    largest = np.diff(starts).max()
    y, level, work = np.empty((largest, days)), np.empty((largest, days)), np.empty((4, days))
    recency, dispersion = MEMORY ** np.arange(days - 1.0, -1.0, -1.0), np.ones(len(sales))
    for g in range(groups):
        rows = members[starts[g] : starts[g + 1]]
        for sweep in range(sweeps):
            for i, s in enumerate(rows):
                dispersion[s] = _relevel(sales[s], factor[s], recency, y[i], level[i], work)
            shared = _shared_noise(y, level, factor, rows, recency) if len(rows) > 1 else 1.0
            for j in range(len(offsets) - 1):
                if variances[j] == 0:
                    continue
                slope, curvature = np.zeros(offsets[j + 1] - offsets[j]), np.zeros(offsets[j + 1] - offsets[j])
                for i, s in enumerate(rows):
                    if j < len(calendar):
                        _sum_by_code(calendar[j], y[i], level[i], factor[s], slope, curvature)
                    elif j < coded:
                        _sum_by_code(flags[s, j - len(calendar)], y[i], level[i], factor[s], slope, curvature)
                    else:
                        _sum_by_number(numbers[s, j - coded], y[i], level[i], factor[s], slope, curvature, work)
                step = np.zeros(len(slope))
                for k in range(int(len(calendar) - 1 <= j < coded), len(slope)):
                    at = offsets[j] + k
                    pull, weight, now = slope[k] / shared, curvature[k] / shared, deviation[g, at]
                    # The raw evidence opens the prior on the first sweep; after that the estimate itself does.
                    reach = now**2 if sweep else max((pull**2 - 4 * weight) / (weight**2 + 1e-9), 0.0)
                    prior = (TAILS + 1) / (TAILS * variances[j] + reach)
                    change = (pull - prior * now) / (weight + prior)
                    step[k] = np.log1p(change) if change > 0 else max(change, -1.5)
                    deviation[g, at], precision[g, at] = now + step[k], weight
                by = np.exp(step)
                for s in rows:
                    if j < len(calendar):
                        _scale_by_code(factor[s], calendar[j], by)
                    elif j < coded:
                        _scale_by_code(factor[s], flags[s, j - len(calendar)], by)
                    else:
                        _scale_by_number(factor[s], numbers[s, j - coded], step[0])
    return deviation, precision, dispersion


@kernel(error_model="numpy")
def _sum_by_number(
    x: np.ndarray,
    y: np.ndarray,
    level: np.ndarray,
    factor: np.ndarray,
    slope: np.ndarray,
    curvature: np.ndarray,
    work: np.ndarray,
) -> None:
    """The level soaks up whatever lasts for weeks, so only x's distance from its own local mean is evidence."""
    for t in range(len(x)):
        work[2, t] = factor[t] * (level[t] > 0)
        work[3, t] = work[2, t] * x[t]
    _around(work[2], work[0])
    _around(work[3], work[1])
    for t in range(len(x)):
        if level[t] > 0:
            apart, expected = x[t] - work[1, t] / work[0, t], level[t] * factor[t]
            slope[0] += apart * (y[t] - expected)
            curvature[0] += apart * apart * expected


@kernel()
def _shared_noise(y: np.ndarray, level: np.ndarray, factor: np.ndarray, rows: np.ndarray, recency: np.ndarray) -> float:
    """How much noisier the group's total is than independent series would make it: weather hits them all at once."""
    sold, expected = np.zeros(y.shape[1]), np.zeros(y.shape[1])
    for i, s in enumerate(rows):
        for t in range(y.shape[1]):
            sold[t] += y[i, t]
            expected[t] += level[i, t] * factor[s, t]
    total, count = 0.0, 0
    for t in range(len(sold)):
        if expected[t] > 0:
            total, count = total + abs(sold[t] - expected[t]) / np.sqrt(expected[t] * recency[t]), count + 1
    return max(np.pi / 2 * (total / max(count, 1)) ** 2, 1.0)
