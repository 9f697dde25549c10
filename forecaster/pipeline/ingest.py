"""Step 1: load the source, settle `as_of`, and find out what kind of run this is."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from forecaster.config import Settings
from forecaster.drivers.retail_calendar import RetailCalendar
from forecaster.numerics.hashing import stable_hash
from forecaster.periods import WEEK, YEAR, Period, to_day
from forecaster.pipeline.context import Kind, RunContext
from forecaster.pipeline.ordering.stock import Shelves, load_stock
from forecaster.pipeline.planner.launch_terms import launches_of, new_series
from forecaster.pipeline.planner.loading import PlannerRows, PlannerSources, digest_of, load_planner
from forecaster.pipeline.quarantine import split_at_as_of, without_wrong_rows
from forecaster.pipeline.specs import (
    describe_engine,
    engine_settings,
    forecast_period,
    kept_days,
    make_spec,
    refuse_unless_daily,
    scheduled,
)
from forecaster.sales.loading.as_of import partial_period_notes, settled_as_of
from forecaster.sales.loading.deletions import without_deleted
from forecaster.sales.loading.incoming import Incoming, first_day_to_read, opened
from forecaster.sales.loading.load import load
from forecaster.sales.loading.staging import series_in
from forecaster.sales.loading.stored_plan import cleared, plan_notes, says_none
from forecaster.sales.series import NOT_YET, known_on, read_series
from forecaster.sources.columns.roles import Roles
from forecaster.text.messages import listed
from forecaster.warehouse.commits import current
from forecaster.warehouse.manifest import SLOTS, Manifest, Parameters, SalesStore, of_kind
from forecaster.warehouse.run_folders import opened_run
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
) -> str:
    """Returns the run's id. The tables that are given, which may be data frames, stand in for the settings'."""
    source = settings.required_source() if source is None else source
    plan = settings.plan if plan is None else plan
    make_spec(settings)
    RetailCalendar(settings.country).public_holidays(0, 0)
    storage = Storage(settings.warehouse)
    base = current(storage)
    log.info("Reading the sales")
    before = base.quarantined or base.sales_store
    with opened(source, settings, before, first_day_to_read(base, settings)) as incoming:
        period = forecast_period(settings, incoming.period, base.engine)
        settings = settings.for_period(period)
        make_spec(settings, period=period)
        if settings.events:
            refuse_unless_daily(period, "The setting `events`")
        later_notes: list[str] = []
        as_of = settled_as_of(as_of, base, incoming, kept_days(settings, base), settings.timezone, later_notes)
        is_backfill = base.as_of is not None and as_of < base.as_of  # which leaves the live plan alone
        planner = planner or PlannerSources.of(settings)
        planners_notes: list[str] = []
        rows = PlannerRows([], [])
        if not is_backfill:
            roles = incoming.readings["sales"].roles
            rows = PlannerRows.in_force(storage, base.files, planner, settings, roles, planners_notes)
        if plan is not None and not says_none(plan):
            incoming = incoming.with_plan(plan, settings, _series_to_plan_for(storage, before, incoming, rows, period))
        notes = [note for reading in incoming.readings.values() for note in reading.notes] + later_notes
        notes += _calendar_notes(settings, as_of, period) + partial_period_notes(before, incoming, period, as_of)
        with opened_run(storage) as run_id:
            before = without_wrong_rows(storage, run_id, base, incoming, notes)
            before = without_deleted(storage, run_id, before, incoming, notes)
            if says_none(plan) and not is_backfill:
                before = cleared(storage, run_id, before, incoming, as_of, notes)
            offered = replace(incoming, brings_plans=not is_backfill)
            sales_store, issues = load(storage, run_id, before, offered, as_of, settings, period)
            notes += [] if is_backfill else plan_notes(before, sales_store, incoming, as_of)
            sales_store, quarantined = split_at_as_of(storage, run_id, base, sales_store, as_of, notes)
            context = _new_context(run_id, settings, base, sales_store, as_of, period)
            context.quarantined = quarantined
            context.issues = issues
            context.notes = notes
            digests: list[int | None] = [None]
            if not is_backfill:
                context.notes += planners_notes
                of_planner = _add_planner(storage, context, rows)
                digests = [_add_stock(storage, context, shelves or Shelves.of(settings), settings), *of_planner]
            elif planner.has_any(base.files):
                context.notes.append("A backfill has no overrides or launches.")
            _save_context(storage, context, rerun, digests)
    return run_id


def reopen(settings: Settings) -> str:
    """In place of `ingest`: a rerun of the latest day on the sales as they were loaded."""
    storage = Storage(settings.warehouse)
    base = current(storage)
    with opened_run(storage) as run_id:
        context = _new_context(run_id, settings, base, base.sales_store, base.as_of or 0, base.period)
        context.repair = True
        context.stock = next(iter(of_kind(base.files, "stock")), None)
        rows = PlannerRows.in_force(storage, base.files, PlannerSources(), settings, Roles(), notes=[])
        _save_context(storage, context, True, [0 if context.stock else None, *_add_planner(storage, context, rows)])
    return run_id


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


def _new_context(
    run_id: str, settings: Settings, base: Manifest, sales_store: SalesStore, as_of: int, period: Period
) -> RunContext:
    """Its kind is settled when it is saved."""
    return RunContext(
        run_id=run_id,
        kind="first",
        as_of=as_of,
        base=base,
        sales_store=sales_store,
        engine=describe_engine(settings, sales_store, period),
        schedule=_schedule(settings, base, as_of),
    )


def _add_planner(storage: Storage, context: RunContext, rows: PlannerRows) -> list[int]:
    """Returns the digests of the tables."""
    horizon = context.settings.horizon
    loaded = load_planner(storage, context.run_id, rows, context.sales_store, context.as_of, context.period, horizon)
    context.planner = loaded.files
    context.engine.launches = digest_of(rows.launches, "launch_rows") if rows.launches else 0
    context.notes += loaded.notes
    context.issues += loaded.issues
    context.alerts += loaded.alerts
    return loaded.digests


def _add_stock(storage: Storage, context: RunContext, shelves: Shelves, settings: Settings) -> int | None:
    """Returns its digest."""
    stock = load_stock(storage, context.run_id, shelves, settings, context.sales_store, context.planner, context.notes)
    if stock is None:
        if of_kind(context.base.files, "orders"):
            context.notes.append("This run has no `stock`, so `orders` is empty.")
        return None
    context.stock = stock.file
    context.alerts += stock.alerts
    return stock.digest


def _save_context(storage: Storage, context: RunContext, rerun: bool, digests: list[int | None]) -> None:
    """`digests` stand for the tables beside the sales."""
    engine = context.engine
    paths = sorted(file.path for file in context.sales_store.files if file.kind != "trading")
    settings = [engine.settings[name] for name in ("missing", "country", "events", "quantiles", "lead_times")]
    engine.inputs = stable_hash([context.as_of, paths, engine.signature, *settings, *digests])
    context.kind = _kind(context.base, context.as_of, engine.inputs, rerun)
    if context.kind in ("unchanged", "rerun") and context.schedule != context.base.schedule:
        context.notes.append("New values of theta and lambda apply from the next night.")
    context.save_after("ingest", storage)


def _calendar_notes(settings: Settings, as_of: int, period: Period) -> list[str]:
    """The user's own occasions may be due within the horizon from eleven months after their last date."""
    last_day = period.last_day(period.number(as_of) + settings.horizon)
    lasts = {name: max(map(to_day, dates)) for name, dates in settings.calendar.items() if dates}
    lacking = [name for name, last in lasts.items() if last + YEAR - 4 * WEEK <= last_day]
    return [f"`calendar` has no next date for {listed(lacking)}, so it may not be forecast."] if lacking else []


def _schedule(settings: Settings, base: Manifest, as_of: int) -> list[Parameters]:
    if base.engine is None or base.as_of is None:
        return [Parameters(since=as_of, theta=settings.theta, lam=settings.lambda_)]
    before = engine_settings(base.engine)
    if (before.theta, before.lambda_) == (settings.theta, settings.lambda_):
        if before.borrow == settings.borrow:
            return base.schedule
        return [
            values.model_copy(update={"borrow": None}) for values in base.schedule
        ]  # a new setting overrules tuning
    return scheduled(base.schedule, Parameters(since=base.as_of + 1, theta=settings.theta, lam=settings.lambda_))


def _kind(base: Manifest, as_of: int, inputs: int, rerun: bool) -> Kind:
    if base.engine is None or base.as_of is None:
        return "first"
    if as_of > base.as_of:
        return "night"
    if as_of == base.as_of:
        return "rerun" if rerun or inputs != base.engine.inputs else "unchanged"
    return "unchanged" if as_of in base.history_days and not rerun else "backfill"
