"""Step 2: learn what is pooled across series from a fixed sample, and split the catalogue into shards.

In Airflow this is the task `plan`.
"""

import logging

import numpy as np

from forecaster.config import Settings
from forecaster.engine.panel import Panel
from forecaster.engine.pooled.learn import Earlier, learn_pooled
from forecaster.engine.pooled.parameters import Span
from forecaster.engine.spec import ModelSpec
from forecaster.errors import DamagedFileError, SourceError
from forecaster.periods import WEEK, to_date
from forecaster.pipeline.asking.askers import Askers, asking
from forecaster.pipeline.checkpoints import SavedCheckpoints, read_base_log, read_pooled, write_pooling
from forecaster.pipeline.context import RunContext
from forecaster.pipeline.gather import hand_out_stock
from forecaster.pipeline.override import hand_out_targets
from forecaster.pipeline.planner.announced import Announced
from forecaster.pipeline.planner.likes import learn_likes
from forecaster.pipeline.risk import trained_by_the_calendar
from forecaster.pipeline.specs import change_of_spec, what_changed
from forecaster.sales.panels import NamedPanel, PanelReader
from forecaster.text.messages import counted
from forecaster.text.passwords import masked
from forecaster.warehouse.manifest import KEY_BITS, SLOT_BITS, SLOTS, File
from forecaster.warehouse.storage.storage import Storage

log = logging.getLogger(__name__)
SAMPLE = 1024  # series
WHOLE_CATALOGUE = 1.5  # times SAMPLE: a catalogue of up to this size is its own sample
RELOADED_DAYS = 6 * WEEK  # more than a database is read again for
SAMPLE_DRIFT = 4  # a sample that has grown or shrunk by this factor is drawn again


def learn(settings: Settings, run_id: str) -> list[int]:
    """Returns the shards to advance."""
    storage = Storage(settings.warehouse)
    context = RunContext.after("ingest", storage, run_id)
    if context.kind == "unchanged":
        return []
    log.info("Learning from the catalogue")
    reader = _choose_sample(storage, context)
    risk_label = None if context.kind == "backfill" else context.settings.events
    sample = reader.sample(context.engine.sample_below, with_demand=bool(risk_label))
    if sample is None:
        raise SourceError("No series has a row on or before as_of.")
    _note_changeovers(context, sample.changeovers)
    panel = Announced.of(storage, context).with_scored_days(sample.panel, sample.series)
    with asking(settings, storage, context, context.spec()) as askers:
        context.files = _learn_pooled(storage, context, panel, askers, settings.workers)
        context.files.append(storage.write_table("gaps", f"data/{run_id}/gaps.parquet", reader.trading.gap_table()))
        context.files += context.planner
        learn_likes(storage, context, askers, settings.workers)
    if risk_label:
        _learn_risk(context, risk_label, sample, settings)
    context.shards = min(settings.shards, context.sales_store.blocks)
    context.override_targets = hand_out_targets(storage, context)
    context.stock_of_shards = hand_out_stock(storage, context)
    context.save_after("learn", storage)
    return list(range(context.shards))


def _choose_sample(storage: Storage, context: RunContext) -> PanelReader:
    """Notes in `context` which series are the sample, and whether the saved states can be used."""
    earlier = context.base.engine
    same_engine = earlier is not None and earlier.signature == context.engine.signature
    if context.kind != "backfill":
        context.carries_over = not same_engine and bool(change_of_spec(context.base, context.engine, context.spec()))
        context.resumable = same_engine or context.carries_over
    context.start_from(SavedCheckpoints(storage, context, "sample_state").days)
    reader = context.reader(storage)
    if earlier and context.resumable and _sample_still_fits(reader, earlier.sample_below):
        context.engine.sample_below = earlier.sample_below
    else:
        context.resumable = context.carries_over = False
        context.engine.sample_below = sample_below(reader)
    return reader


def _sample_still_fits(reader: PanelReader, below: int) -> bool:
    size = len(reader.series(0, below, launched_only=True))
    is_too_small = size < SAMPLE / SAMPLE_DRIFT and below < SLOTS
    return size <= SAMPLE_DRIFT * SAMPLE and not is_too_small


def sample_below(reader: PanelReader) -> int:
    """The sample is the series with the lowest keys. Returns the first slot past them."""
    keys = np.empty(0, np.int64)
    for lo, hi in reader.sales_store.ranges():
        keys = np.append(keys, reader.series(lo, hi, launched_only=True)["_key"].to_numpy())
        if len(keys) > WHOLE_CATALOGUE * SAMPLE:
            return int(np.sort(keys)[SAMPLE - 1] >> (KEY_BITS - SLOT_BITS)) + 1
    return SLOTS


