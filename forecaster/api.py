"""The Python API. Every error that a caller can act on is a `ForecasterError`.

Each function imports what it needs when it is called, so that `import forecaster` is quick.
"""

from __future__ import annotations

import logging
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, Unpack

from forecaster.config import load_settings
from forecaster.keywords import SettingKeywords
from forecaster.periods import to_day

if TYPE_CHECKING:
    from pandas import DataFrame

    from forecaster.jobs.backtest import Backtest
    from forecaster.jobs.tuning import TuneResult
    from forecaster.night.publish import RunResult

    class ArrowStream(Protocol):
        def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...

    Source: TypeAlias = str | Path | DataFrame | ArrowStream

log = logging.getLogger(__name__)


def run(
    source: Source | None = None,
    warehouse: str | Path | None = None,
    *,
    as_of: date | str | None = None,
    plan: Source | None = None,
    rerun: bool = False,
    config: str | Path | None = None,
    stock: Source | None = None,
    deliveries: Source | None = None,
    suppliers: Source | None = None,
    overrides: Source | None = None,
    launches: Source | None = None,
    **settings: Unpack[SettingKeywords],
) -> RunResult:
    """One night: load the sales, forecast every series, check the result, publish the tables, and deliver them.

    Args:
        source: The sales: a file, folder, glob, SQL query, database URL, or a pandas, Polars, Arrow or DuckDB table.
            It may hold only the new days. By default, the setting `source`.
        warehouse: The folder or s3:// prefix for the tables, made if it is new. By default, the setting `warehouse`.
        as_of: The last day of known sales, as a date or "YYYY-MM-DD". By default, the last day that has any.
        plan: Promos, prices, events and opening days to come, in any form that the sales can have.
            It stays in force for later runs, until another replaces it or "none" clears it.
        rerun: Forecast `as_of` again even though it is already published.
        config: A TOML file of settings. By default, the one in the variable FORECASTER_CONFIG, if any.
        stock: Each series' stock, lead time and aim. With it, the run also makes the view `orders`.
        deliveries: The open orders.
        suppliers: Their days, lead times and minimums.
        overrides: The planner's own numbers: a key or a group, `date` or `from` and `to`, `forecast` or `factor`, and
            `reason`. Like the plan, they stay in force until they are replaced or "none" clears them.
        launches: New series: the key, `like` or `succeeds`, `date` and optionally `factor`. And end dates, in `ends`.
            They stay in force likewise.
        **settings: Any setting, such as `horizon=14` or `lambda_=100`. They override the file and the variables.

    Returns:
        What happened: `as_of`, `kind` (first, night, rerun, backfill or unchanged), the count of `series`, and the
        lists `alerts` and `notes`. Printing it gives a summary. Read the forecasts with `query`.

    Raises:
        BlockedError: A check found the sales or the forecasts unsound. The tables stay as they were.
        DeliveryError: The tables are published, and did not reach a destination in the setting `deliver`.

    Example:
        >>> import forecaster, pandas as pd
        >>> sales = pd.DataFrame({"date": pd.date_range("2025-01-01", "2025-03-31"), "product": "tea", "sales": 5})
        >>> print(forecaster.run(sales, "my-warehouse", horizon=7))
        Published 1 series as of 2025-03-31.
    """
    tables = {"plan": plan, "overrides": overrides, "launches": launches}
    tables |= {"stock": stock, "deliveries": deliveries, "suppliers": suppliers}
    chosen = load_settings(config, source=source, warehouse=warehouse, **tables, **settings)
    from forecaster.deliver.destinations import deliver_after
    from forecaster.jobs.doctor import mend_latest_history
    from forecaster.night.steps import run_night
    from forecaster.warehouse.failures import failure_recorded

    day = None if as_of is None else to_day(as_of)
    with failure_recorded(chosen.warehouse, "night", day):
        mended = mend_latest_history(chosen)
        result = run_night(chosen, day, rerun)
    return replace(result, notes=mended + result.notes + deliver_after(result, chosen))


