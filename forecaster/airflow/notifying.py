"""Failures, warnings and missed deadlines go to the notifier that the settings name, and failures to `runs` too."""

import logging
from datetime import UTC, datetime
from pkgutil import resolve_name
from typing import Any

from forecaster.airflow.catalogues import catalogue_of
from forecaster.airflow.dates import covered_day, last_complete_day
from forecaster.errors import BlockedError, ForecasterError
from forecaster.periods import to_day
from forecaster.text.messages import terminal_safe
from forecaster.warehouse.manifest import Job

log = logging.getLogger(__name__)
DELIVER_TASK = "deliver"
CAUSE_KEY = "cause_of_failure"  # in XCom
LOST = "The task was stopped, or its worker was lost. Check the worker's memory, and clear the task."
TIMED_OUT = "The run took longer than its time limit, and was stopped. Look at its last task, and trigger it again."


def notify(dag_id: str, severity: str, headline: str, message: str, context: Any) -> None:
    """Never raises: a broken notifier must not fail a run that has published."""
    alert = {"severity": severity, "subject": f"{dag_id}: {headline}", "message": message}
    try:
        if arguments := dict(catalogue_of(dag_id).settings().notifier):
            resolve_name(arguments.pop("class"))(**arguments)({**context, "alert": alert})
    except Exception:
        log.exception("The alert %r was not sent. Check the setting `notifier`.", alert["subject"])


def cause_and_remedy(error: BaseException | str | None) -> str:
    """On one line."""
    from airflow.sdk.exceptions import AirflowFailException, AirflowTaskTimeout

    from forecaster.warehouse.failures import explained

    if isinstance(error, AirflowTaskTimeout):
        return "The task took longer than its time limit. Raise `shards`, or give the worker more cores."
    text = (
        explained(error) if isinstance(error, BaseException) and not isinstance(error, AirflowFailException) else error
    )
    return terminal_safe(" ".join(str(text or LOST).split()))


def on_retry(context: Any) -> None:
    _end_log_with(f"{cause_and_remedy(context.get('exception'))} Airflow will try this task again.")


def on_failure(context: Any) -> None:
    """Called once a task has used up its retries."""
    task = context["ti"]
    error = context.get("exception")
    cause = cause_and_remedy(error)
    has_recorded_itself = isinstance(getattr(error, "__context__", None), BlockedError)
    if not has_recorded_itself:
        _record(task.dag_id, task.run_id, cause, context, task.task_id)
    notify(task.dag_id, "failed", f"{task.task_id} failed", cause, context)
    _end_log_with(cause)


def on_dag_failure(context: Any) -> None:
    """Airflow skips the tasks of a run that has timed out, so none of them reports it."""
    if context.get("reason") == "timed_out":
        dag_id = context["dag"].dag_id
        _record(dag_id, context["run_id"], TIMED_OUT, context)
        notify(dag_id, "failed", "the run timed out", TIMED_OUT, context)


def _end_log_with(text: str) -> None:
    log.info("::endgroup::")  # callbacks run inside a group of lines that the UI folds away
    log.error("%s", text)


def _record(dag_id: str, run_id: str, cause: str, context: Any, task_id: str | None = None) -> None:
    from forecaster.warehouse.failures import FailedRun, record_failure

    run = context.get("dag_run")
    try:
        catalogue = catalogue_of(dag_id)
        settings = catalogue.settings()
        day = covered_day(run, run.conf or {}, settings.timezone) if run else None
    except ForecasterError:  # without its settings there is no warehouse to write to
        return
    started = getattr(run, "start_date", None) or datetime.now(UTC)
    job: Job = "night" if dag_id == catalogue.nightly_id else "tuning"
    job = "delivery" if task_id == DELIVER_TASK else job
    record_failure(settings.warehouse, FailedRun(job, cause, started, None if day is None else to_day(day), run_id))


def _has_published(run: dict[str, Any]) -> bool:
    """Whether the forecasts are up to date, or any night has published since this run was queued."""
    from forecaster.warehouse.commits import current
    from forecaster.warehouse.run_folders import read_rows
    from forecaster.warehouse.storage.storage import Storage

    try:
        settings = catalogue_of(run["dag_id"]).settings()
        storage = Storage(settings.warehouse)
        manifest = current(storage)
        runs = read_rows(storage, manifest.files, "runs")
    except ForecasterError:
        return False
    queued = datetime.fromisoformat(run["queued_at"] or run["run_after"])
    loaded_by = manifest.sales_store.period
    due = loaded_by.dated(loaded_by.last_ended(to_day(last_complete_day(queued, settings.timezone))))
    published = [row for row in runs if row["status"] == "published" and row["kind"] != "backfill"]
    return any(to_day(row["as_of"]) >= due or row["finished"].replace(tzinfo=UTC) >= queued for row in published)


def on_missed_deadline(context: Any) -> None:
    run = context["dag_run"]
    if run["run_type"] == "backfill":  # its runs are queued all at once, and nobody is waiting for them
        return
    if _has_published(run):  # and then failed to deliver, or is still delivering
        return
    message = (
        f"The run {run['dag_run_id']} has not published by its deadline. The tables hold the forecasts from before."
    )
    log.error(message)
    notify(run["dag_id"], "late", "the forecasts are late", message, context)
