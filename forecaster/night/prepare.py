"""Put the loaded sales together, match the tables beside them to the series, and settle what kind of run this is."""

from dataclasses import replace

import duckdb

from forecaster.checks.alerts import Alert, Findings
from forecaster.config import Settings
from forecaster.errors import SourceError
from forecaster.models.external.table import load_tables
from forecaster.night.run import Begun, Kind, Prepared, Run
from forecaster.night.specs import describe_engine, engine_settings, pool_of, remembered_models, scheduled
from forecaster.night.stage import stage
from forecaster.numerics.hashing import stable_hash
from forecaster.periods import to_date
from forecaster.planning.in_force import Planner, PlannerRows, digest_of, load_planner
from forecaster.sales.loading.forget import in_force_notes
from forecaster.sales.loading.quarantine import split_at_as_of
from forecaster.sales.loading.shards import Loaded, load_shard, loaded_together
from forecaster.sources.options import Roles
from forecaster.warehouse.commits import current
from forecaster.warehouse.manifest import File, Manifest, Parameters, of_kind
from forecaster.warehouse.schemas import GATHERED, LATEST, PLANNERS
from forecaster.warehouse.snapshot import Snapshot

PUBLISHED_WITH = ("missing", "country", "events", "quantiles", "lead_times")  # settings that no state depends on


def prepare(run: Run) -> Prepared:
    begun = run.read("stage", Begun)
    base = Snapshot(run.storage, begun.base)
    settings = run.settings.for_period(begun.period)
    loaded = _loaded(run, begun)
    found = Findings(notes=begun.notes, issues=loaded.issues)
    rows = PlannerRows([], [])
    is_backfill = begun.base.is_past(begun.as_of)
    if not is_backfill:
        rows = PlannerRows.in_force(base, settings, begun.roles, begun.as_of, found.notes)
        found.notes += in_force_notes(loaded.sales_store, begun.days_to_come)
    elif settings.has_planners_tables or any(file.kind in PLANNERS for file in base.files):
        found.notes.append("A backfill has no overrides or launches.")
    sales_store, quarantined = split_at_as_of(run, begun.base, loaded.sales_store, begun.as_of, found.notes)
    engine = describe_engine(settings, sales_store, begun.period)
    now = base.changed(as_of=begun.as_of, sales_store=sales_store, engine=engine)
    now, planner = _with_planners_tables(run, now, rows, found)
    stock, of_stock = (None, None) if is_backfill else _read_stock(run, now, base, planner, found)
    prepared = _prepared(run, now, begun.base, planner, of_stock, found)
    return prepared.model_copy(update={"quarantined": quarantined, "stock": stock})


def prepare_repair(run: Run) -> Prepared:
    """In place of the steps up to this one: the latest day again, from the sales and the tables as they were loaded."""
    base = Snapshot(run.storage, current(run.storage))
    as_of = base.evening.as_of
    settings = engine_settings(base.engine)
    found = Findings()
    rows = PlannerRows.in_force(base, settings, Roles(), as_of, notes=[])
    now = base.changed(engine=describe_engine(settings, base.sales_store, base.engine.period))
    now, planner = _with_planners_tables(run, now, rows, found)
    stock = next((file for file in of_kind(base.files, "stock") if file.first in (0, as_of)), None)
    prepared = _prepared(replace(run, rerun=True), now, base.manifest, planner, 0 if stock else None, found)
    return prepared.model_copy(update={"is_repair": True, "stock": stock})


def _loaded(run: Run, begun: Begun) -> Loaded:
    loaded = loaded_together(run)
    if loaded.only_what_sold is None:
        return loaded
    for shard in range(stage(replace(run, asked_as_of=begun.as_of), loaded.only_what_sold).shards):
        load_shard(run, shard, run.settings.workers)
    return loaded_together(run)


def _with_planners_tables(run: Run, now: Snapshot, rows: PlannerRows, found: Findings) -> tuple[Snapshot, Planner]:
    """The snapshot lists just their files."""
    planner = load_planner(run, now, rows, found)
    launches = digest_of(rows.launches, "launch_rows") if rows.launches else 0
    return now.changed(files=planner.files, engine=now.engine.model_copy(update={"launches": launches})), planner


