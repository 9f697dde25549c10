"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import gc
import io
import os
import re
import shlex
import sys
from enum import StrEnum
from functools import partial
from itertools import dropwhile
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from forecaster import __version__, api
from forecaster.cli import planning, studies, terminal
from forecaster.cli.flags import MODELLING, READING, AsOf, Config, Source, with_settings
from forecaster.cli.terminal import progress, say
from forecaster.config import load_settings
from forecaster.errors import BlockedError, ForecasterError, SettingsError, WarehouseError
from forecaster.periods import WEEK
from forecaster.system.startup import limit_library_threads, tune_memory
from forecaster.text.messages import terminal_safe
from forecaster.text.passwords import masked


class Commands(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        self.words = list(args)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        """The parser's errors quote arguments, and a shell may have split one that holds a password into several."""
        from_address_on = list(dropwhile(lambda word: masked(word) == word, self.words))
        try:
            return super().invoke(ctx)
        except Exception as error:
            is_mistyped = getattr(error, "exit_code", None) == MISTYPED_EXIT_CODE
            is_an_unknown_flag = re.fullmatch(r"--[a-z-]+", getattr(error, "option_name", ""))
            if from_address_on and is_mistyped and not is_an_unknown_flag:
                raise typer.BadParameter(
                    f"an argument is not expected, or does not suit its flag. It is not shown, since "
                    f"{masked(from_address_on[0])} may hold a password."
                ) from None
            raise


app = typer.Typer(
    cls=Commands,
    help="Nightly demand forecasts and orders, from daily, weekly or monthly sales. Start with `forecaster demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
DEMO_QUERY = f"""
    SELECT series_id, days, forecast, p50, p90, p99 FROM lead_time_demand WHERE days = {WEEK} ORDER BY series_id LIMIT 6
"""
DEMO_ORDERS = "SELECT series_id, on_hand, quantity, arrives, stockout_chance FROM orders ORDER BY series_id LIMIT 6"
MISTYPED_EXIT_CODE = 2
BLOCKED_EXIT_CODE = 3


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def _print_version(asked: bool) -> None:
    if asked:
        say(f"forecaster {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


@app.command()
@with_settings("warehouse")
def demo(config: Config = None, **settings: Any) -> None:
    """Run made-up but lifelike sales through the whole job."""
    say("These sales are made up: 12 products in 3 stores, with seasons, promos, slow movers, overrides and launches.")
    folder = load_settings(config, **settings).for_demo().warehouse
    with progress():
        result = api.demo(folder, config=config)
    say(f"{result}\n\nDemand over the next 7 days:")
    query(DEMO_QUERY, warehouse=folder)
    say("\nWhat to order, for made-up stock:")
    query(DEMO_ORDERS, warehouse=folder)
    where = f"--warehouse {shlex.quote(folder)}"
    say(f'\nTry next:\n  forecaster query "from forecasts limit 5" {where}')
    say(f"  forecaster report {where} --out report.html")
    say("  forecaster up\n  forecaster run YOUR_SALES.csv --warehouse w")


@app.command()
@with_settings(
    "warehouse",
    "shards",
    "publish_anyway",
    "events",
    "stock",
    "deliveries",
    "suppliers",
    "overrides",
    "launches",
    "reread_days",
    "read_all",
    *MODELLING,
    *READING,
)
def run(
    source: Source = None,
    as_of: AsOf = None,
    rerun: Annotated[bool, typer.Option("--rerun", help="Replace the forecasts already published for as_of.")] = False,
    config: Config = None,
    **settings: Any,
) -> None:
    """Load the sales, forecast, and publish the tables."""
    with progress():
        result = api.run(source, as_of=as_of, rerun=rerun, config=config, **settings)
    say(result)


@app.command()
@with_settings("plan", "events", "stock", "deliveries", "suppliers", "overrides", "launches", *READING)
def check(source: Source = None, config: Config = None, **settings: Any) -> None:
    """Show how a source, and the tables beside it, would be read and what is wrong with them. Writes nothing."""
    from forecaster.jobs.check_sources import check_sources

    for description in check_sources(load_settings(config, source=source, **settings)):
        say(description)


@app.command()
@with_settings("warehouse")
def deliver(config: Config = None, **settings: Any) -> None:
    """Copy the published views to the destinations in the settings, as every run does."""
    from forecaster.deliver.destinations import deliver

    chosen = load_settings(config, **settings)
    if "deliver" not in chosen.model_fields_set:
        raise SettingsError("The settings have no [[deliver]]. Give the file that has with --config.")
    with progress():
        notes = deliver(chosen)
    say("\n".join(notes) or "There is nothing to deliver.")


@app.command()
@with_settings("warehouse", "threads")
def tune(
    as_of: AsOf = None,
    pin: Annotated[bool, typer.Option("--pin", help="Stop tuning from changing θ and λ.")] = False,
    theta: Annotated[float | None, typer.Option(help="Set θ, from 0 to 1, and pin it.")] = None,
    lam: Annotated[float | None, typer.Option("--lambda", help="Set λ, 0 or more, and pin it.")] = None,
    revert: Annotated[bool, typer.Option("--revert", help="Undo the last change of θ and λ, and pin.")] = False,
    unpin: Annotated[bool, typer.Option("--unpin", help="Let tuning change θ and λ again.")] = False,
    config: Config = None,
    **settings: Any,
) -> None:
    """Re-evaluate how the models' weights move. Run it once a week.

    θ is how long the weights remember old errors, and λ is how much they resist change. New values apply from the next
    night.
    """
    asked = {"pin": pin or theta is not None or lam is not None, "revert": revert, "unpin": unpin}
    if len(actions := [action for action, given in asked.items() if given]) > 1:
        raise SettingsError("Give only one of --pin, --revert and --unpin.")
    chosen = load_settings(config, **settings)
    from forecaster.jobs.tuning import overrule

    with progress():
        result = (
            overrule(chosen, actions[0], theta, lam) if actions else api.tune(as_of=as_of, config=config, **settings)
        )
    say(result)


@app.command()
@with_settings("warehouse", *READING)
def events(
    source: Annotated[
        str | None, typer.Argument(help="Sales to load first, as `run` does. By default, those already loaded.")
    ] = None,
    label: Annotated[
        str | None, typer.Option(help="The event: spike (the default), collapse, stockout, or a file of its dates.")
    ] = None,
    config: Config = None,
    **settings: Any,
) -> None:
    """Estimate each series' chance of a spike or other event.

    The chance that it happens in the next 7 days goes to the view `event_risk`.
    """
    chosen = load_settings(config, **settings)
    from forecaster.jobs.event_risk import assess

    with progress():
        if source:
            api.run(source, config=config, **settings)
        model = assess(chosen, label or chosen.events or "spike")
    say(f"Words (patterns of rises, U, and other days, D) that it reads: {' '.join(model.words)}")
    say(f"ROC AUC on later days that the search never saw: {model.auc:.3f}, from {model.test_events:,} events.")
    say(f"The baseline, each series' own earlier rate of events: {model.baseline_auc:.3f}.")
    say("Wrote `event_risk`. To have it written every night, use the setting `events`.")


@app.command()
@with_settings("warehouse")
def query(
    sql: Annotated[str, typer.Argument(help="A DuckDB query, or a view's name, such as forecasts.")],
    format: Annotated[Format, typer.Option(help="How to print the rows.")] = Format.table,
    config: Config = None,
    **settings: Any,
) -> None:
    """Run SQL over the published views."""
    from forecaster.warehouse.views.queries import answering, streamed

    with answering(load_settings(config, **settings).warehouse, sql) as answer:
        as_table = partial(terminal.print_table, for_all="--format csv, or `forecaster export`")
        printers = {Format.table: as_table, Format.csv: terminal.print_csv, Format.json: terminal.print_json}
        printers[format](answer.columns, streamed(answer))  # type: ignore[operator]


@app.command()
@with_settings("warehouse")
def export(
    out: Annotated[Path, typer.Option(help="A .csv, .parquet or .xlsx file.")],
    sql: Annotated[str, typer.Argument(help="A view's name, or a query.")] = "forecasts",
    config: Config = None,
    **settings: Any,
) -> None:
    """Write a view or a query to a file."""
    from forecaster.warehouse.views.queries import export_answer

    export_answer(load_settings(config, **settings).warehouse, sql, out)
    say(f"Wrote {out}.")


@app.command()
@with_settings("warehouse")
def report(
    out: Annotated[Path, typer.Option(help="The HTML file.")] = Path("report.html"),
    config: Config = None,
    **settings: Any,
) -> None:
    """Write the Forecasts page as one offline HTML file."""
    api.write_report(out, config=config, **settings)
    say(f"Wrote {out}.")


@app.command()
@with_settings("warehouse", *READING)
def up(
    source: Annotated[str | None, typer.Argument(help="Your sales. With none, made-up ones are used.")] = None,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port on 127.0.0.1.")] = 8080,
    home: Annotated[Path, typer.Option(help="Where Airflow keeps its database and logs.")] = Path("airflow-home"),
    config: Config = None,
    **settings: Any,
) -> None:
    """Start a local Airflow with both DAGs on. Ctrl-C stops it."""
    from forecaster.airflow.local.up import up

    up(load_settings(config, source=source, **settings), home, port)


@app.command()
@with_settings("warehouse")
def doctor(config: Config = None, **settings: Any) -> None:
    """Verify a warehouse, and rebuild what can be rebuilt."""
    chosen = load_settings(config, **settings)
    from forecaster.jobs.doctor import doctor

    with progress():
        found = doctor(chosen)
    say("\n".join(found.mended))
    if found.left:
        raise WarehouseError(" ".join(found.left))


@app.command()
@with_settings("warehouse")
def withdraw(config: Config = None, **settings: Any) -> None:
    """Take back the latest run. The tables, sales and models go back to the run before."""
    chosen = load_settings(config, **settings)
    from forecaster.jobs.withdraw import withdraw

    say(withdraw(chosen))


app.add_typer(planning.app)
app.add_typer(studies.app)


def main() -> None:
    limit_library_threads()
    tune_memory()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot show is escaped, not fatal
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="forecaster")
    except Exception as error:
        if os.environ.get("FORECASTER_DEBUG"):
            raise
        known = isinstance(error, ForecasterError)
        text = error if known else f"{type(error).__name__}: {masked(error)}. Set FORECASTER_DEBUG=1 for the traceback."
        print(f"Error: {terminal_safe(text)}", file=sys.stderr)
        sys.exit(BLOCKED_EXIT_CODE if isinstance(error, BlockedError) else 1)
    finally:
        gc.freeze()  # the process is about to end, and need not look through all those objects first
