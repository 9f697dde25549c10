"""The few calls to Airflow's REST API that starting and watching a run take."""

from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import quote

import httpx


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
