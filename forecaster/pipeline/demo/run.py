"""The demo: made-up sales through a first run, a tuning and two more nights."""

import io
from datetime import date, timedelta

import pyarrow.parquet as pq

from forecaster.config import Settings
from forecaster.errors import WarehouseError
from forecaster.periods import to_day
from forecaster.pipeline.demo.made_up import made_up_launches, made_up_overrides, made_up_sales, made_up_stock
from forecaster.pipeline.nightly import run_night
from forecaster.pipeline.planner.loading import PlannerSources
from forecaster.pipeline.publish import RunResult
from forecaster.pipeline.weekly import tune
from forecaster.warehouse.commits import current
from forecaster.warehouse.storage.storage import Storage

SOURCE = "made-up-sales.parquet"
MADE_UP = {"stock": made_up_stock, "overrides": made_up_overrides, "launches": made_up_launches}  # by their settings
EARLIER_NIGHTS = (8, 1)  # days before the last


def write_demo_sales(storage: Storage, last: date) -> dict[str, str]:
    """And the other tables, as they are at the end of that day. Returns the settings that name them."""
    if current(storage).number and not storage.exists(SOURCE):
        raise WarehouseError(f"{storage.root} holds real forecasts. Give the demo another --warehouse.")
    settings = {}
    for setting, made_up in ({"source": made_up_sales} | MADE_UP).items():
        name = SOURCE if setting == "source" else f"made-up-{setting}.parquet"
        pq.write_table(made_up(last), content := io.BytesIO())
        storage.write_bytes(name, content.getvalue())
        settings[setting] = storage.url(name)
    return settings


def prepare_demo(settings: Settings, last: date) -> Settings:
    """All but the night of `last`, so that this has a past to compare with. Returns the settings for it."""
    storage = Storage(settings.warehouse)
    settings = settings.changed(**write_demo_sales(storage, last))
    if current(storage).as_of is None:
        without_stock = settings.model_copy(update={"stock": None})
        for days in EARLIER_NIGHTS:
            day = last - timedelta(days)
            planner = PlannerSources(made_up_overrides(day), settings.launches)
            run_night(without_stock, to_day(day), views_file=False, planner=planner)
            if days == EARLIER_NIGHTS[0]:
                tune(settings, views_file=False)
    return settings


def run_demo(settings: Settings) -> RunResult:
    last = date.today() - timedelta(days=1)
    return run_night(prepare_demo(settings, last), to_day(last))
