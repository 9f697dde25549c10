"""Learn the effects in stages: what the pooling sample's series share, and from there each series' own."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from forecaster.drivers import yearly
from forecaster.drivers.backfit import Fit, TermPriors, fit_groups, multipliers
from forecaster.drivers.effects import OWN_SMOOTHING, Effects, FittedEffects, Past, Priors
from forecaster.drivers.recurring import sharing
from forecaster.drivers.recurring.anniversaries import OUT_OF_SEASON, Clocks, name_code
from forecaster.drivers.recurring.on_sale import Availability, is_out_of_season
from forecaster.drivers.recurring.peaks import Peaks, blank_peaks
from forecaster.drivers.terms import (
    AFTER_PEAKS,
    EVENTS,
    FOR_EVERY_MODEL,
    PRICE,
    PROMO,
    SEASON,
    WEEKDAY,
    Design,
    TermValues,
)
from forecaster.numerics.arrays import put_rows
from forecaster.numerics.kernels import kernel
from forecaster.periods import WEEK, WEEKS_IN_YEAR, weekday

CATALOGUE_SWEEPS = 4  # it starts from nothing, so it takes more than a group or a series, which start from it
SWEEPS = 3
MONTHLY_SWEEPS = 3  # times as many. The whole season is in the terms, and passes for noise until it is fitted
TRIAL_FITS = 2  # each revises the prior variances, before the fit that counts
TRIAL_SWEEPS = 2
PRIOR_GROUPS = 2  # groups' worth of belief in a variance before it is revised
LARGEST_SQUARE = 9  # in variances: one deviation counts for three standard deviations at most
COEFFICIENT_COST = 6.0  # in squared standard errors: what a coefficient has to explain to count in ordering the terms
GROUP_VARIANCE_SHARE = 0.25  # a group is first taken to differ from the catalogue by half as much as that does from 0
# The weights of neighbouring weeks in the yearly season. A group has more sales than a series, so it is smoothed less.
POOLED_SMOOTHING = (0.3, 1.0, 0.3)
# The share of a year's ups and downs that is taken to come back, until the years show otherwise.
CATALOGUE_BELIEF = 0.7
GROUP_BELIEF = 0.3
SPIKES_TOGETHER = 3
FIT_AGAIN = 0.5  # a log multiplier: a series with an own peak of this size has its other effects fitted again
AROUND = 6  # weeks on either side that a week is compared with
CLEARLY = 1.3  # times those weeks, or that much less
LEAST_YEARS = 2
LATELY_DAYS = 26 * WEEK  # from which a change of the week's pattern is learned
LATELY_DISCOUNT = 0.98  # per day of age
LATELY_VARIANCE_SHARE = 0.25  # of that of the pattern itself


def fit_by_group(
    sales: np.ndarray, factor: np.ndarray, design: Design, prior: TermPriors, group: np.ndarray, sweeps: int
) -> Fit:
    """One set of coefficients for each value of `group` [n]. They are multiplied into `factor`."""
    sweeps *= MONTHLY_SWEEPS if design.period.unit == "month" else 1
    starts = np.cumsum([0, *np.bincount(group)])
    return fit_groups(sales, factor, design.values, prior, np.argsort(group, kind="stable"), starts, sweeps)


def fit_catalogue(sales: np.ndarray, factor: np.ndarray, design: Design, prior: TermPriors) -> np.ndarray:
    """Coefficients [1, c]. The promos and prices are fitted first, or rare days would be credited with their lift."""
    catalogue = np.zeros(len(sales), np.int64)
    frequent = scaled(prior, [term.name in ("promo", "price") for term in design.terms])
    first = fit_by_group(sales, factor, design, frequent, catalogue, TRIAL_SWEEPS).deviation
    return first + fit_by_group(sales, factor, design, prior, catalogue, CATALOGUE_SWEEPS).deviation


def scaled(prior: TermPriors, by: float | list[bool]) -> TermPriors:
    return prior._replace(variances=prior.variances * by)


def first_priors(sales: np.ndarray, factor: np.ndarray, design: Design) -> TermPriors:
    """The terms that explain most with the fewest coefficients go first.

    A month's last day is also the 31st in most months, and 31 January. The term that fits it best has to get it.
    """
    count = len(design.terms)
    prior = TermPriors(np.array([term.spread for term in design.terms]) ** 2, np.arange(count))
    catalogue = np.zeros(len(sales), np.int64)
    factor = factor.copy()
    is_calendar = [term.part in (SEASON, EVENTS) for term in design.terms]
    fit_by_group(
        sales,
        factor,
        design,
        scaled(prior, [term.name in ("weekday", "promo", "price") for term in design.terms]),
        catalogue,
        TRIAL_SWEEPS,
    )
    gains = np.full(count, np.inf)
    for term in np.flatnonzero(is_calendar):
        alone = fit_by_group(sales, factor.copy(), design, scaled(prior, list(prior.order == term)), catalogue, 1)
        gains[term] = (alone.deviation**2 * alone.precision - COEFFICIENT_COST).clip(0).sum()
    # A promo or price changes many days, and so the level. It goes last, since each sweep begins with a new level.
    gains[[term.part in (PROMO, PRICE) for term in design.terms]] = -np.inf
    return prior._replace(order=np.argsort(-gains, kind="stable"))


def revised(sales: np.ndarray, factor: np.ndarray, design: Design, prior: TermPriors, group: np.ndarray) -> TermPriors:
    """Each term's prior variance, by the method of moments on the deviations of trial fits."""
    prior = prior._replace(variances=prior.variances.copy())
    for _ in range(TRIAL_FITS):
        fit = fit_by_group(sales, factor.copy(), design, prior, group, TRIAL_SWEEPS)
        for term, (first, last) in enumerate(pairwise(design.offsets)):
            variance = prior.variances[term]
            evidence = variance * fit.precision[:, first:last]
            learned = evidence / (1 + evidence)  # the share of each coefficient that comes from the sales
            squares = np.minimum(fit.deviation[:, first:last] ** 2, LARGEST_SQUARE * variance)
            prior.variances[term] = (squares.sum() + PRIOR_GROUPS * variance) / (learned.sum() + PRIOR_GROUPS)
    return prior


