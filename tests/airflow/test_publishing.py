from datetime import date

import pyarrow.compute as pc
import pyarrow.parquet as pq

import forecaster
from forecaster.airflow.tasks import publish_or_redo
from forecaster.config import Settings
from forecaster.jobs.demo import made_up_sales
from forecaster.night.steps import run_night
from forecaster.periods import to_day
from tests.shop import begun


def test_a_night_that_loses_the_commit_to_a_backfill_still_publishes(tmp_path):
    source = tmp_path / "sales.parquet"
    pq.write_table(made_up_sales(date(2024, 3, 10)).filter(pc.field("product") == "Croissant"), source)
    settings = Settings(source=str(source), warehouse=str(tmp_path / "w"), horizon=7, warm_up_days=14)
    run = begun(settings)
    run_night(settings, to_day("2024-03-01"))

    assert publish_or_redo(run).as_of == date(2024, 3, 10)
    days = forecaster.query("SELECT DISTINCT as_of::VARCHAR AS day FROM forecast_history ORDER BY 1", tmp_path / "w")
    assert list(days["day"]) == ["2024-03-01", "2024-03-10"]
    retried = publish_or_redo(run)
    assert (retried.kind, len(forecaster.query("runs", tmp_path / "w"))) == ("night", 2)
