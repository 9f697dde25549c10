"""Decide whether the run may publish. A blocked run records its alerts and leaves the tables as they were."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from forecaster.checks.alerts import CROWD, Alert, distinct, forecast_alerts
from forecaster.checks.feed import Feed
from forecaster.checks.forecasts import (
    accuracy_alerts,
    peak_alerts,
    range_alerts,
    unanswered_alerts,
    unused_answer_alerts,
)
from forecaster.checks.keys import KeyCheck, newcomers_note
from forecaster.errors import BlockedError
from forecaster.night.publish import quarantine
from forecaster.night.run import Result, Run
from forecaster.night.specs import engine_settings, retail_calendar
from forecaster.periods import to_date
from forecaster.planning.launches.announced import Announced
from forecaster.sales.newcomers import Newcomers, absent_on
from forecaster.sales.trading import MISSING, Trading, read_trading, with_planned_closures
from forecaster.sources.intake import DataIssue

MOSTLY_SHUT = 0.2  # the share of series from which a day's total says nothing about a peak
GAPS_LISTED = 200
# From these shares of the catalogue on, its total is not compared with the last run's.
MANY_NEW = 0.05
MANY_YOUNG = 0.2


def check(run: Run) -> Result:
    prepared = run.prepared
    if prepared.is_repair:  # the alerts of a run that is made again still stand
        return Result()
    forecasted = run.forecasted
    trading = read_trading(run.storage, prepared.sales_store, prepared.as_of)
    night = Night(run, with_planned_closures(run.storage, prepared.sales_store, trading))
    result = Result(alerts=distinct(alert for find in CHECKS for alert in find(night)), issues=_gaps(night.trading))
    if night.newcomers and len(night.newcomers.series):
        result.notes.append(newcomers_note(night.newcomers))
    if forecasted.unplanned_from:
        result.notes.append(
            f"No plan gives every promo, price or other driver for {forecasted.unplanned:,} series, from "
            f"{to_date(min(forecasted.unplanned_from))} at the earliest. On such days a series is assumed to have its "
            "usual share of promos and its regular price."
        )
    blocking = [alert for alert in result.alerts if alert.severity == "blocking"]
    if blocking and not run.settings.publish_anyway:
        quarantine(run, result, night.undoubled)
        raise BlockedError(
            f"The run as of {to_date(prepared.as_of)} is blocked, and nothing was published. "
            + " ".join(f"{alert.message} {alert.action}" for alert in blocking)
            + " Its rows are quarantined, and block later runs too,"
            + " until they are sent again or dropped with `forecaster withdraw`."
            + " To publish regardless, use --publish-anyway, or the publish_anyway param in Airflow."
        )
    if blocking:
        result.notes.append("Published in spite of a blocking alert.")
    messages = [alert.message for alert in result.alerts]
    result.summary = "\n".join([*messages, f"The run may publish. Alerts: {len(messages)}."])
    return result


class Night:
    """What the checks look at."""

    def __init__(self, run: Run, trading: Trading) -> None:
        self.run = run
        self.trading = trading
        self.base = base = run.prepared.base
        self.evening = run.snapshot.evening
        self.sales_store = run.prepared.sales_store
        self.announced = Announced.of(run.snapshot)
        self.undoubled = dict(base.quarantine.undoubled_units) if base.quarantine else {}  # `Feed` adds to it
        self.new_periods = 0  # since the published run
        self.newcomers = None
        # Once a damaged file has been unlisted, the published days are known only as they were loaded again.
        self.published = base.sales_store if base.sales_store.is_whole else self.sales_store
        if base.as_of is not None:
            self.new_periods = self.evening.last_known - self.evening._replace(as_of=base.as_of).last_known
            last = self.evening.loaded_by.number(max(base.as_of, self.evening.as_of))
            successors = self.announced.successors
            self.newcomers = Newcomers.of(run.storage, self.sales_store, self.published, last, successors)


def lost_sales(night: Night) -> Iterator[Alert]:
    if days := night.sales_store.lost_days:
        message = (
            f"The sales of {len(days):,} days from {to_date(days[0])} to {to_date(days[-1])} were in a damaged file."
        )
        yield Alert("lost_sales", "blocking", "catalogue", len(days), 1, message, "Run on a source that has them.")


def last_day_alone(night: Night) -> Iterator[Alert]:
    if night.base.as_of is None or night.run.is_backfill:
        feed = Feed(night.trading, night.trading, night.sales_store.source_rows(), night.announced.sales_on)
        yield from feed.alerts_of_last_day()


def feed_against_published(night: Night) -> Iterator[Alert]:
    """Keys, rows and units."""
    new = night.newcomers
    last_published = night.base.as_of
    if new is None or last_published is None:
        return
    storage = night.run.storage
    sales_store = night.sales_store
    announced = night.announced
    source_rows = sales_store.source_rows()
    # A backfill may still have brought corrections of the later days.
    loaded = read_trading(storage, sales_store, last_published) if night.run.is_backfill else night.trading
    loaded = announced.with_closed_stores(loaded)
    known = loaded.without(new.tallies)
    if set(new.series["series_id"].to_pylist()) - announced.new:
        absent = partial(absent_on, storage, sales_store)
        yield from KeyCheck(new, loaded, known, source_rows, last_published + 1, absent).alerts()
    feed = Feed(loaded, announced.without_ended(known, sales_store), source_rows, announced.sales_on, night.undoubled)
    baseline = announced.without_ended(read_trading(storage, night.published, last_published), night.published)
    yield from feed.alerts(baseline, night.published.source_rows(), new_days=not night.run.is_backfill)


def forecasts_against_published(night: Night) -> Iterator[Alert]:
    """Corrections, new settings, new series and a gap of several nights each move the total for a reason."""
    run = night.run
    base = night.base
    result = run.forecasted
    blocked_before = base.quarantine is not None and bool({"forecast_jump", "failed_fits"} & set(base.quarantine.kinds))
    comparable = run.learned.is_resumable and (night.new_periods <= 1 or blocked_before)
    corrected = any(issue.kind == "correction" for issue in run.prepared.issues)
    can_block = comparable and result.series >= CROWD and (blocked_before or not corrected)
    new_series = len(night.newcomers.series) if night.newcomers else 0
    same_series = new_series < MANY_NEW * result.series and result.young < MANY_YOUNG * result.series
    same_series &= base.engine is None or base.engine.launches == run.learned.engine.launches
    before = base.engine.totals if base.engine and comparable and same_series else {}
    after = dict(enumerate(result.totals, night.evening.first_period))
    return forecast_alerts(before, after, result.failed, result.fits, can_block, night.evening.period)


def coming_peaks(night: Night) -> Iterator[Alert]:
    if night.evening.period.is_day:
        result = night.run.forecasted
        year = to_date(night.evening.as_of).year
        occasions = retail_calendar(engine_settings(night.run.learned.engine)).occasions(year - 1, year + 1)
        sold = np.where(night.trading.seen[-1] > 0, night.trading.units[-1], np.nan)
        is_open = np.array([total.shut < MOSTLY_SHUT * result.series for total in result.totals], bool)
        forecast = np.where(is_open, np.sum(result.block_forecasts, axis=0), np.nan)
        yield from peak_alerts(occasions, sold, forecast, night.evening.as_of)


def recent_errors(night: Night) -> Iterator[Alert]:
    card = night.run.scorecard
    yield from range_alerts(card, night.evening.last_known - max(night.new_periods - 1, 0))
    yield from accuracy_alerts(card)


def stateless_models(night: Night) -> Iterator[Alert]:
    yield from unanswered_alerts(dict(night.run.forecasted.failures))
    yield from unused_answer_alerts(night.run.forecasted.answers)


CHECKS = (
    lost_sales,
    last_day_alone,
    feed_against_published,
    forecasts_against_published,
    coming_peaks,
    recent_errors,
    stateless_models,
)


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