def forecast(
    sales: Source,
    *,
    as_of: date | str | None = None,
    plan: Source | None = None,
    config: str | Path | None = None,
    overrides: Source | None = None,
    launches: Source | None = None,
    **settings: Unpack[SettingKeywords],
) -> DataFrame:
    """Forecast once, and keep and deliver nothing. For a forecast every night, `run` is far quicker.

    Args:
        sales: Any source that `run` takes, with a date, a quantity and usually a key.
        as_of: The last day of known sales, as a date or "YYYY-MM-DD". By default, the last day that has any.
        plan: Promos, prices, events and opening days to come, in any form that the sales can have.
        config: A TOML file of settings. By default, the one in the variable FORECASTER_CONFIG, if any.
        overrides: The planner's own numbers, as for `run`.
        launches: New series and end dates, as for `run`.
        **settings: Any setting, such as `horizon=14` or `lambda_=100`. They override the file and the variables.

    Returns:
        The rows of the view `forecasts`: one per series and day, with the mean in `forecast`, and quantiles.

    Example:
        >>> import forecaster, pandas as pd
        >>> sales = pd.DataFrame({"date": pd.date_range("2025-01-01", "2025-03-31"), "product": "tea", "sales": 5})
        >>> forecaster.forecast(sales, horizon=2)[["series_id", "date", "forecast"]].round(dict(forecast=1))
          series_id       date  forecast
        0       tea 2025-04-01       5.0
        1       tea 2025-04-02       5.0
    """
    with tempfile.TemporaryDirectory(prefix="forecaster-") as folder:
        settings["deliver"] = []
        run(sales, folder, as_of=as_of, plan=plan, config=config, overrides=overrides, launches=launches, **settings)
        return query("FROM forecasts ORDER BY series_id, date", folder)


def orders(
    warehouse: str | Path | None = None,
    stock: Source | None = None,
    *,
    deliveries: Source | None = None,
    config: str | Path | None = None,
    suppliers: Source | None = None,
    **settings: Unpack[SettingKeywords],
) -> DataFrame:
    """How much to order now, from the latest published forecasts. It changes nothing.

    Args:
        warehouse: The folder or s3:// prefix that holds the tables. By default, the setting `warehouse`.
        stock: A row per series: the key, `on_hand`, `lead_time`, `review`, and an aim: `service_level`, `unit_cost`
            with `price`, or `holding_cost` with `shortage_cost`. Optionally `pack`, `min_order`, `shelf_life` and
            `supplier`. By default, the setting `stock`.
        deliveries: The open orders: the key, `date` and `quantity`. By default, the setting `deliveries`.
        config: A TOML file of settings. By default, the one in the variable FORECASTER_CONFIG, if any.
        suppliers: `supplier`, and any of `store`, `order_days`, `delivery_days`, `lead_time`, `min_value` and
            `min_quantity`. By default, the setting `suppliers`.
        **settings: Any setting that says how to read those tables, such as `stock_table="shelf"`.

    Returns:
        The columns of the view `orders`. A bad row has no `quantity`, has its cause in `problem`, and raises a warning.

    Example:
        >>> import forecaster, pandas as pd
        >>> sales = pd.DataFrame({"date": pd.date_range("2025-01-01", "2025-03-31"), "product": "tea", "sales": 5})
        >>> _ = forecaster.run(sales, "my-warehouse")
        >>> stock = pd.DataFrame([dict(product="tea", on_hand=20, lead_time=2, review=7, service_level=0.5)])
        >>> forecaster.orders("my-warehouse", stock)[["series_id", "quantity", "arrives"]]
          series_id  quantity    arrives
        0       tea      25.0 2025-04-03
    """
    chosen = load_settings(
        config, warehouse=warehouse, stock=stock, deliveries=deliveries, suppliers=suppliers, **settings
    )
    from forecaster.planning.orders.table import orders_now

    table, findings = orders_now(chosen)
    for note in findings.notes:
        log.warning("%s", note)
    for alert in findings.alerts:
        warnings.warn(f"{alert.message} {alert.action}", stacklevel=2)
    return table.to_pandas(date_as_object=False)


def what_if(
    warehouse: str | Path | None,
    plan: Source,
    *,
    on_top: bool = False,
    config: str | Path | None = None,
    only_these_days: bool = False,
    **settings: Unpack[SettingKeywords],
) -> DataFrame:
    """What a run with this plan would publish, beside the published forecast. It changes nothing.

    Args:
        warehouse: The folder or s3:// prefix that holds the tables. With None, the setting `warehouse`.
        plan: Promos, prices, events and closures to try, as for `run`.
        on_top: Add it to the stored plan. Otherwise it takes that one's place, as it would in a run.
        config: A TOML file of settings. By default, the one in the variable FORECASTER_CONFIG, if any.
        only_these_days: Add it likewise, and change and return only the days that it gives.
        **settings: Any setting that says how to read the plan, such as `date_order="dmy"`.

    Returns:
        For each day of the series that the plan names: `baseline`, `forecast` and its quantiles. Where the sales have
        prices, also `price`, `baseline_revenue` and `revenue`. A plan unlike anything seen raises a warning.

    Example:
        >>> import forecaster, pandas as pd
        >>> sales = pd.DataFrame({"date": pd.date_range("2025-01-01", "2025-03-31"), "product": "tea", "sales": 5})
        >>> _ = forecaster.run(sales, "my-warehouse")
        >>> closure = pd.DataFrame([dict(product="tea", date="2025-04-02", open=0)])
        >>> forecaster.what_if("my-warehouse", closure)[["baseline", "forecast"]].head(2).round(1)
           baseline  forecast
        0       5.0       5.0
        1       5.0       0.0
    """
    chosen = load_settings(config, warehouse=warehouse, **settings)
    from forecaster.planning.what_if.rerun import what_if

    result = what_if(chosen, plan, on_top, only_these_days)
    for note in result.notes:
        log.warning("%s", note)
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=2)
    return result.table.to_pandas(date_as_object=False)


