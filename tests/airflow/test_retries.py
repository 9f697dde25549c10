import json
import subprocess
import sys

from tests.airflow.conftest import plain_variables

SCRIPT = """
import json, os
from unittest.mock import Mock, patch
from forecaster import errors
from forecaster.airflow import tasks as running

found = {}
context = {"dag": Mock(dag_id="forecaster_nightly"), "params": {}, "dag_run": Mock(run_type="manual"), "ti": Mock()}
for name in ("StorageError", "SourceUnreachableError", "SourceError", "DamagedFileError", "NewerFormatError"):
    try:
        with patch.object(running, "get_current_context", lambda: context), running.in_task():
            raise getattr(errors, name)("The cause.")
    except Exception as error:
        found[name] = type(error).__name__ != "AirflowFailException"
print(json.dumps([found, os.environ.get("OPENBLAS_NUM_THREADS")]))
"""


def test_a_task_keeps_blas_to_one_thread_and_is_retried_only_for_what_may_pass(tmp_path):
    variables = {name: text for name, text in plain_variables(tmp_path).items() if not name.endswith("_NUM_THREADS")}
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=variables, capture_output=True, text=True, check=True)
    retried, threads = json.loads(done.stdout.splitlines()[-1])
    assert [name for name in retried if retried[name]] == ["StorageError", "SourceUnreachableError"]
    assert threads == "1"
