"""The multipliers of each series: learned for the catalogue, then its groups, then the series, each shrunk to the last.

`Priors` are learned from the pooling sample and handed to every shard. `group_rows` is [n, grouping]: a series' row in
each grouping's table, or -1 for a group that the sample has not seen. Shapes: n series, T days, c coefficients.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from forecaster.drivers import yearly
from forecaster.drivers.backfit import Fit, fit_groups, multipliers
from forecaster.drivers.terms import PARTS, Design, TermValues
from forecaster.numerics.kernels import kernel
from forecaster.periods import WEEKS_IN_YEAR

PART_COUNT = len(PARTS)
CATALOGUE_SWEEPS = 5  # it starts from nothing, so it takes more than a group or a series, which start from it
SWEEPS = 3
TRIAL_FITS = 2  # each revises the prior variances, before the fit that counts
TRIAL_SWEEPS = 2
GROUP_VARIANCE_SHARE = 0.25  # a group is first taken to differ from the catalogue by half as much as that does from 0
PRIOR_GROUPS = 2  # groups' worth of belief in a variance before it is revised
LARGEST_SQUARE = 9  # in variances: one deviation counts for three standard deviations at most
# The weights of neighbouring weeks in the yearly season. One series has fewer sales, so it is smoothed more.
POOLED_SMOOTHING = (0.3, 1.0, 0.3)
OWN_SMOOTHING = (0.3, 0.7, 1.0, 1.0, 1.0, 0.7, 0.3)
# The share of a year's ups and downs that is taken to come back, until the years show otherwise.
CATALOGUE_BELIEF = 0.7
GROUP_BELIEF = 0.3


class Priors(NamedTuple):
    """The first table of each kind is the catalogue's, with one row. Each grouping's holds deviations from that."""

    coefficients: tuple[np.ndarray, ...]  # each [group, c]
    seasons: tuple[np.ndarray, ...]  # each [group, week of the year]
    variances: np.ndarray  # [term] of a series' coefficients around those of its groups
    season_variances: yearly.Variances


class Effects(NamedTuple):
    """Log multipliers, with those of the catalogue and the groups included."""

    own: np.ndarray  # [n, len(design.own)] the coefficients that a series keeps for itself
    season: np.ndarray  # [n, week of the year]


class FittedEffects(NamedTuple):
    effects: Effects
    factor: np.ndarray  # [n, T] the multipliers, without the yearly season
    dispersion: np.ndarray  # [n]


def blank_effects(n: int, design: Design) -> Effects:
    return Effects(own=np.zeros((n, len(design.own))), season=np.zeros((n, WEEKS_IN_YEAR)))


def learn_priors(sales: np.ndarray, design: Design, group_rows: np.ndarray) -> Priors:
    """From the sample's sales [n, T]. Here every series has a group in every grouping."""
    n = len(sales)
    factor = np.ones(sales.shape)
    variances = np.array([term.spread for term in design.terms]) ** 2
    catalogue = np.zeros(n, np.int64)
    coefficients = [_fit(sales, factor, design, variances, catalogue, CATALOGUE_SWEEPS).deviation]
    for group in group_rows.T:
        revised = _revised_variances(sales, factor, design, variances * GROUP_VARIANCE_SHARE, group)
        coefficients.append(_fit(sales, factor, design, revised, group, SWEEPS).deviation)
    is_own = [term.own for term in design.terms]
    own_variances = _revised_variances(sales, factor, design, variances * GROUP_VARIANCE_SHARE * is_own, np.arange(n))
    dispersion = _fit(sales, factor, design, own_variances, np.arange(n), SWEEPS).dispersion

    sold, exposure = yearly.weekly_sums(sales, factor, dispersion, design.days)
    season = np.zeros((n, WEEKS_IN_YEAR))
    seasons = []
    for group in (catalogue, *group_rows.T):
        is_member = (group == np.arange(group.max() + 1)[:, None]).astype(float)
        actual, expected = (is_member @ part for part in yearly.against_the_year(sold, exposure, season))
        belief = CATALOGUE_BELIEF if group is catalogue else GROUP_BELIEF
        agreement = yearly.agreement(actual, expected, POOLED_SMOOTHING, belief)
        profile = yearly.deviation(actual, expected, POOLED_SMOOTHING, agreement, peaks=True)
        seasons.append(yearly.backwards(profile, design.days[-1]))
        season += profile[group]
    actual, expected = yearly.against_the_year(sold, exposure, season)
    season_variances = yearly.agreement(actual, expected, OWN_SMOOTHING, GROUP_BELIEF)
    return Priors(tuple(coefficients), tuple(seasons), own_variances, season_variances)


