"""`ingest` on one machine, and its three parts for several: `stage`, `load_shard` and `complete`."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from forecaster.config import Settings
from forecaster.drivers.retail_calendar import RetailCalendar
from forecaster.periods import WEEK, YEAR, Period, to_day
from forecaster.pipeline.asking.askers import refuse_new_models_that_cannot_load
from forecaster.pipeline.ingest.first_context import Begun, save_first_context
from forecaster.pipeline.ingest.quarantine import without_wrong_rows
from forecaster.pipeline.ordering.stock import Shelves
from forecaster.pipeline.planner.launch_terms import launches_of, new_series
from forecaster.pipeline.planner.loading import PlannerRows, PlannerSources
from forecaster.pipeline.specs import (
    forecast_period,
    kept_days,
    make_spec,
    refuse_unless_daily,
)
from forecaster.sales.loading.as_of import partial_period_notes, settled_as_of
from forecaster.sales.loading.deletions import without_deleted
from forecaster.sales.loading.incoming import Incoming, opened
from forecaster.sales.loading.load import Loader
from forecaster.sales.loading.shards import LoadedShard, Shards
from forecaster.sales.loading.staging import series_in
from forecaster.sales.loading.stored_plan import cleared, plan_notes, says_none
from forecaster.sales.series import NOT_YET, known_on, read_series
from forecaster.text.messages import listed
from forecaster.warehouse.commits import current
from forecaster.warehouse.manifest import SLOTS, SalesStore
from forecaster.warehouse.run_folders import has_result, opened_run, read_result, save_result
from forecaster.warehouse.storage.storage import Storage

log = logging.getLogger(__name__)


def ingest(
    settings: Settings,
    as_of: int | None = None,
    rerun: bool = False,
    source: Any = None,
    plan: Any = None,
    shelves: Shelves | None = None,
    planner: PlannerSources | None = None,
    run_id: str | None = None,
) -> str:
    """Returns the run's id. The tables that are given, which may be data frames, stand in for the settings'."""
    with _begun(settings, as_of, rerun, source, plan, planner, run_id) as (begun, loader, rows):
        shelves = shelves or Shelves.of(settings)
        save_first_context(loader.storage, loader.settings, begun, loader.load(), rows, shelves)
    return begun.run_id


def stage(settings: Settings, as_of: int | None = None, rerun: bool = False) -> Begun:
    """Read what is new in the source, and split it by block."""
    with _begun(settings, as_of, rerun) as (begun, loader, _):
        loader.hand_over()
        save_result(begun, loader.storage, begun.run_id, "begin")
    return begun


def load_shard(settings: Settings, run_id: str, shard: int) -> LoadedShard:
    storage = Storage(settings.warehouse)
    return Shards(storage, storage, run_id, settings.workers).load(shard)


def complete(settings: Settings, run_id: str) -> None:
    """After it, the run is as `ingest` would have left it. If it already is, nothing happens."""
    storage = Storage(settings.warehouse)
    if has_result(storage, run_id, "ingest"):
        return
    begun = read_result(Begun, storage, run_id, "begin")
    loaded = Shards(storage, storage, run_id, settings.workers).together()
    if loaded.was_misjudged:
        ingest(settings, begun.as_of, begun.rerun, run_id=run_id)
        return
    settings = settings.for_period(begun.period)
    rows = PlannerRows([], [])
    if not begun.is_backfill:
        rows = PlannerRows.in_force(
            storage, begun.base.files, PlannerSources.of(settings), settings, begun.roles, begun.as_of, []
        )
    save_first_context(storage, settings, begun, loaded, rows, Shelves.of(settings))


@contextmanager
def _begun(
    settings: Settings,
    as_of: int | None,
    rerun: bool,
    source: Any = None,
    plan: Any = None,
    planner: PlannerSources | None = None,
    run_id: str | None = None,
) -> Iterator[tuple[Begun, Loader, PlannerRows]]:
    """With the source open. Without `run_id`, it opens a new run."""
    source = settings.required_source() if source is None else source
    plan = settings.plan if plan is None else plan
    planner = planner or PlannerSources.of(settings)
    make_spec(settings)
    RetailCalendar(settings.country).public_holidays(0, 0)
    storage = Storage(settings.warehouse)
    base = current(storage)
    log.info("Reading the sales")
    with opened(source, settings, base) as incoming:
        period = forecast_period(settings, incoming.period, base.engine)
        settings = settings.for_period(period)
        refuse_new_models_that_cannot_load(settings, period, base.engine)
        if settings.events:
            refuse_unless_daily(period, "The setting `events`")
        notes: list[str] = []
        as_of = settled_as_of(as_of, base, incoming, kept_days(settings, base), settings.timezone, notes)
        before = base.quarantined or base.sales_store
        notes += _calendar_notes(settings, as_of, period) + partial_period_notes(before, incoming, period, as_of)
        is_backfill = base.is_past(as_of)
        roles = incoming.readings["sales"].roles
        rows = PlannerRows([], [])
        if not is_backfill:
            rows = PlannerRows.in_force(storage, base.files, planner, settings, roles, as_of, notes)
        elif planner.has_any(base.files):
            notes.append("A backfill has no overrides or launches.")
        if plan is not None and not says_none(plan):
            incoming = incoming.with_plan(plan, settings, _series_to_plan_for(storage, before, incoming, rows, period))
        notes[:0] = [note for reading in incoming.readings.values() for note in reading.notes]
        with nullcontext(run_id) if run_id else opened_run(storage) as run:
            before = without_wrong_rows(storage, run, base, incoming, notes)
            before = without_deleted(storage, run, before, incoming, notes)
            if not is_backfill:
                before = cleared(storage, run, before, incoming, as_of, notes) if says_none(plan) else before
                notes += plan_notes(before, incoming, as_of)
            cut = before.cut_after(as_of)  # a backfill does not turn sales that are already loaded back into a plan
            offered = replace(incoming, brings_plans=not is_backfill)
            begun = Begun(
                run_id=run,
                as_of=as_of,
                rerun=rerun,
                base=base,
                period=period,
                roles=roles,
                days_to_come=incoming.days_after(cut),
                notes=notes,
            )
            yield begun, Loader(storage, run, before, offered, cut, settings, period), rows


def _series_to_plan_for(
    storage: Storage, before: SalesStore, incoming: Incoming, rows: PlannerRows, period: Period
) -> pa.Table:
    """Besides those of the source: the stored ones, and those that are to be launched."""
    stored = read_series(storage, before, 0, SLOTS)
    if not rows.launches:
        return stored
    known = pa.concat_tables([stored, series_in(incoming.con, incoming.readings["sales"])], promote_options="default")
    known = known_on(known, NOT_YET - 1)
    known = known.take(np.unique(known["series_id"].to_numpy(), return_index=True)[1])
    launched = new_series(known, launches_of(rows.launches, known, incoming.last_sale or 0, period))
    return pa.concat_tables([stored, launched], promote_options="default")


def _calendar_notes(settings: Settings, as_of: int, period: Period) -> list[str]:
    """The user's own occasions may be due within the horizon from eleven months after their last date."""
    last_day = period.last_day(period.number(as_of) + settings.horizon)
    lasts = {name: max(map(to_day, dates)) for name, dates in settings.calendar.items() if dates}
    lacking = [name for name, last in lasts.items() if last + YEAR - 4 * WEEK <= last_day]
    return [f"`calendar` has no next date for {listed(lacking)}, so it may not be forecast."] if lacking else []
