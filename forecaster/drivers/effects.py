"""The multipliers of each series: learned for the catalogue, then its groups, then the series, each shrunk to the last.

`Priors` are learned from a sample and handed to every shard. `groups` is [n, g]: a series' row in each grouping's
table, or -1 for a group that the sample has not seen.
"""

import numpy as np

from forecaster.drivers import yearly
from forecaster.drivers.backfit import fit_groups, multipliers
from forecaster.drivers.terms import PARTS, Design
from forecaster.kernels import kernel

Priors = dict[str, np.ndarray]
Effects = dict[str, np.ndarray]

PART_COUNT = len(PARTS)
POOLED_KERNEL = (0.3, 1.0, 0.3)
OWN_KERNEL = (0.3, 0.7, 1.0, 1.0, 1.0, 0.7, 0.3)


def _fit(
    sales: np.ndarray, factor: np.ndarray, design: Design, variances: np.ndarray, owner: np.ndarray, sweeps: int
) -> tuple:
    starts = np.cumsum([0, *np.bincount(owner)])
    codes = design.calendar, design.flags, design.numbers, design.offsets
    return fit_groups(sales, factor, *codes, variances, np.argsort(owner, kind="stable"), starts, sweeps)


def _revised(design: Design, variances: np.ndarray, deviation: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Each term's prior variance, by the method of moments on the fitted deviations. Few groups move it little."""
    revised = variances.copy()
    for j, (first, last) in enumerate(zip(design.offsets[:-1], design.offsets[1:], strict=True)):
        learned = variances[j] * precision[:, first:last] / (1 + variances[j] * precision[:, first:last])
        squares = np.minimum(deviation[:, first:last] ** 2, 9 * variances[j])
        revised[j] = (squares.sum() + 2 * variances[j]) / (learned.sum() + 2)
    return revised


def learn_priors(sales: np.ndarray, design: Design, groups: np.ndarray) -> Priors:
    """From the sample's sales [n, T]. Here every row has a group in every grouping, numbered from 0."""
    n, factor = len(sales), np.ones(sales.shape)
    spread = np.array([term.spread for term in design.terms]) ** 2
    owners = [np.zeros(n, np.int64), *groups.T]
    priors: Priors = {}
    for level, owner in enumerate([*owners, np.arange(n)]):
        own = level == len(owners)
        variances = spread * (0.25 if level else 1.0) * [term.own or not own for term in design.terms]
        for _ in range(2 if level else 0):
            variances = _revised(design, variances, *_fit(sales, factor.copy(), design, variances, owner, 2)[:2])
        deviation, _, dispersion = _fit(sales, factor, design, variances, owner, 3 if level else 5)
        priors |= {"variances": variances} if own else {f"coefficients{level}": deviation}
    sold, exposure = yearly.weekly_sums(sales, factor, dispersion, design.days)
    season = np.zeros((n, yearly.WEEKS))
    for level, owner in enumerate(owners):
        member = (owner == np.arange(owner.max() + 1)[:, None]).astype(float)
        actual, expected = (member @ part for part in yearly.against_the_year(sold, exposure, season))
        agreement = yearly.agreement(actual, expected, POOLED_KERNEL, 0.3 if level else 0.7)
        profile = yearly.deviation(actual, expected, POOLED_KERNEL, agreement, peaks=True)
        priors[f"season{level}"] = yearly.backwards(profile, design.days[-1])
        season += profile[owner]
    actual, expected = yearly.against_the_year(sold, exposure, season)
    priors["season_variances"] = yearly.agreement(actual, expected, OWN_KERNEL, 0.3)
    return priors


def _inherited(priors: Priors, name: str, groups: np.ndarray) -> np.ndarray:
    total = np.repeat(priors[f"{name}0"], len(groups), axis=0)
    for level, group in enumerate(groups.T, 1):
        total += priors[f"{name}{level}"][group] * (group >= 0)[:, None]
    return total


def blank_effects(n: int, design: Design) -> Effects:
    return {"own": np.zeros((n, len(design.own))), "season": np.zeros((n, yearly.WEEKS))}


def fit_effects(
    sales: np.ndarray, design: Design, groups: np.ndarray, priors: Priors
) -> tuple[Effects, np.ndarray, np.ndarray]:
    """Each series' effects, its multipliers [n, T] without the yearly season, and its dispersion [n]."""
    coefficients = _inherited(priors, "coefficients", groups)
    factor = multipliers(design.calendar, design.flags, design.numbers, design.offsets, coefficients)
    deviation, _, dispersion = _fit(sales, factor, design, priors["variances"], np.arange(len(sales)), 3)
    season = _inherited(priors, "season", groups)
    sums = yearly.weekly_sums(sales, factor, dispersion, design.days)
    actual, expected = yearly.against_the_year(*sums, np.ascontiguousarray(yearly.backwards(season, design.days[-1])))
    season += yearly.backwards(
        yearly.deviation(actual, expected, OWN_KERNEL, priors["season_variances"]), design.days[-1]
    )
    return {"own": np.take(coefficients + deviation, design.own, axis=1), "season": season}, factor, dispersion


def log_effects(effects: Effects, design: Design, groups: np.ndarray, priors: Priors) -> np.ndarray:
    """Log multipliers [n, T, part], without the yearly season."""
    tables = [priors[f"coefficients{level}"] for level in range(groups.shape[1] + 1)]
    first_rows = np.cumsum([len(table) for table in tables])[:-1]
    position = np.full(design.offsets[-1], -1)
    position[design.own] = np.arange(len(design.own))
    parts = np.array([term.part for term in design.terms])
    codes = design.calendar, design.flags, design.numbers, design.usual, design.offsets, parts
    rows = np.ascontiguousarray(np.where(groups < 0, -1, groups + first_rows))
    return _log_effects(effects["own"], position, np.concatenate(tables), rows, *codes)


@kernel()
def _log_effects(
    own: np.ndarray,
    position: np.ndarray,
    table: np.ndarray,
    rows: np.ndarray,
    calendar: np.ndarray,
    flags: np.ndarray,
    numbers: np.ndarray,
    usual: np.ndarray,
    offsets: np.ndarray,
    parts: np.ndarray,
) -> np.ndarray:
    out, coded = np.zeros((len(own), calendar.shape[1], PART_COUNT)), len(calendar) + flags.shape[1]
    for s in range(len(own)):
        for j in range(len(parts)):
            for t in range(calendar.shape[1]):
                at = offsets[j]
                if j < coded:
                    at += calendar[j, t] if j < len(calendar) else flags[s, j - len(calendar), t]
                if position[at] >= 0:
                    value = own[s, position[at]]
                else:
                    value = table[0, at]
                    for g in range(rows.shape[1]):
                        value += table[rows[s, g], at] if rows[s, g] >= 0 else 0.0
                if j >= coded:
                    x = numbers[s, j - coded, t]
                    value = np.log1p(usual[s, j - coded] * np.expm1(value)) if np.isnan(x) else value * x
                out[s, t, parts[j]] += value
    return out