def fit_effects(sales: np.ndarray, design: Design, group_rows: np.ndarray, priors: Priors) -> FittedEffects:
    last_day = design.days[-1]
    coefficients = _inherited(priors.coefficients, group_rows)
    factor = multipliers(design.values, coefficients)
    fit = _fit(sales, factor, design, priors.variances, np.arange(len(sales)), SWEEPS)
    own = np.take(coefficients + fit.deviation, design.own, axis=1)

    season = _inherited(priors.seasons, group_rows)
    sold, exposure = yearly.weekly_sums(sales, factor, fit.dispersion, design.days)
    actual, expected = yearly.against_the_year(sold, exposure, np.ascontiguousarray(yearly.backwards(season, last_day)))
    season += yearly.backwards(yearly.deviation(actual, expected, OWN_SMOOTHING, priors.season_variances), last_day)
    return FittedEffects(Effects(own, season), factor, fit.dispersion)


def log_effects(effects: Effects, design: Design, group_rows: np.ndarray, priors: Priors) -> np.ndarray:
    """Log multipliers [n, T, part], without the yearly season."""
    own_position = np.full(design.offsets[-1], -1)
    own_position[design.own] = np.arange(len(design.own))
    pooled = np.concatenate(priors.coefficients)
    first_rows = np.cumsum([len(table) for table in priors.coefficients])[:-1]
    pooled_rows = np.ascontiguousarray(np.where(group_rows < 0, -1, group_rows + first_rows))
    parts = np.array([term.part for term in design.terms])
    return _log_effects(design.values, design.usual, parts, effects.own, own_position, pooled, pooled_rows)


@kernel()
def _log_effects(
    terms: TermValues,
    usual: np.ndarray,
    parts: np.ndarray,
    own: np.ndarray,
    own_position: np.ndarray,
    pooled: np.ndarray,
    pooled_rows: np.ndarray,
) -> np.ndarray:
    """A coefficient is the series' own, or else the sum of the catalogue's row of `pooled` and its groups' rows."""
    days = terms.calendar.shape[1]
    out = np.zeros((len(own), days, PART_COUNT))
    for s in range(len(own)):
        for term in range(len(parts)):
            flag = term - len(terms.calendar)
            number = flag - terms.flags.shape[1]
            for t in range(days):
                at = terms.offsets[term]
                if number < 0:
                    at += terms.calendar[term, t] if flag < 0 else terms.flags[s, flag, t]
                if own_position[at] >= 0:
                    value = own[s, own_position[at]]
                else:
                    value = pooled[0, at]
                    for g in range(pooled_rows.shape[1]):
                        value += pooled[pooled_rows[s, g], at] if pooled_rows[s, g] >= 0 else 0.0
                if number >= 0:
                    x = terms.numbers[s, number, t]
                    # With no plan, the flag is on for its usual share of days.
                    value = np.log1p(usual[s, number] * np.expm1(value)) if np.isnan(x) else value * x
                out[s, t, parts[term]] += value
    return out


def _fit(
    sales: np.ndarray, factor: np.ndarray, design: Design, variances: np.ndarray, group: np.ndarray, sweeps: int
) -> Fit:
    """One set of coefficients for each value of `group` [n]. They are multiplied into `factor`."""
    starts = np.cumsum([0, *np.bincount(group)])
    return fit_groups(sales, factor, design.values, variances, np.argsort(group, kind="stable"), starts, sweeps)


def _revised_variances(
    sales: np.ndarray, factor: np.ndarray, design: Design, variances: np.ndarray, group: np.ndarray
) -> np.ndarray:
    """Each term's prior variance, by the method of moments on the deviations of trial fits."""
    variances = variances.copy()
    for _ in range(TRIAL_FITS):
        fit = _fit(sales, factor.copy(), design, variances, group, TRIAL_SWEEPS)
        for term, (first, last) in enumerate(pairwise(design.offsets)):
            variance = variances[term]
            evidence = variance * fit.precision[:, first:last]
            learned = evidence / (1 + evidence)  # the share of each coefficient that comes from the sales
            squares = np.minimum(fit.deviation[:, first:last] ** 2, LARGEST_SQUARE * variance)
            variances[term] = (squares.sum() + PRIOR_GROUPS * variance) / (learned.sum() + PRIOR_GROUPS)
    return variances


def _inherited(tables: tuple[np.ndarray, ...], group_rows: np.ndarray) -> np.ndarray:
    """For each series, the catalogue's row plus those of its groups."""
    of_catalogue, *of_groupings = tables
    total = np.repeat(of_catalogue, len(group_rows), axis=0)
    for table, rows in zip(of_groupings, group_rows.T, strict=True):
        total += table[rows] * (rows >= 0)[:, None]
    return total
