"""The commands that study a source, and leave any live warehouse alone."""

from dataclasses import astuple
from pathlib import Path
from typing import Annotated, Any

import typer

from forecaster import api
from forecaster.cli.flags import MODELLING, READING, Config, Source, with_settings
from forecaster.cli.terminal import print_table, progress, say
from forecaster.config import load_settings

app = typer.Typer()


@app.command()
@with_settings("shards", *MODELLING, *READING)
def backtest(
    source: Source = None,
    windows: Annotated[int, typer.Option(help="How many past days (cut-offs) to forecast from.")] = 3,
    step: Annotated[int | None, typer.Option(help="Periods between cut-offs. Defaults to the horizon.")] = None,
    out: Annotated[Path | None, typer.Option(help="A Parquet file for the forecasts.")] = None,
    tune: Annotated[bool, typer.Option("--tune", help="Re-evaluate θ and λ each week.")] = False,
    by: Annotated[list[str] | None, typer.Option(help="Also score by a column such as store. Repeatable.")] = None,
    config: Config = None,
    **settings: Any,
) -> None:
    """Score what the nightly job would have forecast in the past."""
    import duckdb

    from forecaster.warehouse.views.queries import replacing

    with progress():
        result = api.backtest(source, windows=windows, step=step, tune=tune, by=by or (), config=config, **settings)
    for (grouping, group), scores in result.scores.groupby(["by", "group"], sort=False):
        say("\nAll series" if grouping == "all" else f"\n{grouping} {group}")
        print_table(list(scores.columns[2:]), scores.iloc[:, 2:].itertuples(index=False))
    if len(result.lead_times):
        say("\nSums over a lead time")
        print_table(list(result.lead_times.columns), result.lead_times.itertuples(index=False))
    if result.unscaled:
        say(
            f"\n{result.unscaled} series never changed before the first cut-off, and are left out of rmsse and pinball."
        )
    if out:
        with replacing(out) as path, duckdb.connect() as con:
            rows = con.from_df(result.forecasts).project("* REPLACE (as_of::DATE AS as_of, date::DATE AS date)")
            rows.write_parquet(str(path))
        say(f"\nWrote {out}.")


@app.command()
@with_settings("threads", "missing", *READING)
def experiment(
    source: Source = None,
    days: Annotated[int, typer.Option(min=28, max=2000, help="Days to score, if the sales are long enough.")] = 620,
    out: Annotated[Path, typer.Option(help="An HTML file for the table and figures.")] = Path("experiment.html"),
    config: Config = None,
    **settings: Any,
) -> None:
    """Compare rules for blending six ARIMAs. It repeats the experiment in Vorontsov and Egorova's paper."""
    chosen = load_settings(config, **settings)
    from forecaster.evaluate.experiment import LAMBDAS
    from forecaster.jobs.studies import experiment

    with progress():
        result = experiment(chosen.changed(source=source), days)
    say(f"One-step squared error of {result.series} series over {len(result.days)} days, over their best ARIMA's.")
    say(
        "`hindsight` has θ and λ chosen on the scored days, and `earlier` on the days before. LS-ALL sees the future.\n"
    )
    print_table(["method", "hindsight", "earlier", "θ", "λ", "published"], map(astuple, result.table))
    say("\nQ(λ) at θ = 0")
    print_table(["λ", *result.q], zip(LAMBDAS, *result.q.values(), strict=True))
    from forecaster.report.document import write_experiment

    write_experiment(result, out)
    say(f"\nWrote the figures to {out}.")


@app.command()
@with_settings(*MODELLING, *READING)
def compare(
    source: Source = None,
    candidate: Annotated[list[str] | None, typer.Option(help="A model to try. Repeatable; by default all.")] = None,
    days: Annotated[
        int, typer.Option(min=6, max=2000, help="Periods to replay; the first 8 weeks are not scored.")
    ] = 224,
    config: Config = None,
    **settings: Any,
) -> None:
    """Show which models are worth having on this data."""
    chosen = load_settings(config, **settings)
    from forecaster.jobs.studies import compare

    with progress():
        standings = compare(chosen.changed(source=source), candidate or [], days)
    say("alone: its error over the present blend's. adds: how much lower the blend's error is with it than without.")
    say("cpu_ms: per series and night.\n")
    rows = ((s.model, "yes" if s.in_pool else "no", s.alone, f"{s.adds:+.2%}", s.cpu_ms) for s in standings)
    print_table(["model", "in pool", "alone", "adds", "cpu_ms"], rows)
