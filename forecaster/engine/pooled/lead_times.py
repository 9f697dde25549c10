"""The record that calibrates sums over lead times.

Once a week the sample forecasts the coming weeks. Each day that forecast takes the promos and prices that came about,
and the day's sales. When a lead time ends, its sum is scored against the distribution that was forecast for it. With
weekly or monthly forecasts, it is done every period.
"""

from typing import NamedTuple

import numpy as np

from forecaster.engine.outcome import Outcome
from forecaster.engine.predict import Future, predict
from forecaster.engine.spec import ModelSpec
from forecaster.engine.state import State
from forecaster.numerics.arrays import divide_or_zero, map_arrays
from forecaster.uncertainty.calibration import BINS, histogram
from forecaster.uncertainty.quantiles import CLASSES, plain_moments
from forecaster.uncertainty.spread import Spread, noise_scale, units_of
from forecaster.uncertainty.sums import variance_of_sum
from forecaster.uncertainty.totals import Scored


class PendingLeadTimes(NamedTuple):
    """The forecasts of the last few weeks, each over h days. Week number w is at position w % their count."""

    ignoring_plan: np.ndarray  # [n, week, h] the part of the blend from models that ignore the plan
    following_plan: np.ndarray  # [n, week, h] the other part, before any plan
    variance: np.ndarray  # [n, week, h]
    correlation: np.ndarray  # [n, week]
    model_uncertainty: np.ndarray  # [n, week, lead time]
    # Filled in as each day comes. Both are 0 on a day whose demand was not seen.
    forecast: np.ndarray  # [n, week, h] with the plan that came about
    sold: np.ndarray  # [n, week, h]


def blank_lead_times(spec: ModelSpec, n: int) -> PendingLeadTimes:
    longest = max(spec.period.rhythm.lead_times)
    weeks = longest // spec.period.rhythm.cycle
    by_day = (n, weeks, min(spec.horizon, longest))
    return PendingLeadTimes(
        ignoring_plan=np.zeros(by_day),
        following_plan=np.zeros(by_day),
        variance=np.zeros(by_day),
        correlation=np.zeros((n, weeks)),
        model_uncertainty=np.zeros((n, weeks, len(spec.scored_lead_times))),
        forecast=np.zeros(by_day),
        sold=np.zeros(by_day),
    )


def open_week(pending: PendingLeadTimes, state: State, future: Future) -> None:
    """Forecast from the state's day, which begins a week, in place of the oldest forecast."""
    prediction = predict(state, future.without_plan())
    week = _of_week(pending, state.day, state.spec)
    days = week.variance.shape[1]
    following = prediction.members.part(np.append(state.spec.follows_plan, False))  # the fallback does not
    week.ignoring_plan[:] = (prediction.mean - following)[:, :days]
    week.following_plan[:] = following[:, :days]
    week.variance[:] = prediction.variance[:, :days]
    week.correlation[:] = prediction.correlation
    week.model_uncertainty[:] = prediction.level_error[:, np.array(state.spec.scored_lead_times, np.int64) - 1]


def settle_day(
    pending: PendingLeadTimes, state: State, outcome: Outcome, origin: int
) -> tuple[np.ndarray, list[Scored | None]]:
    """Enter the state's day in each open forecast. `origin` is the first day of the warm-up, and so of any forecast.

    Returns the histograms [lead time, class, bin] of the sums that end, and those sums by lead time.
    """
    lead_times = state.spec.scored_lead_times
    cycle = state.spec.period.rhythm.cycle
    histograms = np.zeros((len(lead_times), CLASSES, BINS))
    ended: list[Scored | None] = [None] * len(lead_times)
    latest = (state.day - 1) // cycle * cycle
    oldest = max(origin, state.day - pending.variance.shape[2])
    for made_on in range(latest, oldest - 1, -cycle):
        week = _of_week(pending, made_on, state.spec)
        lead = state.day - made_on
        _enter_day(week, lead - 1, outcome, state.spread)
        if lead in lead_times:
            k = lead_times.index(lead)
            forecast = week.forecast[:, :lead].sum(axis=1)
            sold = week.sold[:, :lead].sum(axis=1)
            variances = week.variance[:, :lead]
            level_variance = week.model_uncertainty[:, k] * forecast**2
            deviations = np.sqrt(variances).sum(axis=1)
            variance = variance_of_sum(variances.sum(axis=1), deviations, week.correlation, level_variance)
            histograms[k] = histogram(sold, plain_moments(forecast, variance), units_of(state.spread))[:CLASSES]
            ended[k] = Scored(forecast, variance, sold)
    return histograms, ended


def _of_week(pending: PendingLeadTimes, made_on: int, spec: ModelSpec) -> PendingLeadTimes:
    """Views of one forecast, without the axis of weeks."""
    position = made_on // spec.period.rhythm.cycle % pending.correlation.shape[1]
    return map_arrays(pending, lambda _, array: array[:, position])


def _enter_day(week: PendingLeadTimes, column: int, outcome: Outcome, spread: Spread) -> None:
    ignoring = week.ignoring_plan[:, column]
    following = week.following_plan[:, column]
    before = ignoring + following
    after = (ignoring * outcome.event_factor + following * outcome.plan_factor).clip(0) * ~np.isnan(outcome.sales)
    # The variance was for the forecast without the plan. It grows with the forecast, as in `variance_around`.
    noise_before, noise_after = noise_scale(spread, np.column_stack([before, after])).T
    week.variance[:, column] *= np.where(after > 0, divide_or_zero(noise_after, noise_before), 0.0)
    week.forecast[:, column] = after
    week.sold[:, column] = np.nan_to_num(outcome.sales)
