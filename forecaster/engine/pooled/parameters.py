"""What the shards take from the pooling sample: all that a series learns from other series, by the day it applies."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import count, takewhile
from typing import Any, NamedTuple

import numpy as np

from forecaster.drivers import yearly
from forecaster.drivers.backfit import TermPriors
from forecaster.drivers.effects import Priors
from forecaster.drivers.recurring.sharing import PeakDays
from forecaster.engine.spec import ModelSpec
from forecaster.numerics.arrays import by_path, match, take_rows, under
from forecaster.periods import WEEK
from forecaster.uncertainty.quantiles import DAY_DISCOUNT, SUM_DISCOUNT, Calibration
from forecaster.uncertainty.totals import TotalsRecord

POOLING_LAG = 2 * WEEK
"""Pooled figures reach a series' state this many days late, so that late and restated days touch only their own."""
GROUP_BUCKETS = 64  # groups share this many sets of first weights, by their hash


class Span(NamedTuple):
    origin: int  # the day on which the state was first fitted
    live_from: int  # `as_of` of the first run. The days between the two are its warm-up


class ScorecardSums(NamedTuple):
    """Sums [b] over the series of the sample that were scored on a day. Errors are absolute."""

    series: np.ndarray
    sold: np.ndarray
    forecast: np.ndarray
    error: np.ndarray
    # These three count only where there was a naive forecast too.
    naive_error: np.ndarray
    paired_error: np.ndarray
    paired_sold: np.ndarray
    turnover: np.ndarray  # the share of the weight that moved between models


class DailyFigures(NamedTuple):
    """What the sample showed by the end of one day."""

    error_matrix: np.ndarray  # [b, p, p] its mean, which every series borrows from
    group_weights: np.ndarray  # [GROUP_BUCKETS, b, p] which a new series starts from
    day_outcomes: np.ndarray  # [b, kind · class, bin] where that day's sales fell in their distributions
    sum_outcomes: np.ndarray  # [lead time, class, bin] the same for the lead times that ended on it
    totals: TotalsRecord  # of that day, and of those lead times
    scorecard: ScorecardSums

    def weights_of_groups(self, labels: np.ndarray) -> np.ndarray:
        """[len(labels), b, p]"""
        return self.group_weights[labels % GROUP_BUCKETS]


class Companions(NamedTuple):
    """The sample's mean sales by group."""

    labels: np.ndarray  # [group]
    means: np.ndarray  # [group + 1, T] the last row is the whole sample's, for a group that it lacks
    first: np.ndarray  # the day of the first column, in an array with no axes


@dataclass(frozen=True)
class PooledFit:
    """Driver priors and pooled models, which hold from `day` until the next fit."""

    day: int
    digest: int = 0  # of the sales that they were learned from
    group_labels: dict[int, np.ndarray] = field(default_factory=dict)  # by the column of `Panel.labels`
    priors: Priors | None = None  # None when no model uses effects
    learned: dict[int, Any] = field(default_factory=dict)  # by position in the pool, of the models that could learn

    def group_rows(self, labels: np.ndarray) -> np.ndarray:
        """[n, grouping]: each series' row in the priors' tables, or -1."""
        rows = [match(labels[:, column], known) for column, known in sorted(self.group_labels.items())]
        return np.stack(rows, axis=1) if rows else np.zeros((len(labels), 0), np.int64)


@dataclass
class PooledParameters:
    span: Span
    fits: list[PooledFit] = field(default_factory=list)  # oldest first
    daily: dict[int, DailyFigures] = field(default_factory=dict)  # by day, oldest first
    companions: Companions | None = None  # only if a model needs them
    digests: dict[int, int] = field(default_factory=dict)  # of the sample's sales, as `daily` saw them, on some days

    def fit_on(self, day: int) -> PooledFit:
        return next((fit for fit in reversed(self.fits) if fit.day <= day), self.fits[0])

    def calibration_on(self, day: int, spec: ModelSpec) -> Calibration:
        days = self._discounted(day, DAY_DISCOUNT, lambda figures: figures.day_outcomes)
        sums = self._discounted(day, SUM_DISCOUNT, lambda figures: figures.sum_outcomes)
        return Calibration(days, np.array(spec.scored_lead_times, np.int64), sums)

    def totals_on(self, day: int, spec: ModelSpec, levels: int) -> TotalsRecord:
        discounts = np.repeat([DAY_DISCOUNT, SUM_DISCOUNT], [len(spec.bands), len(spec.scored_lead_times)])
        days = np.array([when for when in self.daily if when <= day], int)
        if not len(days):
            return TotalsRecord.blank(len(discounts), levels)
        weights = discounts ** (day - days[:, None])
        fields = zip(*(self.daily[when].totals for when in days.tolist()), strict=True)
        return TotalsRecord(*((np.array(by_day) * weights[:, :, None]).sum(axis=0) for by_day in fields))

    def _discounted(self, day: int, discount: float, part: Callable[[DailyFigures], np.ndarray]) -> np.ndarray:
        terms = [discount ** (day - when) * part(figures) for when, figures in self.daily.items() if when <= day]
        return np.sum(terms, axis=0)


