"""The pooling sample: a fixed set of series that is stepped ahead of the others, and the records that it keeps.

Once a week the sample forecasts the coming weeks. Each day that forecast takes the promos and prices that came about,
and the day's sales. When a lead time ends, its sum is scored against the distribution that was forecast for it. With
weekly or monthly forecasts, it is done every period.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from forecaster.combine.weights import Weighting, mean_matrix
from forecaster.engine.inputs import Inputs
from forecaster.engine.outcome import Outcome, no_outcome
from forecaster.engine.pooled.parameters import GROUP_BUCKETS, DailyFigures, ScorecardSums
from forecaster.engine.predict import Future, predict
from forecaster.engine.spec import ModelSpec
from forecaster.engine.state import State
from forecaster.engine.step import first_state, observe, step
from forecaster.numerics.arrays import divide_or_zero, map_arrays, match
from forecaster.periods import WEEK
from forecaster.system.progress import Progress
from forecaster.uncertainty.distribution import variance_of_sum
from forecaster.uncertainty.quantiles import BINS, CLASSES, Moments, histogram, plain_moments
from forecaster.uncertainty.spread import DaysAhead, Spread, moments_of, noise_scale, units_of, variance_of
from forecaster.uncertainty.totals import Scored, record_of

ESTABLISHED_DAYS = 2 * WEEK  # scored days from which a series' weights count toward its group's
PRIOR_SERIES = 5  # a group's weights lean on the whole sample's as if on this many series


class BaseLog(NamedTuple):
    keys: np.ndarray  # [n] of the series
    days: np.ndarray  # [d] consecutive
    bases: np.ndarray  # [d, n, b, p] what had been forecast for each day, NaN from a model that slept
    error_scales: np.ndarray  # [d, n] as in `Outcome`

    @classmethod
    def of(cls, keys: np.ndarray, logged: dict[int, tuple[np.ndarray, np.ndarray]]) -> "BaseLog":
        return cls(keys, np.array(list(logged)), *map(np.stack, zip(*logged.values(), strict=True)))

    @classmethod
    def joined(cls, parts: list["BaseLog"], since: int) -> "BaseLog":
        """For the series of the last part. Where parts overlap the later holds, and between them the bases are NaN."""
        last = parts[-1]
        asleep = np.full_like(last.bases[0], np.nan), np.ones_like(last.error_scales[0])
        logged: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        for part in parts:
            _, days, bases, scales = part.of_series(last.keys)
            logged |= dict(zip(days.tolist(), zip(bases, scales, strict=True), strict=True))
        kept = range(max(min(logged), min(since, last.days[-1])), last.days[-1] + 1)
        return cls.of(last.keys, {day: logged.get(day, asleep) for day in kept})

    def of_series(self, keys: np.ndarray) -> "BaseLog":
        """The bases are NaN for a series that it does not have."""
        rows = match(keys, self.keys)
        if np.array_equal(rows, np.arange(len(self.keys))):
            return self
        bases = np.where((rows >= 0)[:, None, None], self.bases[:, rows], np.float32("nan"))
        return BaseLog(keys, self.days, bases, self.error_scales[:, rows])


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
    following = prediction.members.part(np.append(~state.spec.is_raw, True))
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
    after = (ignoring + following * outcome.plan_factor).clip(0) * ~np.isnan(outcome.sales)
    # The variance was for the forecast without the plan. It grows with the forecast, as in `variance_around`.
    noise_before, noise_after = noise_scale(spread, np.column_stack([before, after])).T
    week.variance[:, column] *= np.where(after > 0, divide_or_zero(noise_after, noise_before), 0.0)
    week.forecast[:, column] = after
    week.sold[:, column] = np.nan_to_num(outcome.sales)


class Judged(NamedTuple):
    """A day's forecasts, as uncertain as they were before it."""

    variance: np.ndarray  # [n, b]
    histograms: np.ndarray  # [b, kind · class, bin] of where its sales fell


