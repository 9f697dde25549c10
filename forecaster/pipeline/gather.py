"""The totals of groups, and the orders. Each shard works out its own part, and `check` puts the parts together."""

import logging

import numpy as np
import pyarrow as pa

from forecaster.pipeline.checkpoints import SavedDemand, read_pooled
from forecaster.pipeline.context import RunContext
from forecaster.pipeline.ordering.orders import Ordering, findings_of
from forecaster.pipeline.output.groups import GroupTables, added_up
from forecaster.sales.panels import groupings
from forecaster.sales.series import conformed
from forecaster.warehouse.manifest import File, of_kind, slot_of
from forecaster.warehouse.schemas import SCHEMAS, UNIQUE
from forecaster.warehouse.storage.storage import Storage

log = logging.getLogger(__name__)
Parts = dict[str, pa.Table]
"""What some series add to the totals and the orders, under "group_sums" and "orders"."""


class Gathering:
    """The parts of some blocks or shards."""

    def __init__(self, storage: Storage, context: RunContext, stock: File | None) -> None:
        self.storage = storage
        self.groups = GroupTables(groupings(context.sales_store), context.settings, context.period, context.as_of)
        self.ordering = None
        if stock:
            table = conformed(storage.read_table(stock), SCHEMAS["stock"])
            self.ordering = Ordering(table, context.evening, context.sales_store.describing)
        self.group_sums: list[pa.Table] = []
        self.orders: list[pa.Table] = []

    def parts_of(self, series: pa.Table, saved: SavedDemand) -> Parts:
        """It changes nothing, so threads may call it."""
        parts = {"group_sums": self.groups.sums_of(series, saved.demand, saved.calibration, saved.borrowed)}
        return parts | ({"orders": self.ordering.part_of(series, saved)} if self.ordering else {})

    def add(self, parts: Parts) -> None:
        if "orders" in parts:
            self.orders.append(parts["orders"])
        if "group_sums" in parts:
            self.group_sums.append(parts["group_sums"])
            first, *later = self.group_sums
            if sum(map(len, later)) >= len(first):  # so that both the memory and the work stay linear
                self.group_sums = [added_up(self.group_sums)]

    def write(self, run_id: str, name: str) -> list[File]:
        parts = {"group_sums": added_up(self.group_sums)} if self.group_sums else {}
        parts |= {"orders": pa.concat_tables(self.orders)} if self.orders else {}
        return [
            self.storage.write_table(kind, f"data/{run_id}/{kind}-of-{name}.parquet", table, ("sums",))
            for kind, table in parts.items()
        ]


def hand_out_stock(storage: Storage, context: RunContext) -> dict[int, File]:
    """A file for each shard."""
    if context.stock is None:
        return {}
    stock = storage.read_table(context.stock)
    if context.shards == 1:
        return {0: context.stock}
    slots = np.array([slot_of(name or "") for name in stock["series_id"].to_pylist()])
    parts = (stock.filter((lo <= slots) & (slots < hi)) for lo, hi in context.slots_of_shards)
    return {
        shard: storage.write_table("stock", f"data/{context.run_id}/stock-of-{shard}.parquet", part, ("series_id",))
        for shard, part in enumerate(parts)
    }


def gather(storage: Storage, context: RunContext, parts: list[File]) -> None:
    """Adds the files to `context`, with what there is to say about the stock."""
    if context.kind == "backfill":
        return
    log.info("Adding up the totals")
    gathering = Gathering(storage, context, context.stock)
    for file in parts:
        gathering.add({file.kind: storage.read_table(file)})
    spec = context.spec()
    groups = gathering.groups
    record = read_pooled(storage, context.files, spec).totals_on(context.last_known, spec, len(groups.levels))
    tables = groups.tables(added_up(gathering.group_sums), record, spec, context.last_known)
    if (ordering := gathering.ordering) and context.stock:
        tables["orders"] = ordering.table(gathering.orders)
        context.files.append(context.stock)
        findings = findings_of(tables["orders"])
        context.notes += findings.notes
        context.issues += findings.issues
        context.alerts += [] if context.repair else findings.alerts
    else:  # the stock that was last read shows whether the next one has moved
        context.files += of_kind(context.base.files, "stock")
    for kind, table in tables.items():
        if len(table):
            context.files.append(storage.write_table(kind, f"data/{context.run_id}/{kind}.parquet", table, UNIQUE))
