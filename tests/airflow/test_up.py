"""`forecaster up`, and the DAGs under its real scheduler."""

import re
import socket
import sys
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from unittest.mock import MagicMock, Mock, call

import pandas as pd
import psutil
import pytest

from forecaster.airflow.local import environment as local
from forecaster.airflow.local import up
from forecaster.airflow.local.processes import Api
from forecaster.config import Settings, load_settings
from forecaster.errors import SettingsError


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as held:
        return held.getsockname()[1]


def test_a_taken_port_is_a_clear_error(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(SettingsError, match="in use.*--port"):
        up.up(Settings(), tmp_path, taken.getsockname()[1])


def test_no_airflow_is_a_clear_error(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "airflow", None)
    with pytest.raises(SettingsError, match="Airflow is not installed"):
        up.up(Settings(), tmp_path, free_port())


def test_it_starts_while_the_source_is_missing_and_says_so(tmp_path, monkeypatch, capsys):
    api = Mock(**{"find.return_value": {}})
    monkeypatch.setattr("forecaster.airflow.local.processes.Api", lambda *_: api)
    monkeypatch.setattr("forecaster.airflow.local.processes.Servers", MagicMock())
    up.up(Settings(source=str(tmp_path / "typo.csv"), warehouse=str(tmp_path / "w")), tmp_path, free_port())
    assert "typo.csv is absent" in capsys.readouterr().out
    assert (api.turn_on.call_count, api.trigger.call_count) == (2, 0)


def test_the_dags_get_the_settings_and_none_of_another_airflow(tmp_path, monkeypatch):
    monkeypatch.setenv("AIRFLOW__DATABASE__SQL_ALCHEMY_CONN_CMD", "echo theirs")
    given = {"key_column": ["a,b"], "lambda": 2.5, "publish_anyway": True, "notifier": {"class": "a.B"}, "source": "s"}
    settings = Settings.model_validate(given)
    variables = local.variables(settings, tmp_path, 1234)
    assert "AIRFLOW__DATABASE__SQL_ALCHEMY_CONN_CMD" not in variables
    monkeypatch.setattr("os.environ", variables)
    assert load_settings() == settings


def test_every_catalogue_is_turned_on_and_the_demos_night_is_run_again(tmp_path, monkeypatch):
    api = Mock(**{"find.return_value": {}, "outcome.return_value": "failed"})
    monkeypatch.setattr("forecaster.airflow.local.processes.Api", lambda *_: api)
    monkeypatch.setattr("forecaster.airflow.local.processes.Servers", MagicMock())
    monkeypatch.setattr("forecaster.jobs.demo.prepare_demo", lambda settings, _: settings)
    monkeypatch.setenv("FORECASTER_CATALOGUES", "north.toml")
    up.up(Settings(warehouse=str(tmp_path / "w")), tmp_path, free_port())
    assert len({turned.args for turned in api.turn_on.call_args_list}) == 4
    assert api.trigger.call_args_list == [
        call("forecaster_nightly", rerun=True),
        call("forecaster_nightly_north", rerun=False),
    ]


@pytest.mark.slow
def test_a_trigger_a_late_scheduled_night_and_a_backfill_under_a_real_scheduler(shop):
    # The shop's clock says noon, so no midnight falls inside the test. The schedule fires once, after start-up.
    now = datetime.now(UTC) + timedelta(seconds=60)
    offset = 12 - now.hour
    fires = now + timedelta(hours=offset, minutes=1)
    days = [fires.date() - timedelta(days=back) for back in range(6)]
    shop.sell_daily_until(days[2])
    shop.variables |= {
        "FORECASTER_TIMEZONE": f"Etc/GMT{-offset:+d}",
        "FORECASTER_NIGHTLY_SCHEDULE": f"{fires.minute} {fires.hour} * * *",
        "FORECASTER_WAIT_HOURS": "0",
        "FORECASTER_DEADLINE_HOURS": "0.001",
    }
    running = shop.up()
    server, port, output, wait_for = running.server, running.port, running.output, running.wait_for

    def ended(dag_id, count):
        runs = api.find(f"dags/{dag_id}/dagRuns").get("dag_runs", [])
        assert all(run["state"] != "failed" for run in runs), shop.sent()
        return sum(run["state"] == "success" for run in runs) >= count

    try:
        wait_for(lambda: "are published" in output.read_text())
        api = Api(f"http://127.0.0.1:{port}", "admin", re.search(r"password +(\w+)", output.read_text())[1])
        wait_for(lambda: ended("forecaster_nightly", 2) and ended("forecaster_weekly", 1))
        fired = now.replace(second=0, microsecond=0) + timedelta(minutes=1)
        span = {"from_date": str(fired - timedelta(days=4)), "to_date": str(fired - timedelta(days=3))}
        api.call("POST", "backfills", {"dag_id": "forecaster_nightly", **span})
        wait_for(lambda: ended("forecaster_nightly", 4))
        children = psutil.Process(server.pid).children(recursive=True)
        pids = {child.pid for child in children}
        listening = {c.laddr for c in psutil.net_connections() if c.status == "LISTEN" and c.pid in pids}
    finally:
        server.terminate()
        server.wait(60)

    assert server.returncode == 0
    assert not [child for child in children if child.is_running() and child.status() != psutil.STATUS_ZOMBIE]
    assert listening == {("127.0.0.1", port)}
    *nights, older, newer = shop.column("SELECT as_of || ' ' || kind FROM runs ORDER BY started")
    # On a slow machine the schedule fires first, and leaves the trigger nothing to do.
    assert nights in ([f"{days[2]} first", f"{days[1]} night"], [f"{days[1]} first"])
    assert [older, newer] == [f"{days[5]} backfill", f"{days[4]} backfill"]
    assert shop.column("SELECT DISTINCT as_of FROM forecasts") == [str(days[1])]
    assert any(a["severity"] == "warning" and f"no sales after {days[2]}" in a["text"] for a in shop.sent())
    assert any(alert["severity"] == "late" for alert in shop.sent())
    logs = (shop.folder / "airflow/logs").glob("*/run_id=backfill*/task_id=publish/*.log")
    assert not any("Another run got there first" in log.read_text() for log in logs)


@pytest.mark.slow
def test_an_operator_clears_a_blocked_night_and_a_paused_dag_stays_paused(shop):
    last = date(2025, 3, 12)
    shop.sell_until(last - timedelta(days=1))
    shop.variables |= {"FORECASTER_NIGHTLY_SCHEDULE": "none", "FORECASTER_WEEKLY_SCHEDULE": "none"}
    runs = "dags/forecaster_nightly/dagRuns"

    @contextmanager
    def started():
        running = shop.up()
        try:
            running.wait_for(lambda: re.search(r"password +\w+\n.*\n", running.output.read_text()))
            password = re.search(r"password +(\w+)", running.output.read_text())[1]
            yield running, Api(f"http://127.0.0.1:{running.port}", "admin", password)
        finally:
            running.server.terminate()
            running.server.wait(60)

    with started() as (running, api):
        running.wait_for(lambda: "are published" in running.output.read_text())
        shop.sell_until(last)
        whole = pd.read_parquet(shop.folder / "sales.parquet")
        whole[(whole.date < last) | (whole["product"] == whole["product"][0])].to_parquet(shop.folder / "sales.parquet")
        api.call("POST", runs, {"dag_run_id": "half", "logical_date": None})
        running.wait_for(lambda: api.find(f"{runs}/half")["state"] == "failed")
        assert "have none" in shop.sent()[-1]["text"]

        shop.sell_until(last)
        check = {"dag_run_id": "half", "task_ids": ["check_blocks_publishing"], "include_downstream": True}
        api.call("POST", "dags/forecaster_nightly/clearTaskInstances", check | {"dry_run": False, "only_failed": False})
        running.wait_for(lambda: api.find(f"{runs}/half")["state"] == "success")
        assert shop.column(f"SELECT count(*) FROM sales WHERE date = '{last}'") == ["9"]
        assert shop.column("SELECT DISTINCT as_of FROM forecasts") == [str(last)]

        for state in ("failed", "success"):
            api.call("PATCH", f"{runs}/half/taskInstances/publish", {"new_state": state, "include_downstream": True})
        api.call("PATCH", "dags/forecaster_weekly", {"is_paused": True})

    (shop.folder / "sales.parquet").unlink()
    with started() as (running, api):
        running.wait_for(lambda: "Ctrl" in running.output.read_text())
        assert [api.find(f"dags/forecaster_{name}")["is_paused"] for name in ("nightly", "weekly")] == [False, True]
    assert not [alert for alert in shop.sent() if alert["severity"] == "late"]
