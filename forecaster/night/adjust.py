"""From the models' distributions to what one shard publishes: its overrides, quantiles, orders and part of the totals.

A group's number is shared among the series of all shards, so this waits for the sums that each `reconcile` leaves.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from forecaster.engine.totals import Factors
from forecaster.night.forecast import over_blocks
from forecaster.night.gather import Gathering, Parts, group_tables
from forecaster.night.output.ranges import RangeTables
from forecaster.night.reconcile import targets_of
from forecaster.night.run import Adjusted, Forecasted, Reconciled, Run
from forecaster.night.specs import engine_settings
from forecaster.numerics.arrays import by_path
from forecaster.planning.demand import moved_demand, read_factors
from forecaster.planning.overrides.applying import Overriding
from forecaster.planning.overrides.shares import Shares, Sums, added_up, shares_of
from forecaster.planning.overrides.table import Targets, in_force
from forecaster.warehouse.commits import NO_SLOTS, Slots
from forecaster.warehouse.manifest import File, of_kind

if TYPE_CHECKING:
    from forecaster.planning.orders.table import Ordering


def adjust(run: Run, shard: int) -> Adjusted:
    outline = run.within(NO_SLOTS).snapshot
    gathering = Gathering()
    forecasted = run.read(f"forecast-{shard}", Forecasted)
    distributions = {file.block: file for file in forecasted.distributions}
    whys = {file.block: file for file in forecasted.whys}
    of_factors = run.read(f"reconcile-{shard}", Reconciled).files
    factors = read_factors(run.storage, of_factors)
    results = [Adjusted(files=of_factors if shard == 0 and not run.is_backfill else [])]
    overrides = None
    if targets := targets_of(run, shard):
        reasons = pa.array([row["reason"] for row in in_force(outline.rows("overrides"))], pa.string())
        overrides = ShardOverrides(targets, shares_of(_sums_of_all(run), targets.overrides), reasons)
        unmet = targets.row[overrides.shares.unmet].tolist()
        results.append(Adjusted(overridden=len(np.unique(targets.keys)), unmet=unmet))

    def adjust_block(own: Run, ordering: "Ordering | None", slots: Slots) -> tuple[Adjusted, Parts]:
        if slots not in distributions:
            return Adjusted(), {}
        return _adjust_block(own, distributions[slots], whys.get(slots), factors, overrides, ordering)

    def for_batch(own: Run) -> Callable[[Slots], tuple[Adjusted, Parts]]:
        if not (stock := of_kind(run.learned.stock, "stock", *own.slots)):
            return partial(adjust_block, own, None)
        from forecaster.planning.orders.table import Ordering

        return partial(adjust_block, own, Ordering.of(outline, *stock))

    for block, parts in over_blocks(run, shard, "Adjusting", for_batch):
        results.append(block)
        gathering.add(parts)
    result = Adjusted.joined([*results, Adjusted(to_gather=gathering.write(run))])
    result.summary = f"Applied overrides to {result.overridden:,} series." if targets else "There are no overrides."
    return result


@dataclass(frozen=True)
class ShardOverrides:
    targets: Targets
    shares: Shares
    reasons: pa.Array  # by row


def _sums_of_all(run: Run) -> Sums:
    parts = []
    by_shard = (run.read(f"reconcile-{shard}", Reconciled).override_sums for shard in range(run.learned.shards))
    for *keys, model, cells in filter(None, by_shard):
        override, holder, size = np.array(keys, np.int64)
        parts.append(Sums(override, holder, size, np.array(model, float), np.array(cells, float)))
    return added_up(parts)


def _adjust_block(
    run: Run,
    file: File,
    why: File | None,
    factors: Factors | None,
    overrides: ShardOverrides | None,
    ordering: "Ordering | None",
) -> tuple[Adjusted, Parts]:
    snapshot = run.snapshot
    evening = snapshot.evening
    series, saved, distribution = moved_demand(snapshot, file, factors)
    result = Adjusted()
    outputs = {}
    if why and factors and saved.offers and ((by_rivals := factors.rivals.factor(saved.offers)) != 1).any():
        taken = (distribution.mean * (1 - 1 / by_rivals)).astype(np.float32)
        outputs["why"] = run.storage.read_table(why).drop_columns("rivals").append_column("rivals", [taken.ravel()])
    if overrides and len(overrides.targets.within(*file.block).keys):
        assert saved.shut is not None
        overriding = Overriding(series, overrides.targets)
        overriding.add(series, saved.demand.mean, saved.shut)
        settled = overriding.settle(overrides.shares)
        distribution = overriding.applied(settled, series, distribution)
        is_odd, result.odd = overriding.odd(settled, saved.demand)
        saved = saved._replace(demand=distribution.demand, is_oddly_overridden=is_odd)
        result.selling_while_shut = overriding.selling_while_shut(settled)
        if len(table := overriding.table(settled, overrides.reasons, evening)):
            outputs["overridden"] = table
    ranges = RangeTables(series, distribution, engine_settings(snapshot.engine), evening)
    outputs["forecasts"] = ranges.forecasts()
    if not run.is_backfill:
        outputs["lead_time"] = ranges.lead_time()
        outputs["demand"] = by_path(saved._replace(moments=None, shut=None, opinion=None, offers=None))
    result.files = [run.write(kind, content, file.block, evening.as_of) for kind, content in outputs.items()]
    result.files += [why] if why and "why" not in outputs else []
    if run.is_backfill:
        return result, {}
    parts = {"group_sums": group_tables(snapshot).sums_of(series, saved.demand, saved.calibration, saved.borrowed)}
    return result, parts | ({"orders": ordering.part_of(series, saved)} if ordering else {})
