"""Step 3: advance one shard, a block per thread, and write its tables. It reads no other shard's files."""

import logging
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from forecaster.config import Settings
from forecaster.days import to_date
from forecaster.engine.pilot import with_companion
from forecaster.engine.recipe import Recipe
from forecaster.engine.resume import fresh_start, resume
from forecaster.engine.timeline import Timeline
from forecaster.ingest.reading import DataIssue
from forecaster.ledger.frames import Frames, Shelf
from forecaster.pipeline.checkpoints import SavedStates
from forecaster.pipeline.draft import Advanced, Draft, fetch, save
from forecaster.pipeline.plan import read_timeline
from forecaster.pipeline.recipes import make_recipe
from forecaster.pipeline.risk import write_risk
from forecaster.pipeline.tables import Tables
from forecaster.warehouse.schemas import HISTORY, LATEST, UNIQUE
from forecaster.warehouse.store import Store

log = logging.getLogger(__name__)
SETTLING_DAYS = 14  # after its first sale, a series' forecast may still move far from night to night
SPIKES_LISTED = 50  # per block


def advance(settings: Settings, run_id: str, shard: int) -> None:
    store = Store(settings.warehouse)
    draft = fetch(store, run_id, "planned", Draft)
    recipe, timeline = make_recipe(draft.settings, draft.schedule), read_timeline(store, draft.files)
    frames, ranges = draft.frames(store), draft.ledger.ranges()
    ranges = ranges[shard * len(ranges) // draft.shards : (shard + 1) * len(ranges) // draft.shards]
    log.info("Forecasting shard %d of %d", shard + 1, draft.shards)
    parts = []
    with ThreadPoolExecutor(settings.workers) as pool:
        for part in pool.map(lambda slots: _block(store, draft, recipe, timeline, frames, *slots), ranges):
            parts.append(part)
            if len(ranges) > 1:
                log.info(
                    "Forecasting shard %d of %d: %d of %d blocks", shard + 1, draft.shards, len(parts), len(ranges)
                )
    save(store, run_id, f"shard-{shard}", Advanced.joined(parts))


def _block(
    store: Store, draft: Draft, recipe: Recipe, timeline: Timeline, frames: Frames, lo: int, hi: int
) -> Advanced:
    if (shelf := frames.read(lo, hi, with_demand=draft.engine.events is not None)) is None:
        return Advanced()
    saved, as_of = SavedStates(store, draft, "state", lo, hi), draft.as_of
    start = fresh_start(timeline.origin, as_of, draft.settings.warm_up_days)
    resumed = resume(recipe, timeline, with_companion(shelf.frame, timeline), saved, draft.salts, start)
    tables, files = Tables(resumed.block, shelf.series["series_id"].combine_chunks()), saved.kept()
    for kind in HISTORY + (() if draft.kind == "backfill" else LATEST):
        path, tags = f"data/{draft.run_id}/{kind}-{lo}.parquet", {"lo": lo, "hi": hi, "first": as_of, "last": as_of}
        files.append(store.write_table(kind, path, getattr(tables, kind)(), UNIQUE, **tags))
    if draft.engine.events:
        files.append(write_risk(store, draft.run_id, draft.engine.events, shelf, lo, hi))
    issues = [DataIssue("lost_state", "A state file was lost, and its series were replayed.", p) for p in saved.damaged]
    return Advanced(
        files=files,
        issues=issues + _spikes(shelf, as_of - 365 if draft.base.as_of is None else min(draft.base.as_of, as_of) - 14),
        series=len(shelf.frame),
        young=int(((as_of - SETTLING_DAYS < shelf.frame.launched) & (shelf.frame.launched <= as_of)).sum()),
        replayed=resumed.replayed,
        rebuilt=resumed.rebuilt,
        fits=int(tables.able.sum()),
        failed=int((tables.able & tables.asleep[:, :-1]).sum()),
        assumed=int(shelf.frame.unplanned.any(axis=1).sum()),
        totals=tables.totals().tolist(),
    )


def _spikes(shelf: Shelf, after: int) -> list[DataIssue]:
    first = max(after + 1 - shelf.frame.first, 0)
    columns, rows = np.nonzero(shelf.frame.spikes[:, first:].T)
    reason = "Far above anything that this series sold in the three months before. The models skip the day."
    issues = [
        DataIssue("spike", reason, None, None, shelf.series["series_id"][row].as_py(), to_date(day))
        for row, day in zip(rows[-SPIKES_LISTED:], shelf.frame.first + first + columns[-SPIKES_LISTED:], strict=True)
    ]
    if (more := len(rows) - SPIKES_LISTED) > 0:
        issues.append(DataIssue("spike", f"{more:,} more such days are not listed one by one.", rows=more))
    return issues
