"""Fit each series' own effects, starting from those of its groups."""

import numpy as np

from forecaster.drivers import yearly
from forecaster.drivers.backfit import multipliers
from forecaster.drivers.effects import OWN_SMOOTHING, Effects, FittedEffects, Past, Priors
from forecaster.drivers.recurring import sharing
from forecaster.drivers.recurring.anniversaries import OUT_OF_SEASON, clocks_for, name_code
from forecaster.drivers.recurring.on_sale import availability, is_out_of_season
from forecaster.drivers.regression import (
    SWEEPS,
    fit_by_group,
    weekday_logs_of,
)
from forecaster.drivers.terms import OCCASIONS
from forecaster.numerics.arrays import put_rows

FIT_AGAIN = 0.5  # a log multiplier: a series with an own peak of this size has its other effects fitted again


def fit_effects(past: Past, priors: Priors, days_ahead: int) -> FittedEffects:
    _, _, design, group_rows = past
    n, days = past.sales.shape
    first_day = int(design.days[0])
    last_day = design.days[-1]
    clocks = clocks_for(design.retail_calendar, first_day, last_day + days_ahead)
    on_sale, is_off = availability(past.with_spikes, days + days_ahead, first_day, clocks)
    sales = np.where(is_out_of_season(on_sale[:, :days]), np.nan, past.sales)

    # First the terms, given the peaks that the series inherits.
    coefficients = _inherited(priors.coefficients, group_rows)
    peaks = sharing.inherited(priors.peaks, group_rows, first_day, days + days_ahead)
    shared_logs = on_sale + sharing.log_multipliers(peaks, weekday_logs_of(coefficients), first_day)
    factor = multipliers(design.values, coefficients) * np.exp(shared_logs[:, :days])
    sales[peaks.one_off[:, :days]] = np.nan
    fit = fit_by_group(sales, factor, design, priors.own, np.arange(n), SWEEPS)

    # Then its own peaks, given the terms.
    weekday_logs = weekday_logs_of(coefficients + fit.deviation)
    logs = on_sale + sharing.log_multipliers(peaks, weekday_logs, first_day)
    factor *= np.exp((logs - shared_logs)[:, :days])
    with_spikes = np.where(is_off, np.nan, past.with_spikes)
    sharing.add_own_peaks(peaks, with_spikes, factor, weekday_logs, len(priors.peaks), first_day, clocks)
    own_logs = on_sale + sharing.log_multipliers(peaks, weekday_logs, first_day)
    factor *= np.exp((own_logs - logs)[:, :days])

    again = np.flatnonzero(np.abs(own_logs - logs)[:, :days].max(axis=1) > FIT_AGAIN)
    if len(again):
        own_design = design.take(again, slice(None))
        own_factor = multipliers(own_design.values, coefficients[again]) * np.exp(own_logs[again, :days])
        put_rows(
            fit, again, fit_by_group(sales[again], own_factor, own_design, priors.own, np.arange(len(again)), SWEEPS)
        )
        factor[again] = own_factor
    own = np.take(coefficients + fit.deviation, design.own, axis=1)

    # The smooth yearly season gets what is left.
    season = _inherited(priors.seasons, group_rows)
    sold, exposure = yearly.weekly_sums(sales, factor, fit.dispersion, design.days)
    actual, expected = yearly.against_the_year(sold, exposure, np.ascontiguousarray(yearly.backwards(season, last_day)))
    season += yearly.backwards(yearly.deviation(actual, expected, OWN_SMOOTHING, priors.season_variances), last_day)

    names = np.where(is_out_of_season(on_sale), name_code(OUT_OF_SEASON), peaks.name)
    by_position = days + (np.arange(days_ahead) - last_day - 1) % days_ahead
    effects = Effects(own, season, own_logs[:, by_position], names[:, by_position].astype(np.int32))
    is_occasion = np.repeat([term.part in OCCASIONS for term in design.terms], np.diff(design.offsets))
    occasions = multipliers(design.values, (coefficients + fit.deviation) * is_occasion) * np.exp(own_logs[:, :days])
    return FittedEffects(effects, factor, fit.dispersion, own_logs[:, :days], occasions)


def _inherited(tables: tuple[np.ndarray, ...], group_rows: np.ndarray) -> np.ndarray:
    """For each series, the catalogue's row plus those of its groups."""
    of_catalogue, *of_groupings = tables
    total = np.repeat(of_catalogue, len(group_rows), axis=0)
    for table, rows in zip(of_groupings, group_rows.T, strict=True):
        total += table[rows] * (rows >= 0)[:, None]
    return total