def _read_stock(
    run: Run, now: Snapshot, base: Snapshot, planner: Planner, found: Findings
) -> tuple[File | None, int | None]:
    """With its digest. Stock that cannot be read does not hold the forecasts up, and leaves no orders at all."""
    if run.settings.stock is None:
        if of_kind(base.files, "orders"):
            found.notes.append("This run has no `stock`, so `orders` is empty.")
        return None, None
    from forecaster.planning.orders.reading.stock import StockReader

    reader = StockReader.of(now, base.files, planner.directory)
    try:
        table = reader.read(run.settings, found.notes)
    except SourceError as error:
        action = "Correct it and run again, or use `forecaster orders`."
        found.alerts.append(Alert.warning("no_orders", f"There are no orders. {error}", action))
        return None, stable_hash(str(error))
    if reader.earlier is not None and reader.has_lost_rows(len(table)):
        message = f"The stock has rows for {len(table):,} series, where the one before had {len(reader.earlier):,}."
        found.alerts.append(Alert.warning("short_stock", message, "The others get no order. Was it cut off?"))
    with duckdb.connect() as con:
        digest = con.register("stock", table).sql("SELECT sum(hash(stock)) FROM stock").fetchall()
    empty = [name for name in table.column_names if name != "series_id" and table[name].null_count == len(table)]
    return run.write("stock", table.drop_columns(empty), day=now.evening.as_of), stable_hash(str(digest))


def _prepared(
    run: Run, now: Snapshot, base: Manifest, planner: Planner, of_stock: int | None, found: Findings
) -> Prepared:
    """`of_stock` is the stock's digest."""
    as_of = now.evening.as_of
    settings = engine_settings(now.engine)
    pool = pool_of(run.settings, now.engine.period, only=remembered_models(run.settings, now.engine))
    known_models = remembered_models(run.settings, base.engine)
    elsewhere, of_tables = load_tables(run, now, pool, known_models, run.settings, found)
    paths = sorted(file.path for file in now.sales_store.files if file.kind != "trading")
    published_with = [now.engine.settings[name] for name in PUBLISHED_WITH]
    inputs = stable_hash([as_of, paths, now.engine.signature, *published_with, of_stock, *planner.digests, *of_tables])
    kind = _kind(base, as_of, inputs, run.rerun)
    if kind == "unchanged" and as_of == base.as_of:
        tables = (file for file in base.files if file.kind in (*LATEST, *GATHERED, "demand"))
        if not all(map(run.storage.is_sound, tables)):
            kind = "rerun"
            found.notes.append("A file of the published run was damaged, so its day is forecast again.")
    schedule = _schedule(settings, base, as_of)
    if kind in ("unchanged", "rerun") and schedule != base.schedule:
        found.notes.append("New values of theta and lambda apply from the next night.")
    return Prepared(
        **dict(found),
        files=now.files,
        kind=kind,
        as_of=as_of,
        base=base,
        sales_store=now.sales_store,
        engine=now.engine.model_copy(update={"inputs": inputs}),
        schedule=schedule,
        targets=planner.targets,
        elsewhere=elsewhere,
        summary=f"Loaded {now.sales_store.series:,} series as of {to_date(as_of)}. Kind of run: {kind}. "
        f"Findings about the data: {len(found.issues):,}.",
    )


def _schedule(settings: Settings, base: Manifest, as_of: int) -> list[Parameters]:
    if base.engine is None or base.as_of is None:
        return [Parameters(since=as_of, theta=settings.theta, lam=settings.lambda_)]
    before = engine_settings(base.engine)
    if (before.theta, before.lambda_) != (settings.theta, settings.lambda_):
        return scheduled(base.schedule, Parameters(since=base.as_of + 1, theta=settings.theta, lam=settings.lambda_))
    if before.borrow != settings.borrow:  # a new setting overrules tuning
        return [values.model_copy(update={"borrow": None}) for values in base.schedule]
    return base.schedule


def _kind(base: Manifest, as_of: int, inputs: int, rerun: bool) -> Kind:
    if base.engine is None or base.as_of is None:
        return "first"
    if as_of > base.as_of:
        return "night"
    if as_of == base.as_of:
        return "rerun" if rerun or inputs != base.engine.inputs else "unchanged"
    return "unchanged" if as_of in base.history_days and not rerun else "backfill"
