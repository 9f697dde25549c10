"""The pooling sample: a fixed set of series that is stepped ahead of the shards, noting what it shows each day."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from forecaster.combine.weights import Weighting, mean_matrix
from forecaster.engine.inputs import Inputs
from forecaster.engine.outcome import Outcome, no_outcome
from forecaster.engine.pooled.lead_times import PendingLeadTimes, blank_lead_times, open_week, settle_day
from forecaster.engine.pooled.parameters import GROUP_BUCKETS, DailyFigures, ScorecardSums
from forecaster.engine.spec import ModelSpec
from forecaster.engine.state import State
from forecaster.engine.step import first_state, observe, step
from forecaster.periods import WEEK
from forecaster.system.progress import Progress
from forecaster.uncertainty.calibration import histogram
from forecaster.uncertainty.days import DaysAhead, moments_of, variance_of
from forecaster.uncertainty.quantiles import Moments
from forecaster.uncertainty.spread import units_of
from forecaster.uncertainty.totals import Scored, record_of

ESTABLISHED_DAYS = 2 * WEEK  # scored days from which a series' weights count toward its group's
PRIOR_SERIES = 5  # a group's weights lean on the whole sample's as if on this many series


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
    bases_by_day: dict[int, np.ndarray] = field(default_factory=dict)  # each [n, b, p], for tuning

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
        self.bases_by_day[state.day] = outcome.bases.astype(np.float32)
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
