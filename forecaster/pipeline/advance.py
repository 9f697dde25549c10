"""Step 3: advance one shard, a block per thread, and write its tables. It reads no other shard's files."""

import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from forecaster.config import Settings
from forecaster.engine.demand import unexplained
from forecaster.engine.inputs import Inputs
from forecaster.engine.pooled.companions import with_companion
from forecaster.engine.pooled.parameters import POOLING_LAG, PooledParameters
from forecaster.engine.predict import predict
from forecaster.engine.resume import fresh_start, resume
from forecaster.engine.spec import ModelSpec
from forecaster.numerics.arrays import by_path
from forecaster.periods import WEEK
from forecaster.pipeline.checkpoints import SavedCheckpoints, SavedDemand, read_pooled
from forecaster.pipeline.context import Advanced, RunContext
from forecaster.pipeline.output.tables import Tables
from forecaster.pipeline.risk import write_risk
from forecaster.sales.panels import NamedPanel, PanelReader
from forecaster.sources.reading import DataIssue
from forecaster.warehouse.manifest import File
from forecaster.warehouse.schemas import HISTORY, LATEST, UNIQUE
from forecaster.warehouse.storage.storage import Storage

log = logging.getLogger(__name__)
SETTLING_DAYS = 2 * WEEK  # after its first sale, a series' forecast may still move far from night to night
SPIKES_LISTED = 50  # per block


def advance(settings: Settings, run_id: str, shard: int) -> None:
    storage = Storage(settings.warehouse)
    context = RunContext.after("learn", storage, run_id)
    spec = context.spec()
    work = Shard(storage, context, spec, read_pooled(storage, context.files, spec), context.reader(storage))
    every_block = context.sales_store.ranges()
    blocks = every_block[shard * len(every_block) // context.shards : (shard + 1) * len(every_block) // context.shards]
    progress = f"Forecasting shard {shard + 1} of {context.shards}"
    log.info("%s", progress)
    parts = []
    with ThreadPoolExecutor(settings.workers) as executor:
        for part in executor.map(lambda slots: work.advance_block(*slots), blocks):
            parts.append(part)
            if len(blocks) > 1:
                log.info("%s: %d of %d blocks", progress, len(parts), len(blocks))
    Advanced.joined(parts).save(storage, run_id, shard)


@dataclass(frozen=True)
class Shard:
    """What its blocks share."""

    storage: Storage
    context: RunContext
    spec: ModelSpec
    pooled: PooledParameters
    reader: PanelReader

    def advance_block(self, lo: int, hi: int) -> Advanced:
        """Read its sales, step its state up to `as_of`, predict, and write the tables."""
        context = self.context
        as_of = context.last_known
        period = context.period
        named = self.reader.read(lo, hi, with_demand=context.engine.risk_model is not None)
        if named is None:
            return Advanced()
        panel = named.panel
        inputs = Inputs(with_companion(panel, self.pooled.companions), self.pooled)
        saved = SavedCheckpoints(self.storage, context, "state", lo, hi)
        start = fresh_start(self.pooled.span.origin, as_of, context.warm_up, period)
        resumed = resume(self.spec, inputs, saved, context.cache_keys, start)
        prediction = predict(resumed.state, inputs.future(resumed.state))
        tables = Tables(named, resumed.state, prediction, context.settings, context.as_of)

        lost = "A file of saved state was lost, so the state of its series was made again from the sales."
        unplanned_leads = 1 + np.flatnonzero(panel.unplanned.any(axis=0))
        return Advanced(
            files=saved.kept() + self._write(tables, named, lo, hi),
            issues=[DataIssue("lost_state", lost, path) for path in saved.damaged] + self._spikes(named),
            series=len(panel),
            young=int(((as_of - period.count(SETTLING_DAYS) < panel.launched) & (panel.launched <= as_of)).sum()),
            replayed=resumed.replayed,
            rebuilt=resumed.rebuilt,
            fits=int(tables.could_fit.sum()),
            failed=int((tables.could_fit & tables.asleep[:, :-1]).sum()),
            unplanned=int(panel.unplanned.any(axis=1).sum()),
            first_unplanned_day=period.dated(as_of + int(unplanned_leads[0])) if len(unplanned_leads) else None,
            totals=tables.totals(),
            forecast_by_day=prediction.mean.sum(axis=0).tolist(),
        )

    def _write(self, tables: Tables, named: NamedPanel, lo: int, hi: int) -> list[File]:
        context = self.context
        tags = {"lo": lo, "hi": hi, "first": context.as_of, "last": context.as_of}
        files = []
        for kind in HISTORY if context.kind == "backfill" else HISTORY + LATEST:
            path = f"data/{context.run_id}/{kind}-{lo}.parquet"
            files.append(self.storage.write_table(kind, path, getattr(tables, kind)(), UNIQUE, **tags))
        if context.kind != "backfill":
            path = f"data/{context.run_id}/demand-{lo}.npz"
            prediction = tables.prediction
            arrays = by_path(SavedDemand(named.panel.keys, prediction.demand, prediction.calibration, named.share_left))
            files.append(self.storage.write_arrays("demand", path, arrays, **tags))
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
