"""Publishing from a DAG, and the figures that go on the asset event."""

import logging
from typing import Any

from forecaster.airflow.notifying import notify
from forecaster.airflow.running import sum_up
from forecaster.checks.alerts import Alert
from forecaster.config import Settings
from forecaster.errors import ConflictError, DeliveryError
from forecaster.periods import WEEK, to_day
from forecaster.pipeline.advance import advance
from forecaster.pipeline.check import check
from forecaster.pipeline.context import RunContext
from forecaster.pipeline.deliver import deliver
from forecaster.pipeline.ingest import ingest
from forecaster.pipeline.learn import learn
from forecaster.pipeline.publish import RunResult, publish
from forecaster.pipeline.records import was_blocked
from forecaster.warehouse.commits import current, taking_turns
from forecaster.warehouse.run_folders import has_result
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.views_file import connect, narrowed

log = logging.getLogger(__name__)


def check_or_redo(settings: Settings, run_id: str, as_of: int | None, rerun: bool) -> list[Alert]:
    """A check that has blocked, and is cleared, starts again from the source. That may have been corrected since."""
    storage = Storage(settings.warehouse)
    attempt = _latest_attempt(storage, run_id)
    if was_blocked(storage, current(storage).files, attempt):
        log.info("This run was blocked, so the source is read again.")
        attempt = _redone(settings, run_id, as_of, rerun)
    return check(settings, attempt)


def publish_or_redo(settings: Settings, run_id: str, rerun: bool) -> RunResult:
    """Airflow lets a backfill run beside a night. Whichever loses the commit does its day again, in this task."""
    storage = Storage(settings.warehouse)
    attempt = _latest_attempt(storage, run_id)
    try:
        if not has_result(storage, attempt, "check"):  # as after a retry, or a check that was marked as a success
            check(settings, attempt)
        return publish(settings, attempt)
    except ConflictError:
        log.warning("Another run got there first. This day is forecast again on top of it.")
    with taking_turns(storage):
        attempt = _redone(settings, run_id, RunContext.after("ingest", storage, attempt).as_of, rerun)
        check(settings, attempt)
        return publish(settings, attempt)


def _latest_attempt(storage: Storage, run_id: str) -> str:
    """A run that is done again stays open, and names the one that took its place."""
    return (storage.read_bytes(f"data/{run_id}/redone-by") or run_id.encode()).decode()


def _redone(settings: Settings, run_id: str, as_of: int | None, rerun: bool) -> str:
    """The steps before the check, in this process. Returns the id of the new attempt."""
    attempt = ingest(settings, as_of, rerun)
    for shard in learn(settings, attempt):
        advance(settings, attempt, shard)
    Storage(settings.warehouse).write_bytes(f"data/{run_id}/redone-by", attempt.encode())
    return attempt


def deliver_or_warn(settings: Settings, context: Any) -> None:
    """Inside the task `publish`, which must not fail once it has published."""
    try:
        sum_up("\n".join(deliver(settings, context["run_id"])))
    except DeliveryError as error:
        sum_up(error)
        notify(context["dag"].dag_id, "failed", "the delivery failed", str(error), context)


def figures(settings: Settings, result: RunResult) -> dict[str, Any]:
    found = {
        "as_of": result.as_of.isoformat(),
        "kind": result.kind,
        "series": result.series,
        "alerts": len(result.alerts),
        "data_issues": result.data_issues,
        "warehouse": Storage(settings.warehouse).root,
    }
    storage = Storage(settings.warehouse)
    manifest = current(storage)
    if not manifest.period.is_day:
        return found
    total = f"SELECT sum(forecast) FROM forecast_history WHERE as_of = DATE '{result.as_of}' AND horizon <= {WEEK}"
    with connect(storage, ("forecast_history",), narrowed(manifest, as_ofs=[to_day(result.as_of)])) as con:
        return found | {"forecast_next_7_days": round(con.sql(total).fetchall()[0][0] or 0, 1)}
