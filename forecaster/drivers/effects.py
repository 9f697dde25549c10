"""The multipliers of each series: learned for the catalogue, then its groups, then the series, each shrunk to the last.

`Priors` are learned from the pooling sample and handed to every shard. `group_rows` is [n, grouping]: a series' row in
each grouping's table, or -1 for a group that the sample has not seen. Shapes: n series, T days, c coefficients.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from forecaster.drivers import yearly
from forecaster.drivers.backfit import TermPriors
from forecaster.drivers.recurring import sharing
from forecaster.drivers.recurring.anniversaries import Clocks, clocks_for
from forecaster.drivers.recurring.on_sale import Availability, availability, availability_by_period
from forecaster.drivers.terms import PARTS, Design, TermValues
from forecaster.numerics.kernels import inner_kernel, kernel
from forecaster.periods import WEEK, WEEKS_IN_YEAR, Period

PART_COUNT = len(PARTS)
# The weights of neighbouring weeks in one series' yearly season.
OWN_SMOOTHING = (0.3, 0.7, 1.0, 1.0, 1.0, 0.7, 0.3)
REFIT_DAYS = WEEK
UNUSED = -(2**30)


class Priors(NamedTuple):
    """The first table of each kind is the catalogue's, with one row. Each grouping's holds deviations from that."""

    coefficients: tuple[np.ndarray, ...]  # each [group, c]
    seasons: tuple[np.ndarray, ...]  # each [group, week of the year]
    lately: tuple[np.ndarray, ...]  # each [group, c]: what the last months add, after a series' own fit to all years
    own: TermPriors  # of a series' coefficients around those of its groups
    season_variances: yearly.Variances
    peaks: tuple[sharing.PeakDays, ...]


class Effects(NamedTuple):
    """Log multipliers, with those of the catalogue and the groups included."""

    own: np.ndarray  # [n, len(design.own)] the coefficients that a series keeps for itself
    season: np.ndarray  # [n, week of the year]
    # For the days that follow the fit. A day is at position day % days_ahead.
    peaks: np.ndarray  # [n, days_ahead] of what comes back each year, the item's own season included
    peak_names: np.ndarray  # [n, days_ahead] from `name_code`


class Past(NamedTuple):
    """What effects are learned from."""

    sales: np.ndarray  # [n, T] NaN where unseen
    spikes: np.ndarray  # [n, T] the sales that were hidden as absurd, and otherwise 0
    design: Design
    group_rows: np.ndarray

    @property
    def with_spikes(self) -> np.ndarray:
        return np.where(self.spikes > 0, self.spikes, self.sales) if self.spikes.any() else self.sales

    def clocks(self, days_ahead: int) -> Clocks:
        """For daily sales."""
        days = self.design.days
        return clocks_for(self.design.retail_calendar, int(days[0]), int(days[-1]) + days_ahead)

    def availability(self, length: int, days_ahead: int) -> Availability:
        """Of items with a season, in the `length` periods from the first."""
        if self.design.period.is_day:
            return availability(self.with_spikes, length, int(self.design.days[0]), self.clocks(days_ahead))
        return availability_by_period(self.with_spikes, length, self.design.period.rhythm.year)

    def weekly_sums(self, factor: np.ndarray, dispersion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the smooth season is learned from. Months have none, since each has a term of its own."""
        sales = np.full(self.sales.shape, np.nan) if self.design.period.unit == "month" else self.sales
        return yearly.weekly_sums(sales, factor, dispersion, self.design.middle_days)


class FittedEffects(NamedTuple):
    effects: Effects
    factor: np.ndarray  # [n, T] the multipliers, without the yearly season
    dispersion: np.ndarray  # [n]
    peaks: np.ndarray  # [n, T] the part of the factor's log that is from peaks
    occasions: np.ndarray  # [n, T] the part of the factor that is from peaks, events and special days of the calendar


def blank_effects(n: int, design: Design, days_ahead: int) -> Effects:
    return Effects(
        own=np.zeros((n, len(design.own))),
        season=np.zeros((n, WEEKS_IN_YEAR)),
        peaks=np.zeros((n, days_ahead), np.float32),
        peak_names=np.zeros((n, days_ahead), np.int32),
    )