def tune(
    warehouse: str | Path | None = None,
    *,
    as_of: date | str | None = None,
    config: str | Path | None = None,
    **settings: Unpack[SettingKeywords],
) -> TuneResult:
    """Re-evaluate θ (how slowly the weights forget), λ (how much they resist change) and `borrow`, once a week.

    Args:
        warehouse: The folder or s3:// prefix that holds the tables. By default, the setting `warehouse`.
        as_of: The last day to judge by. By default, that of the latest run. For an earlier day, the losses are
            recorded and nothing changes.
        config: A TOML file of settings. By default, the one in the variable FORECASTER_CONFIG, if any.
        **settings: Any setting, such as `threads=2`. The models are always those of the latest run.

    Returns:
        `theta`, `lambda_` and `borrow` from the next night on, whether they `changed`, the `reason`, and `as_of`.

    Example:
        >>> import forecaster, pandas as pd
        >>> sales = pd.DataFrame({"date": pd.date_range("2025-01-01", "2025-03-31"), "product": "tea", "sales": 5})
        >>> _ = forecaster.run(sales, "my-warehouse")
        >>> tuned = forecaster.tune("my-warehouse")
        >>> tuned.theta, tuned.lambda_, tuned.changed
        (0.99, 10.0, False)
    """
    chosen = load_settings(config, warehouse=warehouse, **settings)
    from forecaster.jobs import tuning as weekly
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
    **settings: Unpack[SettingKeywords],
) -> Backtest:
    """Run the nightly job as of past days (the cut-offs), and score its forecasts against what then sold.

    It works in a temporary warehouse. The last cut-off is one horizon before the end of the sales.

    Args:
        source: The sales, as for `run`.
        windows: How many cut-offs.
        step: Periods between cut-offs. By default one horizon, so that no day is forecast twice.
        tune: Also re-evaluate θ and λ every week, as the weekly DAG would.
        by: Describing columns, such as `["store"]`, to give scores by as well.
        plan: Promos, prices, events and opening days to come, in any form that the sales can have.
        config: A TOML file of settings. By default, the one in the variable FORECASTER_CONFIG, if any.
        **settings: Any setting, such as `horizon=14` or `lambda_=100`. They override the file and the variables.

    Returns:
        The data frames `forecasts`, `scores` (per group and model) and `lead_times` (how often summed sales were
        above p90), and `unscaled`: how many series never changed, and so have no RMSSE.

    Example:
        >>> import forecaster, pandas as pd
        >>> sales = pd.DataFrame({"date": pd.date_range("2025-01-01", "2025-03-31"), "product": "tea", "sales": 5})
        >>> tested = forecaster.backtest(sales, windows=2, horizon=7)
        >>> sorted(set(tested.forecasts.as_of.astype(str)))
        ['2025-03-17', '2025-03-24']
    """
    chosen = load_settings(config, source=source, plan=plan, **settings)
    from forecaster.jobs.backtest import backtest

    return backtest(chosen, windows, step, tune, tuple(by))


