"""A backtest is a string of nightly runs in a warehouse of its own, scored against what then sold."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from forecaster.config import Settings
from forecaster.days import to_date
from forecaster.errors import SettingsError
from forecaster.ingest.quoting import identifier, literal
from forecaster.ledger.series import dates
from forecaster.pipeline.draft import Draft
from forecaster.pipeline.nightly import run_night
from forecaster.pipeline.trials import loaded
from forecaster.pipeline.weekly import tune as tune_week
from forecaster.shipped import shipped
from forecaster.warehouse.catalog import connect
from forecaster.warehouse.store import Store

if TYPE_CHECKING:
    import pandas

log = logging.getLogger(__name__)
KEPT = ("forecasts", "base_forecasts", "lead_time_demand")


@dataclass(frozen=True)
class Backtest:
    forecasts: "pandas.DataFrame"  # the columns of `forecast_history`
    scores: "pandas.DataFrame"  # one row per grouping, group and model
    lead_times: "pandas.DataFrame"  # one row per lead time: how its p90 held
    unscaled: int  # series left out of RMSSE and pinball loss, since they never changed before the first cut-off


def backtest(
    settings: Settings,
    source: Any,
    windows: int,
    step: int,
    tune: bool = False,
    by: tuple[str, ...] = (),
    plan: Any = None,
) -> Backtest:
    if windows < 1 or step < 1:
        raise SettingsError("windows and step must each be at least 1.")
    with loaded(settings, source) as (store, truth):
        if unknown := [name for name in by if name not in truth.ledger.describing]:
            found = ", ".join(truth.ledger.describing) or "none"
            raise SettingsError(f"There is no describing column {unknown[0]!r}. The source has: {found}.")
        cutoffs = [truth.as_of - settings.horizon - step * back for back in reversed(range(windows))]
        if cutoffs[0] < (truth.ledger.opened or 0):
            raise SettingsError(
                f"The first cut-off would be {to_date(cutoffs[0])}, before the sales begin on "
                f"{to_date(truth.ledger.opened or 0)}. Use fewer windows, a shorter step or a shorter horizon."
            )
        folder = Path(store.root)
        own = settings.changed(warehouse=folder / "nights", publish_anyway=True).model_copy(update={"events": None})
        weeks = range(cutoffs[0], cutoffs[-1], 7) if tune else range(0)
        for day in sorted({*cutoffs, *weeks}):
            log.info("Backtest as of %s", to_date(day))
            run_night(own, day, source=source, planned=plan, catalog=False)
            if day in weeks:
                tune_week(own, catalog=False)
            if day in cutoffs:
                with connect(Store(own.warehouse), only=KEPT) as con:
                    for view in KEPT:
                        con.execute(f"COPY {view} TO {literal(str(folder / f'{view}-{day}.parquet'))}")
        _write_demand(store, truth)
        return _scored(folder, by)


def _write_demand(store: Store, truth: Draft) -> None:
    truth.reach = truth.ledger.opened or 0
    frames = truth.frames(store)
    for lo, hi in truth.ledger.ranges():
        if (shelf := frames.read(lo, hi, with_demand=True)) is not None and shelf.demand is not None:
            rows, columns = np.nonzero(~np.isnan(shelf.demand))
            names = pa.DictionaryArray.from_arrays(rows, shelf.series["series_id"].combine_chunks())
            table = {
                "series_id": names,
                "date": dates(shelf.frame.first + columns),
                "actual": shelf.demand[rows, columns],
            }
            pq.write_table(pa.table(table), f"{store.root}/demand-{lo}.parquet")
            pq.write_table(shelf.series, f"{store.root}/series-{lo}.parquet")


def _scored(folder: Path, by: tuple[str, ...]) -> Backtest:
    def query(name: str) -> str:
        return (shipped("sql") / "backtest" / f"{name}.sql").read_text("utf-8")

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
