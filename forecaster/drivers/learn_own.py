"""Fit each series' own effects, starting from those of its groups."""

from typing import NamedTuple

import numpy as np

from forecaster.drivers import yearly
from forecaster.drivers.backfit import multipliers
from forecaster.drivers.effects import OWN_SMOOTHING, Effects, FittedEffects, Past, Priors
from forecaster.drivers.recurring import sharing
from forecaster.drivers.recurring.anniversaries import OUT_OF_SEASON, name_code
from forecaster.drivers.recurring.on_sale import Availability, is_out_of_season
from forecaster.drivers.recurring.weeks import comes_back
from forecaster.drivers.regression import (
    SWEEPS,
    fit_by_group,
    weekday_logs_of,
)
from forecaster.drivers.terms import OCCASIONS
from forecaster.numerics.arrays import put_rows
from forecaster.numerics.kernels import kernel

FIT_AGAIN = 0.5  # a log multiplier: a series with an own peak of this size has its other effects fitted again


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

    # The smooth yearly season gets what is left.
    last_day = design.middle_days[-1]
    season = _inherited(priors.seasons, past.group_rows)
    sold, exposure = past._replace(sales=sales).weekly_sums(terms.factor, terms.dispersion)
    actual, expected = yearly.against_the_year(sold, exposure, np.ascontiguousarray(yearly.backwards(season, last_day)))
    season += yearly.backwards(yearly.deviation(actual, expected, OWN_SMOOTHING, priors.season_variances), last_day)

    own = np.take(terms.coefficients, design.own, axis=1)
    by_position = days + (np.arange(days_ahead) - design.days[-1] - 1) % days_ahead
    is_off_sale = is_out_of_season(available.logs[:, by_position])
    names = np.where(is_off_sale, name_code(OUT_OF_SEASON), terms.names[:, by_position])
    effects = Effects(own, season, terms.logs[:, by_position], names.astype(np.int32))
    is_occasion = np.repeat([term.part in OCCASIONS for term in design.terms], np.diff(design.offsets))
    occasions = terms.factor / multipliers(design.values, terms.coefficients * ~is_occasion)
    return FittedEffects(effects, terms.factor, terms.dispersion, terms.logs[:, :days], occasions)


def _fit_without_peaks(past: Past, sales: np.ndarray, priors: Priors, on_sale: np.ndarray) -> _Terms:
    coefficients = _inherited(priors.coefficients, past.group_rows)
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
    coefficients = _inherited(priors.coefficients, group_rows)
    peaks = sharing.inherited(priors.peaks, group_rows, first_day, days + days_ahead)
    shared_logs = on_sale + sharing.log_multipliers(peaks, weekday_logs_of(coefficients), first_day)
    factor = multipliers(design.values, coefficients)
    _move_logs(factor, np.zeros_like(shared_logs), shared_logs)
    sales[peaks.one_off[:, :days]] = np.nan
    fit = fit_by_group(sales, factor, design, priors.own, np.arange(n), SWEEPS)

    # Then its own peaks, given the terms.
    weekday_logs = weekday_logs_of(coefficients + fit.deviation)
    logs = on_sale + sharing.log_multipliers(peaks, weekday_logs, first_day)
    _move_logs(factor, shared_logs, logs)
    with_spikes = np.where(is_off, np.nan, past.with_spikes)
    clocks = past.clocks(days_ahead)
    sharing.add_own_peaks(peaks, with_spikes, factor, weekday_logs, len(priors.peaks), first_day, clocks)
    own_logs = on_sale + sharing.log_multipliers(peaks, weekday_logs, first_day)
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


def _inherited(tables: tuple[np.ndarray, ...], group_rows: np.ndarray) -> np.ndarray:
    """For each series, the catalogue's row plus those of its groups."""
    of_catalogue, *of_groupings = tables
    total = np.repeat(of_catalogue, len(group_rows), axis=0)
    for table, rows in zip(of_groupings, group_rows.T, strict=True):
        total += np.vstack([table, np.zeros_like(of_catalogue)])[rows]  # the row -1 adds nothing
    return total
