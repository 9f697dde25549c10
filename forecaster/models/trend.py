"""Exponential smoothing of a level that goes on growing, or shrinking, as it has over the last years."""

from typing import NamedTuple

import numpy as np

from forecaster.models.base import Days, Space
from forecaster.numerics.arrays import divide_or_zero
from forecaster.periods import DAILY, YEAR, Period

MEMORY_DAYS = 2 * YEAR  # a day of this age counts 1/e in the growth
DOUBT_DAYS = 45  # days that are spread this far around their middle show half their growth. Less may be a season
CLEAR_SLOPE = 4.0  # standard errors, at which half of it is believed. Days are not independent, so that is not far
FASTEST = 0.01  # a day, as a share of the mean
FADING_DAYS = YEAR  # the growth to come adds up to that of this many days at most


class TrendState(NamedTuple):
    """Each is [n]. The level is `sold` over `exposure`."""

    sold: np.ndarray  # the discounted sum of sales, each grown to today
    exposure: np.ndarray  # that of the same days' multipliers
    growth: np.ndarray  # the log of a period's


class Trend:
    min_days = 1
    needs_weekdays = False
    needs: tuple[str, ...] = ()

    def __init__(self, alpha: float = 0.04, space: Space = "season", forecast_period: Period = DAILY) -> None:
        if not 0 < alpha <= 1:
            raise ValueError(f"alpha must be above 0 and at most 1, not {alpha}")
        self.alpha = float(alpha)
        self.space = space
        self.length = forecast_period.rhythm.days

    def blank(self, n: int, drivers: int) -> TrendState:
        return TrendState(np.zeros(n), np.zeros(n), np.zeros(n))

    def fit(self, past: Days) -> TrendState:
        is_seen = ~np.isnan(past.sales)
        sales = np.where(is_seen, past.sales, 0.0)
        age = (past.days[-1] - past.days).astype(float)
        growth = _daily_growth(sales, is_seen, age * self.length) * self.length
        seen_since = is_seen[:, ::-1].cumsum(axis=1)[:, ::-1] - is_seen
        weight = is_seen * past.factor * ((1 - self.alpha) ** np.arange(len(age)))[seen_since]
        return TrendState((weight * sales * np.exp(growth[:, None] * age)).sum(axis=1), weight.sum(axis=1), growth)

    def step(self, state: TrendState, today: Days) -> None:
        is_seen = ~np.isnan(today.sales[:, 0])
        kept = 1 - self.alpha * is_seen
        state.sold[:] = kept * state.sold * np.exp(state.growth) + np.nan_to_num(today.sales * today.factor)[:, 0]
        state.exposure[:] = kept * state.exposure + is_seen * today.factor[:, 0]

    def forecast(self, state: TrendState, leads: np.ndarray, ahead: Days) -> np.ndarray:
        grown_for = leads / (1 + leads * self.length / FADING_DAYS)
        return self.parameters(state)["level"][:, None] * np.exp(state.growth[:, None] * grown_for)

    def parameters(self, state: TrendState) -> dict[str, np.ndarray]:
        level = np.divide(state.sold, state.exposure, out=np.full(len(state.sold), np.nan), where=state.exposure > 0)
        return {"level": level, "growth": state.growth}


def _daily_growth(sales: np.ndarray, is_seen: np.ndarray, age: np.ndarray) -> np.ndarray:
    """[n]: the slope of a line through sales [n, T], over their mean. `age` [T] is in days."""
    weight = is_seen * np.exp(-age / MEMORY_DAYS)
    weight = divide_or_zero(weight, weight.sum(axis=1, keepdims=True))
    later = (weight * age).sum(axis=1, keepdims=True) - age
    mean = (weight * sales).sum(axis=1)
    spread = (weight * later**2).sum(axis=1)
    covariance = (weight * later * sales).sum(axis=1)
    explained = divide_or_zero(covariance**2, spread)
    noise = ((weight * sales**2).sum(axis=1) - mean**2 - explained).clip(0) * (weight**2).sum(axis=1)
    belief = divide_or_zero(explained, explained + CLEAR_SLOPE**2 * noise)
    return divide_or_zero(belief * covariance / (spread + DOUBT_DAYS**2), mean).clip(-FASTEST, FASTEST)
