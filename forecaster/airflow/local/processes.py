"""Airflow's servers as children of this process, which end with it, and the few calls to their REST API."""

import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx
import psutil

from forecaster.errors import ForecasterError

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
GRACE_SECONDS = 15


class Servers:
    """Inside the block, any signal to stop raises KeyboardInterrupt. On leaving it, every child is gone."""

    def __init__(self, logs: Path, variables: Mapping[str, str]) -> None:
        self.logs = logs
        self.variables = variables
        self.running: dict[str, subprocess.Popen[bytes]] = {}
        self._seen: set[psutil.Process] = set()

    def __enter__(self) -> "Servers":
        self.logs.mkdir(parents=True, exist_ok=True)
        # A signal that is being ignored, as SIGHUP is under nohup, stays so.
        heard = [
            number for number in STOP_SIGNALS if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN
        ]
        self._handlers = {number: signal.signal(number, signal.default_int_handler) for number in heard}
        return self

    def __exit__(self, *_: object) -> None:
        for number in self._handlers:  # a second Ctrl-C must not leave the work half done
            signal.signal(number, signal.SIG_IGN)
        self._note_descendants()
        for server in self.running.values():
            server.terminate()
        deadline = time.monotonic() + GRACE_SECONDS
        while any(server.poll() is None for server in self.running.values()) and time.monotonic() < deadline:
            self._note_descendants()
            time.sleep(0.2)
        _kill(self._seen)
        for server in self.running.values():
            server.wait()
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def start(self, name: str, command: Sequence[str], **options: Any) -> None:
        with self.log(name).open("ab") as log:
            # In a session of its own, so that the terminal's Ctrl-C reaches only this process.
            self.running[name] = subprocess.Popen(
                command, env=self.variables, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True,
                **options,
            )  # fmt: skip

    def run(self, name: str, command: Sequence[str], **options: Any) -> None:
        """A command that ends by itself."""
        self.start(name, command, **options)
        if self.running[name].wait():
            raise self._failure(name)
        del self.running[name]

    def kill(self, name: str) -> None:
        """As a power cut would: the server and all that it started, with no warning."""
        process = psutil.Process(self.running[name].pid)
        _kill({process, *process.children(recursive=True)})
        self.running.pop(name).wait()

    def wait_for(self, what: str, ready: Callable[[], object], seconds: float = 300, every: float = 1) -> None:
        """Raises as soon as any server stops."""
        deadline = time.monotonic() + seconds
        while not ready():
            self._note_descendants()
            for name, server in self.running.items():
                if server.poll() is not None:
                    raise self._failure(name)
            if time.monotonic() > deadline:
                raise ForecasterError(f"Waited {seconds:.0f} s for {what}. The logs are in {self.logs}.")
            time.sleep(every)

    def log(self, name: str) -> Path:
        return self.logs / f"{name}.log"

    def _note_descendants(self) -> None:
        """Tasks start sessions of their own, and cannot be traced once their parent has gone."""
        self._seen = {process for process in self._seen if process.is_running()}
        for server in self.running.values():
            if server.poll() is None:
                with suppress(psutil.Error):
                    process = psutil.Process(server.pid)
                    self._seen |= {process, *process.children(recursive=True)}

    def _failure(self, name: str) -> ForecasterError:
        last = self.log(name).read_text(errors="replace").strip().rpartition("\n")[2][:300]
        return ForecasterError(f"The {name} stopped. Its log, {self.log(name)}, ends with: {last}")


def _kill(processes: set[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


class Api:
    def __init__(self, address: str, user: str, password: str) -> None:
        # The address is on this machine, so the proxy variables do not apply.
        self._client = httpx.Client(base_url=address, trust_env=False, timeout=60, headers={"Connection": "close"})
        self._login = {"username": user, "password": password}

    def call(self, method: str, path: str, body: dict[str, Any] | None = None) -> Any:
        if "Authorization" not in self._client.headers:
            token = self._client.post("/auth/token", json=self._login).raise_for_status().json()["access_token"]
            self._client.headers["Authorization"] = f"Bearer {token}"
        return self._client.request(method, f"/api/v2/{path}", json=body).raise_for_status().json()

    def find(self, path: str) -> Any:
        """Empty while the server is starting, or does not have it yet."""
        try:
            return self.call("GET", path)
        except httpx.HTTPError:
            return {}

    def turn_on(self, dag_id: str) -> None:
        self.call("PATCH", f"dags/{dag_id}", {"is_paused": False})

    def trigger(self, dag_id: str, **params: Any) -> str:
        """Returns the run's path.

        Turning a DAG on also queues its latest scheduled night, which may wait hours for sales. Of the queued runs, the
        one that was due first starts first, so this one is dated a day back.
        """
        due = datetime.now(UTC) - timedelta(days=1)
        body = {"logical_date": None, "run_after": due.isoformat(), "conf": params}
        run = self.call("POST", f"dags/{dag_id}/dagRuns", body)
        return f"dags/{dag_id}/dagRuns/{quote(run['dag_run_id'], safe='')}"

    def outcome(self, run: str) -> str | None:
        """success or failed, once the run has ended."""
        state = self.find(run).get("state")
        return state if state in ("success", "failed") else None
