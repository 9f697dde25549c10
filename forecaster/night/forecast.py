"""Bring one shard's models up to `as_of` and predict, a block per thread. It reads no other shard's files."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import numpy as np

from forecaster.engine import rivals, totals
from forecaster.engine.demand import unexplained
from forecaster.engine.pooled.parameters import POOLING_LAG
from forecaster.night.block import Block, Blocks
from forecaster.night.learn import asking_in
from forecaster.night.output.changes import Comparison
from forecaster.night.output.ranges import RangeTables
from forecaster.night.output.tables import Tables
from forecaster.night.run import Forecasted, Run
from forecaster.night.specs import engine_settings, kept_days, panel_reader
from forecaster.numerics.arrays import by_path
from forecaster.periods import WEEK, Evening
from forecaster.planning.demand import OLDEST_COUNT_DAYS, Lately, SavedDemand
from forecaster.planning.launches.in_blocks import Launches
from forecaster.sales.panels import NamedPanel
from forecaster.sources.intake import DataIssue
from forecaster.system.progress import Progress
from forecaster.warehouse import history
from forecaster.warehouse.commits import NO_SLOTS, Slots, slots_of
from forecaster.warehouse.schemas import COLUMNS

log = logging.getLogger(__name__)
SETTLING_DAYS = 2 * WEEK  # after its first sale, a series' forecast may still move far from night to night
SPIKES_LISTED = 50  # per block
MODELS_TABLES = ("members", "status", "errors")  # of the latest night. The weights are kept for each
LOST_STATE = "A file of saved state was lost, so the state of its series was made again from the sales."
Done = TypeVar("Done")
Summed = tuple[totals.GroupSums, rivals.Offers]


def forecast(run: Run, shard: int) -> Forecasted:
    outline = run.within(NO_SLOTS)
    pooled = outline.pooled
    results = []
    parts: list[Summed] = []
    with asking_in(outline) as askers:

        def for_batch(own: Run) -> Callable[[Slots], tuple[Forecasted, Summed | None]]:
            reader = panel_reader(own.snapshot, own.learned.earliest_start, own.learned.changeovers)
            earlier = own.prepared.base.files if own.learned.is_resumable else []
            blocks = Blocks(own.snapshot, Launches.of(own.snapshot, reader), pooled, earlier, askers)
            return partial(_forecast_block, own, blocks)

        for of_block, own_parts in over_blocks(run, shard, "Forecasting", for_batch):
            results.append(of_block)
            parts = [added_up([*parts, own_parts])] if own_parts else parts
    result = Forecasted.joined([*results, Forecasted(failures=list(askers.failures.items()))])
    result.summed = [run.write("parts", by_path(sums)) for sums in parts]
    result.summary = (
        f"Forecast {result.series:,} series. Worked out again after corrected or late sales: {result.replayed:,}. "
        f"Failed fits: {result.failed:,}."
    )
    return result


def added_up(parts: list[Summed]) -> Summed:
    return totals.added_up([sums for sums, _ in parts]), rivals.summed([offers for _, offers in parts])


def over_blocks(
    run: Run, shard: int, doing: str, for_batch: Callable[[Run], Callable[[Slots], Done]]
) -> Iterator[Done]:
    """`for_batch` gets the run with the files of some blocks listed, and returns the work for each of those."""
    batches = run.batches(shard)
    progress = Progress(f"{doing} shard {shard + 1} of {run.learned.shards}", sum(map(len, batches)), "blocks")
    log.info("%s", progress.what)
    with ThreadPoolExecutor(run.settings.workers) as executor:
        for batch in batches:
            yield from progress.over(executor.map(for_batch(run.within(slots_of(batch))), batch))


def _forecast_block(run: Run, blocks: Blocks, slots: Slots) -> tuple[Forecasted, Summed | None]:
    """With its share of the totals."""
    evening = run.snapshot.evening
    tidied = _tidy_history(run, slots)
    series = blocks.launches.series(*slots)
    if not len(series):
        return Forecasted(history=tidied), None
    planes = blocks.launches.planes(series, *slots)
    terms = blocks.launches.terms(series)
    comparison = Comparison(run.snapshot, run.prepared.base, blocks.launches.reader, planes, terms, slots)
    sold_lately = Lately.sold_in(planes, evening.loaded_by)
    has_inherited = terms.succeeds & (terms.date > evening.last_known - evening.period.count(OLDEST_COUNT_DAYS))
    sold_lately[has_inherited] = np.nan
    block = blocks.resume(planes, slots, None if run.is_backfill else run, is_tonight=True)
    prediction = block.prediction
    moves = comparison.moves(block.resumed.state, prediction, blocks.pooled)
    tables = Tables(block, moves, RangeTables(series, prediction, engine_settings(run.snapshot.engine), evening))

    why = tables.why()
    is_near = np.tile(block.resumed.state.spec.bands.of_lead == 0, len(series))
    outputs = {"weights": tables.weights(), "past_why": why.select(list(COLUMNS["past_why"])).filter(is_near)}
    if not run.is_backfill:
        outputs |= {kind: getattr(tables, kind)() for kind in MODELS_TABLES}
        outputs["plan_ahead"] = comparison.now.as_arrays()
    if record := run.snapshot.engine.risk_model:
        from forecaster.night.output.risk import risk_table

        outputs["event_risk"] = risk_table(record, block.named)
    demand = SavedDemand.of(block.named, prediction, Lately.of(sold_lately, block.named.panel))
    summed = None
    if grouped := run.learned.totals:
        summed = totals.summed(block.named.panel, block.resumed.state, prediction, np.array(grouped.by, bool))
        demand = demand._replace(offers=summed[1])
    result = _counted(block, tables, evening)
    result.files = [run.write(kind, content, slots, evening.as_of) for kind, content in outputs.items()]
    result.files += block.saved.kept(evening) + comparison.earlier_files  # which a rerun compares with again
    result.distributions = [run.write("distribution", by_path(demand), slots)]
    result.whys = [] if run.is_backfill else [run.write("why", why, slots, evening.as_of)]
    result.history = tidied
    result.issues = [DataIssue("lost_state", LOST_STATE, path) for path in block.saved.damaged]
    result.issues += _spikes(block.named, evening, run.prepared.base.as_of)
    return result, summed


def _tidy_history(run: Run, slots: Slots) -> list[history.Replacement]:
    """A file that is wider than a block is left to the first of its blocks."""
    prepared = run.prepared
    lo, hi = slots
    own = [file for file in prepared.base.files if lo <= file.lo < hi]
    if prepared.kind != "night":
        return history.take_out_day(run, own, prepared.as_of) if prepared.as_of in prepared.base.history_days else []
    kept = history.retained(own, prepared.as_of - kept_days(run.settings, prepared.base))
    return history.merge_nights(run, kept, prepared.as_of)


def _counted(block: Block, tables: Tables, evening: Evening) -> Forecasted:
    panel = block.named.panel
    is_launched = panel.launched <= panel.as_of
    unplanned = panel.unplanned[is_launched]
    return Forecasted(
        series=len(panel),
        young=int((is_launched & (panel.launched > panel.as_of - panel.period.count(SETTLING_DAYS))).sum()),
        replayed=block.resumed.replayed,
        rebuilt=block.resumed.rebuilt,
        fits=int(tables.fitted.sum()),
        failed=int((tables.fitted & tables.asleep[:, :-1]).sum()),
        answers=tables.answers(),
        unplanned=int(unplanned.any(axis=1).sum()),
        unplanned_from=panel.period.dated(evening.first_period + np.flatnonzero(unplanned.any(axis=0))[:1]).tolist(),
        block_totals=[tables.totals()],
        block_forecasts=[block.prediction.mean.sum(axis=0).tolist()],
    )


def _spikes(named: NamedPanel, evening: Evening, last_run: int | None) -> list[DataIssue]:
    """A first run lists those of a year. A night also goes back over the days that often come late."""
    period = evening.period
    after = evening.last_known - period.rhythm.year
    if last_run is not None:
        after = min(period.number(last_run), evening.last_known) - period.count(POOLING_LAG)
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
