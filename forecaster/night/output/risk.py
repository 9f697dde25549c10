"""Event risk: train the classifier on the pooling sample, and give each series its probability."""

import logging
from dataclasses import asdict

import numpy as np
import pyarrow as pa

from forecaster.engine.pooled.fits import sample_digest
from forecaster.errors import SourceError
from forecaster.events import LABELS, EventModel, event_days, probability, train
from forecaster.night.run import Run
from forecaster.numerics.hashing import stable_hash
from forecaster.periods import DAY_SQL
from forecaster.sales.panels import NamedPanel
from forecaster.sales.series import dates
from forecaster.sources.options import ReadOptions
from forecaster.sources.read import read_source, scratch_connection
from forecaster.text.passwords import masked
from forecaster.text.sql import identifier
from forecaster.warehouse.manifest import EventRecord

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


def risk_model(run: Run, sample: NamedPanel, notes: list[str]) -> EventRecord | None:
    """A night trains as of the day of the last pooled fit, and so only once in a while."""
    prepared = run.prepared
    label = prepared.engine.settings["events"]
    if run.settings.events and masked(run.settings.events) == label:  # the warehouse keeps no password
        label = run.settings.events
    earlier = prepared.base.engine.risk_model if prepared.base.engine else None
    every = sample.panel.period.rhythm.pooled_fit_every
    try:
        return trained(label, run.settings.for_events(), sample, sample.panel.as_of // every * every, earlier)
    except (ValueError, SourceError) as error:
        if isinstance(error, SourceError) and not prepared.is_repair:
            raise
        notes.append(f"There is no event risk tonight: {error}.")
        return None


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


def risk_table(record: EventRecord, named: NamedPanel) -> pa.Table:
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
    columns["probability"] = pa.array(chances, mask=np.isnan(chances))
    return pa.table(columns | {name: pa.repeat(value, n) for name, value in about.items()})
