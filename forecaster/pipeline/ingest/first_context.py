"""From the loaded sales and the tables beside them to the context that a run's later steps go by."""

import duckdb
from pydantic import BaseModel

from forecaster.checks.alerts import Alert
from forecaster.config import Settings
from forecaster.errors import SourceError
from forecaster.numerics.hashing import stable_hash
from forecaster.periods import Period
from forecaster.pipeline.asking.table_loading import load_tables
from forecaster.pipeline.context import Kind, RunContext
from forecaster.pipeline.ingest.quarantine import split_at_as_of
from forecaster.pipeline.ordering.stock import Shelves, StockReader
from forecaster.pipeline.planner.loading import PlannerRows, PlannerSources, digest_of, load_planner
from forecaster.pipeline.specs import (
    describe_engine,
    engine_settings,
    scheduled,
)
from forecaster.sales.loading.shards import Loaded
from forecaster.sales.loading.stored_plan import in_force_notes
from forecaster.sources.columns.roles import Roles
from forecaster.warehouse.commits import current
from forecaster.warehouse.manifest import Manifest, Parameters, SalesStore, of_kind
from forecaster.warehouse.run_folders import opened_run
from forecaster.warehouse.schemas import GATHERED, LATEST
from forecaster.warehouse.storage.storage import Storage


class Begun(BaseModel):
    """What is known of a run before its sales are merged."""

    run_id: str
    as_of: int
    rerun: bool
    base: Manifest
    period: Period
    roles: Roles  # of the source's columns
    days_to_come: dict[str, list[int]]  # that the source and the plan have rows for
    notes: list[str]

    @property
    def is_backfill(self) -> bool:
        """Such a run leaves the live plan alone."""
        return self.base.is_past(self.as_of)


def save_first_context(
    storage: Storage, settings: Settings, begun: Begun, loaded: Loaded, rows: PlannerRows, shelves: Shelves
) -> None:
    run_id = begun.run_id
    notes = begun.notes + ([] if begun.is_backfill else in_force_notes(loaded.sales_store, begun.days_to_come))
    sales_store, quarantined = split_at_as_of(storage, run_id, begun.base, loaded.sales_store, begun.as_of, notes)
    context = _new_context(run_id, settings, begun.base, sales_store, begun.as_of, begun.period)
    context.quarantined = quarantined
    context.issues = loaded.issues
    context.notes = notes
    digests: list[int | None] = [None]
    if not begun.is_backfill:
        of_planner = _add_planner(storage, context, rows)
        digests = [_add_stock(storage, context, shelves, settings), *of_planner]
    digests += load_tables(storage, context, settings)
    _save_context(storage, context, begun.rerun, digests)


def reopen(settings: Settings, own: Settings | None = None) -> str:
    """In place of `ingest`: a rerun of the latest day on the sales as they were loaded.

    Where `settings` are those that the warehouse remembers, the user's `own` say where the tables of forecasts are.
    """
    storage = Storage(settings.warehouse)
    base = current(storage)
    with opened_run(storage) as run_id:
        context = _new_context(run_id, settings, base, base.sales_store, base.as_of or 0, base.period)
        context.repair = True
        context.stock = next((file for file in of_kind(base.files, "stock") if file.first in (0, base.as_of)), None)
        rows = PlannerRows.in_force(storage, base.files, PlannerSources(), settings, Roles(), context.as_of, [])
        digests = [0 if context.stock else None, *_add_planner(storage, context, rows)]
        digests += load_tables(storage, context, own) if own else []
        _save_context(storage, context, True, digests)
    return run_id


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
    loaded = load_planner(storage, context.run_id, rows, context.sales_store, context.evening, context.settings.horizon)
    context.planner = loaded.files
    context.engine.launches = digest_of(rows.launches, "launch_rows") if rows.launches else 0
    context.notes += loaded.notes
    context.issues += loaded.issues
    context.alerts += loaded.alerts
    return loaded.digests


def _add_stock(storage: Storage, context: RunContext, shelves: Shelves, settings: Settings) -> int | None:
    """Returns its digest. Stock that cannot be read does not hold the forecasts up, and leaves no orders at all."""
    if shelves.stock is None:
        if of_kind(context.base.files, "orders"):
            context.notes.append("This run has no `stock`, so `orders` is empty.")
        return None
    reader = StockReader.of(storage, context.sales_store, context.evening, context.planner, context.base.files)
    try:
        table = reader.read(shelves, settings, context.notes)
    except SourceError as error:
        action = "Correct it and run again, or use `forecaster orders`."
        context.alerts.append(Alert.warning("no_orders", f"There are no orders. {error}", action))
        return stable_hash(str(error))
    if reader.earlier is not None and reader.has_lost_rows(len(table)):
        message = f"The stock has rows for {len(table):,} series, where the one before had {len(reader.earlier):,}."
        context.alerts.append(Alert.warning("short_stock", message, "The others get no order. Was it cut off?"))
    context.stock = storage.write_table("stock", f"data/{context.run_id}/stock.parquet", table, first=context.as_of)
    with duckdb.connect() as con:
        given = con.register("stock", table).sql("SELECT sum(hash(stock)) FROM stock")
        return stable_hash(str(given.fetchall()))


def _save_context(storage: Storage, context: RunContext, rerun: bool, digests: list[int | None]) -> None:
    """`digests` stand for the tables beside the sales."""
    engine = context.engine
    paths = sorted(file.path for file in context.sales_store.files if file.kind != "trading")
    settings = [engine.settings[name] for name in ("missing", "country", "events", "quantiles", "lead_times")]
    engine.inputs = stable_hash([context.as_of, paths, engine.signature, *settings, *digests])
    context.kind = _kind(context.base, context.as_of, engine.inputs, rerun)
    if context.kind == "unchanged" and context.as_of == context.base.as_of:
        tables = (file for file in context.base.files if file.kind in (*LATEST, *GATHERED, "demand"))
        if not all(map(storage.is_sound, tables)):
            context.kind = "rerun"
            context.notes.append("A file of the published run was damaged, so its day is forecast again.")
    if context.kind in ("unchanged", "rerun") and context.schedule != context.base.schedule:
        context.notes.append("New values of theta and lambda apply from the next night.")
    context.save_after("ingest", storage)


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
