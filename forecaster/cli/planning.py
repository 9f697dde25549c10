"""The planner's commands: orders and what-if."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from forecaster import api
from forecaster.cli.flags import MODELLING, READING, Config, Source, with_settings
from forecaster.cli.terminal import print_table, progress, say
from forecaster.config import load_settings
from forecaster.errors import SourceError
from forecaster.text.messages import terminal_safe

app = typer.Typer()
Stock = Annotated[
    str | None,
    typer.Argument(help="Each series' on_hand, lead_time, review and aim. By default, the setting `stock`."),
]
SHOWN = ("series_id", "quantity", "arrives", "on_hand", "on_order", "stock_on_arrival", "review_demand", "safety_stock")
WHERE_FILLED = ("supplier", "value", "for_minimum", "expected_waste", "problem", "caution")
DIGITS = 2
READING_STOCK = (
    "stock_table",
    "deliveries_table",
    "suppliers_table",
    "key_column",
    "date_order",
    "decimal_mark",
    "encoding",
)
READING_PLAN = ("plan_table", "date_column", "key_column", "driver_column", "date_order", "decimal_mark", "encoding")
SUMMED = ("baseline", "forecast", "rivals", "baseline_revenue", "revenue")


@app.command()
@with_settings("warehouse", "deliveries", "suppliers", *READING_STOCK)
def orders(
    stock: Stock = None,
    out: Annotated[Path | None, typer.Option(help="A .csv, .parquet or .xlsx file for all the columns.")] = None,
    sheets: Annotated[
        Path | None, typer.Option(help="A folder for a CSV file per supplier, or an .xlsx file for a sheet each.")
    ] = None,
    config: Config = None,
    **settings: Any,
) -> None:
    """Say how much to order now. It changes nothing in the warehouse."""
    chosen = load_settings(config, stock=stock, **settings)
    from forecaster.planning.orders.sheets import write_sheets
    from forecaster.planning.orders.table import orders_now
    from forecaster.warehouse.views.queries import export_table

    table, findings = orders_now(chosen)
    problems = [alert.message for alert in findings.alerts]
    if table["quantity"].null_count == len(table):
        raise SourceError(" ".join([*problems, *findings.notes]))
    if sheets:
        say("\n".join(f"Wrote {path}." for path in write_sheets(table, sheets)) or "Nothing is to be ordered.")
    if out:
        export_table(chosen.warehouse, table, out)
        say(f"Wrote {out}.")
    elif not sheets:
        columns = [*SHOWN, "stockout_chance", *(name for name in WHERE_FILLED if any(table[name].to_pylist()))]
        if not table["needed_on"].equals(table["arrives"]):  # which then only names a week or a month
            columns[columns.index("arrives")] = "needed_on"
        print_table(columns, zip(*(_rounded(table[name].to_pylist()) for name in columns), strict=True), DIGITS)
    _remark(findings.notes, problems)


@app.command()
@with_settings("warehouse", *READING_PLAN)
def what_if(
    plan: Annotated[str, typer.Argument(help="Promos, prices, events or closures to try, as for `run --plan`.")],
    out: Annotated[Path | None, typer.Option(help="A .csv, .parquet or .xlsx file for every day and column.")] = None,
    on_top: Annotated[bool, typer.Option("--on-top", help="Add it to the stored plan, and keep that.")] = False,
    only_these_days: Annotated[
        bool, typer.Option("--only-these-days", help="Likewise, and change and show only the days that it gives.")
    ] = False,
    config: Config = None,
    **settings: Any,
) -> None:
    """Show what a plan would do to the forecasts. It changes nothing in the warehouse."""
    chosen = load_settings(config, **settings)
    from forecaster.planning.what_if.rerun import what_if
    from forecaster.warehouse.views.queries import export_table

    result = what_if(chosen, plan, on_top, only_these_days)
    table = result.table
    if out:
        export_table(chosen.warehouse, table, out)
        say(f"Wrote {out}.")
    else:
        summed = [name for name in SUMMED if name in table.column_names]
        rows = table.select(["series_id", *summed]).to_pandas().set_index("series_id")
        by_series = rows.groupby(level=0).sum().mask(rows.isna().groupby(level=0).any())  # a part is no sum
        days = table["date"].to_pylist()
        say(f"From {min(days)} to {max(days)}. For each day, and the quantiles, use --out.")
        total = [("(together)", *by_series.sum(skipna=False))] * (len(by_series) > 1)
        print_table(["series_id", *summed], [*total, *by_series.itertuples()], DIGITS)
        if "rivals" in summed:
            gain = (rows.forecast - rows.baseline + rows.rivals).sum()
            say(f"With what their rivals gain or lose, the categories sell {gain:+,.1f} units.")
    _remark(result.notes, result.warnings)


def _remark(notes: list[str], warnings: list[str]) -> None:
    for remark in (*notes, *(f"Warning: {warning}" for warning in warnings)):
        print(terminal_safe(remark), file=sys.stderr)


def _rounded(cells: list[Any]) -> list[Any]:
    return [round(cell, DIGITS) if isinstance(cell, float) else cell for cell in cells]


@app.command()
@with_settings("shards", "suppliers", "deliveries", *MODELLING, *READING)
def backtest_orders(
    source: Source = None,
    stock: Stock = None,
    periods: Annotated[int | None, typer.Option(help="How many to simulate: 84 days, 26 weeks or 12 months.")] = None,
    cover: Annotated[
        list[float] | None, typer.Option(min=0, help="Periods of a moving average to compare with. Repeatable.")
    ] = None,
    holding_cost: Annotated[float | None, typer.Option(min=0, help="Per unit and period, for rows with none.")] = None,
    shortage_cost: Annotated[float | None, typer.Option(min=0, help="Per lost sale, for rows with none.")] = None,
    config: Config = None,
    **settings: Any,
) -> None:
    """Score past orders in service and money, beside a moving average's."""
    costs: dict[str, Any] = {"holding_cost": holding_cost, "shortage_cost": shortage_cost}
    with progress():
        scores = api.backtest_orders(
            source, stock, periods=periods, cover=cover or (), config=config, **costs, **settings
        )
    print_table(list(scores.columns), scores.itertuples(index=False))
    if scores.cost.isna().all():
        say("For costs, give --holding-cost and --shortage-cost.")
