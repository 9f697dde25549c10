"""The yearly season: a log multiplier for each week of the year, believed as far as the years agree with each other.

Shapes: n series or groups, y years counted back from the last day, 52 weeks.
"""

import numpy as np

from forecaster.kernels import kernel

WEEKS = 52
YEAR = 365.2425
OLDER = 0.8  # the weight of a year against the one after it


def week_position(days: np.ndarray) -> np.ndarray:
    return days % YEAR * (WEEKS / YEAR)


def on_days(profile: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Profiles [n, 52] as [n, T], straight between the middles of weeks."""
    position = week_position(days) - 0.5
    before = np.floor(position).astype(int)
    share = position - before
    return profile[:, before % WEEKS] * (1 - share) + profile[:, (before + 1) % WEEKS] * share


def weekly_sums(
    sales: np.ndarray, factor: np.ndarray, dispersion: np.ndarray, days: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Sales and their multipliers [n, weeks back], this week first, in units of the dispersion [n]."""
    week = np.floor(days * (WEEKS / YEAR)).astype(np.int64)
    return _weekly_sums(sales, factor, dispersion, week[-1] - week)


@kernel()
def _weekly_sums(sales: np.ndarray, factor: np.ndarray, dispersion: np.ndarray, back: np.ndarray) -> tuple:
    shape = (len(sales), (back[0] // WEEKS + 1) * WEEKS)
    sold, exposure = np.zeros(shape), np.zeros(shape)
    for s in range(len(sales)):
        for t in range(len(back)):
            if not np.isnan(sales[s, t]):
                sold[s, back[t]] += sales[s, t] / dispersion[s]
                exposure[s, back[t]] += factor[s, t]
    return sold, exposure


def backwards(profile: np.ndarray, last_day: int) -> np.ndarray:
    """Reorder [n, 52] between weeks of the year and weeks back from `last_day`. It is its own inverse."""
    return profile[:, (int(np.floor(last_day * (WEEKS / YEAR))) - np.arange(WEEKS)) % WEEKS]


@kernel()
def against_the_year(sold: np.ndarray, exposure: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sales [n, weeks back] and what the level of the year around each week expects, given the prior season [n, 52].

    Both are 0 for a series with less than a year behind it, whose level cannot be told from its season.
    """
    actual, expected = np.zeros(sold.shape), np.zeros(sold.shape)
    for s in range(len(sold)):
        weeks = sold.shape[1]
        while weeks and exposure[s, weeks - 1] == 0:
            weeks -= 1
        if weeks < WEEKS:
            continue
        seasonal = np.exp(prior[s])
        sums = np.zeros((2, weeks + 1))
        for w in range(weeks):
            sums[0, w + 1] = sums[0, w] + sold[s, w]
            sums[1, w + 1] = sums[1, w] + exposure[s, w] * seasonal[w % WEEKS]
        for w in range(weeks):
            first = min(max(w - WEEKS // 2, 0), weeks - WEEKS)
            total = sums[1, first + WEEKS] - sums[1, first]
            if total > 1e-9:
                actual[s, w] = sold[s, w]
                level = (sums[0, first + WEEKS] - sums[0, first]) / total
                expected[s, w] = level * exposure[s, w] * seasonal[w % WEEKS]
    return actual, expected


def _smooth(values: np.ndarray, kernel: tuple[float, ...]) -> np.ndarray:
    padded = np.pad(values, ((0, 0), (len(kernel) // 2,) * 2))
    return sum((weight * padded[:, i : i + values.shape[1]] for i, weight in enumerate(kernel)), np.zeros(1))


def _ratios(actual: np.ndarray, expected: np.ndarray, kernel: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Log ratios [n, y, 52] and the counts behind them."""
    shape = (len(actual), -1, WEEKS)
    actual, expected = _smooth(actual, kernel).reshape(shape), _smooth(expected, kernel).reshape(shape)
    return np.log((actual + 0.03 * expected + 0.5) / (1.03 * expected + 0.5)), expected


def agreement(actual: np.ndarray, expected: np.ndarray, kernel: tuple[float, ...], belief: float) -> np.ndarray:
    """The variance of the log ratios that comes back each year, and of the rest, beyond counting noise.

    `belief` is the share that is taken to come back until the years have shown otherwise.
    """
    ratio, count = _ratios(actual, expected, kernel)
    weight = count / (count + 20)
    if weight.sum() == 0:
        return np.array([0.0, 1.0])
    total = max((weight * (ratio**2 - 1 / (count + 1))).sum() / weight.sum(), 1e-6)
    pairs = np.sqrt(weight[:, 1:] * weight[:, :-1])
    returning = (pairs * ratio[:, 1:] * ratio[:, :-1]).sum()
    overlap = (pairs * (ratio[:, 1:] ** 2 + ratio[:, :-1] ** 2)).sum() / 2 - (pairs / (count[:, 1:] + 1)).sum()
    doubt = 13 * total
    share = float(np.clip((returning + belief * doubt) / (max(overlap, 0) + doubt), 0, 0.98))
    return total * np.array([share, 1 - share])


def deviation(
    actual: np.ndarray, expected: np.ndarray, kernel: tuple[float, ...], variances: np.ndarray, peaks: bool = False
) -> np.ndarray:
    """The posterior mean [n, 52] of what comes back each year, by weeks back.

    With `peaks` the prior has heavy tails: a group's year is mostly flat, with a few weeks that are far from it.
    """
    ratio, count = _ratios(actual, expected, kernel)
    # The last weeks are the level's business. Taken for season, their effect would end where the data do.
    ages = np.arange(actual.shape[1]).reshape(-1, WEEKS) / WEEKS
    weight = OLDER ** np.maximum(ages - 1, 0) * np.minimum(ages * 4, 1) * count / (1 + variances[1] * count)
    evidence, precision = (weight * ratio).sum(axis=1), weight.sum(axis=1)
    mean = variances[0] * evidence / (1 + variances[0] * precision)
    if not peaks:
        return mean
    prior = 2 / 3 * (variances[0] + mean**2)
    return prior * evidence / (1 + prior * precision)
