"""Learn from the pooling sample what its series share: the effects of the catalogue, and of each group."""

import numpy as np

from forecaster.drivers import yearly
from forecaster.drivers.effects import OWN_SMOOTHING, Past, Priors
from forecaster.drivers.recurring import sharing
from forecaster.drivers.recurring.anniversaries import Clocks
from forecaster.drivers.recurring.on_sale import is_out_of_season
from forecaster.drivers.recurring.peaks import Peaks, blank_peaks
from forecaster.drivers.regression import (
    SWEEPS,
    TRIAL_SWEEPS,
    first_priors,
    fit_by_group,
    fit_catalogue,
    revised,
    scaled,
    weekday_logs_of,
)
from forecaster.drivers.terms import AFTER_PEAKS, PROMO, WEEKDAY
from forecaster.periods import WEEKS_IN_YEAR

GROUP_VARIANCE_SHARE = 0.25  # a group is first taken to differ from the catalogue by half as much as that does from 0
# The weights of neighbouring weeks in the yearly season. A group has more sales than a series, so it is smoothed less.
POOLED_SMOOTHING = (0.3, 1.0, 0.3)
# The share of a year's ups and downs that is taken to come back, until the years show otherwise.
CATALOGUE_BELIEF = 0.7
GROUP_BELIEF = 0.3
SPIKES_TOGETHER = 3


def learn_priors(past: Past, days_ahead: int) -> Priors:
    """From the sample. Here every series has a group in every grouping."""
    _, _, design, group_rows = past
    n, days = past.sales.shape
    on_sale, is_off = past.availability(days, days_ahead + 1)
    sales = np.where(is_out_of_season(on_sale), np.nan, past.sales)
    factor = np.exp(on_sale, dtype=float)

    peak_tables: tuple[sharing.PeakDays, ...] = ()
    if design.period.is_day:  # a week's or a month's peaks are terms of its calendar
        on_sale_only = past._replace(sales=np.where(is_off, np.nan, sales))
        peak_tables, peaks, peak_logs = _learn_peaks(on_sale_only, factor, past.clocks(days_ahead + 1), days_ahead)
        factor *= np.exp(peak_logs[:, :days])
        sales[peaks.one_off[:, :days]] = np.nan

    prior = first_priors(sales, factor, design)
    coefficients = [fit_catalogue(sales, factor, design, prior)]
    for group in group_rows.T:
        of_groups = revised(sales, factor, design, scaled(prior, GROUP_VARIANCE_SHARE), group)
        coefficients.append(fit_by_group(sales, factor, design, of_groups, group, SWEEPS).deviation)
    is_own = [term.own for term in design.terms]
    own_prior = revised(sales, factor, design, scaled(scaled(prior, GROUP_VARIANCE_SHARE), is_own), np.arange(n))
    # Few of a week's own terms are kept, so the season is learned without them.
    own_factor = factor.copy() if design.period.unit == "week" else factor
    dispersion = fit_by_group(sales, own_factor, design, own_prior, np.arange(n), SWEEPS).dispersion

    # Weeks off sale are no season: an item that sold in those weeks this year would have its level multiplied.
    sales[is_off] = np.nan
    seasons, season_variances = _learn_seasons(past._replace(sales=sales), factor, dispersion)
    return Priors(tuple(coefficients), seasons, own_prior, season_variances, peak_tables)


def _learn_seasons(
    past: Past, factor: np.ndarray, dispersion: np.ndarray
) -> tuple[tuple[np.ndarray, ...], yearly.Variances]:
    """The smooth yearly season of the catalogue and of each grouping, and how far a series' own can be believed."""
    sold, exposure = past.weekly_sums(factor, dispersion)
    catalogue = np.zeros(len(sold), np.int64)
    season = np.zeros((len(sold), WEEKS_IN_YEAR))
    seasons = []
    for group in (catalogue, *past.group_rows.T):
        is_member = (group == np.arange(group.max() + 1)[:, None]).astype(float)
        actual, expected = (is_member @ part for part in yearly.against_the_year(sold, exposure, season))
        belief = CATALOGUE_BELIEF if group is catalogue else GROUP_BELIEF
        agreement = yearly.agreement(actual, expected, POOLED_SMOOTHING, belief)
        profile = yearly.deviation(actual, expected, POOLED_SMOOTHING, agreement, peaks=True)
        seasons.append(yearly.backwards(profile, past.design.middle_days[-1]))
        season += profile[group]
    actual, expected = yearly.against_the_year(sold, exposure, season)
    return tuple(seasons), yearly.agreement(actual, expected, OWN_SMOOTHING, GROUP_BELIEF)


def _learn_peaks(
    past: Past, on_sale: np.ndarray, clocks: Clocks, days_ahead: int
) -> tuple[tuple[sharing.PeakDays, ...], Peaks, np.ndarray]:
    """The tables of the catalogue and each grouping, then each series' share of them, and that as log multipliers."""
    sales, spikes, design, group_rows = past
    n, days = sales.shape
    first_day = int(design.days[0])
    ordinary = on_sale.copy()
    prior = scaled(first_priors(sales, ordinary, design), [term.name not in AFTER_PEAKS for term in design.terms])
    fitted = fit_catalogue(sales, ordinary, design, prior)
    own = fit_by_group(
        sales,
        ordinary,
        design,
        scaled(prior, [term.part in (WEEKDAY, PROMO) for term in design.terms]),
        np.arange(n),
        TRIAL_SWEEPS,
    )
    weekday_logs = weekday_logs_of(fitted + own.deviation)
    # One series' absurd day may be a typing error. Several on one day are not.
    sales = np.where((spikes > 0) & ((spikes > 0).sum(axis=0) >= SPIKES_TOGETHER), spikes, sales)
    tables: tuple[sharing.PeakDays, ...] = ()
    peaks = blank_peaks(n, days + days_ahead)
    logs = peaks.logs
    for stage, group in enumerate((np.zeros(n, np.int64), *group_rows.T)):
        factor = ordinary * np.exp(logs[:, :days])
        found = sharing.group_peaks(sales, factor, own.dispersion, weekday_logs, peaks, group, stage, first_day, clocks)
        tables += (sharing.listed(found, first_day),)
        peaks = sharing.inherited(tables, group_rows, first_day, days + days_ahead)
        logs = sharing.log_multipliers(peaks, weekday_logs, first_day)
    # The catalogue's other terms must not be credited with what is left of a peak that only some series have.
    factor = ordinary * np.exp(logs[:, :days])
    sharing.add_own_peaks(peaks, past.with_spikes, factor, weekday_logs, len(tables), first_day, clocks)
    return tables, peaks, sharing.log_multipliers(peaks, weekday_logs, first_day)
