"""Failures, warnings and missed deadlines go to the Airflow notifier that the settings name."""

import logging
from pkgutil import resolve_name
from typing import Any

from forecaster.airflow.catalogues import catalogue_of

log = logging.getLogger(__name__)


def deliver(dag_id: str, severity: str, headline: str, message: str, context: Any) -> None:
    """Never raises: a broken notifier must not fail a run that has published."""
    alert = {"severity": severity, "subject": f"{dag_id}: {headline}", "message": message}
    try:
        if arguments := dict(catalogue_of(dag_id).settings().notifier):
            resolve_name(arguments.pop("class"))(**arguments)({**context, "alert": alert})
    except Exception:
        log.exception("The alert %r was not delivered. Check the setting `notifier`.", alert["subject"])


def on_failure(context: Any) -> None:
    """Called once a task has used up its retries."""
    task = context["ti"]
    cause = str(context.get("exception") or "The task was stopped, or its worker was lost.")
    deliver(task.dag_id, "failed", f"{task.task_id} failed", cause, context)


def on_missed_deadline(context: Any) -> None:
    run = context["dag_run"]
    if run["run_type"] == "backfill":  # its runs are queued all at once, and nobody is waiting for them
        return
    message = (
        f"The run {run['dag_run_id']} has not published by its deadline. The tables hold the forecasts from before."
    )
    log.error(message)
    deliver(run["dag_id"], "late", "the forecasts are late", message, context)
