"""Event risk: train the classifier on the pooled sample, and give each series its probability."""

import logging
from dataclasses import asdict

import duckdb
import numpy as np
import pyarrow as pa

from forecaster.config import Settings
from forecaster.engine.epochs import PERIOD, sample_digest
from forecaster.engine.recipe import stable_hash
from forecaster.errors import ConflictError, SettingsError, WarehouseError
from forecaster.events import LABELS, EventModel, event_days, probability, train
from forecaster.ingest.options import ReadOptions
from forecaster.ingest.quoting import identifier
from forecaster.ingest.read import read_source
from forecaster.ledger.frames import Shelf
from forecaster.ledger.series import dates
from forecaster.pipeline.recipes import engine_frames
from forecaster.warehouse.catalog import write_catalog
from forecaster.warehouse.commits import commit, existing, taking_turns
from forecaster.warehouse.manifest import EventRecord, File, Manifest
from forecaster.warehouse.run_folders import close_run, opened_run
from forecaster.warehouse.store import Store

log = logging.getLogger(__name__)


def trained(label: str, sample: Shelf, last: int, earlier: EventRecord | None = None) -> EventRecord:
    """From the sales up to `last`. Raises ValueError where there are too few events to learn from."""
    assert sample.demand is not None
    window, rows = sample.frame.window(last), sample.frame.launched <= last
    sales, stockouts = sample.demand[rows, window], None if sample.stockouts is None else sample.stockouts[rows, window]
    events = event_days(label, sales, stockouts) if label in LABELS else _labelled(label, sample)[rows, window]
    digest = stable_hash([label, last, sample_digest(sample.frame, last), np.flatnonzero(events == 1).tolist()])
    if earlier and earlier.digest == digest:
        return earlier
    log.info("Searching for words that foretell the event")
    return EventRecord(
        event=label if label in LABELS else "labelled", digest=digest, model=asdict(train(sales, events))
    )


def trained_by_the_calendar(label: str, sample: Shelf, earlier: EventRecord | None) -> EventRecord:
    return trained(label, sample, sample.frame.as_of // PERIOD * PERIOD, earlier)


def _labelled(path: str, sample: Shelf) -> np.ndarray:
    """A row marks an event, unless it has a 0/1 column that is 0. A row with no key marks every series."""
    with duckdb.connect() as con:
        reading = read_source(con, path, ReadOptions(), name="labels", plan=True)
        marks = " OR ".join(f"{identifier(name)} > 0" for name in reading.drivers if name != "event") or "true"
        rows = con.execute(f"SELECT series_id, date - DATE '1970-01-01' FROM labels WHERE {marks}").fetchall()
    events, position = (
        np.zeros(sample.frame.sales.shape),
        {n: i for i, n in enumerate(sample.series["series_id"].to_pylist())},
    )
    for name, day in rows:
        if sample.frame.first <= day <= sample.frame.as_of and (name is None or name in position):
            events[slice(None) if name is None else position[name], day - sample.frame.first] = 1
    return events


def write_risk(store: Store, run_id: str, record: EventRecord, shelf: Shelf, lo: int, hi: int) -> File:
    assert shelf.demand is not None
    model, n, as_of = EventModel(**record.model), len(shelf.frame), shelf.frame.as_of
    chances = probability(model, shelf.demand[:, -model.window :])
    about = {
        "event": record.event,
        "auc": model.auc,
        "baseline_auc": model.baseline_auc,
        "words": " ".join(model.words),
    }
    columns = {"series_id": shelf.series["series_id"], "as_of": dates(np.full(n, as_of))}
    columns |= {"probability": pa.array(chances, mask=np.isnan(chances))} | {
        k: pa.repeat(v, n) for k, v in about.items()
    }
    path = f"data/{run_id}/event_risk-{lo}.parquet"
    return store.write_table("event_risk", path, pa.table(columns), lo=lo, hi=hi, first=as_of, last=as_of)


def assess(settings: Settings, label: str) -> EventModel:
    """Train on all that the warehouse has loaded, and publish `event_risk`."""
    store = Store(settings.warehouse)
    existing(store)
    with taking_turns(store), opened_run(store) as run_id:
        if (base := existing(store)).engine is None or base.as_of is None:
            raise WarehouseError(f"No run has published in {store.root} yet.")
        frames = engine_frames(store, base.ledger, base.engine, base.as_of, base.as_of)
        sample = frames.sample(base.engine.sample_below, with_demand=True)
        assert sample is not None
        try:
            record = trained(label, sample, base.as_of)
        except ValueError as error:
            raise SettingsError(f"The event cannot be learned: {error}.") from error
        shelves = ((frames.read(lo, hi, with_demand=True), lo, hi) for lo, hi in base.ledger.ranges())
        files = [write_risk(store, run_id, record, shelf, lo, hi) for shelf, lo, hi in shelves if shelf]

        def with_risk(manifest: Manifest) -> Manifest:
            if manifest.run_id != base.run_id:
                raise ConflictError("A nightly run published meanwhile. Run this again.")
            return manifest.model_copy(update={"files": [f for f in manifest.files if f.kind != "event_risk"] + files})

        commit(store, with_risk)
        close_run(store, run_id)
    write_catalog(store)
    return EventModel(**record.model)
