"""`forecaster up`: a local Airflow with both DAGs on."""

from __future__ import annotations

import math
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from forecaster.airflow.catalogues import Catalogue
from forecaster.airflow.dates import last_complete_day
from forecaster.airflow.local import environment
from forecaster.config import Settings
from forecaster.errors import SettingsError, SourceError
from forecaster.text.messages import terminal_safe
from forecaster.warehouse.storage.storage import Storage

if TYPE_CHECKING:
    from forecaster.airflow.local.processes import Servers
    from forecaster.airflow.local.rest import Api


def up(settings: Settings, home: Path, port: int) -> None:
    """Returns after Ctrl-C or SIGTERM."""
    if find_spec("airflow") is None or find_spec("airflow.sdk") is None:
        raise SettingsError('Airflow is not installed. In a clone of forecaster, run: pip install ".[airflow]"')
    from forecaster.airflow.local.processes import Servers
    from forecaster.airflow.local.rest import Api

    _check_port(port)
    home = home.expanduser().resolve()
    address = f"http://127.0.0.1:{port}"
    with _holding(home):
        settings = _with_sales(settings)
        password = environment.password(home)
        with (
            Servers(home / "logs", environment.variables(settings, home, port)) as servers,
            suppress(KeyboardInterrupt),
        ):
            _say(f"Starting Airflow in {home}. This takes about half a minute.")
            api = Api(address, environment.USER, password)
            _start(servers, api)
            run = api.trigger(Catalogue().nightly_id)
            for dag_id in (Catalogue().nightly_id, Catalogue().weekly_id):
                api.turn_on(dag_id)
            _say(f"\nAirflow is at {address}\n  user      {environment.USER}\n  password  {password}\n")
            _say("The first run has started. Ctrl-C stops Airflow.")
            _follow(servers, api, run, address)
            servers.wait_for("Ctrl-C", lambda: False, math.inf)
    _say(f"Airflow has stopped. The tables are in {settings.warehouse}.")


def _start(servers: Servers, api: Api) -> None:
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
    dag_ids = (Catalogue().nightly_id, Catalogue().weekly_id)
    servers.wait_for("Airflow to load the DAGs", ready)
    # Only now, since the tasks left from an earlier start would fail with no API server to report to.
    for name in ("scheduler", "triggerer"):
        # Airflow's log servers listen on every interface. On one machine the logs are read from the disk instead.
        servers.start(name, [*environment.AIRFLOW, name, "--skip-serve-logs"])


def _follow(servers: Servers, api: Api, run: str, address: str) -> None:
    servers.wait_for("the first run", lambda: api.outcome(run), math.inf, every=2)
    if api.outcome(run) == "failed":
        _say(f"The first run failed. Its failed task says why: {address}/{run.replace('/dagRuns/', '/runs/')}")
        return
    _say(f"The forecasts are published: {address}/forecaster/{Catalogue().nightly_id}")
    if not api.find(f"dags/{Catalogue().weekly_id}/dagRuns?state=success").get("total_entries"):
        api.trigger(Catalogue().weekly_id)


def _with_sales(settings: Settings) -> Settings:
    if settings.source is None:
        from forecaster.pipeline.demo.run import STOCK, write_demo_sales

        settings = settings.for_demo()
        yesterday = last_complete_day(datetime.now(UTC), settings.timezone)
        storage = Storage(settings.warehouse)
        settings = settings.changed(source=write_demo_sales(storage, yesterday), stock=storage.url(STOCK))
        _say("There is no source, so the sales are made up. They grow by a day each night.")
    else:
        from forecaster.airflow.waiting import last_day_in_source

        if last_day_in_source(settings) is None:
            raise SourceError(f"{settings.source} is absent, empty or locked. `forecaster check` says more.")
    return settings.changed(warehouse=Storage(settings.warehouse).root)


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
