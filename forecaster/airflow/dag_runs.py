"""What Airflow's own database says of a DAG's runs."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from airflow.models.dagrun import DagRun
from airflow.models.xcom import XComModel
from airflow.utils.session import create_session
from sqlalchemy import select
from sqlalchemy.orm import Session

from forecaster.airflow.notifying import CAUSE_KEY, LOST, TIMED_OUT


def state_of(dag_id: str) -> Literal["idle", "running", "has published"]:
    with create_session() as session:
        states = set(session.scalars(select(DagRun.state).where(DagRun.dag_id == dag_id).distinct()))
    return "has published" if "success" in states else "running" if states & {"running", "queued"} else "idle"


@dataclass(frozen=True)
class FailedDagRun:
    started: datetime  # in UTC, with no zone, as in `runs`
    cause: str


def failure_of(dag_id: str, run_id: str | None = None) -> FailedDagRun | None:
    """Of one run, or else of the latest that has ended and was no backfill. None unless that run failed."""
    runs = select(DagRun).where(DagRun.dag_id == dag_id)
    if run_id is None:
        ended = runs.where(DagRun.end_date.is_not(None), DagRun.run_type != "backfill")
        runs = ended.order_by(DagRun.end_date.desc())
    else:
        runs = runs.where(DagRun.run_id == run_id)
    with create_session() as session:
        run = session.scalars(runs.limit(1)).first()
        if run is None or run.state != "failed":
            return None
        started = (run.start_date or run.run_after).astimezone(UTC).replace(tzinfo=None)
        return FailedDagRun(started, _cause(session, run))


def _cause(session: Session, run: DagRun) -> str:
    failed = sorted({task.task_id for task in run.get_task_instances(session=session) if task.state == "failed"})
    causes = select(XComModel).where(
        XComModel.dag_id == run.dag_id,
        XComModel.run_id == run.run_id,
        XComModel.key == CAUSE_KEY,
        XComModel.task_id.in_(failed),
    )
    if told := session.scalars(causes.order_by(XComModel.timestamp.desc()).limit(1)).first():
        return f"{told.task_id}: {told.value}"
    return f"{failed[0]}: {LOST}" if failed else f"{TIMED_OUT} Or someone marked it as failed."
