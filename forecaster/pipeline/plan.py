"""Step 2: learn what is pooled across series from a fixed sample, and split the catalogue into shards."""

import logging

import numpy as np

from forecaster.config import Settings
from forecaster.days import to_date
from forecaster.engine.pooling import pool
from forecaster.engine.resume import GRACE
from forecaster.engine.state import Section
from forecaster.engine.timeline import Timeline
from forecaster.errors import DamagedFileError, SourceError
from forecaster.ingest.quoting import counted
from forecaster.ledger.frames import Frames
from forecaster.pipeline.checkpoints import SavedStates
from forecaster.pipeline.draft import Draft, fetch, save
from forecaster.pipeline.recipes import make_recipe, what_changed
from forecaster.pipeline.risk import trained_by_the_calendar
from forecaster.warehouse.manifest import KEY_BITS, SLOT_BITS, SLOTS, File, of_kind
from forecaster.warehouse.store import Store

log = logging.getLogger(__name__)
SAMPLE = 1024


def plan(settings: Settings, run_id: str) -> list[int]:
    """Returns the shards to advance."""
    store = Store(settings.warehouse)
    draft = fetch(store, run_id, "draft", Draft)
    if draft.kind == "unchanged":
        return []
    log.info("Learning from the catalogue")
    engine, earlier, warm_up = draft.engine, draft.base.engine, draft.settings.warm_up_days
    draft.resumable = draft.kind != "backfill" and earlier is not None and earlier.signature == engine.signature
    draft.reach = min([draft.as_of - warm_up - GRACE, *SavedStates(store, draft, "pilot").days])
    frames, label = draft.frames(store), None if draft.kind == "backfill" else draft.settings.events
    if earlier and draft.resumable:
        size = len(frames.series(0, earlier.sample_below, launched_only=True))
        draft.resumable = size <= 4 * SAMPLE and (size >= SAMPLE / 4 or earlier.sample_below == SLOTS)
    engine.sample_below = earlier.sample_below if earlier and draft.resumable else sample_below(frames)
    if (sample := frames.sample(engine.sample_below, bool(label))) is None:
        raise SourceError("No series has a row on or before as_of.")

    saved = SavedStates(store, draft, "pilot")
    pooled_before = _earlier(store, draft.base.files) if draft.resumable else None
    pooled = pool(
        make_recipe(draft.settings, draft.schedule),
        sample.frame,
        pooled_before,
        (earlier.origin, earlier.live_from) if earlier and draft.resumable else None,
        saved,
        opened=min(draft.ledger.opened or 0, draft.as_of),
        warm_up=warm_up,
        threads=settings.workers,
    )
    if earlier and draft.kind != "backfill" and (pooled.rebuilt or not draft.resumable):
        is_lost = draft.resumable and (pooled_before is None or bool(saved.damaged) or not saved.days)
        causes = what_changed(earlier, engine) or [_other_cause(draft, is_lost)]
        draft.notes.append(f"The state was rebuilt from the sales, because {', and '.join(causes)}.")
    engine.origin, engine.live_from, draft.salts = pooled.timeline.origin, pooled.timeline.live_from, pooled.salts
    draft.files = [
        store.write_arrays("timeline", f"data/{run_id}/timeline.npz", pooled.timeline.to_arrays()),
        store.write_arrays("log", f"data/{run_id}/log.npz", pooled.log),
        store.write_table("gaps", f"data/{run_id}/gaps.parquet", frames.trading.gap_table()),
        *saved.kept(),
    ]
    if label:
        try:
            engine.events = trained_by_the_calendar(label, sample, earlier.events if earlier else None)
        except ValueError as error:
            draft.notes.append(f"There is no event risk tonight: {error}.")
    draft.shards = min(settings.shards, draft.ledger.blocks)
    save(store, run_id, "planned", draft)
    return list(range(draft.shards))


def _other_cause(draft: Draft, is_lost: bool) -> str:
    """Of a rebuild with the same settings and columns."""
    if not draft.resumable:
        return f"the catalogue, now of {draft.ledger.series:,} series, no longer fitted its pooled sample"
    if is_lost:
        return "a file of the pooled state was missing or damaged"
    before, causes = draft.base.ledger, []
    for kind, fingerprints in draft.ledger.fingerprints.items():
        earlier = before.fingerprints.get(kind, {})
        days = [day for day, text in fingerprints.items() if day <= (before.cut or 0) and text != earlier.get(day)]
        if days:
            causes.append(
                f"the {kind} of {counted(len(days), 'day')} from {to_date(min(days))} to {to_date(max(days))}"
            )
    if causes:
        return f"{' and '.join(causes)} changed, further back than the saved states reach"
    return "the new sales changed which days count as unknown, or whether the feed leaves out its zeros"


def read_timeline(store: Store, files: list[File]) -> Timeline:
    return Timeline.from_arrays(store.read_arrays(of_kind(files, "timeline")[0]))


def _earlier(store: Store, files: list[File]) -> tuple[Timeline, Section] | None:
    try:
        return read_timeline(store, files), store.read_arrays(of_kind(files, "log")[0])
    except (DamagedFileError, IndexError):
        log.warning("The pooled state is missing or damaged. It is rebuilt from the sales.")
        return None


def sample_below(frames: Frames) -> int:
    """The sample is the series with the lowest keys, or all of a catalogue that is not much larger."""
    keys = np.empty(0, np.int64)
    for lo, hi in frames.ledger.ranges():
        keys = np.append(keys, frames.series(lo, hi, launched_only=True)["_key"].to_numpy())
        if len(keys) > 1.5 * SAMPLE:
            return int(np.sort(keys)[SAMPLE - 1] >> (KEY_BITS - SLOT_BITS)) + 1
    return SLOTS
