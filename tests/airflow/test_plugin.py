import json
import os
import subprocess
import sys

import pytest

LOAD = """
import json, sys
from importlib.metadata import entry_points
from types import SimpleNamespace
import airflow.plugins_manager, airflow.sdk
before = set(sys.modules)
plugin = entry_points(group="airflow.plugins")["forecaster"].load()
link = plugin.operator_extra_links[0].get_link(None, ti_key=SimpleNamespace(dag_id="forecaster_nightly"))
print(json.dumps({"loaded": sorted({name.partition(".")[0] for name in set(sys.modules) - before}), "link": link}))
"""


@pytest.mark.slow
def test_the_plugin_loads_nothing_heavy_and_links_under_airflows_base_path(tmp_path):
    env = os.environ | {"AIRFLOW_HOME": str(tmp_path), "AIRFLOW__API__BASE_URL": "http://127.0.0.1:8080/team/"}
    done = subprocess.run([sys.executable, "-c", LOAD], env=env, capture_output=True, text=True, check=True)
    found = json.loads(done.stdout.splitlines()[-1])
    assert not {"duckdb", "fastapi", "numba", "numpy", "pandas", "pyarrow"} & set(found["loaded"])
    assert found["link"] == "http://127.0.0.1:8080/team/plugin/forecasts/team/forecaster/forecaster_nightly"
