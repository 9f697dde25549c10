from datetime import date

import pyarrow.compute as pc
import pyarrow.parquet as pq

import forecaster
from forecaster.airflow.publishing import publish_or_redo
from forecaster.config import Settings
from forecaster.periods import to_day
from forecaster.pipeline.advance import advance
from forecaster.pipeline.check import check
from forecaster.pipeline.demo.made_up import made_up_sales
from forecaster.pipeline.ingest import ingest
from forecaster.pipeline.learn import learn
from forecaster.pipeline.nightly import run_night


def test_a_night_that_loses_the_commit_to_a_backfill_still_publishes(tmp_path):
    source = tmp_path / "sales.parquet"
    pq.write_table(made_up_sales(date(2024, 3, 10)).filter(pc.field("product") == "Croissant"), source)
    settings = Settings(source=str(source), warehouse=str(tmp_path / "w"), horizon=7, warm_up_days=14)
    run_id = ingest(settings)
    for shard in learn(settings, run_id):
        advance(settings, run_id, shard)
    check(settings, run_id)
    run_night(settings, to_day("2024-03-01"))

    assert publish_or_redo(settings, run_id, False).as_of == date(2024, 3, 10)
    days = forecaster.query("SELECT DISTINCT as_of::VARCHAR AS day FROM forecast_history ORDER BY 1", tmp_path / "w")
    assert list(days["day"]) == ["2024-03-01", "2024-03-10"]
    retried = publish_or_redo(settings, run_id, False)
    assert (retried.kind, len(forecaster.query("runs", tmp_path / "w"))) == ("night", 2)