@dataclass
class PoolingSample:
    """It writes each day's figures into `inputs.pooled`, where its own later days and every shard read them."""

    inputs: Inputs
    state: State
    lead_times: PendingLeadTimes
    logged: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)  # by day, for the `BaseLog`

    @classmethod
    def started(cls, spec: ModelSpec, inputs: Inputs) -> "PoolingSample":
        """On the day of the origin."""
        state = first_state(spec, inputs, inputs.pooled.span.origin)
        sample = cls(inputs, state, blank_lead_times(spec, len(inputs.panel)))
        nothing = no_outcome(*state.weighting.weights.shape)
        sample._note_day(nothing, _where_sales_fell(state, nothing), state.weighting.weights)
        return sample

    @cached_property
    def _groups(self) -> np.ndarray:
        """[level, n]: each series' group in the whole catalogue, and in each grouping."""
        labels = self.inputs.panel.labels
        return np.array([np.unique(own, return_inverse=True)[1] for own in (np.zeros(len(labels)), *labels.T)])

    def step_until(self, last_day: int, progress: Progress) -> None:
        while self.state.day < last_day:
            day = observe(self.state, self.inputs)
            outcome = self._on_record(day.outcome, self.state.day + 1)
            judged = _where_sales_fell(self.state, outcome)  # before the state learns from those sales
            weights_before = self.state.weighting.weights.copy()
            self.state = step(self.state, day)
            self._note_day(outcome, judged, weights_before)
            progress.advance()

    def _on_record(self, outcome: Outcome, day: int) -> Outcome:
        if self.inputs.panel.scored is None:
            return outcome
        first, last = self.inputs.panel.scored.T
        return outcome._replace(sales=np.where((first <= day) & (day <= last), outcome.sales, np.nan))

    def _note_day(self, outcome: Outcome, judged: Judged, weights_before: np.ndarray) -> None:
        state = self.state
        pooled = self.inputs.pooled
        self.logged[state.day] = outcome.bases.astype(np.float32), outcome.error_scale.astype(np.float32)
        sum_outcomes, sums = settle_day(self.lead_times, state, outcome, pooled.span.origin)
        days = [Scored(*by_band, outcome.sales) for by_band in zip(outcome.blend.T, judged.variance.T, strict=True)]
        so_far = pooled.totals_on(state.day - 1, state.spec, len(self._groups))
        figures = DailyFigures(
            error_matrix=mean_matrix(state.weighting.error_matrix),
            group_weights=_group_weights(state.weighting, self.inputs.panel.groups),
            day_outcomes=judged.histograms,
            sum_outcomes=sum_outcomes,
            totals=record_of([*days, *sums], self._groups, units_of(state.spread), so_far),
            scorecard=_scorecard_sums(outcome, state.weighting.weights - weights_before),
        )
        pooled.daily.setdefault(state.day, figures)  # those that the shards may have used stand
        if state.day % state.spec.period.rhythm.cycle == 0:
            open_week(self.lead_times, state, self.inputs.future(state))


def _where_sales_fell(state: State, outcome: Outcome) -> Judged:
    bands = np.arange(len(state.spec.bands))
    by_series = (outcome.day.kind, outcome.day.occasion_size, state.spells.season_is_new)
    kind, occasion_size, season_is_new = (np.repeat(values[:, None], len(bands), axis=1) for values in by_series)
    days = DaysAhead(outcome.blend, kind, occasion_size, season_is_new, outcome.off_chance)
    variance = variance_of(days, state.spread, bands)
    moments = moments_of(days, variance, state.spread, state.spells)
    units = units_of(state.spread)
    histograms = [histogram(outcome.sales, Moments(*(part[:, b].copy() for part in moments)), units) for b in bands]
    return Judged(variance, np.array(histograms))


def _group_weights(weighting: Weighting, groups: np.ndarray) -> np.ndarray:
    """The mean weights [GROUP_BUCKETS, b, p] of the established series."""
    is_established = weighting.days_scored[:, 0] >= ESTABLISHED_DAYS
    weights = weighting.weights[is_established]
    buckets = groups[is_established] % GROUP_BUCKETS
    sums = np.zeros((GROUP_BUCKETS, *weights.shape[1:]))
    np.add.at(sums, buckets, weights)
    overall = (weights.sum(axis=0) + 1 / weights.shape[2]) / (len(weights) + 1)  # with one series of equal weights
    counts = np.bincount(buckets, minlength=GROUP_BUCKETS)
    return (sums + PRIOR_SERIES * overall) / (counts + PRIOR_SERIES)[:, None, None]


def _scorecard_sums(outcome: Outcome, weight_changes: np.ndarray) -> ScorecardSums:
    sales = outcome.sales[:, None]
    error = np.abs(outcome.blend - sales)
    naive_error = np.abs(outcome.naive - sales)
    scored = ~np.isnan(error)
    paired = scored & ~np.isnan(naive_error)

    def total(values: np.ndarray | float, where: np.ndarray) -> np.ndarray:
        return np.where(where, values, 0.0).sum(axis=0)

    return ScorecardSums(
        series=total(1.0, scored),
        sold=total(sales, scored),
        forecast=total(outcome.blend, scored),
        error=total(error, scored),
        naive_error=total(naive_error, paired),
        paired_error=total(error, paired),
        paired_sold=total(sales, paired),
        turnover=total(np.abs(weight_changes).sum(axis=2) / 2, scored),
    )
