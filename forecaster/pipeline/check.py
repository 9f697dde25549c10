"""Step 4: decide whether the run may publish. A blocked run records its alerts and leaves the tables as they were.

One that may publish then gathers its shards' forecasts into totals and orders.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from forecaster.checks.alerts import CROWD, Alert, distinct, forecast_alerts
from forecaster.checks.answers import unanswered_alerts, unused_answer_alerts
from forecaster.checks.drift import accuracy_alerts, range_alerts
from forecaster.checks.feed import Feed
from forecaster.checks.keys import KeyCheck, newcomers_note
from forecaster.checks.peaks import peak_alerts
from forecaster.config import Settings
from forecaster.errors import BlockedError
from forecaster.evaluate.scorecard import Scorecard
from forecaster.periods import to_date
from forecaster.pipeline.checkpoints import read_pooled
from forecaster.pipeline.context import Advanced, RunContext
from forecaster.pipeline.gather import gather
from forecaster.pipeline.override import take_in_overrides
from forecaster.pipeline.planner.announced import Announced
from forecaster.pipeline.records import alerts_of_run, has_published, recorded
from forecaster.pipeline.specs import retail_calendar
from forecaster.sales.closures import with_planned_closures
from forecaster.sales.newcomers import Newcomers, absent_on
from forecaster.sales.trading import MISSING, Trading, read_trading
from forecaster.sources.reading import DataIssue
from forecaster.warehouse.commits import commit, current
from forecaster.warehouse.documents import NO_SLOTS
from forecaster.warehouse.manifest import Manifest, Quarantine
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.views_file import write_views_file

MOSTLY_SHUT = 0.2  # the share of series from which a day's total says nothing about a peak
GAPS_LISTED = 200
# From these shares of the catalogue on, its total is not compared with the last run's.
MANY_NEW = 0.05
MANY_YOUNG = 0.2


def check(settings: Settings, run_id: str) -> list[Alert]:
    storage = Storage(settings.warehouse)
    if has_published(storage, files := current(storage).files, run_id):
        return alerts_of_run(storage, files, run_id)
    if RunContext.after("ingest", storage, run_id, NO_SLOTS).kind == "unchanged":
        return []
    context = RunContext.after("learn", storage, run_id)
    result = Advanced.of_run(storage, context)
    trading = with_planned_closures(storage, context.sales_store, context.reader(storage).trading)
    context.engine.totals = dict(enumerate(result.totals, context.last_known + 1))
    undoubled = dict(context.base.quarantine.undoubled_units) if context.base.quarantine else {}
    if not context.repair:  # the alerts of a run that is made again still stand
        found = _alerts(storage, context, result, trading, undoubled)
        of_stateless = unanswered_alerts(dict(result.failures)) + unused_answer_alerts(result.answers)
        context.alerts = distinct([*found, *context.alerts, *of_stateless])
    context.issues += result.issues + _gaps(trading)
    if result.first_unplanned_day is not None:
        context.notes.append(
            f"No plan gives every promo, price or other driver for {result.unplanned:,} series, from "
            f"{to_date(result.first_unplanned_day)} at the earliest. On such days a series is assumed to have its "
            "usual share of promos and its regular price."
        )
    blocking = [alert for alert in context.alerts if alert.severity == "blocking"]
    if blocking and not settings.publish_anyway:
        quarantine = Quarantine(run_id=run_id, kinds=[alert.kind for alert in blocking], undoubled_units=undoubled)
        commit(storage, partial(_quarantining, storage, context, result, quarantine))
        write_views_file(storage)
        raise BlockedError(
            f"The run as of {to_date(context.as_of)} is blocked, and nothing was published. "
            + " ".join(f"{alert.message} {alert.action}" for alert in blocking)
            + " Its rows are quarantined, and block later runs too,"
            + " until they are sent again or dropped with `forecaster withdraw`."
            + " To publish regardless, use --publish-anyway, or the publish_anyway param in Airflow."
        )
    if blocking:
        context.notes.append("Published in spite of a blocking alert.")
    gather(storage, context, result.to_gather + take_in_overrides(settings, storage, context))
    context.save_after("check", storage)
    return context.alerts


def _alerts(
    storage: Storage, context: RunContext, result: Advanced, trading: Trading, undoubled: dict[int, float]
) -> Iterator[Alert]:
    """Adds a note on new series to `context`, and the days whose rows came twice to `undoubled`."""
    last_published = context.base.as_of
    announced = Announced.of(storage, context)
    yield from _lost_sales(context.sales_store.lost_days)
    if last_published is None or context.kind == "backfill":
        feed = Feed(trading, trading, context.sales_store.source_rows(), announced.sales_on)
        yield from feed.alerts_of_last_day()
    new_series = 0
    if last_published is not None:
        new_series, alerts = _against_published(announced, trading, last_published, undoubled)
        yield from alerts
    yield from _of_forecasts(context, result, new_series)
    if context.period.is_day:
        yield from _of_coming_peaks(context, result, trading)
    card = Scorecard.of(read_pooled(storage, context.files, context.spec()), context.period)
    yield from range_alerts(card, context.last_known - max(_new_periods(context) - 1, 0))
    yield from accuracy_alerts(card)


def _against_published(
    announced: Announced, loaded: Trading, last_published: int, undoubled: dict[int, float]
) -> tuple[int, list[Alert]]:
    """The count of new series, and the alerts about keys, rows and units."""
    storage = announced.storage
    context = announced.context
    sales_store = context.sales_store
    if context.as_of < last_published:  # a backfill may still have brought corrections of the later days
        loaded = read_trading(storage, sales_store, last_published)
    # Once a damaged file has been unlisted, the published days are known only as they were loaded again.
    published = context.base.sales_store if context.base.sales_store.is_whole else sales_store
    source_rows = sales_store.source_rows()
    new = Newcomers.of(storage, sales_store, published, loaded.last, announced.successors)
    loaded = announced.with_closed_stores(loaded)
    known = loaded
    alerts = []
    if len(new.series):
        context.notes.append(newcomers_note(new))
        known = loaded.without(new.tallies)
    if set(new.series["series_id"].to_pylist()) - announced.new:
        absent = partial(absent_on, storage, sales_store)
        alerts += KeyCheck(new, loaded, known, source_rows, last_published + 1, absent).alerts()
    feed = Feed(loaded, announced.without_ended(known, sales_store), source_rows, announced.sales_on, undoubled)
    baseline = announced.without_ended(read_trading(storage, published, last_published), published)
    alerts += feed.alerts(baseline, published.source_rows(), new_days=context.kind != "backfill")
    return len(new.series), alerts


def _new_periods(context: RunContext) -> int:
    """Since the published run."""
    published = context.as_of if context.base.as_of is None else context.base.as_of
    return context.last_known - context.period.last_known(published, context.sales_store.period)


def _of_forecasts(context: RunContext, result: Advanced, new_series: int) -> Iterator[Alert]:
    """Corrections, new settings, new series and a gap of several nights each move the total for a reason."""
    base = context.base
    blocked_before = base.quarantine is not None and bool({"forecast_jump", "failed_fits"} & set(base.quarantine.kinds))
    is_same_engine = context.resumable and not context.carries_over
    comparable = is_same_engine and (_new_periods(context) <= 1 or blocked_before)
    corrected = any(issue.kind == "correction" for issue in context.issues)
    can_block = comparable and result.series >= CROWD and (blocked_before or not corrected)
    same_series = new_series < MANY_NEW * result.series and result.young < MANY_YOUNG * result.series
    same_series &= base.engine is None or base.engine.launches == context.engine.launches
    before = base.engine.totals if base.engine and comparable and same_series else {}
    return forecast_alerts(before, context.engine.totals, result.failed, result.fits, can_block, context.period)


def _of_coming_peaks(context: RunContext, result: Advanced, trading: Trading) -> Iterator[Alert]:
    year = to_date(context.as_of).year
    occasions = retail_calendar(context.settings).occasions(year - 1, year + 1)
    sold = np.where(trading.seen[-1] > 0, trading.units[-1], np.nan)
    is_open = np.array([total.shut < MOSTLY_SHUT * result.series for total in result.totals], bool)
    return peak_alerts(occasions, sold, np.where(is_open, result.forecast_by_day, np.nan), context.as_of)


def _lost_sales(days: list[int]) -> Iterator[Alert]:
    if days:
        message = (
            f"The sales of {len(days):,} days from {to_date(days[0])} to {to_date(days[-1])} were in a damaged file."
        )
        yield Alert("lost_sales", "blocking", "catalogue", len(days), 1, message, "Run on a source that has them.")


def _quarantining(
    storage: Storage, context: RunContext, result: Advanced, quarantine: Quarantine, manifest: Manifest
) -> Manifest:
    update: dict = {"files": recorded(storage, manifest.files, context, result, "blocked")}
    if context.builds_on(manifest):
        loaded = context.quarantined or context.sales_store
        # The days after the last sale stay open to plans, since this as_of was never published.
        cut = max(day for day in (loaded.last_sale, context.base.sales_store.cut) if day is not None)
        update |= {"quarantined": loaded.model_copy(update={"cut": cut}), "quarantine": quarantine}
        if (
            context.quarantined and manifest.quarantine
        ):  # this run did not judge the later days, so their findings stand
            update["quarantine"] = quarantine.model_copy(update={"kinds": quarantine.kinds + manifest.quarantine.kinds})
    return (manifest if context.kind == "backfill" else manifest.without_failure("night")).model_copy(update=update)


def _gaps(trading: Trading) -> list[DataIssue]:
    """A row for each day that the whole catalogue missed, and for each day that one store missed."""
    missing = trading.gaps == MISSING
    missing[:-1] &= ~missing[-1]
    issue = DataIssue("missing_day", "No series has a row: shut, or the feed failed. The day counts as unknown.")
    issues = []
    for day, row in np.argwhere(missing.T)[-GAPS_LISTED:]:
        if row < len(trading.stores):
            reason = f"Store {trading.stores[row]} has no rows. The day counts as unknown for its series."
            issues.append(DataIssue("missing_store", reason, day=trading.to_date(day), rows=0))
        else:
            issues.append(replace(issue, day=trading.to_date(day), rows=0))
    return issues
