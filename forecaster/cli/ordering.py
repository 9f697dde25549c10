"""The commands that order."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from forecaster import api
from forecaster.cli.flags import MODELLING, READING, Config, Source, with_settings
from forecaster.cli.terminal import print_table, progress, say
from forecaster.config import prepared
from forecaster.errors import SourceError
from forecaster.text.messages import terminal_safe

app = typer.Typer()
Stock = Annotated[
    str | None,
    typer.Argument(help="Each series' on_hand, lead_time, review and aim. By default, the setting `stock`."),
]
SHOWN = ("series_id", "quantity", "arrives", "on_hand", "on_order", "stock_on_arrival", "review_demand", "safety_stock")
DIGITS = 2
READING_STOCK = ("stock_table", "deliveries_table", "key_column", "date_order", "decimal_mark", "encoding")


@app.command()
@with_settings("warehouse", "deliveries", *READING_STOCK)
def orders(
    stock: Stock = None,
    out: Annotated[Path | None, typer.Option(help="A .csv, .parquet or .xlsx file for all the columns.")] = None,
    config: Config = None,
    **settings: Any,
) -> None:
    """Say how much to order now. It changes nothing in the warehouse."""
    chosen = prepared(config, stock=stock, **settings)
    from forecaster.pipeline.ordering.orders import orders_now
    from forecaster.pipeline.ordering.stock import Shelves
    from forecaster.warehouse.views.export import export_table

    table, findings = orders_now(chosen, Shelves.required(chosen))
    problems = [alert.message for alert in findings.alerts]
    if table["quantity"].null_count == len(table):
        raise SourceError(" ".join(problems))
    if out:
        export_table(chosen.warehouse, table, out)
        say(f"Wrote {out}.")
    else:
        columns = [*SHOWN, "stockout_chance", *["problem"] * bool(problems)]
        print_table(columns, zip(*(_rounded(table[name].to_pylist()) for name in columns), strict=True), DIGITS)
    for remark in (*findings.notes, *(f"Warning: {problem}" for problem in problems)):
        print(terminal_safe(remark), file=sys.stderr)


def _rounded(cells: list[Any]) -> list[Any]:
    return [round(cell, DIGITS) if isinstance(cell, float) else cell for cell in cells]


@app.command()
@with_settings("shards", *MODELLING, *READING)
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
