"""Step 1: load the source, settle `as_of`, and find out what kind of run this is."""

import logging
from dataclasses import replace
from typing import Any

from forecaster.config import Settings
from forecaster.drivers.retail_calendar import RetailCalendar
from forecaster.errors import SettingsError, SourceError
from forecaster.numerics.hashing import stable_hash
from forecaster.periods import LEAP_YEAR, WEEK, YEAR, to_date, to_day
from forecaster.pipeline.context import Kind, RunContext
from forecaster.pipeline.quarantine import split_at_as_of, without_wrong_rows
from forecaster.pipeline.specs import describe_engine, engine_settings, kept_days, make_spec, scheduled
from forecaster.sales.loading.deletions import without_deleted
from forecaster.sales.loading.incoming import first_day_to_read, opened
from forecaster.sales.loading.load import load
from forecaster.sales.loading.stored_plan import NO_PLAN, cleared, plan_notes
from forecaster.text.messages import listed
from forecaster.warehouse.commits import current
from forecaster.warehouse.manifest import Manifest, Parameters, SalesStore
from forecaster.warehouse.run_folders import opened_run
from forecaster.warehouse.storage.storage import Storage

log = logging.getLogger(__name__)
LONGEST_SILENCE = LEAP_YEAR  # days after the last sale that as_of may lie


def ingest(
    settings: Settings, as_of: int | None = None, rerun: bool = False, source: Any = None, plan: Any = None
) -> str:
    """Returns the run's id. `source` and `plan`, which may be data frames, stand in for the settings'."""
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
        as_of = _settled(as_of, base, before, incoming.first_sale, incoming.last_sale, kept_days(settings, base))
        notes = [note for reading in incoming.readings.values() for note in reading.notes]
        notes += _calendar_notes(settings, as_of)
        with opened_run(storage) as run_id:
            before = without_wrong_rows(storage, run_id, base, incoming, notes)
            before = without_deleted(storage, run_id, before, incoming, notes)
            is_backfill = base.as_of is not None and as_of < base.as_of  # which leaves the live plan alone
            if clears_plan and not is_backfill:
                before = cleared(storage, run_id, before, incoming, as_of, notes)
            offered = replace(incoming, brings_plans=not is_backfill)
            sales_store, issues = load(storage, run_id, before, offered, as_of, settings)
            notes += [] if is_backfill else plan_notes(before, sales_store, incoming, as_of)
            sales_store, quarantined = split_at_as_of(storage, run_id, base, sales_store, as_of, notes)
            _save_context(
                storage,
                run_id,
                settings,
                base,
                sales_store,
                as_of,
                rerun,
                quarantined=quarantined,
                issues=issues,
                notes=notes,
            )
    return run_id


def reopen(settings: Settings) -> str:
    """In place of `ingest`: a rerun of the latest day on the sales as they were loaded."""
    storage = Storage(settings.warehouse)
    base = current(storage)
    with opened_run(storage) as run_id:
        _save_context(storage, run_id, settings, base, base.sales_store, base.as_of or 0, True, repair=True)
    return run_id


def _save_context(
    storage: Storage,
    run_id: str,
    settings: Settings,
    base: Manifest,
    sales_store: SalesStore,
    as_of: int,
    rerun: bool,
    **findings: Any,
) -> None:
    engine = describe_engine(settings, sales_store)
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
        **findings,
    )
    if kind in ("unchanged", "rerun") and schedule != base.schedule:
        context.notes.append("New values of theta and lambda apply from the next night.")
    context.save_after("ingest", storage)


def _settled(
    as_of: int | None, base: Manifest, before: SalesStore, first: int | None, last: int | None, keep: int
) -> int:
    firsts = [day for day in (first, before.first_sale) if day is not None]
    lasts = [day for day in (last, before.last_sale) if day is not None]
    if not lasts:
        raise SourceError("The source has no sales: its sales column is empty in every row.")
    if as_of is None:
        return max(lasts + ([] if base.as_of is None else [base.as_of]))
    if as_of < min(firsts) or as_of > max(lasts) + LONGEST_SILENCE:
        raise SettingsError(
            f"as_of is {to_date(as_of)}, but the sales run from {to_date(min(firsts))} to {to_date(max(lasts))}."
        )
    if base.as_of is not None and as_of < base.as_of - keep:
        raise SettingsError(
            f"as_of is {to_date(as_of)}, further back than the {keep} days of history that are kept. "
            "Raise keep_days, or use `forecaster backtest`."
        )
    return as_of


def _calendar_notes(settings: Settings, as_of: int) -> list[str]:
    """The user's own occasions may be due within the horizon from eleven months after their last date."""
    last_day = as_of + settings.horizon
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
