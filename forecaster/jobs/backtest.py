"""A backtest is a string of nightly runs in a warehouse of its own, scored against what then sold."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from forecaster.config import Settings
from forecaster.errors import SettingsError
from forecaster.jobs.studies import for_trial, loaded
from forecaster.jobs.tuning import tune as tune_week
from forecaster.night.specs import panel_reader
from forecaster.night.steps import run_night
from forecaster.periods import Period, to_date
from forecaster.sales.series import dates
from forecaster.shipped import shipped
from forecaster.system.progress import Progress
from forecaster.text.sql import identifier, literal
from forecaster.warehouse.snapshot import Snapshot
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.phrases import phrases_of_period
from forecaster.warehouse.views.views_file import connect

if TYPE_CHECKING:
    import pandas

log = logging.getLogger(__name__)
KEPT = ("forecasts", "base_forecasts", "lead_time_demand")


@dataclass(frozen=True)
class Backtest:
    forecasts: "pandas.DataFrame"  # the columns of `forecast_history`
    scores: "pandas.DataFrame"  # one row per grouping, group and model
    lead_times: "pandas.DataFrame"  # one row per lead time: how often sales were above its p90
    unscaled: int  # series left out of RMSSE and pinball loss, since they never changed before the first cut-off


def backtest(
    settings: Settings, windows: int, step: int | None, tune: bool = False, by: tuple[str, ...] = ()
) -> Backtest:
    if windows < 1 or (step is not None and step < 1):
        raise SettingsError("windows and step must each be at least 1.")
    with loaded(settings.model_copy(update={"plan": None})) as run:
        truth = run.as_loaded
        evening = truth.evening
        if unknown := [name for name in by if name not in truth.sales_store.describing]:
            found = ", ".join(truth.sales_store.describing) or "none"
            raise SettingsError(f"There is no describing column {unknown[0]!r}. The source has: {found}.")
        period = evening.period
        horizon = truth.horizon
        numbers = [evening.last_known - horizon - (step or horizon) * back for back in reversed(range(windows))]
        cutoffs = [evening.as_of_after(number) for number in numbers]
        if cutoffs[0] < (truth.sales_store.first_sale or 0):
            raise SettingsError(
                f"The first cut-off would be {to_date(cutoffs[0])}, before the sales begin on "
                f"{to_date(truth.sales_store.first_sale or 0)}. Use fewer windows, a shorter step or a shorter horizon."
            )
        folder = Path(run.storage.root)
        own = for_trial(settings, folder / "nights")
        weeks = [evening.as_of_after(number) for number in range(numbers[0], numbers[-1], period.rhythm.cycle) if tune]
        days = sorted({*cutoffs, *weeks})
        for day in Progress("Backtest", len(days), "runs").over(days):
            log.info("Backtest as of %s", to_date(day))
            for alert in run_night(own, day, views_file=False).alerts:
                if alert.kind == "no_answer":
                    log.warning("As of %s: %s", to_date(day), alert.message)
            if day in weeks:
                tune_week(own, views_file=False)
            if day in cutoffs:
                with connect(Storage(own.warehouse), only=KEPT) as con:
                    for view in KEPT:
                        con.execute(f"COPY {view} TO {literal(str(folder / f'{view}-{day}.parquet'))}")
        _write_demand(truth, folder)
        return _scored(folder, by, period)


def _write_demand(truth: Snapshot, folder: Path) -> None:
    period = truth.engine.period
    reader = panel_reader(truth, period.number(truth.sales_store.first_sale or 0))
    for lo, hi in truth.sales_store.ranges():
        if (named := reader.read(lo, hi, with_demand=True)) is not None and named.demand is not None:
            rows, columns = np.nonzero(~np.isnan(named.demand))
            names = pa.DictionaryArray.from_arrays(rows, named.series["series_id"].combine_chunks())
            table = {
                "series_id": names,
                "date": dates(period.dated(named.panel.first + columns)),
                "actual": named.demand[rows, columns],
            }
            pq.write_table(pa.table(table), f"{folder}/demand-{lo}.parquet")
            pq.write_table(named.series, f"{folder}/series-{lo}.parquet")


def _scored(folder: Path, by: tuple[str, ...], period: Period) -> Backtest:
    def query(name: str) -> str:
        return (shipped("sql") / "backtest" / f"{name}.sql").read_text("utf-8").format_map(phrases_of_period(period))

    with duckdb.connect(config={"temp_directory": str(folder / "spill"), "memory_limit": "2GB"}) as con:
        con.execute("SET enable_progress_bar = false")
        for name in (*KEPT, "demand", "series"):
            con.execute(f"CREATE VIEW {name} AS FROM read_parquet({literal(str(folder / f'{name}-*.parquet'))})")
        groups = ["SELECT series_id, 'all' AS grouping, 'all' AS label FROM series"]
        groups += [f"SELECT series_id, {literal(name)}, coalesce({identifier(name)}, '') FROM series" for name in by]
        con.execute(f"CREATE VIEW memberships AS {' UNION ALL '.join(groups)}")
        for name in ("scales", "errors"):
            con.execute(f"CREATE TABLE {name} AS {query(name)}")
        (unscaled,) = con.execute("SELECT count(*) FROM scales WHERE squared IS NULL").fetchall()[0]
        forecasts = con.sql("FROM forecasts ORDER BY series_id, as_of, date").df()
        return Backtest(forecasts, con.sql(query("scores")).df(), con.sql(query("lead_times")).df(), unscaled)
