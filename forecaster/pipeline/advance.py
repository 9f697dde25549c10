"""Step 3: advance one shard, a block per thread, and write its tables. It reads no other shard's files."""

import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from forecaster.config import Settings
from forecaster.engine.demand import unexplained
from forecaster.engine.pooled.parameters import POOLING_LAG, PooledParameters
from forecaster.engine.predict import Prediction
from forecaster.periods import WEEK
from forecaster.pipeline.asking.askers import Askers, asking
from forecaster.pipeline.checkpoints import (
    OLDEST_COUNT_DAYS,
    Lately,
    SavedCheckpoints,
    SavedDemand,
    read_pooled,
    resumed_block,
)
from forecaster.pipeline.context import Advanced, RunContext
from forecaster.pipeline.gather import Gathering, Parts
from forecaster.pipeline.output.ranges import RangeTables
from forecaster.pipeline.output.tables import Tables
from forecaster.pipeline.override import read_targets, save_sums
from forecaster.pipeline.planner.changes import Comparison
from forecaster.pipeline.planner.launches import Launches, predicted
from forecaster.pipeline.planner.override_terms import Targets
from forecaster.pipeline.planner.overriding import Overriding
from forecaster.pipeline.risk import write_risk
from forecaster.pipeline.specs import kept_days
from forecaster.planning.overrides import Sums
from forecaster.sales.panels import NamedPanel
from forecaster.sources.reading import DataIssue
from forecaster.system.progress import Progress
from forecaster.warehouse import history
from forecaster.warehouse.documents import NO_SLOTS, Slots, batches_of, slots_of
from forecaster.warehouse.manifest import File, of_kind
from forecaster.warehouse.schemas import LATEST, SHARDS_HISTORY, UNIQUE
from forecaster.warehouse.storage.storage import Storage

log = logging.getLogger(__name__)
SETTLING_DAYS = 2 * WEEK  # after its first sale, a series' forecast may still move far from night to night
SPIKES_LISTED = 50  # per block


def advance(settings: Settings, run_id: str, shard: int) -> None:
    storage = Storage(settings.warehouse)
    outline = RunContext.after("learn", storage, run_id, NO_SLOTS)
    pooled = read_pooled(storage, outline.files, outline.spec())
    gathering = Gathering(storage, outline, outline.stock_of_shards.get(shard))
    targets = read_targets(storage, outline, shard)
    batches = batches_of(outline.sales_store.ranges(), shard, outline.shards)
    progress = Progress(f"Forecasting shard {shard + 1} of {outline.shards}", sum(map(len, batches)), "blocks")
    log.info("%s", progress.what)
    results = []
    override_sums = []
    with asking(settings, storage, outline, outline.spec()) as askers, ThreadPoolExecutor(settings.workers) as executor:
        for batch in batches:
            context = RunContext.after("learn", storage, run_id, slots_of(batch))
            launches = Launches.of(storage, context.files, context.reader(storage))
            keep_days = kept_days(settings, context.base)
            work = Shard(storage, context, pooled, askers, launches, targets, gathering, keep_days)
            for block in progress.over(executor.map(work.advance_block, batch)):
                results.append(block.result)
                gathering.add(block.parts)
                override_sums += [block.override_sums] if block.override_sums else []
    if override_sums:
        save_sums(storage, run_id, shard, override_sums)
    results.append(Advanced(to_gather=gathering.write(run_id, str(shard)), failures=list(askers.failures.items())))
    Advanced.joined(results).save(storage, run_id, shard)


class Block(NamedTuple):
    """What one block came to. One that has overrides leaves its parts to the step `override`, and its sums for that."""

    result: Advanced
    parts: Parts
    override_sums: Sums | None = None


