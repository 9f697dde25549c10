"""`forecaster up`: a local Airflow with each catalogue's two DAGs on."""

from __future__ import annotations

import logging
import math
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from forecaster.airflow.catalogues import Catalogue, listed
from forecaster.airflow.dates import last_complete_day
from forecaster.airflow.local import environment
from forecaster.config import Settings
from forecaster.errors import SettingsError, SourceError
from forecaster.text.messages import terminal_safe
from forecaster.text.passwords import masked
from forecaster.warehouse.commits import current
from forecaster.warehouse.storage.storage import Storage

if TYPE_CHECKING:
    from forecaster.airflow.local.processes import Api, Servers

TURNED_ON = "turned-on"  # a folder in the home, with an empty file for each DAG that has been


def up(settings: Settings, home: Path, port: int) -> None:
    """Returns after Ctrl-C or SIGTERM."""
    if find_spec("airflow") is None or find_spec("airflow.sdk") is None:
        raise SettingsError('Airflow is not installed. In a clone of forecaster, run: pip install ".[airflow]"')
    from forecaster.airflow.local.processes import Api, Servers

    logging.getLogger("forecaster").setLevel(logging.WARNING)  # importing Airflow has turned every log on
    _check_port(port)
    home = home.expanduser().resolve()
    address = f"http://127.0.0.1:{port}"
    with _holding(home):
        is_demo = settings.source is None
        settings = _with_demo_sales(settings) if is_demo else settings
        settings = settings.changed(warehouse=Storage(settings.warehouse).root)
        has_sales = is_demo or _has_sales(settings)
        catalogues = list(dict.fromkeys([Catalogue(), *listed()]))
        password = environment.password(home)
        with (
            Servers(home / "logs", environment.variables(settings, home, port)) as servers,
            suppress(KeyboardInterrupt),
        ):
            _say(f"Starting Airflow in {home}. This takes about half a minute.")
            api = Api(address, environment.USER, password)
            dag_ids = [dag_id for one in catalogues for dag_id in (one.nightly_id, one.weekly_id)]
            _start(servers, api, dag_ids)
            servers.run("kernels", [sys.executable, "-m", "forecaster.numerics.compiling"])
            paused = [dag_id for dag_id in dag_ids if _was_paused(api, home, dag_id)]
            # After `forecaster demo` there would be nothing new to forecast, and the run would skip its main task.
            runs = {
                one: api.trigger(one.nightly_id, rerun=is_demo and one.file is None)
                for one in catalogues
                if one.nightly_id not in paused and (one.file or has_sales)
            }
            for dag_id in (dag_id for dag_id in dag_ids if dag_id not in paused):
                api.turn_on(dag_id)
                (home / TURNED_ON / dag_id).touch()
            _say(f"\nAirflow is at {address}\n  user      {environment.USER}\n  password  {password}\n")
            if paused:
                _say(f"These DAGs were paused, and stay so: {', '.join(paused)}.")
            _say(f"{'The first run has started. ' if runs else ''}Ctrl-C stops Airflow.")
            for catalogue, run in runs.items():
                _follow(servers, api, catalogue, run, address)
            servers.wait_for("Ctrl-C", lambda: False, math.inf)
    _say(f"Airflow has stopped. The tables are in {settings.warehouse}.")


def _was_paused(api: Api, home: Path, dag_id: str) -> bool:
    """By someone. A DAG is also paused when Airflow first sees it."""
    has_been_on = (home / TURNED_ON / dag_id).exists() or api.find(
        f"dags/{dag_id}/dagRuns?state=success&state=failed"
    ).get("total_entries")
    return bool(has_been_on and api.find(f"dags/{dag_id}").get("is_paused"))


def _start(servers: Servers, api: Api, dag_ids: list[str]) -> None:
    servers.run("database-setup", [*environment.AIRFLOW, "db", "migrate"])
    for name in ("api-server", "dag-processor"):
        servers.start(name, [*environment.AIRFLOW, name])

    def ready() -> bool:
        for problem in api.find("importErrors").get("import_errors", []):
            if datetime.fromisoformat(problem["timestamp"]) > began:
                raise SettingsError(f"The DAGs cannot be loaded: {problem['stack_trace'].strip().splitlines()[-1]}")
        # A home that has been used before still lists the DAGs as they were then.
        parsed = (api.find(f"dags/{dag_id}").get("last_parsed_time") for dag_id in dag_ids)
        return all(time and datetime.fromisoformat(time) > began for time in parsed)

    began = datetime.now(UTC)
    servers.wait_for("Airflow to load the DAGs", ready)
    # Only now, since the tasks left from an earlier start would fail with no API server to report to.
    for name in ("scheduler", "triggerer"):
        # Airflow's log servers listen on every interface. On one machine the logs are read from the disk instead.
        servers.start(name, [*environment.AIRFLOW, name, "--skip-serve-logs"])


def _follow(servers: Servers, api: Api, catalogue: Catalogue, run: str, address: str) -> None:
    servers.wait_for("the first run", lambda: api.outcome(run), math.inf, every=2)
    if api.outcome(run) == "failed":
        _say(f"The first run failed. Its failed task says why: {address}/{run.replace('/dagRuns/', '/runs/')}")
        return
    _say(f"The forecasts are published: {address}/forecaster/{catalogue.nightly_id}")
    is_on = not api.find(f"dags/{catalogue.weekly_id}").get("is_paused")
    if is_on and not api.find(f"dags/{catalogue.weekly_id}/dagRuns?state=success").get("total_entries"):
        api.trigger(catalogue.weekly_id)


def _with_demo_sales(settings: Settings) -> Settings:
    from forecaster.jobs.demo import prepare_demo

    _say("There is no source, so the sales are made up. They grow by a day each night.")
    settings = settings.for_demo()
    if current(Storage(settings.warehouse)).as_of is None:
        _say("Forecasting two earlier nights, so that the page has a past to show. This may take two minutes.")
    return prepare_demo(settings, last_complete_day(datetime.now(UTC), settings.timezone))


def _has_sales(settings: Settings) -> bool:
    """Airflow starts all the same: it is where an operator sees what went wrong, and runs the night again."""
    from forecaster.airflow.waiting import last_day_in_source

    try:
        if last_day_in_source(settings):
            return True
        cause = f"{masked(settings.source)} is absent, empty or locked."
    except SourceError as error:
        cause = str(error)
    _say(f"Warning: {cause} No run starts now. Trigger one once the sales are there, or wait for the night.")
    return False


def _check_port(port: int) -> None:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0].lower()
        raise SettingsError(f"Port {port} cannot be used: {cause}. Give another with --port.") from error


@contextmanager
def _holding(home: Path) -> Iterator[None]:
    lock = FileLock(home / "up.lock")
    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        (home / TURNED_ON).mkdir(exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise SettingsError(f"Another `forecaster up` is using {home}. Stop it, or give another --home.") from None
    except OSError as error:
        raise SettingsError(f"{home} cannot be used: {error.strerror}. Give another --home.") from error
    try:
        yield
    finally:
        lock.release()


def _say(text: str) -> None:
    print(terminal_safe(text), flush=True)
