"""The Python API. Any setting can be given as a keyword, `lambda` as `lambda_`; `config` names a TOML file."""

from __future__ import annotations

import tempfile
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from forecaster.config import prepared
from forecaster.periods import to_day

if TYPE_CHECKING:
    from pandas import DataFrame

    from forecaster.pipeline.publish import RunResult
    from forecaster.pipeline.studies.backtest import Backtest
    from forecaster.pipeline.weekly import TuneResult

    Source: TypeAlias = str | Path | DataFrame


def run(
    source: Source | None = None,
    warehouse: str | Path | None = None,
    *,
    as_of: date | str | None = None,
    plan: Source | None = None,
    rerun: bool = False,
    config: str | Path | None = None,
    **settings: Any,
) -> RunResult:
    """One night: load the sales, forecast, and publish the tables."""
    chosen = prepared(config, warehouse=warehouse, **settings)
    from forecaster.pipeline.nightly import run_night
    from forecaster.warehouse.failures import failure_recorded

    day = None if as_of is None else to_day(as_of)
    with failure_recorded(chosen.warehouse, "night", day):
        return run_night(chosen, day, rerun, source, plan)


def forecast(
    sales: Source,
    *,
    as_of: date | str | None = None,
    plan: Source | None = None,
    config: str | Path | None = None,
    **settings: Any,
) -> DataFrame:
    """The rows of `forecasts` from a first run, with nothing kept on disk."""
    with tempfile.TemporaryDirectory(prefix="forecaster-") as folder:
        run(sales, folder, as_of=as_of, plan=plan, config=config, **settings)
        return query("FROM forecasts ORDER BY series_id, date", folder)


def tune(
    warehouse: str | Path | None = None,
    *,
    as_of: date | str | None = None,
    config: str | Path | None = None,
    **settings: Any,
) -> TuneResult:
    """The weekly re-evaluation of θ and λ."""
    chosen = prepared(config, warehouse=warehouse, **settings)
    from forecaster.pipeline import weekly
    from forecaster.warehouse.failures import failure_recorded

    day = None if as_of is None else to_day(as_of)
    with failure_recorded(chosen.warehouse, "tuning", day):
        return weekly.tune(chosen, day)


def backtest(
    source: Source | None = None,
    *,
    windows: int = 3,
    step: int | None = None,
    tune: bool = False,
    by: list[str] | tuple[str, ...] = (),
    plan: Source | None = None,
    config: str | Path | None = None,
    **settings: Any,
) -> Backtest:
    """Replay the nightly job at cut-offs `step` days apart, by default one horizon, up to the end of the sales."""
    chosen = prepared(config, **settings)
    from forecaster.pipeline.studies.backtest import backtest

    return backtest(chosen, source, windows, chosen.horizon if step is None else step, tune, tuple(by), plan)


def query(sql: str, warehouse: str | Path | None = None, *, config: str | Path | None = None) -> DataFrame:
    """SQL over the published views."""
    from forecaster.config import load_settings
    from forecaster.warehouse.views.queries import answering

    with answering(load_settings(config, warehouse=warehouse).warehouse, sql) as rows:
        return rows.df()


def write_report(out: str | Path, warehouse: str | Path | None = None, *, config: str | Path | None = None) -> None:
    """The operator's page as one offline HTML file."""
    from forecaster.config import load_settings
    from forecaster.report.offline import write_report

    write_report(load_settings(config, warehouse=warehouse).warehouse, Path(out))


def demo(warehouse: str | Path | None = None, *, config: str | Path | None = None) -> RunResult:
    """Made-up sales through the whole job, by default into ./demo-warehouse."""
    chosen = prepared(config, warehouse=warehouse)
    from forecaster.pipeline.demo.run import run_demo

    return run_demo(chosen.for_demo())