def _note_changeovers(context: RunContext, changeovers: dict[int, float]) -> None:
    context.changeovers = changeovers
    dated = context.sales_store.period.dated
    context.notes += [
        f"On {to_date(dated(day))} nearly all prices change by a factor of {factor:.3g}. That is taken for a change of "
        "unit, such as a new currency, which moves no demand. If it is a sale, mark those days as a promo."
        for day, factor in changeovers.items()
        if dated(day) > context.as_of - WEEK
    ]


def _learn_pooled(storage: Storage, context: RunContext, sample: Panel, askers: Askers, threads: int) -> list[File]:
    spec = askers.spec
    saved = SavedCheckpoints(storage, context, "sample_state")
    earlier = _left_by_run_before(storage, context, spec)
    first_sale = min(context.period.number(context.sales_store.first_sale or 0), context.last_known)
    warm_up = context.warm_up
    pooling = learn_pooled(
        spec,
        sample,
        earlier,
        saved,
        first_sale=first_sale,
        warm_up=warm_up,
        threads=threads,
        askers=askers.of_slots(context, 0, context.engine.sample_below),
    )
    if context.base.engine and context.kind != "backfill" and (pooling.rebuilt or not context.resumable):
        is_lost = earlier.pooled is None or bool(saved.damaged) or not saved.days
        causes = what_changed(context.base.engine, context.engine) or [_other_cause(context, is_lost)]
        context.notes.append(f"The state was rebuilt from the sales, because {', and '.join(causes)}.")
    elif context.base.engine and context.carries_over:
        causes = what_changed(context.base.engine, context.engine)
        context.notes.append(f"The models that stay keep their records, though {', and '.join(causes)}.")
    context.engine.origin, context.engine.live_from = pooling.pooled.span
    context.engine.cache_keys = pooling.cache_keys
    return write_pooling(storage, context.run_id, pooling) + saved.kept()


def _left_by_run_before(storage: Storage, context: RunContext, spec: ModelSpec) -> Earlier:
    base = context.base
    if base.engine is None or not context.resumable:
        return Earlier()
    span = Span(base.engine.origin, base.engine.live_from)
    try:
        change = context.spec_change()
        pooled = read_pooled(storage, base.files, change.earlier if change else spec)
        return Earlier(span, pooled, read_base_log(storage, base.files), _is_reloaded(context), change)
    except (DamagedFileError, IndexError):  # the latter once `doctor` has unlisted the file
        log.warning("The pooled state is missing or damaged. It is rebuilt from the sales.")
        return Earlier(span)


def _changed_days(context: RunContext) -> dict[str, list[int]]:
    """By kind of rows, the known days that this run has loaded again, or for the first time."""
    before = context.base.sales_store
    return {
        kind: [
            day
            for day, text in own.items()
            if day <= (before.cut or 0) and text != before.fingerprints.get(kind, {}).get(day)
        ]
        for kind, own in context.sales_store.fingerprints.items()
    }


def _is_reloaded(context: RunContext) -> bool:
    """Late returns change a few weeks. Another history, or another meaning of absent rows, changes more."""
    assert context.base.engine
    days = len(set().union(*_changed_days(context).values()))
    is_read_otherwise = context.base.engine.settings["missing"] != context.settings.missing
    return is_read_otherwise or days > context.sales_store.period.count(RELOADED_DAYS)


def _learn_risk(context: RunContext, label: str, sample: NamedPanel, settings: Settings) -> None:
    if settings.events and masked(settings.events) == label:  # the warehouse keeps no password
        label = settings.events
    earlier = context.base.engine.risk_model if context.base.engine else None
    try:
        context.engine.risk_model = trained_by_the_calendar(label, settings.for_events(), sample, earlier)
    except (ValueError, SourceError) as error:
        if isinstance(error, SourceError) and not context.repair:
            raise
        context.notes.append(f"There is no event risk tonight: {error}.")


def _other_cause(context: RunContext, is_lost: bool) -> str:
    """Of a rebuild with the same settings and columns."""
    if not context.resumable:
        return f"the catalogue, now of {context.sales_store.series:,} series, no longer fitted its pooling sample"
    if is_lost:
        return "a file of the pooled state was missing or damaged"
    causes = [
        f"the {kind} of {counted(len(days), 'day')} from {to_date(min(days))} to {to_date(max(days))}"
        for kind, days in _changed_days(context).items()
        if days
    ]
    if causes:
        return f"{' and '.join(causes)} changed, further back than the saved states reach"
    return "the new sales changed which days count as unknown, or whether the feed leaves out its zeros"
