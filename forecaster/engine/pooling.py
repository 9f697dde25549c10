"""Bring the pilot and its timeline up to date. Its series move together, so all resume from one checkpoint."""

from dataclasses import astuple, dataclass

import numpy as np

from forecaster.engine.epochs import PERIOD, refresh_epochs, sample_digest
from forecaster.engine.frame import Frame
from forecaster.engine.pilot import Pilot, blank_promises, companions, with_companion
from forecaster.engine.recipe import Recipe, stable_hash
from forecaster.engine.resume import GRACE, Checkpoints, fresh_start, restore, snapshot, stops, valid_rows
from forecaster.engine.state import BlockState, Section, blank_state, match
from forecaster.engine.timeline import LAG, Timeline

LOG_DAYS = 224


@dataclass(frozen=True)
class Pooled:
    timeline: Timeline
    log: Section  # the sample's keys [n], days [d], and the bases [d, n, b, p] that were forecast for each day
    salts: dict[int, int]
    rebuilt: bool  # whether an earlier history was given up for a new warm-up


def pool(
    recipe: Recipe,
    sample: Frame,
    earlier: tuple[Timeline, Section] | None,
    span: tuple[int, int] | None,
    saved: Checkpoints,
    *,
    opened: int,
    warm_up: int,
    threads: int,
) -> Pooled:
    """`span` is the earlier timeline's origin and first live day, and `opened` the day of the first sale."""
    as_of = sample.as_of
    timeline, log = earlier or (Timeline(0, 0), {})
    timeline.companions = companions(sample) if recipe.uses_companion else {}
    sample = with_companion(sample, timeline)

    def blank() -> BlockState:
        return blank_state(recipe, len(sample), sample.design) | {"promises": blank_promises(recipe, len(sample))}

    def salt(day: int) -> int:
        return stable_hash([timeline.origin, timeline.live_from, [astuple(c) for c in recipe.choices(day)]])

    pilot, fresh, rebuilt = None, False, False
    for day in sorted((day for day in saved.days if day <= as_of and day in timeline.days), reverse=True):
        if (arrays := saved.load(day)) is not None:
            valid, rows = valid_rows(sample, day, salt(day), arrays)
            if valid.all() and (rows >= 0).sum() == arrays["launched"].sum():
                pilot = Pilot(recipe, timeline, sample, restore(blank, arrays, rows), day)
                break
    if pilot is None:
        rebuilt = span is None or as_of < span[1] or fresh_start(span[0], as_of, warm_up) != span[0]
        timeline.origin, timeline.live_from = span if span and not rebuilt else (max(as_of - warm_up, opened), as_of)
        pilot, fresh = Pilot(recipe, timeline, sample, blank(), timeline.origin), True
    last = pilot.day - fresh
    timeline.days = {day: record for day, record in timeline.days.items() if day <= last and not fresh}
    pilot.log = {day: bases for day, bases in _aligned(log, sample.keys).items() if day in timeline.days}
    refresh_epochs(recipe, timeline, sample, opened, last, threads)
    if fresh:
        timeline.epochs = [epoch for epoch in timeline.epochs if epoch.day >= timeline.origin]
        pilot.start()
    for day in (day for day in stops(as_of) if day > last):
        pilot.advance(day)
        saved.save(day, snapshot(sample, day, salt(day), pilot.state) | {"launched": sample.launched <= day})

    oldest = min(as_of - max(LOG_DAYS, warm_up + GRACE + LAG), last - LAG if not fresh else as_of)
    timeline.days = {day: record for day, record in timeline.days.items() if day >= oldest}
    timeline.epochs = [epoch for epoch in timeline.epochs if epoch.day >= oldest - 3 * PERIOD or not epoch.priors]
    days = [day for day in pilot.log if day >= as_of - max(LOG_DAYS, warm_up)]
    log = {"keys": sample.keys, "days": np.array(days), "bases": np.stack([pilot.log[day] for day in days])}

    def shard_salt(day: int) -> int:
        borrowed = sample_digest(sample, day - LAG) if recipe.borrow > 0 else 0
        return stable_hash([salt(day), borrowed, timeline.epoch(day).digest])

    checkpoints = {day for day in (*saved.days, *stops(as_of)) if day <= as_of}
    return Pooled(timeline, log, {day: shard_salt(day) for day in checkpoints}, rebuilt and span is not None)


def _aligned(log: Section, keys: np.ndarray) -> dict[int, np.ndarray]:
    if not log:
        return {}
    rows, bases = match(keys, log["keys"]), log["bases"]
    if not np.array_equal(rows, np.arange(bases.shape[1])):
        bases = np.where((rows >= 0)[:, None, None], bases[:, rows], np.float32("nan"))
    return dict(zip(log["days"].tolist(), bases, strict=True))
