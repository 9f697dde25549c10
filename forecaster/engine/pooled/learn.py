"""Bring the pooling sample, and with it the pooled parameters, up to `as_of`.

Its series learn from each other, so they resume together from one checkpoint, or else all start afresh.
"""

from dataclasses import astuple, dataclass

import numpy as np

from forecaster.engine.checkpoints import (
    Checkpoints,
    checkpoint_of,
    days_to_keep,
    read_checkpoint,
    restore,
    usable_rows,
    with_saved_rows,
)
from forecaster.engine.inputs import Inputs
from forecaster.engine.panel import Panel
from forecaster.engine.pooled.base_log import BaseLog
from forecaster.engine.pooled.companions import companions_in, with_companion
from forecaster.engine.pooled.fits import refresh_fits, sample_digest
from forecaster.engine.pooled.lead_times import blank_lead_times
from forecaster.engine.pooled.parameters import POOLING_LAG, PooledParameters, Span
from forecaster.engine.pooled.sample import PoolingSample
from forecaster.engine.resume import GRACE_DAYS, fresh_start
from forecaster.engine.spec import ModelSpec
from forecaster.numerics.arrays import by_path, from_paths
from forecaster.numerics.hashing import stable_hash
from forecaster.periods import Period

KEPT_FITS = 3  # before the oldest day that is kept: a forecast is scored with the fit of the day that it was made on


@dataclass(frozen=True)
class Earlier:
    """What the run before left. A first run has none of it, and a lost file leaves only the span."""

    span: Span | None = None
    pooled: PooledParameters | None = None
    base_log: BaseLog | None = None


@dataclass(frozen=True)
class Pooling:
    pooled: PooledParameters
    base_log: BaseLog
    cache_keys: dict[int, int]  # by day, for the shards' checkpoints
    rebuilt: bool  # whether the earlier span was given up for a new warm-up


def learn_pooled(
    spec: ModelSpec, panel: Panel, earlier: Earlier, saved: Checkpoints, *, first_sale: int, warm_up: int, threads: int
) -> Pooling:
    """`panel` is the sample's, and `first_sale` the whole catalogue's. `earlier.pooled` is updated in place."""
    as_of = panel.as_of
    period = spec.period
    lag = period.count(POOLING_LAG)
    pooled = earlier.pooled or PooledParameters(Span(0, 0))
    pooled.companions = companions_in(panel) if spec.uses_companion else None
    inputs = Inputs(with_companion(panel, pooled.companions), pooled)
    oldest_day = as_of - max(period.rhythm.logged, warm_up + period.count(GRACE_DAYS) + lag)
    rebuilt = False

    sample = _resumed(spec, inputs, saved)
    if sample is not None:
        done_until = sample.state.day
        oldest_day = min(oldest_day, done_until - lag)  # after a long gap, the shards still go on from there
        pooled.daily = {day: figures for day, figures in pooled.daily.items() if day <= done_until}
        sample.bases_by_day = _logged_bases(earlier.base_log, panel.keys, pooled)
        refresh_fits(spec, pooled, inputs.panel, first_sale, done_until, threads)
    else:
        if earlier.span is not None and _can_be_repeated(earlier.span, as_of, warm_up, period):
            pooled.span = earlier.span
        else:
            pooled.span = Span(origin=max(as_of - warm_up, first_sale), live_from=as_of)
            rebuilt = earlier.span is not None
        done_until = pooled.span.origin - 1
        pooled.daily = {}
        refresh_fits(spec, pooled, inputs.panel, first_sale, done_until, threads)
        pooled.fits = [fit for fit in pooled.fits if fit.day > done_until]
        sample = PoolingSample.started(spec, inputs)

    for day in days_to_keep(as_of, period):
        if day > done_until:
            sample.step_until(day)
            _save(sample, saved)

    _forget_before(oldest_day, pooled, period)
    base_log = BaseLog.of(panel.keys, sample.bases_by_day, since=as_of - max(period.rhythm.logged, warm_up))
    checkpoint_days = {day for day in (*saved.days, *days_to_keep(as_of, period)) if day <= as_of}
    cache_keys = {day: _shards_cache_key(spec, inputs, day) for day in checkpoint_days}
    return Pooling(pooled, base_log, cache_keys, rebuilt)


def _resumed(spec: ModelSpec, inputs: Inputs, saved: Checkpoints) -> PoolingSample | None:
    """From the newest checkpoint that holds for every series, and that had no series which is now gone."""
    panel = inputs.panel
    candidates = [day for day in saved.days if day <= panel.as_of and day in inputs.pooled.daily]
    for day in sorted(candidates, reverse=True):
        arrays = saved.load(day)
        if arrays is None:
            continue
        checkpoint = read_checkpoint(arrays, spec, day, panel.design)
        usable, rows = usable_rows(checkpoint, panel, _cache_key(spec, inputs.pooled.span, day))
        if usable.all() and (rows >= 0).sum() == arrays["launched"].sum():
            blank = blank_lead_times(spec, len(panel))
            lead_times = with_saved_rows(blank, from_paths(blank, arrays, "lead_times"), rows)
            return PoolingSample(inputs, restore(checkpoint, rows, panel.design), lead_times)
    return None


def _save(sample: PoolingSample, saved: Checkpoints) -> None:
    state = sample.state
    panel = sample.inputs.panel
    checkpoint = checkpoint_of(state, panel, _cache_key(state.spec, sample.inputs.pooled.span, state.day))
    arrays = by_path(checkpoint) | by_path(sample.lead_times, "lead_times")
    saved.save(state.day, arrays | {"launched": panel.launched <= state.day})


def _can_be_repeated(span: Span, as_of: int, warm_up: int, period: Period) -> bool:
    """Whether the first run is so recent that a fresh start goes back to its origin."""
    return as_of >= span.live_from and fresh_start(span.origin, as_of, warm_up, period) == span.origin


def _logged_bases(log: BaseLog | None, keys: np.ndarray, pooled: PooledParameters) -> dict[int, np.ndarray]:
    if log is None:
        return {}
    by_day = zip(log.days.tolist(), log.bases_of(keys), strict=True)
    return {day: bases for day, bases in by_day if day in pooled.daily}


def _forget_before(oldest_day: int, pooled: PooledParameters, period: Period) -> None:
    pooled.daily = {day: figures for day, figures in pooled.daily.items() if day >= oldest_day}
    oldest_fit = oldest_day - KEPT_FITS * period.rhythm.pooled_fit_every
    pooled.fits = [fit for fit in pooled.fits if fit.day >= oldest_fit or fit.priors is None]


def _cache_key(spec: ModelSpec, span: Span, day: int) -> int:
    """Of what a state on `day` was made from, besides sales."""
    return stable_hash([*span, [astuple(values) for values in spec.schedule_until(day)]])


def _shards_cache_key(spec: ModelSpec, inputs: Inputs, day: int) -> int:
    """A shard's state also depends on the sample's sales, through what it borrowed and through the pooled fit."""
    borrowed = sample_digest(inputs.panel, day - spec.period.count(POOLING_LAG)) if spec.borrow > 0 else 0
    return stable_hash([_cache_key(spec, inputs.pooled.span, day), borrowed, inputs.pooled.fit_on(day).digest])
