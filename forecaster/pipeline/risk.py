"""Event risk: train the classifier on the pooling sample, and give each series its probability."""

import logging
from dataclasses import asdict

import numpy as np
import pyarrow as pa

from forecaster.config import Settings
from forecaster.engine.pooled.fits import sample_digest
from forecaster.errors import ConflictError, SettingsError, WarehouseError
from forecaster.events import LABELS, EventModel, event_days, probability, train
from forecaster.numerics.hashing import stable_hash
from forecaster.periods import DAY_SQL
from forecaster.pipeline.specs import panel_reader, refuse_unless_daily
from forecaster.sales.panels import NamedPanel
from forecaster.sales.series import dates
from forecaster.sources.options import ReadOptions
from forecaster.sources.read import read_source, scratch_connection
from forecaster.text.passwords import masked
from forecaster.text.sql import identifier
from forecaster.warehouse.commits import commit, existing, taking_turns
from forecaster.warehouse.manifest import EventRecord, File, Manifest
from forecaster.warehouse.run_folders import close_run, opened_run
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.views_file import write_views_file

log = logging.getLogger(__name__)


def trained(
    label: str, options: ReadOptions, sample: NamedPanel, last: int, earlier: EventRecord | None = None
) -> EventRecord:
    """From the sales up to `last`. Raises ValueError where there are too few events to learn from."""
    assert sample.demand is not None
    window = sample.panel.window(last)
    rows = sample.panel.launched <= last
    sales = sample.demand[rows, window]
    stockouts = None if sample.stockouts is None else sample.stockouts[rows, window]
    events = event_days(label, sales, stockouts) if label in LABELS else _labelled(label, options, sample)[rows, window]
    digest = stable_hash([masked(label), last, sample_digest(sample.panel, last), np.flatnonzero(events == 1).tolist()])
    if earlier and earlier.digest == digest:
        return earlier
    log.info("Searching for patterns that foretell the event")
    return EventRecord(
        event=label if label in LABELS else "labelled", digest=digest, model=asdict(train(sales, events))
    )


def trained_by_the_calendar(
    label: str, options: ReadOptions, sample: NamedPanel, earlier: EventRecord | None
) -> EventRecord:
    every = sample.panel.period.rhythm.pooled_fit_every
    return trained(label, options, sample, sample.panel.as_of // every * every, earlier)


def _labelled(source: str, options: ReadOptions, sample: NamedPanel) -> np.ndarray:
    """A row marks an event, unless it has a 0/1 column that is 0. A row with no key marks every series."""
    with scratch_connection() as (con, folder):
        reading = read_source(con, source, options, name="labels", side="events", folder=folder)
        marks = " OR ".join(f"{identifier(name)} > 0" for name in reading.drivers if name != "event") or "true"
        rows = con.execute(f"SELECT series_id, {DAY_SQL} FROM labels WHERE {marks}").fetchall()
    events = np.zeros(sample.panel.sales.shape)
    position = {n: i for i, n in enumerate(sample.series["series_id"].to_pylist())}
    for name, day in rows:
        if sample.panel.first <= day <= sample.panel.as_of and (name is None or name in position):
            events[slice(None) if name is None else position[name], day - sample.panel.first] = 1
    return events


def write_risk(storage: Storage, run_id: str, record: EventRecord, named: NamedPanel, lo: int, hi: int) -> File:
    assert named.demand is not None
    model = EventModel(**record.model)
    n = len(named.panel)
    as_of = named.panel.as_of
    chances = probability(model, named.demand[:, -model.window :])
    about = {
        "event": record.event,
        "auc": model.auc,
        "baseline_auc": model.baseline_auc,
        "words": " ".join(model.words),
    }
    columns = {"series_id": named.series["series_id"], "as_of": dates(np.full(n, as_of))}
    columns |= {"probability": pa.array(chances, mask=np.isnan(chances))} | {
        k: pa.repeat(v, n) for k, v in about.items()
    }
    path = f"data/{run_id}/event_risk-{lo}.parquet"
    return storage.write_table("event_risk", path, pa.table(columns), lo=lo, hi=hi, first=as_of, last=as_of)


def assess(settings: Settings, label: str) -> EventModel:
    """Train on all that the warehouse has loaded, and publish `event_risk`."""
    storage = Storage(settings.warehouse)
    existing(storage)
    with taking_turns(storage), opened_run(storage) as run_id:
        if (base := existing(storage)).engine is None or base.as_of is None:
            raise WarehouseError(f"No run has published in {storage.root} yet.")
        refuse_unless_daily(base.period, "Event risk")
        reader = panel_reader(storage, base.sales_store, base.engine, base.as_of, base.as_of)
        sample = reader.sample(base.engine.sample_below, with_demand=True)
        assert sample is not None
        try:
            record = trained(label, settings.for_events(), sample, base.as_of)
        except ValueError as error:
            raise SettingsError(f"The event cannot be learned: {error}.") from error
        blocks = ((reader.read(lo, hi, with_demand=True), lo, hi) for lo, hi in base.sales_store.ranges())
        files = [write_risk(storage, run_id, record, named, lo, hi) for named, lo, hi in blocks if named]

        def with_risk(manifest: Manifest) -> Manifest:
            if manifest.run_id != base.run_id:
                raise ConflictError("A nightly run published meanwhile. Run this again.")
            return manifest.model_copy(update={"files": [f for f in manifest.files if f.kind != "event_risk"] + files})

        commit(storage, with_risk)
        close_run(storage, run_id)
    write_views_file(storage)
    return EventModel(**record.model)
