"""The plugin in a real API server, with four catalogues and a user who may not read one of them."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from datetime import timedelta

import httpx
import pytest
from playwright.sync_api import expect

import forecaster
from tests.report import shop
from tests.report.browser import assert_no_markup_ran, needs_chromium, opened_page, tooltips

pytestmark = pytest.mark.slow
SHOP, CLOSED, UNMADE, BROKEN = (f"forecaster_nightly_{name}" for name in ("shop", "closed", "unmade", "broken"))
ROUTES = (
    "",
    "/catalogues",
    "/overview",
    "/failure?run=x",
    "/search?text=milk",
    "/series?name=Milk",
    "/group?category=Food",
    "/sheet?supplier=x",
    "/newer?night=x",
)
ROUTES += (WHAT_IF := f"/what-if?name=Milk&first={shop.LAST}&last={shop.LAST + timedelta(1)}&open=0",)
PASSWORD = "only for this test"
AUTH_MANAGER = f"""
from airflow.api_fastapi.auth.managers.simple.simple_auth_manager import SimpleAuthManager

class Choosy(SimpleAuthManager):
    def is_authorized_dag(self, *, user, details=None, **rest):
        if user.username == "clerk" and details and details.id == "{CLOSED}":
            return False
        return super().is_authorized_dag(user=user, details=details, **rest)
"""
DAG = f"""
from airflow.sdk import DAG, BaseOperator
from forecaster.airflow.links import ForecastsLink

class Linked(BaseOperator):
    operator_extra_links = (ForecastsLink(),)

    def execute(self, context):
        pass

with DAG("{SHOP}") as dag:
    Linked(task_id="publish")
