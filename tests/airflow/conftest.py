"""Airflow reads its configuration once per process, so every test runs it in a child."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import forecaster
from forecaster.jobs.demo import made_up_sales
from forecaster.shipped import shipped

SCRIPTS = Path(__file__).parent / "scripts"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@dataclass
class Running:
    server: subprocess.Popen
    port: int
    output: Path

    def wait_for(self, ready):
        deadline = time.monotonic() + 300
        while not ready():
            assert self.server.poll() is None and time.monotonic() < deadline, self.output.read_text()
            time.sleep(1)


@dataclass
class Shop:
    """Nine series, an Airflow home, and a notifier that writes to a file."""

    folder: Path
    variables: dict[str, str]

    def sell_until(self, last: date) -> None:
        pq.write_table(made_up_sales(last).filter(pc.field("category") == "Bakery"), self.folder / "sales.parquet")

    def sell_daily_until(self, last: date) -> None:
        """For tests that follow the clock: it is never shut, so a day without rows is missed on any date."""
        keys = [["North", "South", "West"], ["Bread", "Buns", "Cake"], pd.date_range(end=last, periods=200)]
        rows = pd.MultiIndex.from_product(keys, names=["store", "product", "date"]).to_frame(index=False)
        rows.assign(sales=np.random.default_rng(0).poisson(20, len(rows))).to_parquet(self.folder / "sales.parquet")

    def column(self, sql: str) -> list[str]:
        return forecaster.query(sql, self.folder / "w").iloc[:, 0].astype(str).tolist()

    def sent(self) -> list[dict]:
        outbox = self.folder / "outbox"
        return [json.loads(line) for line in outbox.read_text().splitlines()] if outbox.exists() else []

    def up(self) -> "Running":
        """Starts `forecaster up`. The test has to end it."""
        port = free_port()
        command = [sys.executable, "-m", "forecaster", "up", "--port", str(port), "--home", "airflow"]
        with (output := self.folder / "output").open("w") as stream:
            server = subprocess.Popen(command, env=self.variables, cwd=self.folder, stdout=stream, stderr=stream)
        return Running(server, port, output)

    def script(self, name: str, argument: object = None):
        result = self.folder / "result.json"
        command = [sys.executable, SCRIPTS / f"{name}.py", result, json.dumps(argument)]
        done = subprocess.run(command, env=self.variables, cwd=self.folder, capture_output=True, text=True, timeout=400)
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
        return json.loads(result.read_text())


def plain_variables(folder: Path) -> dict[str, str]:
    return {name: text for name, text in os.environ.items() if not name.startswith(("AIRFLOW", "FORECASTER_"))} | {
        "AIRFLOW_HOME": str(folder / "airflow"),
        "AIRFLOW__CORE__DAGS_FOLDER": str(shipped("dags")),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "False",
    }


@pytest.fixture
def unconfigured(tmp_path):
    return Shop(tmp_path, plain_variables(tmp_path))


@pytest.fixture(scope="session")
def migrated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("migrated")
    command = [sys.executable, "-m", "airflow", "db", "migrate"]
    subprocess.run(command, env=plain_variables(folder), check=True, capture_output=True)
    return folder / "airflow" / "airflow.db"


@pytest.fixture
def shop(tmp_path, migrated):
    (tmp_path / "airflow").mkdir()
    shutil.copy(migrated, tmp_path / "airflow")
    line = '{"severity": "{{ alert.severity }}", "text": {{ (alert.subject ~ " " ~ alert.message) | tojson }}}'
    notifier = {"class": "outbox.FileNotifier", "path": str(tmp_path / "outbox"), "text": line}
    own = {
        "FORECASTER_SOURCE": str(tmp_path / "sales.parquet"),
        "FORECASTER_WAREHOUSE": str(tmp_path / "w"),
        "FORECASTER_NOTIFIER": json.dumps(notifier),
        "FORECASTER_WARM_UP_DAYS": "28",
        "PYTHONPATH": str(SCRIPTS),
    }
    return Shop(tmp_path, plain_variables(tmp_path) | own)
