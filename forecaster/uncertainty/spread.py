"""The variance of a day's sales around its forecast, from the blend's past errors. Shapes: n series, b bands, h days.

A series' variance is its own multiple of `noise_scale(forecast)`, which grows faster than the forecast and slower than
its square, as the variance of sales does.

A hidden Markov chain follows whether a series is on sale. A run of zeros that its usual rate cannot explain means that
it is off, and the series' own past spells say how soon that changes. Shapes: n series, h days.
"""

from typing import NamedTuple

import numpy as np

from forecaster.numerics.arrays import divide_or_zero, take_rows
from forecaster.numerics.kernels import inner_kernel
from forecaster.periods import WEEK
from forecaster.uncertainty.quantiles import Moments, Units

DISCOUNT = 0.99  # per day: about the last hundred days count
RUN_DISCOUNT = 0.9  # an error is compared with those of about the ten days before it
LEVEL_SHARE = 0.2  # of the usual sales, added to a forecast so that one near 0 is not taken for certain
VARIANCE_PER_SIZE_SQUARED = np.pi / 2  # as in a normal distribution

# Until a series has errors of its own, it gets counting noise and an uncertain level.
FULL_TRUST_DAYS = 15.0
PRIOR_LEVEL_ERROR = 0.4  # as a share of the forecast

# The correlation between the errors of nearby days. A series' own record of it is noisy, so it is shrunk twice.
PRIOR_CORRELATION = 0.1
PRIOR_CORRELATION_DAYS = 50
OWN_CORRELATION_SHARE = 0.5
OWN_CORRELATION_BOUNDS = (0.01, 0.45)
COMMON_CORRELATION = 0.08  # what every series gets on top
SPELLS_DISCOUNT = 0.997  # per day: spells are few, so about a year counts
RATE_DISCOUNT = 0.93  # per day on sale
SHAPE = 2.5  # of the negative binomial that gives the chance of a zero on a day on sale
# Until a series has spells of its own, it stops and starts this often.
PRIOR_STOPS = 0.1
PRIOR_DAYS_ON = 150.0
PRIOR_STARTS = 1.0
PRIOR_DAYS_OFF = 30.0
SURE_OFF = 0.9  # a spell is counted once the chance of being off sale has passed this
# An item sells in spells if it has had these. For others, the calibration of the quantiles deals better with zeros.
LEAST_SPELLS = 1.5
LEAST_SPELL_DAYS = 4.0  # on average
LEAST_SHARE_OFF = 0.15
LEAST_RATE = 4.0  # times its least sale. A slower mover's spells cannot be told from its ordinary zeros
LONGEST_SPELL = 8 * WEEK  # by then it may well be discontinued, and the blend has fallen to that
SEASON_DISCOUNT = 0.85  # per day: the first week or so of a season is less sure
# Errors of the forecast itself, as shares of it, that ordinary days do not show.
OCCASION_ERROR = 0.25  # times an occasion's log multiplier: it was learned from a few days, and no two years are alike
LARGEST_OCCASION = 1.2
NEW_SEASON_ERROR = 0.35  # a season's level is last year's until this year's shows
MOST_OFF = 0.995
ON_SALE_ERRORS = (0.35, 0.7)  # the bounds of what is left of the variance for the days on sale, as shares of the mean


class Spread(NamedTuple):
    """The sums are discounted by DISCOUNT."""

    error_squares: np.ndarray  # [n, b] sum of the blend's squared errors
    noise_scales: np.ndarray  # [n, b] sum of `noise_scale` of the same forecasts
    # Weeks and months have so few errors on record that one would rule the squares. For days, these two are [n, 0].
    error_sizes: np.ndarray  # [n, b] sum of the absolute errors
    noise_roots: np.ndarray  # [n, b] sum of the roots of `noise_scale`
    days_scored: np.ndarray  # [n, b] sum of 1
    recent_error: np.ndarray  # [n, b] the mean error of the last days
    error_products: np.ndarray  # [n, b] sum of each error times the `recent_error` before it
    sold: np.ndarray  # [n] sum of sales
    days_seen: np.ndarray  # [n] sum of 1
    least_sale: np.ndarray  # [n] the least that a day has sold, above 0
    fractional: np.ndarray  # [n] whether a day's sales were ever no whole number


def blank_spread(n: int, b: int, by_size: bool = False) -> Spread:
    return Spread(
        error_squares=np.zeros((n, b)),
        noise_scales=np.zeros((n, b)),
        error_sizes=np.zeros((n, b * by_size)),
        noise_roots=np.zeros((n, b * by_size)),
        days_scored=np.zeros((n, b)),
        recent_error=np.zeros((n, b)),
        error_products=np.zeros((n, b)),
        sold=np.zeros(n),
        days_seen=np.zeros(n),
        least_sale=np.zeros(n),
        fractional=np.zeros(n, bool),
    )