def weekday_lifts_of(coefficients: np.ndarray) -> np.ndarray:
    """[n, WEEK] by day % WEEK: the log by which a day is busier than the middle one. The weekday is the first term.

    A peak can take the place of that, since shoppers come only once. A quiet day has short hours, and stays quiet.
    """
    logs = np.ascontiguousarray(coefficients[:, weekday(np.arange(WEEK))])
    return (logs - np.median(logs, axis=1, keepdims=True)).clip(0)


def learn_priors(past: Past, days_ahead: int) -> Priors:
    """From the sample. Here every series has a group in every grouping."""
    _, _, design, group_rows = past
    n, days = past.sales.shape
    on_sale, is_off = past.availability(days, days_ahead + 1)
    sales = np.where(is_out_of_season(on_sale), np.nan, past.sales)
    factor = np.exp(on_sale, dtype=float)

    peak_tables: tuple[sharing.PeakDays, ...] = ()
    is_unusual = np.zeros(sales.shape, bool)
    if design.period.is_day:  # a week's or a month's peaks are terms of its calendar
        on_sale_only = past._replace(sales=np.where(is_off, np.nan, sales))
        peak_tables, peaks, peak_logs = _learn_peaks(on_sale_only, factor, past.clocks(days_ahead + 1), days_ahead)
        factor *= np.exp(peak_logs[:, :days])
        sales[peaks.one_off[:, :days]] = np.nan
        is_unusual = ((peak_logs != 0) | (peaks.one_off & ~_is_weekly(peaks.one_off)))[:, :days]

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
    lately = _learn_lately(past._replace(sales=np.where(is_off | is_unusual, np.nan, past.sales)), own_factor, prior)
    return Priors(tuple(coefficients), seasons, lately, own_prior, season_variances, peak_tables)


