"""The stages of the driver regression: the order of its terms, their priors, and a fit for each group."""

from itertools import pairwise

import numpy as np

from forecaster.drivers.backfit import Fit, TermPriors, fit_groups
from forecaster.drivers.terms import EVENTS, PRICE, PROMO, SEASON, Design
from forecaster.periods import WEEK, weekday

CATALOGUE_SWEEPS = 4  # it starts from nothing, so it takes more than a group or a series, which start from it
SWEEPS = 3
MONTHLY_SWEEPS = 3  # times as many. The whole season is in the terms, and passes for noise until it is fitted
TRIAL_FITS = 2  # each revises the prior variances, before the fit that counts
TRIAL_SWEEPS = 2
PRIOR_GROUPS = 2  # groups' worth of belief in a variance before it is revised
LARGEST_SQUARE = 9  # in variances: one deviation counts for three standard deviations at most
COEFFICIENT_COST = 6.0  # in squared standard errors: what a coefficient has to explain to count in ordering the terms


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


def weekday_logs_of(coefficients: np.ndarray) -> np.ndarray:
    """[n, WEEK] by day % WEEK, with a mean of 0. The weekday is the first term."""
    logs = np.ascontiguousarray(coefficients[:, weekday(np.arange(WEEK))])
    return logs - logs.mean(axis=1, keepdims=True)
