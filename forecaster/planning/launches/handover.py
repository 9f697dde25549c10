"""A new series starts from the forecast of those that it is like, and hands over to its own sales as they come.

Its level is unknown to within a share of that forecast. Each day's sales narrow that down, as in a gamma-Poisson model.
Shapes: n series, h days, m like series.
"""

from typing import NamedTuple

import numpy as np

from forecaster.drivers.effects import Priors, log_effects
from forecaster.drivers.learning import inherited
from forecaster.drivers.terms import PRICE, PROMO, Design
from forecaster.numerics.arrays import divide_or_zero
from forecaster.periods import WEEK, Period

HANDOVER_DAYS = 8 * WEEK  # by then nothing is borrowed, however little has sold
LEAST_HANDOVER = 4  # periods
# Standard deviations of a new series' level, as shares of its forecast.
LIKE_ERROR = 0.8  # around that of one like series
MOST_CATEGORY_ERROR = 1.5  # around a category's mean, whose members' differences add to LIKE_ERROR
SETTLING_ERROR = 0.5  # around what its own first weeks suggest: the novelty wears off, or word gets round
SUCCESSOR_ERROR = 0.25  # around that of the series that it succeeds
COMMON_ERROR = 0.3  # what the launches of one group have in common, as those of a new store do
LEAST_SHARE = 0.1  # of the least that its like has sold. A weighed product may sell that little in a day
DAY_ERROR = 0.5  # of one early day's demand, beyond counting noise


class Like(NamedTuple):
    """What k launches start from."""

    forecast: np.ndarray  # [k, h]
    error: np.ndarray  # [k] as LIKE_ERROR
    least: np.ndarray  # [k] as in `Units`
    whole: np.ndarray  # [k]

    @classmethod
    def nothing(cls, k: int, h: int) -> "Like":
        return cls(np.zeros((k, h)), np.zeros(k), np.ones(k), np.ones(k, bool))


def handover_periods(period: Period) -> int:
    return max(period.count(HANDOVER_DAYS), LEAST_HANDOVER)


def error_around(forecasts: np.ndarray) -> float:
    """For a series that is like those with these forecasts [m, h]."""
    levels = forecasts.sum(axis=1)
    differences = levels.std() / levels.mean() if levels.any() else 0.0
    return min(float(np.hypot(LIKE_ERROR, differences)), MOST_CATEGORY_ERROR)


def share_of_handover_left(age: np.ndarray, period: Period) -> np.ndarray:
    """From the periods [n] that a series has been on sale."""
    return (1 - age / handover_periods(period)).clip(0, 1)


def borrowed_weight(like: Like, sales: np.ndarray, age: np.ndarray, period: Period) -> np.ndarray:
    """[n], from the series' own sales [n, T], NaN where unseen and before the first."""
    seen = (~np.isnan(sales)).sum(axis=1)
    rate = divide_or_zero(np.nansum(sales, axis=1), seen)
    expected = divide_or_zero(like.forecast.sum(axis=1), (like.forecast > 0).sum(axis=1))
    # The larger of the two rates counts, so that a flop and a hit both shed the borrowed forecast quickly.
    evidence = divide_or_zero(seen * np.maximum(rate, expected), like.least + DAY_ERROR**2 * rate)
    return share_of_handover_left(age, period) / (1 + evidence * like.error**2)


def level_variance(like: Like, weight: np.ndarray, age: np.ndarray, period: Period) -> np.ndarray:
    """[n], as a share of the forecast squared."""
    return weight * like.error**2 + (1 - weight) * SETTLING_ERROR**2 * share_of_handover_left(age, period)


def offers_of_group(design: Design, group_rows: np.ndarray, priors: Priors) -> np.ndarray:
    """The multiplier [n, h] of the planned promos and prices, for series that respond as their groups do."""
    coefficients = inherited(priors.coefficients, group_rows)
    own = np.take(coefficients - design.wrong_way(coefficients), design.own, axis=1)
    return np.exp(log_effects(own, design, group_rows, priors)[:, :, [PROMO, PRICE]].sum(axis=2))
