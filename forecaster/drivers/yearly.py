"""The yearly season: a log multiplier for each week of the year, believed as far as the years agree with each other.

Shapes: n series or groups, y years counted back from the last day, 52 weeks.
"""

from typing import NamedTuple

import numpy as np

from forecaster.numerics.kernels import kernel
from forecaster.periods import MEAN_YEAR, WEEKS_IN_YEAR

OLDER = 0.8  # the weight of a year against the one after it
SETTLING_YEARS = 0.25  # the last quarter counts less, the more recent it is
FLOOR_SHARE = 0.03  # of the expected sales, added to both sides of a ratio: a week that sold nothing has a finite log
FLOOR_COUNT = 0.5  # added likewise, for weeks that expect next to nothing
HALF_WEIGHT_COUNT = 20  # expected sales at which a week counts half as much as a very busy one
BELIEF_WEEKS = 13  # weeks' worth of evidence that the belief in a returning season counts for
LONE_YEAR = 0.15  # the largest log ratio that counts where half of the years show nothing
FAR_BEYOND = 0.5  # that cap: such a week is left out
MOST_RETURNING = 0.98  # however well the years agree, some of a year is its own


class Variances(NamedTuple):
    """Of the weeks' log ratios, beyond counting noise. Each is an array with no axes."""

    returning: np.ndarray  # what comes back each year
    passing: np.ndarray  # the rest


def week_position(days: np.ndarray) -> np.ndarray:
    return days % MEAN_YEAR * (WEEKS_IN_YEAR / MEAN_YEAR)


