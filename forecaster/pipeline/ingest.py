"""Step 1: load the source, settle `as_of`, and find out what kind of run this is."""

import logging
from dataclasses import replace
from typing import Any

from forecaster.config import Settings
from forecaster.drivers.retail_calendar import RetailCalendar
from forecaster.numerics.hashing import stable_hash
from forecaster.periods import WEEK, YEAR, Period, to_day
from forecaster.pipeline.context import Kind, RunContext
from forecaster.pipeline.ordering.stock import LoadedStock, Shelves, load_stock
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
from forecaster.sales.loading.incoming import first_day_to_read, opened
from forecaster.sales.loading.load import load
from forecaster.sales.loading.stored_plan import NO_PLAN, cleared, plan_notes
from forecaster.text.messages import listed
from forecaster.warehouse.commits import current
from forecaster.warehouse.manifest import Manifest, Parameters, SalesStore, of_kind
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
) -> str:
    """Returns the run's id. `source`, `plan` and `shelves`, which may be data frames, stand in for the settings'."""
    source = settings.required_source() if source is None else source
    plan = settings.plan if plan is None else plan
    make_spec(settings)
    RetailCalendar(settings.country).public_holidays(0, 0)
    storage = Storage(settings.warehouse)
    base = current(storage)
    log.info("Reading the sales")
    before = base.quarantined or base.sales_store
    clears_plan = isinstance(plan, str) and plan.strip().lower() == NO_PLAN
    with opened(
        source, None if clears_plan else plan, settings, storage, before, first_day_to_read(base, settings)
    ) as incoming:
        period = forecast_period(settings, incoming.period, base.engine)
        settings = settings.for_period(period)
        make_spec(settings, period=period)
        if settings.events:
            refuse_unless_daily(period, "The setting `events`")
        notes = [note for reading in incoming.readings.values() for note in reading.notes]
        as_of = settled_as_of(as_of, base, incoming, kept_days(settings, base), settings.timezone, notes)
        notes += _calendar_notes(settings, as_of, period) + partial_period_notes(before, incoming, period, as_of)
        with opened_run(storage) as run_id:
            before = without_wrong_rows(storage, run_id, base, incoming, notes)
            before = without_deleted(storage, run_id, before, incoming, notes)
            is_backfill = base.as_of is not None and as_of < base.as_of  # which leaves the live plan alone
            if clears_plan and not is_backfill:
                before = cleared(storage, run_id, before, incoming, as_of, notes)
            offered = replace(incoming, brings_plans=not is_backfill)
            sales_store, issues = load(storage, run_id, before, offered, as_of, settings, period)
            notes += [] if is_backfill else plan_notes(before, sales_store, incoming, as_of)
            sales_store, quarantined = split_at_as_of(storage, run_id, base, sales_store, as_of, notes)
            stock = None
            if not is_backfill:
                stock = load_stock(storage, run_id, shelves or Shelves.of(settings), settings, sales_store, notes)
            if stock is None and not is_backfill and of_kind(base.files, "orders"):
                notes.append("This run has no `stock`, so `orders` is empty.")
            _save_context(
                storage,
                run_id,
                settings,
                base,
                sales_store,
                as_of,
                period,
                rerun,
                stock,
                quarantined=quarantined,
                issues=issues,
                notes=notes,
            )
    return run_id


def reopen(settings: Settings) -> str:
    """In place of `ingest`: a rerun of the latest day on the sales as they were loaded."""
    storage = Storage(settings.warehouse)
    base = current(storage)
    stock = next((LoadedStock(file) for file in of_kind(base.files, "stock")), None)
    with opened_run(storage) as run_id:
        _save_context(
            storage, run_id, settings, base, base.sales_store, base.as_of or 0, base.period, True, stock, repair=True
        )
    return run_id


def _save_context(
    storage: Storage,
    run_id: str,
    settings: Settings,
    base: Manifest,
    sales_store: SalesStore,
    as_of: int,
    period: Period,
    rerun: bool,
    stock: LoadedStock | None,
    **findings: Any,
) -> None:
    engine = describe_engine(settings, sales_store, period)
    schedule = _schedule(settings, base, as_of)
    paths = sorted(file.path for file in sales_store.files if file.kind != "trading")
    engine.inputs = stable_hash(
        [
            as_of,
            paths,
            engine.signature,
            settings.missing,
            settings.country,
            engine.settings["events"],
            settings.quantiles,
            settings.lead_times,
            stock and stock.digest,
        ]
    )
    kind = _kind(base, as_of, engine.inputs, rerun)
    context = RunContext(
        run_id=run_id,
        kind=kind,
        as_of=as_of,
        base=base,
        sales_store=sales_store,
        engine=engine,
        schedule=schedule,
        stock=stock.file if stock else None,
        alerts=stock.alerts if stock else [],
        **findings,
    )
    if kind in ("unchanged", "rerun") and schedule != base.schedule:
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
