"""The page's own routes behind a browser, with no socket. What Airflow's database would say is given."""

from types import SimpleNamespace

from fastapi.testclient import TestClient

from forecaster.config import load_settings

ADDRESS = "http://127.0.0.1/nightly"


class Served:
    def __init__(self, page, monkeypatch):
        from forecaster.airflow import routes

        self.page, self.state, self.failures, self.is_up, self.is_logged_in = page, "idle", {}, True, True
        catalogue = SimpleNamespace(nightly_id="nightly", weekly_id="weekly")
        monkeypatch.setattr(routes, "listed", lambda: [catalogue])
        monkeypatch.setattr(routes, "catalogues", lambda: {"nightly": self.settings})
        monkeypatch.setattr(routes, "state_of", lambda _: self.state)
        monkeypatch.setattr(routes, "failure_of", lambda dag_id, run=None: self.failures.get(dag_id))
        monkeypatch.setattr(routes, "warehouses", routes.Warehouses())

        def log_in():
            if not self.is_logged_in:
                raise routes.HTTPException(401, "Token Expired")

        guards = [routes.get_user, routes.of_dag.dependencies[0].dependency]
        overrides = dict.fromkeys(guards, log_in) | {routes._readable: lambda: ["nightly"]}
        monkeypatch.setattr(routes.app, "dependency_overrides", overrides)
        self.client = TestClient(routes.app)
        page.route("**/*", self._answer)

    def _answer(self, route):
        if not self.is_up:
            return route.abort()
        kind = "iframe" if route.request.is_navigation_request() else "empty"
        answer = self.client.get(route.request.url, headers={"Sec-Fetch-Dest": kind})
        return route.fulfill(status=answer.status_code, headers=dict(answer.headers), body=answer.content)

    def open(self, warehouse, view=""):
        self.settings = load_settings(warehouse=warehouse)
        self.page.goto("about:blank")
        self.page.goto(f"{ADDRESS}#{view}")
        self.page.locator("main[aria-busy=false]").wait_for()
