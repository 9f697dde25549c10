"""Learn what is pooled across series from a fixed sample, and split the stock for the shards."""

import logging
from contextlib import AbstractContextManager

import duckdb
import numpy as np

from forecaster.engine import totals
from forecaster.engine.panel import Panel
from forecaster.engine.pooled.learn import Earlier, learn_pooled
from forecaster.engine.pooled.parameters import Span, pooled_as_arrays
from forecaster.errors import DamagedFileError, SourceError
from forecaster.models.external.askers import Askers, asking
from forecaster.night.block import Blocks, SavedCheckpoints
from forecaster.night.likes import learn_likes
from forecaster.night.output.base_log import extend_base_log
from forecaster.night.run import Grouped, Learned, Prepared, Run
from forecaster.night.specs import (
    earliest_start,
    panel_reader,
    pool_of,
    read_pooled,
    remembered_models,
    spec_of,
    warm_up_of,
    what_changed,
)
from forecaster.periods import WEEK, Evening, to_date
from forecaster.planning.launches.announced import Announced
from forecaster.planning.launches.in_blocks import Launches
from forecaster.sales.loading.staging import KEY_SQL
from forecaster.sales.panels import PanelReader, groupings
from forecaster.sales.series import in_slots
from forecaster.text.messages import counted
from forecaster.warehouse.commits import batches_of, slots_of
from forecaster.warehouse.manifest import KEY_BITS, SLOT_BITS, SLOTS, File
from forecaster.warehouse.snapshot import Snapshot

log = logging.getLogger(__name__)
SAMPLE = 1024  # series
WHOLE_CATALOGUE = 1.5  # times SAMPLE: a catalogue of up to this size is its own sample
RELOADED_DAYS = 6 * WEEK  # more than a database is read again for
SAMPLE_DRIFT = 4  # a sample that has grown or shrunk by this factor is drawn again


def learn(run: Run) -> Learned:
    log.info("Learning from the catalogue")
    now = run.as_loaded
    base = run.prepared.base
    evening = now.evening
    is_resumable = not run.is_backfill and base.engine is not None and base.engine.signature == now.engine.signature
    start = earliest_start(now, [file.first for file in base.files if is_resumable and file.kind == "sample_state"])
    reader = panel_reader(now, start)
    if base.engine and is_resumable and _sample_still_fits(reader, base.engine.sample_below):
        below = base.engine.sample_below
    else:
        is_resumable = False
        below = sample_below(reader)
    has_events = not run.is_backfill and bool(now.engine.settings["events"])
    sample = reader.sample(below, with_demand=has_events)
    if sample is None:
        raise SourceError("No series has a row on or before as_of.")
    notes = _changeover_notes(sample.changeovers, evening)

    earlier_files = base.files if is_resumable else []
    saved = SavedCheckpoints(run.storage, earlier_files, "sample_state", folder=None if run.is_backfill else run)
    earlier = _left_by_run_before(run) if is_resumable else Earlier()
    with asking_in(run) as askers:
        pooling = learn_pooled(
            spec_of(now),
            Announced.of(now).with_scored_days(sample.panel, sample.series),
            earlier,
            saved,
            first_sale=min(evening.period.number(now.sales_store.first_sale or 0), evening.last_known),
            warm_up=warm_up_of(now),
            threads=run.settings.workers,
            askers=askers.of_block((0, below)),
        )
        if base.engine and not run.is_backfill and (pooling.rebuilt or not is_resumable):
            is_lost = earlier.pooled is None or bool(saved.damaged) or not saved.days
            causes = what_changed(base.engine, now.engine) or [_other_cause(run.prepared, is_resumable, is_lost)]
            notes.append(f"The state was rebuilt from the sales, because {', and '.join(causes)}.")
        found = pooling.pooled.span._asdict() | {"sample_below": below, "cache_keys": pooling.cache_keys}
        now = now.changed(engine=now.engine.model_copy(update=found))
        launches = Launches.of(now, panel_reader(now, start, sample.changeovers))
        files = learn_likes(run, Blocks(now, launches, pooling.pooled, earlier_files, askers), notes)

    files.append(run.write("pooled", pooled_as_arrays(pooling.pooled)))
    files += extend_base_log(run, now, [] if pooling.rebuilt else earlier_files, pooling.base_log)
    files += [*saved.kept(evening), run.write("gaps", reader.trading.gap_table())]
    count = min(run.settings.shards, now.sales_store.blocks)
    risk = None
    if has_events:
        from forecaster.night.output.risk import risk_model

        risk = risk_model(run, sample, notes)
    return Learned(
        files=files,
        notes=notes,
        engine=now.engine.model_copy(update={"risk_model": risk}),
        shards=count,
        is_resumable=is_resumable,
        earliest_start=start,
        changeovers=sample.changeovers,
        stock=_stock_by_batch(run),
        totals=_grouped(now, sample.panel),
        summary=f"Shards to forecast: {count}.",
    )


