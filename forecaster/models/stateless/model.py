"""A stateless model as a member of the pool: its forecast on any day is what is left of its latest answer.

It is asked on every `every`-th day of the calendar, and those answers earn its weights. So nights and a replay learn
the same. Tonight's answer is only published.
"""

from typing import NamedTuple

import numpy as np

from forecaster.models import options
from forecaster.models.base import Days, Space
from forecaster.numerics.arrays import divide_or_zero
from forecaster.periods import Period


class Answers(NamedTuple):
    """Column 0 is tomorrow. NaN is no forecast."""

    scored: np.ndarray  # [n, reach] without any plan
    tonight: np.ndarray  # [n, horizon] with the plan. On a day that is only replayed, the same as `scored`
    offers: np.ndarray  # [n, horizon] our multipliers for the promos and prices that tonight's answer was told of
    spread: np.ndarray  # [n, horizon, level] tonight's quantiles over its means


class SizeLimit(NamedTuple):
    least: np.ndarray  # the least mean sales of a series that is asked about, in an array with no axes


class StatelessModel:
    space: Space = "raw"  # of the answers that are scored
    sees: Space = "raw"  # of the history that it is given, and of tonight's answer
    needs: tuple[str, ...] = ()
    needs_weekdays = False
    min_days = 0
    window = 0  # periods of history
    takes_drivers = False
    levels: tuple[float, ...] = ()  # of the quantiles that it gives
    largest = 1.0  # the share of the series that it is asked about
    head_start = 0.0  # the share of the published blend that it gets besides its weight, while its record is sound
    has_gaps = False  # whether an answer may leave days out
    why_no_forecast = "it did not return a finite forecast for every day"
    learned_type = SizeLimit

    def __init__(self, period: Period, horizon: int, every: int, warm_up_asks: int) -> None:
        self.period = period
        self.horizon = horizon
        self.every = options.whole("every", every, 1, period.rhythm.year)
        self.warm_up_asks = options.whole("warm_up_asks", warm_up_asks, 0)
        furthest_scored = max(min(band.scored, horizon) for band in period.rhythm.bands if band.first <= horizon)
        self.reach = max(horizon, furthest_scored + self.every - 1)  # so that an answer lasts until the next

    def is_due(self, day: int, live_from: int) -> bool:
        """`live_from` is the last day of the warm-up."""
        return day % self.every == 0 and day > live_from - self.warm_up_asks * self.every

    def blank(self, n: int, drivers: int) -> Answers:
        return Answers(
            scored=np.full((n, self.reach), np.nan),
            tonight=np.full((n, self.horizon), np.nan),
            offers=np.ones((n, self.horizon)),
            spread=np.zeros((n, self.horizon, len(self.levels)), np.float32),
        )

    def fit(self, past: Days) -> Answers:
        raise NotImplementedError("a stateless model is asked, by `engine.stateless`, and never fitted")

    def step(self, state: Answers, today: Days) -> None:
        state.scored[:, :-1] = state.scored[:, 1:]
        state.scored[:, -1] = np.nan
        state.tonight[:] = state.scored[:, : self.horizon]
        state.offers[:] = 1
        state.spread[:] = 0

    def forecast(self, state: Answers, leads: np.ndarray, ahead: Days) -> np.ndarray:
        return state.scored[:, leads - 1]

    def parameters(self, state: Answers) -> dict[str, np.ndarray]:
        return {}

    def learn(self, past: Days, dispersion: np.ndarray) -> SizeLimit:
        sizes = np.sort(self.sizes(past.sales * past.factor))
        asked = max(round(self.largest * len(sizes)), 1)
        return SizeLimit(np.array(sizes[-asked]))

    def sizes(self, sales: np.ndarray) -> np.ndarray:
        """[n]: the mean of the seen days in the last year of sales [n, T]."""
        recent = sales[:, -self.period.rhythm.year :]
        return divide_or_zero(np.nansum(recent, axis=1), (~np.isnan(recent)).sum(axis=1))
