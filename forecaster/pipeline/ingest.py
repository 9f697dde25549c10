"""Step 1: load the source, settle `as_of`, and find out what kind of run this is."""

import logging
from dataclasses import replace
from typing import Any

from forecaster.config import Settings
from forecaster.days import to_date
from forecaster.engine.recipe import stable_hash
from forecaster.errors import SettingsError, SourceError
from forecaster.ledger.calendar import public_holidays
from forecaster.ledger.incoming import opened
from forecaster.ledger.load import load
from forecaster.ledger.stored_plan import NO_PLAN, cleared, plan_notes
from forecaster.pipeline.draft import Draft, Kind, save
from forecaster.pipeline.quarantine import split_at_as_of, without_wrong_rows
from forecaster.pipeline.recipes import describe_engine, kept_days, make_recipe, scheduled
from forecaster.warehouse.commits import current
from forecaster.warehouse.manifest import Ledger, Manifest, Parameters
from forecaster.warehouse.run_folders import opened_run
from forecaster.warehouse.store import Store

log = logging.getLogger(__name__)
LONGEST_SILENCE = 366


def ingest(
    settings: Settings, as_of: int | None = None, rerun: bool = False, source: Any = None, plan: Any = None
) -> str:
    """Returns the run's id. `source` and `plan`, which may be data frames, stand in for the settings'."""
    source, plan = settings.required_source() if source is None else source, settings.plan if plan is None else plan
    make_recipe(settings)
    if settings.country:
        public_holidays(settings.country, 0, 0)
    store = Store(settings.warehouse)
    base = current(store)
    log.info("Reading the sales")
    before, clears_plan = base.held or base.ledger, isinstance(plan, str) and plan.strip().lower() == NO_PLAN
    with opened(source, None if clears_plan else plan, settings, store, before) as incoming:
        as_of = _settled(as_of, base, before, incoming.first_sale, incoming.last_sale, kept_days(settings, base))
        notes = [note for reading in incoming.readings.values() for note in reading.notes]
        with opened_run(store) as run_id:
            before = without_wrong_rows(store, run_id, base, incoming, notes)
            is_backfill = base.as_of is not None and as_of < base.as_of  # which leaves the live plan alone
            if clears_plan and not is_backfill:
                before = cleared(store, run_id, before, incoming, as_of, notes)
            offered = replace(incoming, brings_plans=not is_backfill)
            ledger, issues = load(store, run_id, before, offered, as_of, settings)
            notes += [] if is_backfill else plan_notes(before, ledger, incoming, as_of)
            ledger, held = split_at_as_of(store, run_id, base, ledger, as_of, notes)
            _draft(store, run_id, settings, base, ledger, as_of, rerun, held=held, issues=issues, notes=notes)
    return run_id


def reopen(settings: Settings) -> str:
    """In place of `ingest`: a rerun of the latest day on the sales as they were loaded."""
    store = Store(settings.warehouse)
    base = current(store)
    with opened_run(store) as run_id:
        _draft(store, run_id, settings, base, base.ledger, base.as_of or 0, True, repair=True)
    return run_id


def _draft(
    store: Store,
    run_id: str,
    settings: Settings,
    base: Manifest,
    ledger: Ledger,
    as_of: int,
    rerun: bool,
    **findings: Any,
) -> None:
    engine, schedule = describe_engine(settings, ledger), _schedule(settings, base, as_of)
    paths = sorted(file.path for file in ledger.files if file.kind != "trading")
    engine.inputs = stable_hash([as_of, paths, engine.signature, settings.missing, settings.country, settings.events])
    kind = _kind(base, as_of, engine.inputs, rerun)
    draft = Draft(
        run_id=run_id, kind=kind, as_of=as_of, base=base, ledger=ledger, engine=engine, schedule=schedule, **findings
    )
    if kind in ("unchanged", "rerun") and schedule != base.schedule:
        draft.notes.append("New values of theta and lambda apply from the next night.")
    save(store, run_id, "draft", draft)


def _settled(as_of: int | None, base: Manifest, before: Ledger, first: int | None, last: int | None, keep: int) -> int:
    firsts = [day for day in (first, before.opened) if day is not None]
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


def _schedule(settings: Settings, base: Manifest, as_of: int) -> list[Parameters]:
    if base.engine is None or base.as_of is None:
        return [Parameters(since=as_of, theta=settings.theta, lam=settings.lambda_)]
    if (base.engine.settings["theta"], base.engine.settings["lambda"]) == (settings.theta, settings.lambda_):
        return base.schedule
    return scheduled(base.schedule, Parameters(since=base.as_of + 1, theta=settings.theta, lam=settings.lambda_))


def _kind(base: Manifest, as_of: int, inputs: int, rerun: bool) -> Kind:
    if base.engine is None or base.as_of is None:
        return "first"
    if as_of > base.as_of:
        return "night"
    if as_of == base.as_of:
        return "rerun" if rerun or inputs != base.engine.inputs else "unchanged"
    return "unchanged" if as_of in base.published and not rerun else "backfill"
