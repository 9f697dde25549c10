"""The multipliers of each series: learned for the catalogue, then its groups, then the series, each shrunk to the last.

`Priors` are learned from the pooling sample and handed to every shard. `group_rows` is [n, grouping]: a series' row in
each grouping's table, or -1 for a group that the sample has not seen. Shapes: n series, T days, c coefficients.
"""

from typing import NamedTuple

import numpy as np

from forecaster.drivers import yearly
from forecaster.drivers.backfit import TermPriors
from forecaster.drivers.recurring import sharing
from forecaster.drivers.recurring.anniversaries import Clocks, clocks_for
from forecaster.drivers.recurring.on_sale import Availability, availability
from forecaster.drivers.recurring.on_sale_by_period import availability_by_period
from forecaster.drivers.terms import PARTS, Design, TermValues
from forecaster.numerics.kernels import kernel
from forecaster.periods import WEEKS_IN_YEAR

PART_COUNT = len(PARTS)
# The weights of neighbouring weeks in one series' yearly season.
OWN_SMOOTHING = (0.3, 0.7, 1.0, 1.0, 1.0, 0.7, 0.3)


class Priors(NamedTuple):
    """The first table of each kind is the catalogue's, with one row. Each grouping's holds deviations from that."""

    coefficients: tuple[np.ndarray, ...]  # each [group, c]
    seasons: tuple[np.ndarray, ...]  # each [group, week of the year]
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
        return np.where(self.spikes > 0, self.spikes, self.sales)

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


def log_effects(effects: Effects, design: Design, group_rows: np.ndarray, priors: Priors) -> np.ndarray:
    """Log multipliers [n, T, part], without the yearly season and the peaks."""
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
