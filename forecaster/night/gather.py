"""Put the shards' parts of the totals and the orders together, with what there is to say about them."""

import logging

import pyarrow as pa

from forecaster.night.output.groups import GroupTables, added_up
from forecaster.night.run import Result, Run
from forecaster.night.specs import engine_settings, spec_of
from forecaster.planning.overrides.applying import odd_alerts, shut_alerts, unmet_alerts
from forecaster.planning.overrides.table import in_force
from forecaster.sales.panels import groupings
from forecaster.text.messages import counted
from forecaster.warehouse.manifest import File, of_kind
from forecaster.warehouse.snapshot import Snapshot

log = logging.getLogger(__name__)
Parts = dict[str, pa.Table]
"""What some series add to the totals and the orders, under "group_sums" and "orders"."""


def group_tables(snapshot: Snapshot) -> GroupTables:
    return GroupTables(groupings(snapshot.sales_store), engine_settings(snapshot.engine), snapshot.evening)


class Gathering:
    """The parts of some blocks or shards."""

    def __init__(self) -> None:
        self.group_sums: list[pa.Table] = []
        self.orders: list[pa.Table] = []

    def add(self, parts: Parts) -> None:
        if "orders" in parts:
            self.orders.append(parts["orders"])
        if "group_sums" in parts:
            self.group_sums.append(parts["group_sums"])
            first, *later = self.group_sums
            if sum(map(len, later)) >= len(first):  # so that both the memory and the work stay linear
                self.group_sums = [added_up(self.group_sums)]

    def write(self, run: Run) -> list[File]:
        parts = {"group_sums": added_up(self.group_sums)} if self.group_sums else {}
        parts |= {"orders": pa.concat_tables(self.orders)} if self.orders else {}
        return [run.write(kind, table) for kind, table in parts.items()]


def gather(run: Run) -> Result:
    result = Result()
    if run.is_backfill:
        return result
    log.info("Adding up the totals")
    snapshot = run.snapshot
    _note_overrides(run, result)
    gathering = Gathering()
    for file in run.adjusted.to_gather:
        gathering.add({file.kind: run.storage.read_table(file)})
    spec = spec_of(snapshot)
    groups = group_tables(snapshot)
    record = run.pooled.totals_on(snapshot.evening.last_known, spec, len(groups.levels))
    tables = groups.tables(added_up(gathering.group_sums), record, spec)
    if stock := run.prepared.stock:
        from forecaster.planning.orders.remarks import add_findings
        from forecaster.planning.orders.table import Ordering

        tables["orders"] = Ordering.of(snapshot, stock).table(gathering.orders)
        add_findings(tables["orders"], result)
        result.files.append(stock)
    else:  # the stock that was last read shows whether the next one has moved
        result.files += of_kind(run.prepared.base.files, "stock")
    result.files += [run.write(kind, table) for kind, table in tables.items() if len(table)]
    result.summary = "\n".join(alert.message for alert in result.alerts)
    return result


def _note_overrides(run: Run, result: Result) -> None:
    adjusted = run.adjusted
    if adjusted.overridden:
        rows = in_force(run.snapshot.rows("overrides"))
        result.alerts += unmet_alerts([rows[row] for row in sorted(set(adjusted.unmet))])
        result.alerts += odd_alerts([rows[row] for row in sorted(set(adjusted.odd))])
        result.alerts += shut_alerts(adjusted.selling_while_shut)
        result.notes.append(f"Applied {counted(len(rows), 'override')} to {adjusted.overridden:,} series.")
