"""A run that fails, and one that times out, under a real scheduler and in a real browser."""

import json
import re
from datetime import date, timedelta
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from forecaster.airflow.local.processes import Api
from tests.report.browser import needs_chromium, opened_page

POLICY = """
from datetime import timedelta

def dag_policy(dag):
    if dag.dag_id == "forecaster_weekly":
        dag.dagrun_timeout = timedelta(microseconds=1)
"""


@pytest.mark.slow
@needs_chromium
def test_the_cause_is_in_runs_the_log_the_tab_and_the_notifier(shop):
    shop.sell_daily_until(date.today() - timedelta(days=1))
    (shop.folder / "airflow/config").mkdir()
    (shop.folder / "airflow/config/airflow_local_settings.py").write_text(POLICY)
    shop.variables |= {"FORECASTER_NIGHTLY_SCHEDULE": "none", "FORECASTER_WEEKLY_SCHEDULE": "none"}
    shop.variables["FORECASTER_MODELS"] = "smooth_medium"
    running = shop.up()
    server, output, wait_for, address = (
        running.server,
        running.output,
        running.wait_for,
        f"http://127.0.0.1:{running.port}",
    )

    def was_sent(words):
        return any(alert["severity"] == "failed" and words in alert["text"] for alert in shop.sent())

    try:
        wait_for(lambda: "are published" in output.read_text())
        password = re.search(r"password +(\w+)", output.read_text())[1]
        api = Api(address, "admin", password)
        (shop.folder / "sales.parquet").write_text("Not Parquet at all.")
        failed = api.trigger("forecaster_nightly")
        wait_for(lambda: api.outcome(failed) and was_sent("ingest failed") and was_sent("the run timed out"))
        good, weekly = (api.find(f"dags/forecaster_{name}/dagRuns")["dag_runs"][0] for name in ("nightly", "weekly"))

        with opened_page() as page:
            page.goto(f"{address}/forecaster/forecaster_nightly", wait_until="commit")
            page.fill("input[name=username]", "admin")
            page.fill("input[name=password]", password)
            page.keyboard.press("Enter")
            verdict = page.frame_locator("iframe").locator(".verdict.stop")
            expect(verdict).to_contain_text("The latest run failed", timeout=60_000)
            for run, words in (
                (failed.replace("/dagRuns/", "/runs/"), "This run failed.*ingest: .*cannot be read"),
                (f"dags/forecaster_weekly/runs/{quote(weekly['dag_run_id'])}", "This run failed.*time limit"),
                (f"dags/forecaster_nightly/runs/{quote(good['dag_run_id'])}", "The latest run failed"),
            ):
                page.goto(f"{address}/{run}")
                page.locator("a[href$='run-forecasts']").click()
                expect(verdict).to_contain_text(re.compile(words), timeout=60_000)
    finally:
        server.terminate()
        server.wait(60)

    assert shop.column("SELECT kind FROM runs WHERE status = 'failed' ORDER BY 1") == ["night", "tuning"]
    (cause,) = shop.column("SELECT note FROM runs WHERE status = 'failed' AND kind = 'night'")
    log = max((shop.folder / "airflow/logs").glob("*/*/task_id=ingest/*.log"), key=lambda path: path.stat().st_mtime)
    events = [json.loads(line)["event"] for line in log.read_text().splitlines()]
    assert [event for event in events if not event.startswith("::")][-1] == cause
