"""The demo: made-up sales through a first run, a tuning and two more nights."""

import io
from datetime import date, timedelta

import pyarrow.parquet as pq

from forecaster.config import Settings
from forecaster.days import to_day
from forecaster.errors import WarehouseError
from forecaster.made_up import made_up_sales
from forecaster.pipeline.nightly import run_night
from forecaster.pipeline.publish import RunResult
from forecaster.pipeline.weekly import tune
from forecaster.warehouse.commits import current
from forecaster.warehouse.store import Store

SOURCE = "made-up-sales.parquet"


def write_demo_sales(store: Store, last: date) -> str:
    """Returns the file's address."""
    if current(store).number and not store.exists(SOURCE):
        raise WarehouseError(f"{store.root} holds real forecasts. Give the demo another --warehouse.")
    pq.write_table(made_up_sales(last), content := io.BytesIO())
    store.write_bytes(SOURCE, content.getvalue())
    return store.url(SOURCE)


def run_demo(settings: Settings) -> RunResult:
    store, last = Store(settings.warehouse), date.today() - timedelta(days=1)
    settings = settings.changed(source=write_demo_sales(store, last))
    if current(store).as_of is None:
        run_night(settings, to_day(last) - 8, catalog=False)
        tune(settings, catalog=False)
        run_night(settings, to_day(last) - 1, catalog=False)
    return run_night(settings, to_day(last))