def on_days(profile: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Profiles [..., 52] as [..., T], straight between the middles of weeks."""
    position = week_position(days) - 0.5
    before = np.floor(position).astype(int)
    share = position - before
    # A step reads only a few weeks, so only those are made double precision.
    weeks, columns = np.unique(np.append(before, before + 1) % WEEKS_IN_YEAR, return_inverse=True)
    series = profile.reshape(-1, WEEKS_IN_YEAR).take(weeks, axis=1).astype(float, copy=False)
    values = _between(series, *columns.reshape(2, -1), share)
    return values.reshape(*profile.shape[:-1], len(days))


@kernel()
def _between(profile: np.ndarray, before: np.ndarray, after: np.ndarray, share: np.ndarray) -> np.ndarray:
    out = np.empty((len(profile), len(share)))
    for s in range(len(profile)):
        for t in range(len(share)):
            out[s, t] = profile[s, np.uint64(before[t])] * (1 - share[t]) + profile[s, np.uint64(after[t])] * share[t]
    return out


def weekly_sums(
    sales: np.ndarray, factor: np.ndarray, dispersion: np.ndarray, days: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Sales and their multipliers [n, weeks back], this week first, in units of the dispersion [n]."""
    week = np.floor(days * (WEEKS_IN_YEAR / MEAN_YEAR)).astype(np.int64)
    return _weekly_sums(sales, factor, dispersion, week[-1] - week)


@kernel()
def _weekly_sums(sales: np.ndarray, factor: np.ndarray, dispersion: np.ndarray, back: np.ndarray) -> tuple:
    shape = (len(sales), (back[0] // WEEKS_IN_YEAR + 1) * WEEKS_IN_YEAR)
    sold = np.zeros(shape)
    exposure = np.zeros(shape)
    for s in range(len(sales)):
        for t in range(len(back)):
            if not np.isnan(sales[s, t]):
                sold[s, back[t]] += sales[s, t] / dispersion[s]
                exposure[s, back[t]] += factor[s, t]
    return sold, exposure


def backwards(profile: np.ndarray, last_day: int) -> np.ndarray:
    """Reorder [n, 52] between weeks of the year and weeks back from `last_day`. It is its own inverse."""
    return profile[
        :, (int(np.floor(last_day * (WEEKS_IN_YEAR / MEAN_YEAR))) - np.arange(WEEKS_IN_YEAR)) % WEEKS_IN_YEAR
    ]


def against_the_year(sold: np.ndarray, exposure: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sales [n, weeks back] and what the level of the year around each week expects, given the prior season [n, 52].

    Both are 0 for a series with less than a year behind it, whose level cannot be told from its season, and in a week
    that is far from all that the other years show. A lockdown would make a season of the weeks around it too.
    """
    actual, expected = _against_levels(sold, exposure, prior)
    ratio, count = _ratios(actual, expected, smoothing=(1.0,))
    is_lone = (np.abs(ratio - _capped(ratio, count)) > FAR_BEYOND) & (count > HALF_WEIGHT_COUNT)
    counts = ~is_lone.reshape(sold.shape)
    return _against_levels(sold * counts, exposure * counts, prior)


@kernel()
def _against_levels(sold: np.ndarray, exposure: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    actual = np.zeros(sold.shape)
    expected = np.zeros(sold.shape)
    for s in range(len(sold)):
        weeks = sold.shape[1]
        while weeks and exposure[s, weeks - 1] == 0:
            weeks -= 1
        if weeks < WEEKS_IN_YEAR:
            continue
        seasonal = np.exp(prior[s])
        sold_until = np.zeros(weeks + 1)
        exposure_until = np.zeros(weeks + 1)
        for w in range(weeks):
            sold_until[w + 1] = sold_until[w] + sold[s, w]
            exposure_until[w + 1] = exposure_until[w] + exposure[s, w] * seasonal[w % WEEKS_IN_YEAR]
        for w in range(weeks):
            first = min(max(w - WEEKS_IN_YEAR // 2, 0), weeks - WEEKS_IN_YEAR)
            total = exposure_until[first + WEEKS_IN_YEAR] - exposure_until[first]
            if total > 1e-9:
                actual[s, w] = sold[s, w]
                level = (sold_until[first + WEEKS_IN_YEAR] - sold_until[first]) / total
                expected[s, w] = level * exposure[s, w] * seasonal[w % WEEKS_IN_YEAR]
    return actual, expected


def _smooth(values: np.ndarray, smoothing: tuple[float, ...]) -> np.ndarray:
    return _moving_sum(values, np.array(smoothing))


@kernel()
def _moving_sum(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    out = np.zeros(values.shape)
    weeks = values.shape[1]
    for s in range(len(values)):
        for i, weight in enumerate(weights):
            shift = i - len(weights) // 2
            for week in range(max(-shift, 0), min(weeks - shift, weeks)):
                out[s, np.uint64(week)] += weight * values[s, np.uint64(week + shift)]
    return out


def _ratios(actual: np.ndarray, expected: np.ndarray, smoothing: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Log ratios [n, y, 52] and the counts behind them."""
    shape = (len(actual), -1, WEEKS_IN_YEAR)
    actual = _smooth(actual, smoothing).reshape(shape)
    expected = _smooth(expected, smoothing).reshape(shape)
    ratio = np.log((actual + FLOOR_SHARE * expected + FLOOR_COUNT) / ((1 + FLOOR_SHARE) * expected + FLOOR_COUNT))
    return ratio, expected


def _capped(ratio: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Each year's log ratio, as far as most of the years with enough sales bear it out."""
    is_telling = count > HALF_WEIGHT_COUNT
    middle = (is_telling.sum(axis=1, keepdims=True) - 1).clip(0) // 2

    def cap(ratios: np.ndarray) -> np.ndarray:
        rising = np.sort(np.where(is_telling, ratios, np.inf), axis=1)
        return LONE_YEAR + 2 * np.take_along_axis(rising, middle, axis=1).clip(min=0)

    return ratio.clip(-cap(-ratio), cap(ratio))


def agreement(actual: np.ndarray, expected: np.ndarray, smoothing: tuple[float, ...], belief: float) -> Variances:
    """How far the years agree.

    `belief` is the share that is taken to come back until the years have shown otherwise.
    """
    ratio, count = _ratios(actual, expected, smoothing)
    ratio = _capped(ratio, count)
    weight = count / (count + HALF_WEIGHT_COUNT)
    if weight.sum() == 0:
        return Variances(np.array(0.0), np.array(1.0))
    total = max((weight * (ratio**2 - 1 / (count + 1))).sum() / weight.sum(), 1e-6)
    pairs = np.sqrt(weight[:, 1:] * weight[:, :-1])
    returning = (pairs * ratio[:, 1:] * ratio[:, :-1]).sum()
    overlap = (pairs * (ratio[:, 1:] ** 2 + ratio[:, :-1] ** 2)).sum() / 2 - (pairs / (count[:, 1:] + 1)).sum()
    prior_weight = BELIEF_WEEKS * total
    share = float(np.clip((returning + belief * prior_weight) / (max(overlap, 0) + prior_weight), 0, MOST_RETURNING))
    return Variances(np.array(total * share), np.array(total * (1 - share)))


def deviation(
    actual: np.ndarray, expected: np.ndarray, smoothing: tuple[float, ...], variances: Variances, peaks: bool = False
) -> np.ndarray:
    """The posterior mean [n, 52] of what comes back each year, by weeks back.

    With `peaks` the prior has heavy tails: a group's year is mostly flat, with a few weeks that are far from it.
    """
    ratio, count = _ratios(actual, expected, smoothing)
    # The last weeks are the level's business. Taken for season, their effect would end where the data do.
    ages = np.arange(actual.shape[1]).reshape(-1, WEEKS_IN_YEAR) / WEEKS_IN_YEAR
    weight = (
        OLDER ** np.maximum(ages - 1, 0)
        * np.minimum(ages / SETTLING_YEARS, 1)
        * count
        / (1 + variances.passing * count)
    )
    evidence = (weight * _capped(ratio, count)).sum(axis=1)
    precision = weight.sum(axis=1)
    mean = variances.returning * evidence / (1 + variances.returning * precision)
    if not peaks:
        return mean
    prior = 2 / 3 * (variances.returning + mean**2)
    return prior * evidence / (1 + prior * precision)
