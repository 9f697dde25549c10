"""Calls dag.test() for each run given, and writes how its tasks ended."""

import json
import sys
from datetime import datetime, timedelta
from pathlib import Path

from airflow.dag_processing.dagbag import DagBag
from airflow.models.asset import AssetEvent
from airflow.models.xcom import XComModel
from airflow.utils.session import create_session
from sqlalchemy import select

from forecaster.airflow.dags import TASK_DEFAULTS
from forecaster.night import forecast as step


def fail_once(shard):
    real = step.forecast

    def failing(run, number):
        if number == shard:
            step.forecast = real
            raise OSError("The disk went away.")
        return real(run, number)

    step.forecast = failing


TASK_DEFAULTS["retry_delay"] = timedelta(seconds=1)
dags, found = DagBag().dags, []
for wanted in json.loads(sys.argv[2]):
    if "failing_shard" in wanted:
        fail_once(wanted["failing_shard"])
    when = {"logical_date": datetime.fromisoformat(wanted["logical_date"])} if "logical_date" in wanted else {}
    run = dags[wanted.get("dag", "forecaster_nightly")].test(run_conf=wanted.get("params"), **when)
    with create_session() as session:
        tasks = {
            task.task_id + (f"[{task.map_index}]" if task.map_index >= 0 else ""): [task.state, task.try_number]
            for task in run.get_task_instances(session=session)
        }
        events = session.scalars(select(AssetEvent.extra).where(AssetEvent.source_run_id == run.run_id)).all()
        xcom = session.scalars(select(XComModel.value).where(XComModel.run_id == run.run_id)).all()
        found.append({"state": run.state, "tasks": tasks, "events": events, "xcom": xcom})
Path(sys.argv[1]).write_text(json.dumps(found))
