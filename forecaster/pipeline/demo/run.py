"""The demo: made-up sales through a first run, a tuning and two more nights."""

import io
from datetime import date, timedelta

import pyarrow.parquet as pq

from forecaster.config import Settings
from forecaster.errors import WarehouseError
from forecaster.periods import to_day
from forecaster.pipeline.demo.made_up import made_up_sales, made_up_stock
from forecaster.pipeline.nightly import run_night
from forecaster.pipeline.publish import RunResult
from forecaster.pipeline.weekly import tune
from forecaster.warehouse.commits import current
from forecaster.warehouse.storage.storage import Storage

SOURCE = "made-up-sales.parquet"
STOCK = "made-up-stock.parquet"


def write_demo_sales(storage: Storage, last: date) -> str:
    """And the stock at the end of that day. Returns the address of the sales."""
    if current(storage).number and not storage.exists(SOURCE):
        raise WarehouseError(f"{storage.root} holds real forecasts. Give the demo another --warehouse.")
    for name, table in ((SOURCE, made_up_sales(last)), (STOCK, made_up_stock(last))):
        pq.write_table(table, content := io.BytesIO())
        storage.write_bytes(name, content.getvalue())
    return storage.url(SOURCE)


def run_demo(settings: Settings) -> RunResult:
    storage = Storage(settings.warehouse)
    last = date.today() - timedelta(days=1)
    settings = settings.changed(source=write_demo_sales(storage, last))
    if current(storage).as_of is None:
        run_night(settings, to_day(last) - 8, views_file=False)
        tune(settings, views_file=False)
        run_night(settings, to_day(last) - 1, views_file=False)
    return run_night(settings.changed(stock=storage.url(STOCK)), to_day(last))
