"""The variance of a day's sales around its forecast, from the blend's past errors. Shapes: n series, b bands, h days.

A series' variance is its own multiple of `noise_scale(forecast)`, which grows faster than the forecast and slower than
its square, as the variance of sales does.
"""

from typing import NamedTuple

import numpy as np

from forecaster.numerics.arrays import divide_or_zero
from forecaster.numerics.kernels import inner_kernel
from forecaster.uncertainty.quantiles import Units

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


def noise_scale(spread: Spread, forecast: np.ndarray) -> np.ndarray:
    """About forecast^1.5, for forecasts [n, ·]."""
    size = forecast + LEVEL_SHARE * usual_sales(spread)[:, None]
    return size * np.sqrt(size)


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
