"""The DAGs, run by dag.test()."""

import json
from datetime import date

import pandas as pd
import pytest

pytestmark = pytest.mark.slow
WEEKLY = {"dag": "forecaster_weekly"}


def test_a_first_try_a_failing_shard_a_repeat_and_a_backfill(shop):
    shop.sell_until(date(2019, 3, 10))
    shop.variables["FORECASTER_SHARDS"] = "2"
    (overrides := shop.folder / "overrides.csv").write_text("group,date,forecast\nall,2019-03-12,900\n")
    shop.variables["FORECASTER_OVERRIDES"] = str(overrides)

    empty, first, again, past, tuned = shop.script(
        "run", [WEEKLY, {"failing_shard": 1}, {}, {"logical_date": "2019-03-05T02:00Z"}, WEEKLY]
    )

    assert (empty["state"], empty["tasks"]["tune"][0]) == ("success", "skipped")
    assert [run["state"] for run in (first, again, past, tuned)] == ["success"] * 4
    assert (first["tasks"]["advance[0]"], first["tasks"]["advance[1]"]) == (["success", 1], ["success", 2])
    assert first["tasks"]["load[0]"] == first["tasks"]["load[1]"] == ["success", 1]
    assert first["tasks"]["override[0]"] == first["tasks"]["override[1]"] == ["success", 1]
    assert shop.column("SELECT round(sum(forecast))::INTEGER FROM forecasts WHERE date = '2019-03-12'") == ["900"]
    assert max(len(json.dumps(value)) for value in first["xcom"]) < 200
    assert (again["tasks"]["advance"][0], again["tasks"]["publish"][0]) == ("skipped", "success")
    events = [event for run in (first, again, past) for event in run["events"]]
    assert [(event["as_of"], event["kind"], event["series"]) for event in events] == [
        ("2019-03-10", "first", 9),
        ("2019-03-10", "unchanged", 9),
        ("2019-03-04", "backfill", 9),
    ]
    assert events[0]["forecast_next_7_days"] > 0
    assert shop.column("SELECT DISTINCT as_of FROM forecasts") == ["2019-03-10"]
    assert shop.column("SELECT DISTINCT as_of FROM forecast_history ORDER BY 1") == ["2019-03-04", "2019-03-10"]
    assert shop.column("SELECT as_of FROM tuning WHERE chosen") == ["2019-03-10"]
    assert all(alert["severity"] == "warning" for alert in shop.sent())


def test_a_dead_feed_blocks_at_once_and_can_be_published_anyway(shop):
    shop.variables["FORECASTER_DELIVER"] = str(shop.folder / "out")
    shop.variables["FORECASTER_SHARDS"] = "2"
    shop.sell_until(date(2019, 3, 10))

    _, blocked, too_early = shop.script(
        "run", [{"params": {"as_of": day}} for day in ("2019-03-08", "2019-03-15", "1999-01-01")]
    )

    assert (blocked["state"], blocked["events"]) == ("failed", [])
    assert blocked["tasks"]["check_blocks_publishing"] == ["failed", 1]
    assert too_early["tasks"]["ingest"] == ["failed", 1]
    assert shop.column("SELECT DISTINCT as_of FROM forecasts") == ["2019-03-08"]
    block, refusal = (alert["text"] for alert in shop.sent() if alert["severity"] == "failed")
    assert "check_blocks_publishing failed" in block and "no sales after 2019-03-10" in block
    assert "the sales run from" in refusal

    (forced,) = shop.script("run", [{"params": {"as_of": "2019-03-15", "publish_anyway": True}}])

    assert forced["state"] == "success"
    assert set(pd.read_parquet(shop.folder / "out" / "forecasts.parquet").as_of) == {date(2019, 3, 15)}
    assert shop.column("SELECT DISTINCT as_of FROM forecasts") == ["2019-03-15"]
    assert shop.sent()[-1]["severity"] == "warning"
    assert "in spite of a blocking alert" in shop.sent()[-1]["text"]


def test_a_connection_gives_the_sales_and_takes_the_forecasts(shop, postgres):
    from tests.databases.conftest import Db

    db = Db(postgres.new_database())
    shop.sell_until(date(2019, 3, 10))
    db.put("sales", pd.read_parquet(shop.folder / "sales.parquet"))
    shop.variables["AIRFLOW_CONN_SHOP"] = db.url.replace("postgresql", "postgres")
    shop.variables["FORECASTER_SOURCE"] = "airflow://shop"
    shop.variables["FORECASTER_DELIVER"] = json.dumps([{"to": "airflow://shop", "schema": "later"}])

    (failed,) = shop.script("run", [{}])

    assert (failed["tasks"]["publish"], failed["tasks"]["deliver"]) == (["success", 1], ["failed", 4])
    assert shop.column("SELECT kind || ' ' || status FROM runs ORDER BY finished") == [
        "first published",
        "delivery failed",
    ]
    assert 'schema "later" does not exist' in shop.sent()[-1]["text"]
    db.do("CREATE SCHEMA later")

    (mended,) = shop.script("run", [{"params": {"read_all": True}}])

    assert mended["state"] == "success"
    assert db.values("SELECT count(*) FROM later.forecasts") == [9 * 28]
    kept = [*(shop.folder / "airflow").rglob("*"), *(shop.folder / "w").rglob("*"), shop.folder / "outbox"]
    assert [path for path in kept if path.is_file() and b"s3cr3t" in path.read_bytes()] == []