def log_effects(own: np.ndarray, design: Design, group_rows: np.ndarray, priors: Priors) -> np.ndarray:
    """Log multipliers [n, T, part], without the yearly season and the peaks. `own` is as in `Effects`."""
    own_position = np.full(design.offsets[-1], -1)
    own_position[design.own] = np.arange(len(design.own))
    pooled = np.concatenate([*priors.coefficients, np.zeros((1, len(own_position)))])
    first_rows = np.cumsum([len(table) for table in priors.coefficients])[:-1]
    pooled_rows = np.ascontiguousarray(np.where(group_rows < 0, len(pooled) - 1, group_rows + first_rows))
    parts = np.array([term.part for term in design.terms])
    logs = np.zeros((len(own), len(design.days), PART_COUNT))
    _add_terms(logs, design.values, design.usual, parts, Coefficients(own, own_position, pooled, pooled_rows))
    return logs


class Coefficients(NamedTuple):
    """A coefficient is the series' own, or else the sum of the catalogue's and those of its groups."""

    own: np.ndarray  # [n, ·]
    own_position: np.ndarray  # [c] in `own`, or -1
    pooled: np.ndarray  # [·, c] the catalogue's row first, and last a row of zeros for groups that have none
    pooled_rows: np.ndarray  # [n, grouping]


@inner_kernel()
def _add_terms(
    logs: np.ndarray, terms: TermValues, usual: np.ndarray, parts: np.ndarray, coefficients: Coefficients
) -> None:
    n, days, _ = logs.shape
    for term, part in enumerate(parts):
        first = terms.offsets[term]
        flag = term - len(terms.calendar)
        number = flag - terms.flags.shape[1]
        for t in range(days):
            for s in range(n):
                if flag < 0:
                    value = _coefficient(coefficients, s, np.uint64(first + terms.calendar[term, t]))
                elif number < 0:
                    value = _coefficient(coefficients, s, np.uint64(first + terms.flags[s, flag, t]))
                else:
                    value = _coefficient(coefficients, s, np.uint64(first))
                    x = terms.numbers[s, number, t]
                    # With no plan, the flag is on for its usual share of days.
                    value = np.log1p(usual[s, number] * np.expm1(value)) if np.isnan(x) else value * x
                logs[s, t, np.uint64(part)] += value


@kernel(inline="always")
def _coefficient(coefficients: Coefficients, s: int, at: int) -> float:
    if coefficients.own_position[at] >= 0:
        return coefficients.own[s, np.uint64(coefficients.own_position[at])]
    value = coefficients.pooled[0, at]
    for g in range(coefficients.pooled_rows.shape[1]):
        value += coefficients.pooled[np.uint64(coefficients.pooled_rows[s, g]), at]
    return value


class PastEffects(NamedTuple):
    """The earlier versions of the multipliers in `Effects`, newest first."""

    own: np.ndarray  # [n, version, coefficient]
    season: np.ndarray  # [n, version, week of the year]
    peaks: np.ndarray  # [n, version, days ahead]
    until: np.ndarray  # [n, version] the day of the refit that replaced it


def blank_past_effects(effects: Effects, longest_lead: int, period: Period) -> PastEffects:
    shape = (len(effects.own), math.ceil((longest_lead - 1) / period.count(REFIT_DAYS)))
    return PastEffects(
        own=np.zeros((*shape, effects.own.shape[1]), np.float32),
        season=np.zeros((*shape, effects.season.shape[1]), np.float32),
        peaks=np.zeros((*shape, effects.peaks.shape[1]), np.float32),
        until=np.full(shape, UNUSED, np.int32),
    )


def retire(past: PastEffects, effects: Effects, rows: np.ndarray, day: int) -> None:
    """Keep the effects of `rows`, which are about to be refitted. The oldest version is dropped."""
    retired = PastEffects(effects.own[rows], effects.season[rows], effects.peaks[rows], until=np.full(len(rows), day))
    for versions, newest in zip(past, retired, strict=True):
        versions[rows] = np.concatenate([newest[:, None], versions[rows]], axis=1)[:, :-1]


class Replaced(NamedTuple):
    """The series that have been refitted since some day, and the version of their effects that they had then."""

    past: PastEffects
    rows: np.ndarray
    version: np.ndarray

    @classmethod
    def since(cls, day: int, past: PastEffects) -> "Replaced":
        refits = sum(until > day for until in past.until.T) + np.zeros(len(past.until), int)
        rows = np.flatnonzero(refits)
        return cls(past, rows, refits[rows] - 1)

    def as_it_was(self, read: Callable[[Effects | PastEffects], np.ndarray], effects: Effects) -> np.ndarray:
        """What `read` takes from the last axis of their arrays."""
        values = read(effects)
        if len(self.rows):
            values = values.copy()
            values[self.rows] = read(self.past)[self.rows, self.version]
        return values