def pooled_as_arrays(pooled: PooledParameters) -> dict[str, np.ndarray]:
    arrays = {"days": np.array([*pooled.span, *pooled.daily])}
    arrays["digests"] = np.array(list(pooled.digests.items()), np.int64)
    arrays |= by_path(pooled.companions, "companions")
    by_day = [by_path(figures, "daily") for figures in pooled.daily.values()]
    arrays |= {path: np.stack([figures[path] for figures in by_day]) for path in by_day[0]}
    for number, fit in enumerate(pooled.fits):
        arrays |= {f"fits/{number}/{path}": array for path, array in _fit_as_arrays(fit).items()}
    return arrays


def pooled_from_arrays(arrays: Mapping[str, np.ndarray], spec: ModelSpec) -> PooledParameters:
    origin, live_from, *days = arrays["days"].tolist()
    scorecard = _read(ScorecardSums, "daily/scorecard", arrays)
    totals = _read(TotalsRecord, "daily/totals", arrays)
    stacked = _read(DailyFigures, "daily", arrays, scorecard=scorecard, totals=totals)
    daily = {day: take_rows(stacked, row) for row, day in enumerate(days)}
    stored_fits = takewhile(bool, (under(f"fits/{number}", arrays) for number in count()))
    fits = [_fit_from_arrays(stored, spec) for stored in stored_fits]
    digests = dict(arrays["digests"].tolist()) if "digests" in arrays else {}  # format 6 has none
    return PooledParameters(Span(origin, live_from), fits, daily, _read(Companions, "companions", arrays), digests)


def _fit_as_arrays(fit: PooledFit) -> dict[str, np.ndarray]:
    arrays = {"day_and_digest": np.array([fit.day, fit.digest])}
    arrays |= {f"group_labels/{column}": labels for column, labels in fit.group_labels.items()}
    arrays |= by_path(fit.priors, "priors")
    for member, learned in fit.learned.items():
        arrays |= by_path(learned, f"learned/{member}")
    return arrays


def _fit_from_arrays(arrays: Mapping[str, np.ndarray], spec: ModelSpec) -> PooledFit:
    day, digest = arrays["day_and_digest"].tolist()
    group_labels = {int(column): labels for column, labels in under("group_labels", arrays).items()}
    priors = None
    if spec.uses_effects:
        tables = range(1 + len(group_labels))
        priors = Priors(
            coefficients=tuple(arrays[f"priors/coefficients/{table}"] for table in tables),
            seasons=tuple(arrays[f"priors/seasons/{table}"] for table in tables),
            lately=tuple(under("priors/lately", arrays).values()),  # none in a file of an earlier revision
            own=_read(TermPriors, "priors/own", arrays),
            season_variances=_read(yearly.Variances, "priors/season_variances", arrays),
            peaks=tuple(_read(PeakDays, f"priors/peaks/{table}", arrays) for table in tables if spec.period.is_day),
        )
    learned = {i: _read(model.learned_type, f"learned/{i}", arrays) for i, model in spec.learners.items()}
    return PooledFit(day, digest, group_labels, priors, {i: found for i, found in learned.items() if found is not None})


def _read(kind: type, path: str, arrays: Mapping[str, np.ndarray], **nested: Any) -> Any:
    """The NamedTuple that is stored under a path, or None."""
    fields = {name: array for name, array in under(path, arrays).items() if "/" not in name}
    return kind(**fields, **nested) if fields else None