@dataclass(frozen=True)
class Shard:
    """What its blocks share."""

    storage: Storage
    context: RunContext
    pooled: PooledParameters
    askers: Askers
    launches: Launches
    targets: Targets | None  # of the overrides
    gathering: Gathering
    keep_days: int

    def advance_block(self, slots: Slots) -> Block:
        series = self.launches.series(*slots)
        block = self._forecast(series, *slots) if len(series) else Block(Advanced(), {})
        block.result.merged = self._merge_history(*slots)
        return block

    def _merge_history(self, lo: int, hi: int) -> list[history.Merged]:
        """A file that is wider than a block is left to the first of its blocks."""
        context = self.context
        if context.kind != "night":
            return []
        own = [file for file in context.base.files if lo <= file.lo < hi]
        kept = history.retained(own, context.as_of - self.keep_days)
        return history.merge_nights(self.storage, context.run_id, kept, context.as_of)

    def _forecast(self, series: pa.Table, lo: int, hi: int) -> Block:
        """Read its sales, step its state up to `as_of`, predict, and write the tables."""
        context = self.context
        as_of = context.last_known
        period = context.period
        reader = self.launches.reader
        planes = self.launches.planes(series, lo, hi)
        terms = self.launches.terms(series)
        comparison = Comparison(context, reader, planes, terms, lo, hi)
        sold_lately = Lately.sold_in(planes, context.sales_store.period)
        sold_lately[terms.succeeds & (terms.date > as_of - period.count(OLDEST_COUNT_DAYS))] = np.nan  # or inherited
        named = reader.panel(planes, with_demand=context.engine.risk_model is not None)
        panel = named.panel
        saved = SavedCheckpoints(self.storage, context, "state", lo, hi)
        resumed = resumed_block(panel, self.pooled, saved, self.askers.of_slots(context, lo, hi), is_tonight=True)
        prediction = predicted(named, terms, resumed.state, self.pooled)
        moves = comparison.moves(resumed.state, prediction, self.pooled)
        ranges = RangeTables(series, prediction, context.settings, period, context.as_of, as_of)
        tables = Tables(named, terms, resumed, prediction, moves, ranges)
        override_sums = self._override_sums(series, prediction, lo, hi)
        demand = SavedDemand.of(
            named, prediction, Lately.of(sold_lately, panel), to_be_overridden=override_sums is not None
        )

        lost = "A file of saved state was lost, so the state of its series was made again from the sales."
        unplanned = panel.unplanned[panel.launched <= as_of]
        unplanned_leads = 1 + np.flatnonzero(unplanned.any(axis=0))
        result = Advanced(
            files=saved.kept() + self._write(tables, demand, comparison, lo, hi),
            issues=[DataIssue("lost_state", lost, path) for path in saved.damaged] + self._spikes(named),
            series=len(panel),
            young=int(((as_of - period.count(SETTLING_DAYS) < panel.launched) & (panel.launched <= as_of)).sum()),
            replayed=resumed.replayed,
            rebuilt=resumed.rebuilt,
            fits=int(tables.fitted.sum()),
            failed=int((tables.fitted & tables.asleep[:, :-1]).sum()),
            answers=tables.answers(),
            unplanned=int(unplanned.any(axis=1).sum()),
            first_unplanned_day=period.dated(as_of + int(unplanned_leads[0])) if len(unplanned_leads) else None,
            totals=tables.totals(),
            forecast_by_day=prediction.mean.sum(axis=0).tolist(),
        )
        if override_sums:
            result.to_override = of_kind(result.files, "demand")
            return Block(result, {}, override_sums)
        return Block(result, {} if context.kind == "backfill" else self.gathering.parts_of(series, demand))

    def _override_sums(self, series: pa.Table, prediction: Prediction, lo: int, hi: int) -> Sums | None:
        """None for a block without overrides."""
        if self.targets is None or not len(self.targets.within(lo, hi).keys):
            return None
        overriding = Overriding(series, self.targets)
        overriding.add(series, prediction.mean, prediction.shut)
        return overriding.sums()

    def _write(self, tables: Tables, demand: SavedDemand, comparison: Comparison, lo: int, hi: int) -> list[File]:
        context = self.context
        named = tables.named
        tags = {"lo": lo, "hi": hi, "first": context.as_of, "last": context.as_of}
        files = []
        for kind in SHARDS_HISTORY if context.kind == "backfill" else SHARDS_HISTORY + LATEST:
            path = f"data/{context.run_id}/{kind}-{lo}.parquet"
            files.append(self.storage.write_table(kind, path, getattr(tables, kind)(), UNIQUE, **tags))
        if context.kind != "backfill":
            files.append(demand.write(self.storage, f"data/{context.run_id}/demand-{lo}.npz", **tags))
            files += comparison.kept(self.storage, f"data/{context.run_id}/plan_ahead-{lo}.npz", **tags)
        if context.engine.risk_model:
            files.append(write_risk(self.storage, context.run_id, context.engine.risk_model, named, lo, hi))
        return files

    def _spikes(self, named: NamedPanel) -> list[DataIssue]:
        """A first run lists those of a year. A night also goes back over the days that often come late."""
        context = self.context
        period = context.period
        last_run = context.base.as_of
        after = context.last_known - period.rhythm.year
        if last_run is not None:
            after = min(period.number(last_run), context.last_known) - period.count(POOLING_LAG)
        first_day = max(after + 1, named.panel.first)
        columns, rows = np.nonzero(unexplained(named.panel.spikes)[:, first_day - named.panel.first :].T)
        reason = f"This {period.unit} sold far more than those before it, so the models skip it as a likely error."
        issues = [
            DataIssue(
                "spike",
                reason,
                series_id=named.series["series_id"][row].as_py(),
                day=period.to_date(first_day + column),
            )
            for row, column in zip(rows[-SPIKES_LISTED:], columns[-SPIKES_LISTED:], strict=True)
        ]
        unlisted = len(rows) - SPIKES_LISTED
        if unlisted > 0:
            issues.append(DataIssue("spike", f"{unlisted:,} more such days are not listed one by one.", rows=unlisted))
        return issues