@inner_kernel()
def note_units(spread: Spread, sales: np.ndarray) -> None:
    """Learn from sales [n, T] what a series is counted in."""
    for s in range(len(sales)):
        for sold in sales[s]:
            if sold > 0 and (spread.least_sale[s] == 0 or sold < spread.least_sale[s]):
                spread.least_sale[s] = sold
            spread.fractional[s] |= sold > np.floor(sold)


def units_of(spread: Spread) -> Units:
    return Units(least=np.where(spread.fractional, spread.least_sale, 1.0), whole=~spread.fractional)


def usual_sales(spread: Spread) -> np.ndarray:
    """The discounted mean [n] of a day's sales."""
    return spread.sold / np.maximum(spread.days_seen, 1.0)


def noise_of(size: np.ndarray) -> np.ndarray:
    """Variance grows with sales to the power 1.5."""
    return size * np.sqrt(size)


def noise_scale(spread: Spread, forecast: np.ndarray) -> np.ndarray:
    """For forecasts [n, ·]."""
    return noise_of(forecast + LEVEL_SHARE * usual_sales(spread)[:, None])


def add_day(spread: Spread, blend: np.ndarray, sales: np.ndarray) -> None:
    """Take in one day: the blend [n, b] as forecast for it, and sales [n]."""
    seen = ~np.isnan(sales)
    np.copyto(spread.sold, DISCOUNT * spread.sold + sales, where=seen)
    np.copyto(spread.days_seen, DISCOUNT * spread.days_seen + 1, where=seen)
    _add_errors(spread, blend - sales[:, None], noise_scale(spread, blend))


@inner_kernel()
def _add_errors(spread: Spread, errors: np.ndarray, scales: np.ndarray) -> None:
    for s in range(len(errors)):
        for b in range(errors.shape[1]):
            error = errors[s, b]
            if np.isnan(error):
                continue
            spread.error_squares[s, b] = DISCOUNT * spread.error_squares[s, b] + error**2
            spread.noise_scales[s, b] = DISCOUNT * spread.noise_scales[s, b] + scales[s, b]
            if spread.error_sizes.size:
                spread.error_sizes[s, b] = DISCOUNT * spread.error_sizes[s, b] + abs(error)
                spread.noise_roots[s, b] = DISCOUNT * spread.noise_roots[s, b] + np.sqrt(scales[s, b])
            spread.days_scored[s, b] = DISCOUNT * spread.days_scored[s, b] + 1
            spread.error_products[s, b] = DISCOUNT * spread.error_products[s, b] + error * spread.recent_error[s, b]
            spread.recent_error[s, b] = RUN_DISCOUNT * spread.recent_error[s, b] + (1 - RUN_DISCOUNT) * error


