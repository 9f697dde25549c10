"""Bring the pooling sample, and with it the pooled parameters, up to `as_of`.

Its series learn from each other, so they resume together from one checkpoint. What the shards may already have taken
from them stands as it was learned. So a series whose older sales are corrected starts afresh by itself, and the
correction reaches the others with the next pooled fit.
"""

from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from forecaster.engine.inputs import Inputs
from forecaster.engine.panel import Panel
from forecaster.engine.pooled.fits import companions_in, refresh_fits, sample_digest, with_companion
from forecaster.engine.pooled.parameters import POOLING_LAG, PooledParameters, Span
from forecaster.engine.pooled.sample import BaseLog, PoolingSample, blank_lead_times
from forecaster.engine.resume import (
    GRACE_DAYS,
    Checkpoint,
    Checkpoints,
    checkpoint_of,
    days_to_keep,
    fresh_start,
    read_checkpoint,
    restore,
    usable_rows,
    with_saved_rows,
)
from forecaster.engine.spec import ModelSpec
from forecaster.engine.state import State
from forecaster.engine.step import first_state, step_until
from forecaster.models.stateless import Asker
from forecaster.numerics.arrays import by_path, from_paths, put_rows
from forecaster.numerics.hashing import stable_hash
from forecaster.periods import Period
from forecaster.system.progress import Progress

MOST_RESTARTED = 0.5  # of the sample. If a reloaded history leaves more than this share behind, nothing learned stands
KEPT_FITS = 3  # before the oldest day that is kept: a forecast is scored with the fit of the day that it was made on


@dataclass(frozen=True)
class Earlier:
    """What the run before left. A first run has none of it, and a lost file leaves only the span."""

    span: Span | None = None
    pooled: PooledParameters | None = None
    is_reloaded: bool = False  # whether much of the history has been replaced since


@dataclass(frozen=True)
class Pooling:
    pooled: PooledParameters
    base_log: BaseLog | None  # of the days that were stepped, if any
    cache_keys: dict[int, int]  # by day, for the shards' checkpoints
    rebuilt: bool  # whether the earlier span was given up for a new warm-up


def learn_pooled(
    spec: ModelSpec,
    panel: Panel,
    earlier: Earlier,
    saved: Checkpoints,
    *,
    first_sale: int,
    warm_up: int,
    threads: int,
    askers: Mapping[int, Asker] | None = None,
) -> Pooling:
    """`panel` is the sample's, and `first_sale` the whole catalogue's. `earlier.pooled` is updated in place."""
    as_of = panel.as_of
    period = spec.period
    lag = period.count(POOLING_LAG)
    pooled = earlier.pooled or PooledParameters(Span(0, 0))
    pooled.companions = companions_in(panel) if spec.uses_companion else None
    inputs = Inputs(with_companion(panel, pooled.companions), pooled, askers)
    oldest_day = as_of - max(period.rhythm.logged, warm_up + period.count(GRACE_DAYS) + lag)
    rebuilt = False

    sample = _resumed(spec, inputs, saved, earlier.is_reloaded, warm_up)
    if sample is not None:
        done_until = sample.state.day
        oldest_day = min(oldest_day, done_until - lag)  # after a long gap, the shards still go on from there
        stands_until = max(pooled.daily) - lag
        pooled.daily = {day: figures for day, figures in pooled.daily.items() if day <= max(done_until, stands_until)}
        refresh_fits(spec, pooled, inputs.panel, first_sale, done_until, threads, stands_until)
    else:
        if earlier.span is not None and _can_be_repeated(earlier.span, as_of, warm_up, period):
            pooled.span = earlier.span
        else:
            pooled.span = Span(origin=max(as_of - warm_up, first_sale), live_from=as_of)
            rebuilt = earlier.span is not None
        done_until = pooled.span.origin - 1
        pooled.daily = {}
        pooled.digests = {}
        refresh_fits(spec, pooled, inputs.panel, first_sale, done_until, threads)
        pooled.fits = [fit for fit in pooled.fits if fit.day > done_until]
        sample = PoolingSample.started(spec, inputs)

    progress = Progress("Learning from the catalogue", as_of - sample.state.day, f"{period.unit}s")
    for day in days_to_keep(as_of, period):
        if day > done_until:
            sample.step_until(day, progress)
            _save(sample, saved)

    _forget_before(oldest_day, pooled, period)
    base_log = BaseLog.of(panel.keys, sample.logged) if sample.logged else None
    checkpoint_days = {day for day in (*saved.days, *days_to_keep(as_of, period)) if day <= as_of}
    pooled.digests = {
        day - lag: pooled.digests.get(day - lag) or sample_digest(inputs.panel, day - lag) for day in checkpoint_days
    }
    cache_keys = {day: _shards_cache_key(spec, pooled, day) for day in checkpoint_days}
    return Pooling(pooled, base_log, cache_keys, rebuilt)


