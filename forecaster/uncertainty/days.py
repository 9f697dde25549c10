"""From a day's forecast to the moments of its sales. The ranges know what kind of day it is."""

from typing import NamedTuple

import numpy as np

from forecaster.uncertainty.quantiles import Moments
from forecaster.uncertainty.spells import Spells, rate_on_sale
from forecaster.uncertainty.spread import Spread, units_of, variance_around

# Errors of the forecast itself, as shares of it, that ordinary days do not show.
OCCASION_ERROR = 0.25  # times an occasion's log multiplier: it was learned from a few days, and no two years are alike
LARGEST_OCCASION = 1.2
NEW_SEASON_ERROR = 0.35  # a season's level is last year's until this year's shows
MOST_OFF = 0.995
ON_SALE_ERRORS = (0.35, 0.7)  # the bounds of what is left of the variance for the days on sale, as shares of the mean


class DaysAhead(NamedTuple):
    """Each is [n, h]."""

    mean: np.ndarray
    kind: np.ndarray  # ORDINARY, ON_OFFER or SPECIAL
    occasion_size: np.ndarray
    season_is_new: np.ndarray
    off_chance: np.ndarray


def variance_of(days: DaysAhead, spread: Spread, bands: np.ndarray) -> np.ndarray:
    """[n, h], for columns that lie in `bands` [h]."""
    share = (OCCASION_ERROR * np.minimum(days.occasion_size, LARGEST_OCCASION)) ** 2
    share += (NEW_SEASON_ERROR * days.season_is_new) ** 2
    return (variance_around(spread, days.mean, bands) + share * days.mean**2) * (days.mean > 0)


def moments_of(days: DaysAhead, variance: np.ndarray, spread: Spread, spells: Spells) -> Moments:
    """Split each day into a chance of being off sale, and what it sells otherwise."""
    off = np.minimum(days.off_chance, MOST_OFF)
    rate = rate_on_sale(spells)[:, None]
    # The blend says little about what an item that is off sale will sell when it is back. Its own rate on sale does.
    by_blend = np.minimum(days.mean / (1 - off), np.maximum(days.mean, rate))
    mean = ((1 - off) * by_blend + off * rate) * (days.mean > 0)
    counting = units_of(spread).least[:, None] * mean
    least, most = (counting + (error * mean) ** 2 for error in ON_SALE_ERRORS)
    on_sale = (variance / (1 - off) - off * mean**2).clip(least, most)
    return Moments(mean, np.where(off > 0, on_sale, variance), off, days.kind)