def _is_weekly(one_off: np.ndarray) -> np.ndarray:
    """When a shop has begun to shut early on Sundays, each of them passes for a one-off, and no Wednesday does."""

    def has_one_at(distance: int) -> np.ndarray:
        return np.roll(one_off, distance, axis=1) | np.roll(one_off, -distance, axis=1)

    return has_one_at(WEEK) & ~has_one_at(WEEK // 2)


def _learn_lately(past: Past, factor: np.ndarray, prior: TermPriors) -> tuple[np.ndarray, ...]:
    """New opening hours, or the summer, change the week's pattern for all series at once."""
    recent = slice(-past.design.period.count(LATELY_DAYS), None)
    design = replace(past.design.take(slice(None), recent), age_discount=LATELY_DISCOUNT)
    sales, factor = past.sales[:, recent].copy(), factor[:, recent].copy()
    prior = scaled(scaled(prior, LATELY_VARIANCE_SHARE), [term.part == WEEKDAY for term in design.terms])
    tables = [fit_by_group(sales, factor, design, prior, np.zeros(len(sales), np.int64), SWEEPS).deviation]
    for group in past.group_rows.T:
        of_groups = revised(sales, factor, design, prior, group)
        tables.append(fit_by_group(sales, factor, design, of_groups, group, SWEEPS).deviation)
    return tuple(tables)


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
    # One series' year is mostly its own accidents, so its season counts as far as the sample has a second year.
    returning, passing = yearly.agreement(actual, expected, OWN_SMOOTHING, GROUP_BELIEF)
    unproven = returning * max(1 - expected[:, WEEKS_IN_YEAR:].any(axis=0).sum() / WEEKS_IN_YEAR, 0.0)
    return tuple(seasons), yearly.Variances(np.array(returning - unproven), np.array(passing + unproven))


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
    weekday_lifts = weekday_lifts_of(fitted + own.deviation)
    # One series' absurd day may be a typing error. Several on one day are not.
    sales = np.where((spikes > 0) & ((spikes > 0).sum(axis=0) >= SPIKES_TOGETHER), spikes, sales)
    tables: tuple[sharing.PeakDays, ...] = ()
    peaks = blank_peaks(n, days + days_ahead)
    logs = peaks.logs
    for stage, group in enumerate((np.zeros(n, np.int64), *group_rows.T)):
        factor = ordinary * np.exp(logs[:, :days])
        found = sharing.group_peaks(
            sales, factor, own.dispersion, weekday_lifts, peaks, group, stage, first_day, clocks
        )
        tables += (sharing.listed(found, first_day),)
        peaks = sharing.inherited(tables, group_rows, first_day, days + days_ahead)
        logs = sharing.log_multipliers(peaks, weekday_lifts, first_day)
    # The catalogue's other terms must not be credited with what is left of a peak that only some series have.
    factor = ordinary * np.exp(logs[:, :days])
    sharing.add_own_peaks(peaks, past.with_spikes, factor, weekday_lifts, len(tables), first_day, clocks)
    return tables, peaks, sharing.log_multipliers(peaks, weekday_lifts, first_day)


class _Terms(NamedTuple):
    """The fit of everything but the smooth season."""

    coefficients: np.ndarray  # [n, c] with those of the groups
    factor: np.ndarray  # [n, T]
    dispersion: np.ndarray  # [n]
    logs: np.ndarray  # [n, T + days ahead] of peaks and seasons
    names: np.ndarray  # the same shape, of the peaks


def fit_effects(past: Past, priors: Priors, days_ahead: int) -> FittedEffects:
    design = past.design
    days = past.sales.shape[1]
    available = past.availability(days + days_ahead, days_ahead)
    sales = np.where(is_out_of_season(available.logs[:, :days]), np.nan, past.sales)
    if design.period.is_day:
        terms = _fit_with_peaks(past, sales, priors, available, days_ahead)
    else:
        terms = _fit_without_peaks(past, sales, priors, available.logs)

    lately = inherited(priors.lately, past.group_rows)
    terms.coefficients[:] += lately
    terms.factor[:] *= multipliers(design.values, lately)
    if (wrong_way := design.wrong_way(terms.coefficients)).any():
        terms.coefficients[:] -= wrong_way
        terms.factor[:] /= multipliers(design.values, wrong_way)

    # The smooth yearly season gets what is left.
    last_day = design.middle_days[-1]
    season = inherited(priors.seasons, past.group_rows)
    sold, exposure = past._replace(sales=sales).weekly_sums(terms.factor, terms.dispersion)
    actual, expected = yearly.against_the_year(sold, exposure, np.ascontiguousarray(yearly.backwards(season, last_day)))
    season += yearly.backwards(yearly.deviation(actual, expected, OWN_SMOOTHING, priors.season_variances), last_day)

    own = np.take(terms.coefficients, design.own, axis=1)
    by_position = days + (np.arange(days_ahead) - design.days[-1] - 1) % days_ahead
    is_off_sale = is_out_of_season(available.logs[:, by_position])
    names = np.where(is_off_sale, name_code(OUT_OF_SEASON), terms.names[:, by_position])
    effects = Effects(own, season, terms.logs[:, by_position], names.astype(np.int32))
    is_occasion = np.repeat([term.part in FOR_EVERY_MODEL for term in design.terms], np.diff(design.offsets))
    occasions = terms.factor / multipliers(design.values, terms.coefficients * ~is_occasion)
    return FittedEffects(effects, terms.factor, terms.dispersion, terms.logs[:, :days], occasions)


def _fit_without_peaks(past: Past, sales: np.ndarray, priors: Priors, on_sale: np.ndarray) -> _Terms:
    coefficients = inherited(priors.coefficients, past.group_rows)
    factor = multipliers(past.design.values, coefficients) * np.exp(on_sale[:, : sales.shape[1]])
    fit = fit_by_group(sales, factor.copy(), past.design, priors.own, np.arange(len(sales)), SWEEPS)
    own = fit.deviation
    if past.design.period.unit == "week":
        own = own * comes_back(sales / factor, past.design.values)
    factor *= multipliers(past.design.values, own)
    return _Terms(coefficients + own, factor, fit.dispersion, on_sale, np.zeros(on_sale.shape, np.int32))


def _fit_with_peaks(past: Past, sales: np.ndarray, priors: Priors, available: Availability, days_ahead: int) -> _Terms:
    """It makes what came only once unseen in `sales`."""
    _, _, design, group_rows = past
    n, days = sales.shape
    first_day = int(design.days[0])
    on_sale, is_off = available

    # First the terms, given the peaks that the series inherits.
    coefficients = inherited(priors.coefficients, group_rows)
    peaks = sharing.inherited(priors.peaks, group_rows, first_day, days + days_ahead)
    shared_logs = on_sale + sharing.log_multipliers(peaks, weekday_lifts_of(coefficients), first_day)
    factor = multipliers(design.values, coefficients)
    _move_logs(factor, np.zeros_like(shared_logs), shared_logs)
    sales[peaks.one_off[:, :days]] = np.nan
    fit = fit_by_group(sales, factor, design, priors.own, np.arange(n), SWEEPS)

    # Then its own peaks, given the terms.
    weekday_lifts = weekday_lifts_of(coefficients + fit.deviation)
    logs = on_sale + sharing.log_multipliers(peaks, weekday_lifts, first_day)
    _move_logs(factor, shared_logs, logs)
    with_spikes = np.where(is_off, np.nan, past.with_spikes)
    clocks = past.clocks(days_ahead)
    sharing.add_own_peaks(peaks, with_spikes, factor, weekday_lifts, len(priors.peaks), first_day, clocks)
    own_logs = on_sale + sharing.log_multipliers(peaks, weekday_lifts, first_day)
    largest_move = _move_logs(factor, logs, own_logs)

    again = np.flatnonzero(largest_move > FIT_AGAIN)
    if len(again):
        own_design = design.take(again, slice(None))
        own_factor = multipliers(own_design.values, coefficients[again]) * np.exp(own_logs[again, :days])
        put_rows(
            fit, again, fit_by_group(sales[again], own_factor, own_design, priors.own, np.arange(len(again)), SWEEPS)
        )
        factor[again] = own_factor
    return _Terms(coefficients + fit.deviation, factor, fit.dispersion, own_logs, peaks.name)


@kernel()
def _move_logs(factor: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Give `factor` [n, T] other log multipliers [n, ≥ T] for those that it holds. Returns the largest move [n]."""
    largest = np.zeros(len(factor))
    for s in range(len(factor)):
        for t in range(factor.shape[1]):
            if after[s, t] != before[s, t]:  # few days have a peak
                move = after[s, t] - before[s, t]
                factor[s, t] *= np.exp(move)
                largest[s] = max(largest[s], abs(move))
    return largest


def inherited(tables: tuple[np.ndarray, ...], group_rows: np.ndarray) -> np.ndarray:
    """For each series, the catalogue's row plus those of its groups."""
    of_catalogue, *of_groupings = tables
    total = np.repeat(of_catalogue, len(group_rows), axis=0)
    for table, rows in zip(of_groupings, group_rows.T, strict=True):
        total += np.vstack([table, np.zeros_like(of_catalogue)])[rows]  # the row -1 adds nothing
    return total


@kernel(error_model="numpy")
def comes_back(sales: np.ndarray, terms: TermValues) -> np.ndarray:
    """[n, c] from sales [n, T]. A coefficient of the calendar does if its week stood out the same way in every year."""
    result = np.ones((len(sales), terms.offsets[-1]), np.bool_)
    size = terms.offsets[len(terms.calendar)]
    for s in range(len(sales)):
        years = np.zeros(size)
        above = np.zeros(size)
        below = np.zeros(size)
        for t in range(sales.shape[1]):
            usual = np.nanmedian(sales[s, max(t - AROUND, 0) : t + AROUND + 1]) if sales[s, t] >= 0 else np.nan
            if np.isnan(usual):
                continue
            for term in range(len(terms.calendar)):
                at = terms.offsets[term] + terms.calendar[term, t]
                years[at] += 1
                above[at] += sales[s, t] > CLEARLY * usual
                below[at] += sales[s, t] < usual / CLEARLY
        for at in range(size):
            result[s, at] = max(above[at], below[at]) == years[at] >= LEAST_YEARS
    return result
