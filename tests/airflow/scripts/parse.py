"""Parses the DAG files under each set of variables given, and writes what they declare."""

import json
import os
import sys
from pathlib import Path
from unittest.mock import patch

from airflow.dag_processing.dagbag import DagBag
from airflow.serialization.serialized_objects import DagSerialization

HEAVY = ("numba", "duckdb", "pandas", "pyarrow", "scipy", "lightgbm")


def declared(dag):
    stored = DagSerialization.to_dict(dag)["dag"]
    return {
        "after": {task.task_id: sorted(task.upstream_task_ids) for task in dag.tasks},
        "documented": bool(dag.doc_md) and all(task.doc_md for task in dag.tasks),
        "guarded": all(task.retries and task.execution_timeout for task in dag.tasks),
        "params": list(dag.params),
        "timetable": stored["timetable"]["__var"],
        "max_active_runs": dag.max_active_runs,
        "assets": [asset.name for task in dag.tasks for asset in task.outlets],
        "links": [link.name for task in dag.tasks for link in task.operator_extra_links],
    }


before, found = set(sys.modules), []
for variables in json.loads(sys.argv[2]):
    with patch.dict(os.environ, variables):
        bag = DagBag()
    dags = {name: declared(dag) for name, dag in bag.dags.items()}
    found.append({"dags": dags, "errors": bag.import_errors, "heavy": sorted({*HEAVY} & (set(sys.modules) - before))})
Path(sys.argv[1]).write_text(json.dumps(found))