def variance_around(spread: Spread, forecast: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """The variance [n, h] of sales around forecasts [n, h], whose columns lie in `bands` [h]."""
    multiple = divide_or_zero(spread.error_squares, spread.noise_scales)
    if spread.error_sizes.size:
        multiple = VARIANCE_PER_SIZE_SQUARED * divide_or_zero(spread.error_sizes, spread.noise_roots) ** 2
    # A far band has no errors yet when a series is young, and is never surer than a near one.
    multiple = np.maximum.accumulate(multiple, axis=1)
    progress = np.minimum(spread.days_scored[:, :1] / FULL_TRUST_DAYS, 1.0)
    trust = progress * (2 - progress)  # quick at first, and smooth where it reaches 1
    prior = units_of(spread).least[:, None] * forecast + (PRIOR_LEVEL_ERROR * forecast) ** 2
    return trust * multiple[:, bands] * noise_scale(spread, forecast) + (1 - trust) * prior


def error_correlation(spread: Spread) -> np.ndarray:
    """How far [n] the errors of nearby days run together."""
    band = min(1, spread.days_scored.shape[1] - 1)  # a week ahead, where the horizon reaches that far
    days = spread.days_scored[:, band]
    own = divide_or_zero(spread.error_products[:, band], spread.error_squares[:, band])
    shrunk = (days * own + PRIOR_CORRELATION_DAYS * PRIOR_CORRELATION) / (days + PRIOR_CORRELATION_DAYS)
    return (OWN_CORRELATION_SHARE * shrunk).clip(*OWN_CORRELATION_BOUNDS) + COMMON_CORRELATION


class Spells(NamedTuple):
    """Each is [n]. The sums are discounted."""

    off: np.ndarray  # the chance that it was off sale on the latest seen day
    sold: np.ndarray  # the sum of its sales on days on sale, as of its latest sale
    days_sold_in: np.ndarray  # the count of those days
    zeros: np.ndarray  # seen days since its latest sale
    stops: np.ndarray
    days_on: np.ndarray
    starts: np.ndarray
    days_off: np.ndarray
    season_is_new: np.ndarray  # 1 out of season, and falling from a season's first day


def blank_spells(n: int) -> Spells:
    return Spells(*np.zeros((len(Spells._fields), n)))


@inner_kernel()
def add_days(spells: Spells, sales: np.ndarray, is_out_of_season: np.ndarray, least: np.ndarray) -> None:
    """Take in sales [n, T], of series whose least sale is `least` [n]. A season's end is no spell."""
    for s in range(len(sales)):
        for t in range(sales.shape[1]):
            spells.season_is_new[s] = 1.0 if is_out_of_season[s, t] else SEASON_DISCOUNT * spells.season_is_new[s]
            if is_out_of_season[s, t]:
                spells.off[s] = 0.0
                spells.zeros[s] = 0.0
            elif sales[s, t] > 0:
                _add_sale(spells, s, sales[s, t])
            elif sales[s, t] == 0 and spells.sold[s] > 0:
                _add_zero(spells, s, least[s])


@inner_kernel()
def _add_sale(spells: Spells, s: int, sold: float) -> None:
    """A sale ends a run of zeros, and settles what that was."""
    zeros = spells.zeros[s]
    was_off = spells.off[s] > SURE_OFF
    days_on = 1.0 if was_off else 1.0 + zeros
    kept = SPELLS_DISCOUNT ** (1.0 + zeros)
    spells.stops[s] = kept * spells.stops[s] + was_off
    spells.starts[s] = kept * spells.starts[s] + was_off
    spells.days_on[s] = kept * spells.days_on[s] + days_on
    spells.days_off[s] = kept * spells.days_off[s] + was_off * zeros
    kept = RATE_DISCOUNT**days_on
    spells.sold[s] = kept * spells.sold[s] + sold
    spells.days_sold_in[s] = kept * spells.days_sold_in[s] + (1 - kept) / (1 - RATE_DISCOUNT)
    spells.off[s] = 0.0
    spells.zeros[s] = 0.0


@inner_kernel()
def _add_zero(spells: Spells, s: int, least: float) -> None:
    stop = (spells.stops[s] + PRIOR_STOPS) / (spells.days_on[s] + PRIOR_DAYS_ON)
    start = (spells.starts[s] + PRIOR_STARTS) / (spells.days_off[s] + PRIOR_DAYS_OFF)
    off = spells.off[s] * (1 - start) + (1 - spells.off[s]) * stop
    zero_on_sale = (1 + spells.sold[s] / spells.days_sold_in[s] / least / SHAPE) ** -SHAPE
    spells.off[s] = off / (off + (1 - off) * zero_on_sale)
    spells.zeros[s] += 1


def rate_on_sale(spells: Spells) -> np.ndarray:
    return spells.sold / np.maximum(spells.days_sold_in, 1.0)


def _sells_in_spells(spells: Spells, least: np.ndarray) -> np.ndarray:
    has_spells = (spells.stops >= LEAST_SPELLS) & (spells.days_off >= LEAST_SPELL_DAYS * spells.stops)
    is_often_off = spells.days_off >= LEAST_SHARE_OFF * (spells.days_on + spells.days_off)
    return has_spells & is_often_off & (rate_on_sale(spells) >= LEAST_RATE * least) & (spells.zeros < LONGEST_SPELL)


def off_chance(spells: Spells, least: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """[n, len(leads)]. The longer a spell has lasted, the longer it is expected to go on."""
    chance = np.zeros((len(least), len(leads)))
    rows = np.flatnonzero(_sells_in_spells(spells, least))
    spells = take_rows(spells, rows)
    stop = ((spells.stops + PRIOR_STOPS) / (spells.days_on + PRIOR_DAYS_ON))[:, None]
    start = ((spells.starts + PRIOR_STARTS) / (spells.days_off + spells.off * spells.zeros + PRIOR_DAYS_OFF))[:, None]
    in_the_long_run = stop / (stop + start)
    remaining = np.exp(leads * np.log1p(-(stop + start).clip(max=0.99)))
    chance[rows] = in_the_long_run + (spells.off[:, None] - in_the_long_run) * remaining
    return chance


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