"""


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    home = tmp_path_factory.mktemp("served")
    shop.build(home / "shop")
    texts = {"closed": f"warehouse = '{home}/shop'", "shop": f"warehouse = '{home}/shop'"}
    texts |= {"unmade": f"warehouse = '{home}/none'", "broken": "warehouse ="}
    for name, text in texts.items():
        (home / f"{name}.toml").write_text(text)
    (home / "dags").mkdir()
    (home / "dags" / "linked.py").write_text(DAG)
    (home / "choosy.py").write_text(AUTH_MANAGER)
    (home / "passwords.json").write_text(json.dumps({"admin": PASSWORD, "clerk": PASSWORD}))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = int(os.environ.get("PLUGIN_TEST_PORT") or free.getsockname()[1])
    url = f"http://127.0.0.1:{port}"
    env = {name: value for name, value in os.environ.items() if not name.startswith(("AIRFLOW", "FORECASTER"))} | {
        "AIRFLOW_HOME": str(home),
        "PYTHONPATH": str(home),
        "AIRFLOW__API__BASE_URL": url,
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "AIRFLOW__CORE__AUTH_MANAGER": "choosy.Choosy",
        "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_USERS": "admin:admin,clerk:viewer",
        "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE": str(home / "passwords.json"),
        "FORECASTER_CATALOGUES": ",".join(str(home / f"{name}.toml") for name in texts),
    }
    airflow = [sys.executable, "-m", "airflow"]
    with (home / "log").open("w") as log:
        options = {"env": env, "cwd": home, "stdout": log, "stderr": log}
        subprocess.run([*airflow, "db", "migrate"], check=True, **options)
        subprocess.run([*airflow, "dags", "test", SHOP], check=True, **options)
        command = [*airflow, "api-server", "--host", "127.0.0.1", "--port", str(port)]
        with subprocess.Popen(command, start_new_session=True, **options) as server:
            try:
                wait_until_up(url, server)
                yield url
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(server.pid, signal.SIGTERM)


def wait_until_up(url, server):
    deadline = time.monotonic() + 120
    while server.poll() is None and time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            return httpx.get(f"{url}/api/v2/version", trust_env=False)
        time.sleep(0.3)
    pytest.fail("The API server did not start.")


@pytest.fixture(scope="module")
def clients(served):
    """By user name. None has not logged in."""
    made = {name: httpx.Client(base_url=served, timeout=60, trust_env=False) for name in (None, "admin", "clerk")}
    for name in ("admin", "clerk"):
        token = made[name].post("/auth/token", json={"username": name, "password": PASSWORD}).json()["access_token"]
        made[name].headers["Authorization"] = f"Bearer {token}"
    yield made
    for client in made.values():
        client.close()


@pytest.mark.parametrize("route", ROUTES)
def test_each_route_needs_the_login_and_the_dag(clients, route):
    assert clients[None].get(f"/forecaster/{SHOP}{route}").status_code == 401
    assert clients["clerk"].get(f"/forecaster/{CLOSED}{route}").status_code == 403
    assert clients["admin"].get(f"/forecaster/{CLOSED}{route}").status_code == 200
    response = clients["clerk"].get(f"/forecaster/{SHOP}{route}")
    assert response.status_code == 200
    assert "default-src 'none'" in response.headers["content-security-policy"]


@needs_chromium
def test_a_sent_address_keeps_its_series_on_the_way_to_the_login(served):
    with opened_page() as page:
        page.goto(f"{served}/forecaster/{SHOP}#series/Milk", wait_until="commit")
        first = page.url
    assert first == f"{served}/plugin/forecasts/forecaster/{SHOP}#series/Milk"


def test_nothing_else_is_open(clients):
    assert {clients[None].get(f"/forecaster/{path}").status_code for path in ("", "docs", "openapi.json")} == {401}


def test_a_user_is_offered_only_the_catalogues_that_they_may_read(clients):
    assert clients["admin"].get("/forecaster/").headers["location"] == CLOSED
    assert clients["clerk"].get("/forecaster/").headers["location"] == SHOP
    assert clients["clerk"].get(f"/forecaster/{SHOP}/catalogues").json() == [SHOP, UNMADE, BROKEN]
    assert clients["clerk"].get("/forecaster/forecaster_weekly_shop").headers["location"] == f"{SHOP}#tuning"


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        (f"{UNMADE}/overview", 503, "There is no warehouse"),
        (f"{BROKEN}/overview", 503, "is not TOML"),
        ("payroll/overview", 404, "makes no forecasts"),
        (f"{SHOP}{WHAT_IF}&price=-1", 422, "above 0"),
        (f"{SHOP}{WHAT_IF.replace('Milk', 'Tea')}", 503, "names no series"),
        (f"{SHOP}/series?name=Tea", 404, "no series Tea"),
    ],
)
def test_trouble_is_explained(clients, path, status, words):
    response = clients["admin"].get(f"/forecaster/{path}")
    assert response.status_code == status
    assert words in response.json()["detail"]


def test_a_run_that_could_not_record_its_failure_still_turns_the_page_red(clients):
    admin = clients["admin"]
    run = admin.get(f"/api/v2/dags/{SHOP}/dagRuns").json()["dag_runs"][0]["dag_run_id"]
    for state, level in (("failed", "stop"), ("success", "good")):
        admin.patch(f"/api/v2/dags/{SHOP}/dagRuns/{run}", json={"state": state}).raise_for_status()
        assert admin.get(f"/forecaster/{SHOP}/overview").json()["verdict"]["level"] == level
        cause = admin.get(f"/forecaster/{SHOP}/failure", params={"run": run}).json()
        assert ("marked it as failed" in cause) if state == "failed" else cause is None


@needs_chromium
def test_the_page_in_airflows_frame(served, clients, tmp_path_factory):
    (warehouse,) = tmp_path_factory.getbasetemp().glob("served0/shop")
    run = clients["admin"].get(f"/api/v2/dags/{SHOP}/dagRuns").json()["dag_runs"][0]["dag_run_id"]
    links = clients["admin"].get(f"/api/v2/dags/{SHOP}/dagRuns/{run}/taskInstances/publish/links").json()
    with opened_page() as page:
        page.goto(f"{served}/forecaster/{SHOP}", wait_until="commit")
        page.fill("input[name=username]", "clerk")
        page.fill("input[name=password]", PASSWORD)
        page.keyboard.press("Enter")
        framed = page.frame_locator("iframe")
        expect(framed.locator(".verdict.good")).to_be_visible(timeout=30_000)
        page.goto(served)
        page.get_by_role("link", name="Forecasts").click()
        expect(framed.locator(".verdict.good")).to_be_visible(timeout=30_000)

        framed.get_by_label("Search series").fill(shop.IMAGE)
        page.keyboard.press("Enter")
        expect(framed.locator(".title h2")).to_have_text(shop.IMAGE)
        page.reload()  # as a colleague who is sent the address
        expect(framed.locator(".title h2")).to_have_text(shop.IMAGE, timeout=30_000)
        assert shop.MODEL in tooltips(page.frames[1])[-1]
        framed.get_by_label("Shop").select_option("Shut")
        week = forecaster.query(
            f"SELECT forecast FROM lead_time_demand WHERE series_id = '{shop.IMAGE}' AND days = 7", warehouse
        )
        expect(framed.locator(".outcome")).to_contain_text(f"(−{week.forecast[0]:.0f})", timeout=60_000)
        assert_no_markup_ran(page.frames[1])

        page.evaluate("localStorage.theme = 'dark'")
        page.goto(links["extra_links"]["Forecasts"])
        expect(framed.locator(".verdict.good")).to_be_visible(timeout=30_000)
        expect(framed.locator("html")).to_have_class(re.compile("dark"))
        page.evaluate("document.documentElement.classList.replace('dark', 'light')")
        expect(framed.locator("html")).not_to_have_class(re.compile("dark"))

        framed.get_by_label("Catalogue", exact=True).select_option(UNMADE)
        expect(framed.locator("main")).to_contain_text("Nothing has run yet")

        page.goto(f"{served}/dags/{SHOP}/runs/{run}")
        page.locator("a[href$='run-forecasts']").click()
        expect(framed.locator(".verdict.good")).to_be_visible(timeout=30_000)
