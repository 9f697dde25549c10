"""Between `advance` and `check`: apply the overrides to one shard's saved distributions. The states are left alone.

A group's number is shared among the series of all shards, so it takes three steps. `learn` hands each shard its
targets. `advance` leaves each shard's sums. Then `override` reads the sums of all, and writes its own blocks again.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pydantic import BaseModel

from forecaster.config import Settings
from forecaster.numerics.arrays import by_path, under
from forecaster.pipeline.checkpoints import SavedDemand, read_demand
from forecaster.pipeline.context import Advanced, RunContext
from forecaster.pipeline.gather import Gathering, Parts
from forecaster.pipeline.output.ranges import RangeTables
from forecaster.pipeline.planner.override_terms import Targets
from forecaster.pipeline.planner.overriding import (
    Overriding,
    looked_up,
    odd_alerts,
    rows_in_force,
    shut_alerts,
    unmet_alerts,
)
from forecaster.planning.overrides import Overrides, Shares, Sums, added_up, shares_of
from forecaster.system.progress import Progress
from forecaster.text.messages import counted
from forecaster.uncertainty.distribution import Distribution
from forecaster.warehouse.documents import NO_SLOTS, batches_of, slots_of
from forecaster.warehouse.manifest import File, of_kind
from forecaster.warehouse.run_folders import has_result, read_result, save_result
from forecaster.warehouse.schemas import UNIQUE
from forecaster.warehouse.storage.storage import Storage


class SavedSums(BaseModel):
    """A shard's `Sums`, field by field."""

    columns: tuple[list[int], list[int], list[int], list[float], list[float]]


class Overridden(BaseModel):
    """What the step came to for a shard."""

    files: list[File] = []  # which take the place of those from `advance`
    to_gather: list[File] = []
    series: int = 0
    selling_while_shut: list[str] = []
    unmet: list[int] = []  # the rows whose number cannot be met, which are the same in every shard
    odd: list[int] = []  # the rows that may be slips


def hand_out_targets(storage: Storage, context: RunContext) -> dict[int, File]:
    """A file for each shard that has overrides."""
    if (found := looked_up(storage, context)) is None:
        return {}
    _, targets = found
    files = {}
    for shard, slots in enumerate(context.slots_of_shards):
        own = targets.within(*slots)
        if len(own.keys):
            files[shard] = storage.write_arrays("targets", f"data/{context.run_id}/targets-{shard}.npz", by_path(own))
    return files


def read_targets(storage: Storage, context: RunContext, shard: int) -> Targets | None:
    if shard not in context.override_targets:
        return None
    arrays = storage.read_arrays(context.override_targets[shard])
    own = {name: array for name, array in arrays.items() if "/" not in name}
    return Targets(Overrides(**under("overrides", arrays)), **own)


def save_sums(storage: Storage, run_id: str, shard: int, parts: list[Sums]) -> None:
    columns = [column.tolist() for column in added_up(parts)]
    save_result(SavedSums.model_validate({"columns": columns}), storage, run_id, f"override-sums-{shard}")


def _sums_of_all(storage: Storage, context: RunContext) -> Sums:
    parts = []
    for shard in context.override_targets:
        *keys, model, cells = read_result(SavedSums, storage, context.run_id, f"override-sums-{shard}").columns
        override, holder, size = np.array(keys, np.int64)
        parts.append(Sums(override, holder, size, np.array(model), np.array(cells)))
    return added_up(parts)