def asking_in(run: Run) -> AbstractContextManager[Askers]:
    """A stateless model runs only if the user's own settings name it as the run has it."""
    now = run.as_loaded
    named = pool_of(run.settings, now.engine.period, only=remembered_models(run.settings, now.engine))
    return asking(run, list(now.engine.settings["models"]), named, run.prepared.elsewhere, run.settings.workers)


def _grouped(now: Snapshot, sample: Panel) -> Grouped | None:
    spec = spec_of(now)
    series = now.sales_store.series
    has_rivals = spec.uses_effects and series > 1 and bool({"promo", "price"} & now.sales_store.drivers.keys())
    if not (has_rivals or (spec.scored_days and series >= totals.LEAST_SERIES)):
        return None
    by = totals.grouping_for(sample, groupings(now.sales_store))
    return Grouped(by=by, flag_terms=sample.design.flag_terms, number_terms=sample.design.number_terms)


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


def _changeover_notes(changeovers: dict[int, float], evening: Evening) -> list[str]:
    dated = evening.loaded_by.dated
    return [
        f"On {to_date(dated(day))} nearly all prices change by a factor of {factor:.3g}. That is taken for a change of "
        "unit, such as a new currency, which moves no demand. If it is a sale, mark those days as a promo."
        for day, factor in changeovers.items()
        if dated(day) > evening.as_of - WEEK
    ]


def _left_by_run_before(run: Run) -> Earlier:
    base = Snapshot(run.storage, run.prepared.base)
    span = Span(base.engine.origin, base.engine.live_from)
    # Late returns change a few weeks. Another history, or another meaning of absent rows, changes more.
    days = set().union(*_changed_days(run.prepared).values())
    is_reloaded = len(days) > base.sales_store.period.count(RELOADED_DAYS)
    is_reloaded |= base.engine.settings["missing"] != run.prepared.engine.settings["missing"]
    try:
        return Earlier(span, read_pooled(base), is_reloaded)
    except (DamagedFileError, IndexError):  # the latter once `doctor` has unlisted the file
        log.warning("The pooled state is missing or damaged. It is rebuilt from the sales.")
        return Earlier(span)


def _changed_days(prepared: Prepared) -> dict[str, list[int]]:
    """By kind of rows, the known days that this run has loaded again, or for the first time."""
    before = prepared.base.sales_store
    return {
        kind: [
            day
            for day, text in own.items()
            if day <= (before.cut or 0) and text != before.fingerprints.get(kind, {}).get(day)
        ]
        for kind, own in prepared.sales_store.fingerprints.items()
    }


def _other_cause(prepared: Prepared, is_resumable: bool, is_lost: bool) -> str:
    """Of a rebuild with the same settings and columns."""
    if not is_resumable:
        return f"the catalogue, now of {prepared.sales_store.series:,} series, no longer fitted its pooling sample"
    if is_lost:
        return "a file of the pooled state was missing or damaged"
    causes = [
        f"the {kind} of {counted(len(days), 'day')} from {to_date(min(days))} to {to_date(max(days))}"
        for kind, days in _changed_days(prepared).items()
        if days
    ]
    if causes:
        return f"{' and '.join(causes)} changed, further back than the saved states reach"
    return "the new sales changed which days count as unknown, or whether the feed leaves out its zeros"


def _stock_by_batch(run: Run) -> list[File]:
    if (whole := run.prepared.stock) is None:
        return []
    batches = list(map(slots_of, batches_of(run.prepared.sales_store.ranges(), shard=0, shards=1)))
    if len(batches) == 1:
        return [whole]
    stock = run.storage.read_table(whole)
    with duckdb.connect() as con:
        keys = con.register("stock", stock).sql(f"SELECT coalesce({KEY_SQL}, 0) FROM stock").to_arrow_table()
    stock = stock.append_column("_key", keys[0])
    return [run.write("stock", in_slots(stock, *slots), slots) for slots in batches]
