"""What takes all shards' forecasts together: the overrides, the totals of groups, and the orders."""

import logging
from collections.abc import Iterator

import pyarrow as pa

from forecaster.pipeline.checkpoints import SavedDemand, read_demand, read_pooled
from forecaster.pipeline.context import Advanced, RunContext
from forecaster.pipeline.ordering.orders import Ordering
from forecaster.pipeline.output.groups import GroupTables
from forecaster.pipeline.planner.overriding import apply_overrides
from forecaster.sales.panels import groupings
from forecaster.warehouse.manifest import of_kind
from forecaster.warehouse.schemas import UNIQUE
from forecaster.warehouse.storage.storage import Storage

log = logging.getLogger(__name__)


def gather(storage: Storage, context: RunContext, result: Advanced) -> None:
    """Adds the files to `context`, with what there is to say about the stock."""
    if context.kind == "backfill":
        return
    apply_overrides(storage, context, of_kind(result.files, "demand"))
    log.info("Adding up the totals")
    groups = GroupTables(groupings(context.sales_store), context.settings, context.period, context.as_of)
    ordering = None
    if context.stock:
        ordering = Ordering(
            storage.read_table(context.stock), context.as_of, context.period, context.sales_store.period
        )
    for series, saved in _blocks(storage, context, result):
        groups.add(series, saved.demand, saved.calibration, saved.borrowed)
        if ordering:
            ordering.add(series, saved)
    spec = context.spec()
    record = read_pooled(storage, context.files, spec).totals_on(context.last_known, spec, len(groups.levels))
    tables = groups.tables(record, spec, context.last_known)
    if ordering and context.stock:
        tables["orders"] = ordering.table()
        context.files.append(context.stock)
        findings = ordering.findings()
        context.notes += findings.notes
        context.issues += findings.issues
        context.alerts += [] if context.repair else findings.alerts
    for kind, table in tables.items():
        if len(table):
            context.files.append(storage.write_table(kind, f"data/{context.run_id}/{kind}.parquet", table, UNIQUE))


def _blocks(storage: Storage, context: RunContext, result: Advanced) -> Iterator[tuple[pa.Table, SavedDemand]]:
    for file in sorted(of_kind(context.files_with(result), "demand"), key=lambda file: file.lo):
        yield read_demand(storage, file, context.sales_store, context.files)
