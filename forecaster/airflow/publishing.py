"""Publishing from a DAG, and the figures that go on the asset event."""

import logging
from typing import Any

from forecaster.airflow.notifying import notify
from forecaster.airflow.running import sum_up
from forecaster.config import Settings
from forecaster.errors import ConflictError, DeliveryError
from forecaster.periods import WEEK
from forecaster.pipeline.context import RunContext
from forecaster.pipeline.deliver import deliver
from forecaster.pipeline.ingest import ingest
from forecaster.pipeline.nightly import finish
from forecaster.pipeline.publish import RunResult, publish
from forecaster.pipeline.records import has_published
from forecaster.warehouse.commits import current, taking_turns
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.queries import answering

log = logging.getLogger(__name__)


def publish_or_redo(settings: Settings, run_id: str, rerun: bool) -> RunResult:
    """Airflow lets a backfill run beside a night. Whichever loses the commit does its day again, in this task.

    The run that lost stays open and names the one that replaced it, so that a retry of the task finds its alerts.
    """
    storage = Storage(settings.warehouse)
    pointer = f"data/{run_id}/redone-by"
    redone_by = (storage.read_bytes(pointer) or b"").decode()
    if redone_by and has_published(storage, current(storage).files, redone_by):
        return publish(settings, redone_by)
    try:
        return publish(settings, run_id)
    except ConflictError:
        log.warning("Another run got there first. This day is forecast again on top of it.")
    with taking_turns(storage):
        redone_by = ingest(settings, RunContext.after("ingest", storage, run_id).as_of, rerun)
        storage.write_bytes(pointer, redone_by.encode())
        return finish(settings, redone_by)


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
    if not current(Storage(settings.warehouse)).period.is_day:
        return found
    total = f"SELECT sum(forecast) FROM forecast_history WHERE as_of = DATE '{result.as_of}' AND horizon <= {WEEK}"
    with answering(settings.warehouse, total) as rows:
        return found | {"forecast_next_7_days": round(rows.fetchall()[0][0] or 0, 1)}