def state_in_sample(spec: ModelSpec, span: Span, saved: Checkpoints, day: int, panel: Panel) -> State | None:
    """That of a block's series, if the sample has them all, with the same sales."""
    if day < span.origin or (arrays := saved.load(day)) is None:
        return None
    checkpoint = read_checkpoint(arrays, spec, day, panel.design)
    usable, rows = usable_rows(checkpoint, panel, _cache_key(spec, span, day))
    return restore(checkpoint, rows, panel.design) if usable.all() and (rows >= 0).all() else None


class Candidate(NamedTuple):
    """A checkpoint, beside the sample as it is now."""

    arrays: Mapping[str, np.ndarray]
    checkpoint: Checkpoint
    rows: np.ndarray  # [n] in it, or -1
    is_stale: np.ndarray  # [n] launched by then, and absent from it or made from other sales
    gone: int  # how many of its series are no longer in the sample

    def is_as_good_as(self, other: "Candidate") -> bool:
        return self.gone <= other.gone and not (self.is_stale & ~other.is_stale).any()


def _candidates(spec: ModelSpec, inputs: Inputs, saved: Checkpoints) -> Iterator[Candidate]:
    """The newest first, up to the first that holds for every series."""
    panel = inputs.panel
    for day in sorted((day for day in saved.days if day <= panel.as_of and day in inputs.pooled.daily), reverse=True):
        if (arrays := saved.load(day)) is not None:
            checkpoint = read_checkpoint(arrays, spec, day, panel.design)
            usable, rows = usable_rows(checkpoint, panel, _cache_key(spec, inputs.pooled.span, day))
            gone = int(arrays["launched"].sum() - arrays["launched"][rows[rows >= 0]].sum())
            yield Candidate(arrays, checkpoint, np.where(usable, rows, -1), ~usable, gone)
            if usable.all() and not gone:
                return


def _resumed(
    spec: ModelSpec, inputs: Inputs, saved: Checkpoints, is_reloaded: bool, warm_up: int
) -> PoolingSample | None:
    """From the newest checkpoint that holds for as many series as the oldest. The others catch up with it alone."""
    candidates = list(_candidates(spec, inputs, saved))
    chosen = next((candidate for candidate in candidates if candidate.is_as_good_as(candidates[-1])), None)
    if chosen is None or (is_reloaded and chosen.is_stale.mean() > MOST_RESTARTED):
        return None
    oldest_day = candidates[-1].checkpoint.state.day
    if chosen.is_stale.any() and oldest_day > max(inputs.pooled.daily) - spec.period.count(POOLING_LAG):
        return None  # after a short warm-up or a lost file, not even recent corrections can be replayed
    panel = inputs.panel
    state = restore(chosen.checkpoint, chosen.rows, panel.design)
    if len(stale := np.flatnonzero(chosen.is_stale)):
        own = inputs.of_rows(stale)
        start = min(fresh_start(inputs.pooled.span.origin, panel.as_of, warm_up, spec.period), state.day)
        put_rows(state, stale, step_until(first_state(spec, own, start), own, state.day))
    blank = blank_lead_times(spec, len(panel))
    lead_times = with_saved_rows(blank, from_paths(blank, chosen.arrays, "lead_times"), chosen.rows)
    sample = PoolingSample(inputs, state, lead_times)
    if len(stale) or chosen.gone:
        _save(sample, saved)
    return sample


def _save(sample: PoolingSample, saved: Checkpoints) -> None:
    state = sample.state
    panel = sample.inputs.panel
    checkpoint = checkpoint_of(state, panel, _cache_key(state.spec, sample.inputs.pooled.span, state.day))
    arrays = by_path(checkpoint) | by_path(sample.lead_times, "lead_times")
    saved.save(state.day, arrays | {"launched": panel.launched <= state.day})


def _can_be_repeated(span: Span, as_of: int, warm_up: int, period: Period) -> bool:
    """Whether the first run is so recent that a fresh start goes back to its origin."""
    return as_of >= span.live_from and fresh_start(span.origin, as_of, warm_up, period) == span.origin


def _forget_before(oldest_day: int, pooled: PooledParameters, period: Period) -> None:
    pooled.daily = {day: figures for day, figures in pooled.daily.items() if day >= oldest_day}
    oldest_fit = oldest_day - KEPT_FITS * period.rhythm.pooled_fit_every
    pooled.fits = [fit for fit in pooled.fits if fit.day >= oldest_fit or fit.priors is None]


def _cache_key(spec: ModelSpec, span: Span, day: int) -> int:
    """Of what a state on `day` was made from, besides sales."""
    return stable_hash([*span, [astuple(values) for values in spec.schedule_until(day)]])


def _shards_cache_key(spec: ModelSpec, pooled: PooledParameters, day: int) -> int:
    """A shard's state also depends on the sample's sales, through what it borrowed and through the pooled fit."""
    borrowed = pooled.digests[day - spec.period.count(POOLING_LAG)] if spec.borrow > 0 else 0
    return stable_hash([_cache_key(spec, pooled.span, day), borrowed, pooled.fit_on(day).digest])
