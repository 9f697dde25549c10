"""Step 4: decide whether the run may publish. A blocked run records its alerts and leaves the tables as they were."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from forecaster.config import Settings
from forecaster.days import to_date
from forecaster.errors import BlockedError
from forecaster.evaluate.alerts import CROWD, Alert, distinct, forecast_alerts
from forecaster.evaluate.drift import accuracy_alerts, range_alerts
from forecaster.evaluate.feed import Feed
from forecaster.evaluate.keys import key_alerts, newcomers_note
from forecaster.evaluate.scorecard import Scorecard
from forecaster.ingest.reading import DataIssue
from forecaster.ledger.closures import with_planned_closures
from forecaster.ledger.newcomers import Newcomers, absent_on
from forecaster.ledger.trading import MISSING, Trading, read_trading
from forecaster.pipeline.draft import Advanced, Draft, advanced, fetch, save
from forecaster.pipeline.plan import read_timeline
from forecaster.pipeline.records import alerts_of_run, has_published, recorded
from forecaster.warehouse.catalog import write_catalog
from forecaster.warehouse.commits import commit, current
from forecaster.warehouse.manifest import Manifest, Quarantine
from forecaster.warehouse.store import Store

GAPS_LISTED = 200
MANY_NEW, MANY_YOUNG = 0.05, 0.2  # shares of the catalogue from which its total is not compared with the last run's


def check(settings: Settings, run_id: str) -> list[Alert]:
    store = Store(settings.warehouse)
    if has_published(store, files := current(store).files, run_id):
        return alerts_of_run(store, files, run_id)
    if fetch(store, run_id, "draft", Draft).kind == "unchanged":
        return []
    draft = fetch(store, run_id, "planned", Draft)
    result = advanced(store, draft)
    trading = with_planned_closures(store, draft.ledger, draft.frames(store).trading)
    draft.engine.totals = dict(enumerate(result.totals, draft.as_of + 1))
    undoubled = dict(draft.base.quarantine.undoubled_units) if draft.base.quarantine else {}
    if not draft.repair:  # the alerts of a run that is made again still stand
        draft.alerts = distinct(_alerts(store, draft, result, trading, undoubled))
    draft.issues += result.issues + _gaps(trading)
    if result.assumed:
        draft.notes.append(f"The usual is assumed for days ahead with no plan, in {result.assumed:,} series.")
    blocking = [alert for alert in draft.alerts if alert.severity == "blocking"]
    if blocking and not settings.publish_anyway:
        quarantine = Quarantine(run_id=run_id, kinds=[alert.kind for alert in blocking], undoubled_units=undoubled)
        commit(store, partial(_holding, store, draft, result, quarantine))
        write_catalog(store)
        raise BlockedError(
            f"The run as of {to_date(draft.as_of)} is blocked, and nothing was published. "
            + " ".join(f"{alert.message} {alert.action}" for alert in blocking)
            + " Its rows are held, and block later runs too,"
            + " until they are sent again or dropped with `forecaster withdraw`."
            + " To publish regardless, use --publish-anyway, or the publish_anyway param in Airflow."
        )
    if blocking:
        draft.notes.append("Published in spite of a blocking alert.")
    save(store, run_id, "checked", draft)
    return draft.alerts


def _alerts(
    store: Store, draft: Draft, result: Advanced, trading: Trading, undoubled: dict[int, float]
) -> Iterator[Alert]:
    """Adds a note on new series to the draft, and the days whose rows came twice to `undoubled`."""
    base, ledger, rows, new_series = draft.base, draft.ledger, draft.ledger.source_rows(), 0
    yield from _lost_sales(ledger.lost_days)
    if base.as_of is None or draft.kind == "backfill":
        yield from Feed(trading, trading, rows).alerts_of_last_day()
    if base.as_of is not None:
        loaded = trading if draft.as_of >= base.as_of else read_trading(store, ledger, base.as_of)
        # Once a damaged file has been unlisted, the published days are known only as they were loaded again.
        published, known = base.ledger if base.ledger.is_whole else ledger, loaded
        if new_series := len((new := Newcomers.of(store, ledger, published, loaded.last)).series):
            draft.notes.append(newcomers_note(new))
            known = loaded.without(new.tallies)
            yield from key_alerts(new, loaded, known, rows, base.as_of + 1, partial(absent_on, store, ledger))
        before = read_trading(store, published, base.as_of), published.source_rows()
        feed = Feed(loaded, known, rows, undoubled)
        yield from feed.alerts(*before, new_days=draft.kind != "backfill")
    yield from _of_forecasts(draft, result, new_series)
    card = Scorecard.of(read_timeline(store, draft.files))
    yield from range_alerts(card, draft.as_of if base.as_of is None else min(base.as_of + 1, draft.as_of))
    yield from accuracy_alerts(card)


def _of_forecasts(draft: Draft, result: Advanced, new_series: int) -> Iterator[Alert]:
    """Corrections, new settings, new series and a gap of several nights each move the total for a reason."""
    base = draft.base
    blocked_before = base.quarantine is not None and bool({"forecast_jump", "failed_fits"} & set(base.quarantine.kinds))
    comparable = draft.resumable and (draft.as_of - (base.as_of or 0) <= 1 or blocked_before)
    corrected = any(issue.kind == "correction" for issue in draft.issues)
    can_block = comparable and result.series >= CROWD and (blocked_before or not corrected)
    same_series = new_series < MANY_NEW * result.series and result.young < MANY_YOUNG * result.series
    before = base.engine.totals if base.engine and comparable and same_series else {}
    return forecast_alerts(before, draft.engine.totals, result.failed, result.fits, can_block)


def _lost_sales(days: list[int]) -> Iterator[Alert]:
    if days:
        message = (
            f"The sales of {len(days):,} days from {to_date(days[0])} to {to_date(days[-1])} were in a damaged file."
        )
        yield Alert("lost_sales", "blocking", "catalogue", len(days), 1, message, "Run on a source that has them.")


def _holding(store: Store, draft: Draft, result: Advanced, quarantine: Quarantine, manifest: Manifest) -> Manifest:
    update: dict = {"files": recorded(store, manifest.files, draft, result, "blocked")}
    if draft.builds_on(manifest):
        loaded = draft.held or draft.ledger
        # The days after the last sale stay open to plans, since this as_of was never published.
        cut = max(day for day in (loaded.last_sale, draft.base.ledger.cut) if day is not None)
        update |= {"held": loaded.model_copy(update={"cut": cut}), "quarantine": quarantine}
        if draft.held and manifest.quarantine:  # this run did not judge the later days, so their findings stand
            update["quarantine"] = quarantine.model_copy(update={"kinds": quarantine.kinds + manifest.quarantine.kinds})
    return (manifest if draft.kind == "backfill" else manifest.without_failure("night")).model_copy(update=update)


def _gaps(trading: Trading) -> list[DataIssue]:
    """A row for each day that the whole catalogue missed, and for each day that one store missed."""
    missing = trading.gaps == MISSING
    missing[:-1] &= ~missing[-1]
    issue = DataIssue("missing_day", "No series has a row: shut, or the feed failed. The day counts as unknown.")
    issues = []
    for day, row in np.argwhere(missing.T)[-GAPS_LISTED:]:
        if row < len(trading.stores):
            reason = f"Store {trading.stores[row]} has no rows. The day counts as unknown for its series."
            issues.append(DataIssue("missing_store", reason, day=to_date(trading.first + day), rows=0))
        else:
            issues.append(replace(issue, day=to_date(trading.first + day), rows=0))
    return issues