def backtest_orders(
    source: Source | None = None,
    stock: Source | None = None,
    *,
    periods: int | None = None,
    cover: Sequence[float] = (),
    holding_cost: float | None = None,
    shortage_cost: float | None = None,
    plan: Source | None = None,
    config: str | Path | None = None,
    suppliers: Source | None = None,
    deliveries: Source | None = None,
    **settings: Unpack[SettingKeywords],
) -> DataFrame:
    """Order through the last periods of the sales, beside ordering up to some periods of a moving average.

    Args:
        source: The sales, as for `run`.
        stock: As for `orders`. Its `on_hand` is not used: each shelf starts with enough for its lead time and review.
        periods: How many to simulate. By default 84 days, 26 weeks or 12 months.
        cover: Periods of the moving average to order up to. By default 1, 1.5 and 2 times lead time plus review.
        holding_cost: Per unit and period, to cost the rows that aim at a service level.
        shortage_cost: Per lost sale, likewise.
        plan: Promos, prices, events and opening days to come, in any form that the sales can have.
        config: A TOML file of settings. By default, the one in the variable FORECASTER_CONFIG, if any.
        suppliers: As for `orders`.
        deliveries: Only its finished lines count, for the real lead times.
        **settings: Any setting, such as `horizon=14` or `lambda_=100`. They override the file and the variables.

    Returns:
        A row for each way of ordering: `fill_rate`, `service_level`, `mean_stock`, `lost_sales`, `waste`, the costs and
        `profit`.

    Example:
        >>> import forecaster, pandas as pd
        >>> sales = pd.DataFrame({"date": pd.date_range("2025-01-01", "2025-03-31"), "product": "tea", "sales": 5})
        >>> stock = pd.DataFrame([dict(product="tea", on_hand=0, lead_time=2, review=7, service_level=0.9)])
        >>> forecaster.backtest_orders(sales, stock, periods=14, cover=[5]).fill_rate.round(1).tolist()
        [1.0, 0.8]
    """
    tables = {"plan": plan, "stock": stock, "suppliers": suppliers, "deliveries": deliveries}
    chosen = load_settings(config, source=source, **tables, **settings)
    from forecaster.jobs.order_backtest import Trial, backtest_orders

    scores, notes = backtest_orders(chosen, Trial(periods, cover, holding_cost, shortage_cost))
    for note in notes:
        log.warning("%s", note)
    return scores


def query(sql: str, warehouse: str | Path | None = None, *, config: str | Path | None = None) -> DataFrame:
    """Run SQL over the published views. It never blocks a run, and changes nothing.

    Args:
        sql: A DuckDB query, or just the name of a view. docs/tables.md lists the views.
        warehouse: The folder or s3:// prefix that holds the tables. By default, the setting `warehouse`.
        config: A TOML file of settings. By default, the one in the variable FORECASTER_CONFIG, if any.

    Returns:
        The rows, as a pandas data frame.

    Example:
        >>> import forecaster, pandas as pd
        >>> sales = pd.DataFrame({"date": pd.date_range("2025-01-01", "2025-03-31"), "product": "tea", "sales": 5})
        >>> _ = forecaster.run(sales, "my-warehouse")
        >>> forecaster.query("SELECT round(forecast) AS units FROM lead_time_demand WHERE days = 7", "my-warehouse")
           units
        0   35.0
    """
    from forecaster.config import load_settings
    from forecaster.warehouse.views.queries import answering

    with answering(load_settings(config, warehouse=warehouse).warehouse, sql) as rows:
        return rows.df()


def write_report(out: str | Path, warehouse: str | Path | None = None, *, config: str | Path | None = None) -> None:
    """Write the Forecasts page as one HTML file that needs no server.

    Args:
        out: The file to write. One that is there is replaced.
        warehouse: The folder or s3:// prefix that holds the tables. By default, the setting `warehouse`.
        config: A TOML file of settings. By default, the one in the variable FORECASTER_CONFIG, if any.

    Example:
        >>> import forecaster, pandas as pd
        >>> sales = pd.DataFrame({"date": pd.date_range("2025-01-01", "2025-03-31"), "product": "tea", "sales": 5})
        >>> _ = forecaster.run(sales, "my-warehouse")
        >>> forecaster.write_report("report.html", "my-warehouse")
    """
    from forecaster.config import load_settings
    from forecaster.report.offline import write_report

    write_report(load_settings(config, warehouse=warehouse).warehouse, Path(out))


def demo(warehouse: str | Path | None = None, *, config: str | Path | None = None) -> RunResult:
    """Run made-up sales, which end yesterday, through a first run, a tuning and two more nights.

    Args:
        warehouse: Where to put the tables. By default, the setting `warehouse` if it is given, or `demo-warehouse`.
            One that holds real forecasts is refused.
        config: A TOML file of settings. By default, the one in the variable FORECASTER_CONFIG, if any.

    Returns:
        The result of the last night, as from `run`.

    Example:
        >>> import forecaster
        >>> forecaster.demo("demo-warehouse").series
        39
    """
    chosen = load_settings(config, warehouse=warehouse)
    from forecaster.jobs.demo import run_demo

    return run_demo(chosen.for_demo())
