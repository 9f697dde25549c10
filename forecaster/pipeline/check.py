"""Step 4: decide whether the run may publish. A blocked run records its alerts and leaves the tables as they were."""

from dataclasses import replace

import numpy as np

from forecaster.config import Settings
from forecaster.days import to_date
from forecaster.errors import BlockedError
from forecaster.evaluate.alerts import CROWD, Alert, accuracy_alerts, feed_alerts, forecast_alerts
from forecaster.evaluate.scorecard import Scorecard
from forecaster.ingest.reading import DataIssue
from forecaster.ledger.trading import MISSING, Trading
from forecaster.pipeline.draft import Draft, advanced, fetch, save
from forecaster.pipeline.plan import read_timeline
from forecaster.pipeline.records import recorded
from forecaster.warehouse.catalog import write_catalog
from forecaster.warehouse.commits import commit
from forecaster.warehouse.manifest import Manifest
from forecaster.warehouse.store import Store

GAPS_LISTED = 200


def check(settings: Settings, run_id: str) -> list[Alert]:
    store = Store(settings.warehouse)
    if fetch(store, run_id, "draft", Draft).kind == "unchanged":
        return []
    draft = fetch(store, run_id, "planned", Draft)
    if draft.repair:  # the alerts of the run that is made again still stand
        save(store, run_id, "checked", draft)
        return []
    result, trading, earlier = advanced(store, draft), draft.frames(store).trading, draft.base.engine
    draft.engine.totals = dict(enumerate(result.totals, draft.as_of + 1))
    # Corrections, new settings and a gap of several nights each move the total for a reason.
    comparable = draft.resumable and draft.as_of - (draft.base.as_of or 0) <= 1
    can_block = comparable and result.series >= CROWD and all(issue.kind != "correction" for issue in draft.issues)
    before = earlier.totals if earlier and comparable else {}
    alerts = [
        *feed_alerts(trading, draft.ledger.source_rows(), draft.kind in ("first", "backfill")),
        *forecast_alerts(before, draft.engine.totals, result.failed, result.fits, can_block),
        *accuracy_alerts(Scorecard.of(read_timeline(store, draft.files))),
    ]
    blocking = [alert for alert in alerts if alert.severity == "blocking"]
    draft.alerts, draft.issues = alerts, draft.issues + result.issues + _gaps(trading)
    if result.assumed:
        draft.notes.append(f"The usual is assumed for days ahead with no plan, in {result.assumed:,} series.")
    if blocking and not settings.publish_anyway:

        def hold(manifest: Manifest) -> Manifest:
            files = recorded(store, manifest.files, draft, result, "blocked")
            # The days after the last sale stay open to plans, since this as_of was never published.
            cut = max(day for day in (draft.ledger.last_sale, draft.base.ledger.cut) if day is not None)
            loaded = draft.ledger.model_copy(update={"cut": cut})
            held = loaded if draft.builds_on(manifest) else manifest.held
            return manifest.model_copy(update={"files": files, "held": held})

        commit(store, hold)
        write_catalog(store)
        raise BlockedError(
            f"The run as of {to_date(draft.as_of)} is blocked, and nothing was published. "
            + " ".join(f"{alert.message} {alert.action}" for alert in blocking)
            + " To publish regardless, use --publish-anyway, or the publish_anyway param in Airflow."
        )
    if blocking:
        draft.notes.append("Published in spite of a blocking alert.")
    save(store, run_id, "checked", draft)
    return alerts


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