def override(settings: Settings, run_id: str, shard: int) -> Overridden:
    """It reads no other shard's forecasts."""
    storage = Storage(settings.warehouse)
    outline = RunContext.after("learn", storage, run_id, NO_SLOTS)
    if (targets := read_targets(storage, outline, shard)) is None:
        return Overridden()
    shares = shares_of(_sums_of_all(storage, outline), targets.overrides)
    reasons = pa.array([row["reason"] for row in rows_in_force(storage, outline)], pa.string())
    gathering = Gathering(storage, outline, outline.stock_of_shards.get(shard))
    waiting = Advanced.of_shard(storage, run_id, shard).to_override
    result = Overridden(series=len(np.unique(targets.keys)), unmet=np.unique(targets.row[shares.unmet]).tolist())
    progress = Progress(f"Overriding shard {shard + 1} of {outline.shards}", len(waiting), "blocks")
    with ThreadPoolExecutor(settings.workers) as executor:
        for slots in map(slots_of, batches_of(outline.sales_store.ranges(), shard, outline.shards)):
            context = RunContext.after("learn", storage, run_id, slots)
            work = Shard(storage, context, targets, shares, reasons, gathering)
            for block, parts in progress.over(executor.map(work.override_block, of_kind(waiting, "demand", *slots))):
                result.files += block.files
                result.odd += block.odd
                result.selling_while_shut += block.selling_while_shut
                gathering.add(parts)
    result.to_gather = gathering.write(run_id, f"overridden-{shard}")
    save_result(result, storage, run_id, f"override-{shard}")
    return result


def take_in_overrides(settings: Settings, storage: Storage, context: RunContext) -> list[File]:
    """Adds what the shards came to to `context`, and returns their parts of the totals and the orders.

    A shard that has not been overridden yet is overridden here.
    """
    shards = [
        read_result(Overridden, storage, context.run_id, f"override-{shard}")
        if has_result(storage, context.run_id, f"override-{shard}")
        else override(settings, context.run_id, shard)
        for shard in context.override_targets
    ]
    if not shards:
        return []
    rows = rows_in_force(storage, context)
    context.files += [file for shard in shards for file in shard.files]
    if not context.repair:
        context.alerts += unmet_alerts([rows[row] for row in shards[0].unmet])
        context.alerts += odd_alerts([rows[row] for row in sorted({row for shard in shards for row in shard.odd})])
        context.alerts += shut_alerts([name for shard in shards for name in shard.selling_while_shut])
    series = sum(shard.series for shard in shards)
    context.notes.append(f"Applied {counted(len(rows), 'override')} to {series:,} series.")
    return [file for shard in shards for file in shard.to_gather]


@dataclass(frozen=True)
class Shard:
    """What its blocks share."""

    storage: Storage
    context: RunContext
    targets: Targets
    shares: Shares
    reasons: pa.Array  # by row
    gathering: Gathering

    def override_block(self, block: File) -> tuple[Overridden, Parts]:
        """From the file of its demand."""
        context = self.context
        series, saved = read_demand(self.storage, block, context.sales_store, context.files)
        assert saved.shut is not None
        overriding = Overriding(series, self.targets)
        overriding.add(series, saved.demand.mean, saved.shut)
        settled = overriding.settle(self.shares)
        distribution = overriding.applied(settled, series, saved.distribution(context.spec().bands.of_lead))
        is_odd, odd_rows = overriding.odd(settled, saved.demand)
        saved = saved._replace(
            demand=distribution.demand, is_oddly_overridden=is_odd, moments=None, shut=None, opinion=None
        )
        files = self._write(block, series, distribution, saved, overriding.table(settled, self.reasons, context))
        result = Overridden(files=files, odd=odd_rows, selling_while_shut=overriding.selling_while_shut(settled))
        return result, self.gathering.parts_of(series, saved)

    def _write(
        self, block: File, series: pa.Table, distribution: Distribution, saved: SavedDemand, overridden: pa.Table
    ) -> list[File]:
        context = self.context
        tags = {"lo": block.lo, "hi": block.hi, "first": context.as_of, "last": context.as_of}
        ranges = RangeTables(series, distribution, context.settings, context.period, context.as_of, context.last_known)
        tables = {"forecasts": ranges.forecasts(), "lead_time": ranges.lead_time(), "overridden": overridden}
        prefix = f"data/{context.run_id}/override"
        files = [
            self.storage.write_table(kind, f"{prefix}-{kind}-{block.lo}.parquet", table, UNIQUE, **tags)
            for kind, table in tables.items()
            if len(table)
        ]
        return [*files, saved.write(self.storage, f"{prefix}-demand-{block.lo}.npz", **tags)]
