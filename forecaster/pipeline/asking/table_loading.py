"""The part of `ingest` that reads the tables of forecasts made elsewhere, and stores them by block for the run."""

import re
from collections.abc import Iterator

import duckdb

from forecaster.checks.answers import unanswered_alerts
from forecaster.config import Settings
from forecaster.errors import SettingsError, SourceError
from forecaster.models.stateless import Table
from forecaster.numerics.hashing import stable_hash
from forecaster.periods import WEEK, Period, to_date, to_day
from forecaster.pipeline.asking.askers import named_by
from forecaster.pipeline.asking.table import COLUMNS
from forecaster.pipeline.context import RunContext
from forecaster.pipeline.planner.loading import ROWS_LISTED
from forecaster.pipeline.specs import is_as_remembered
from forecaster.sales.directory import Directory
from forecaster.sales.series import read_series, with_launch_series
from forecaster.shipped import shipped
from forecaster.sources.columns.described import Described, Field
from forecaster.sources.columns.roles import Roles
from forecaster.sources.listings import read_listing
from forecaster.sources.options import ForecastsOptions
from forecaster.sources.read import scratch_connection
from forecaster.sources.reading import DataIssue
from forecaster.text.messages import EXAMPLES, counted, listed, shown
from forecaster.text.passwords import masked
from forecaster.warehouse.manifest import KEY_BITS, SLOT_BITS, SLOTS, File
from forecaster.warehouse.storage.storage import Storage

READING_FLAG = re.compile("--(date-order|decimal-mark|encoding)")
FORECASTS = Described(
    "forecasts",
    (
        Field("as_of", "day", names="cutoff"),
        Field("date", "day", names="ds, target date"),
        Field("forecast", "number", names="yhat"),
    ),
    required=(("as_of",), ("date",), ("forecast",)),
)


def load_tables(storage: Storage, context: RunContext, settings: Settings) -> list[int]:
    """Into `context`, and returns their digests. `settings` are the user's own.

    A table that cannot be read is a mistake in the settings if its model is new. Later, the night goes on without it.
    """
    digests = []
    for number, (name, model) in enumerate(named_by(settings, context.period).items()):
        if not isinstance(model, Table) or not is_as_remembered(name, settings, context.engine):
            continue
        if model.source is None:
            raise SettingsError(f"The model {name} needs the option `source`, which says where its forecasts are.")
        try:
            with scratch_connection(settings.workers) as (con, folder):
                series = read_series(storage, context.sales_store, 0, SLOTS)
                directory = Directory(with_launch_series(storage, context.planner, series, 0, SLOTS))
                con.register("known", directory.table)
                options = ForecastsOptions.of(settings, model.reading)
                roles = context.sales_store.roles or Roles()
                listing = read_listing(con, model.source, options, FORECASTS, roles, folder)
                con.execute(f"CREATE TEMP VIEW given AS {directory.matched(con, listing)}")
                _judge_rows(con, context, settings.max_bad_share)
                context.notes += [f"The model {name}: {note}" for note in (*listing.notes, *_notes(con, context))]
                context.issues += _issues(con, name, masked(model.source))
                context.elsewhere += _written(con, storage, context, name, number)
                digests.append(stable_hash(str(con.sql("SELECT sum(hash(usable)) FROM usable").fetchall())))
        except (SourceError, SettingsError) as error:
            reason = f"its table cannot be read. {READING_FLAG.sub(_as_option, str(error))}"
            if not (context.base.engine and is_as_remembered(name, settings, context.base.engine)):
                raise SourceError(f"The model {name} cannot be used: {reason}") from error
            context.alerts += unanswered_alerts({name: reason})
            digests.append(stable_hash(reason))
    return digests


def _as_option(flag: re.Match[str]) -> str:
    """The flag is for the sales."""
    return f"the model's option {flag[1].replace('-', '_')}"


def _judge_rows(con: duckdb.DuckDBPyConnection, context: RunContext, max_bad_share: float) -> None:
    """Makes the tables `judged`, with each row's `problem`, and `usable`, by period."""
    period = context.period
    first = context.last_known - context.warm_up - period.rhythm.year
    loaded_by = context.sales_store.period
    known_until = loaded_by.last_day(loaded_by.number(context.as_of))  # a week's sales may be dated by its first day
    days = {"as_of": to_date(known_until), "first": to_date(period.first_day(first))}
    phrases = {name: f"DATE '{day}'" for name, day in days.items()}
    phrases |= {"made": _number(period, "as_of"), "period": _number(period, "date"), "length": _length(period, "date")}
    con.execute((shipped("sql") / "elsewhere" / "forecasts.sql").read_text("utf-8").format_map(phrases))
    rows, bad, known = con.sql("SELECT count(*), count(problem), count(_key) FROM judged").fetchall()[0]
    if rows and not known:
        raise SourceError(f"None of its keys is that of a series in the sales: {_strangers(con)}.")
    if bad > max_bad_share * rows:
        line, problem = con.sql("SELECT line, problem FROM judged WHERE problem NOTNULL ORDER BY line").fetchall()[0]
        where = f"on line {line}" if line else "the first"
        raise SourceError(f"{bad:,} of {counted(rows, 'row')} cannot be used, such as {where}: {problem}.")


def _number(period: Period, column: str) -> str:
    """SQL for the number of the period that a date is in."""
    if period.unit == "month":
        return f"date_diff('month', DATE '{to_date(0)}', {column})"
    return f"({column} - DATE '{to_date(period.first_day(0))}') // {period.rhythm.days}"


def _length(period: Period, column: str) -> str:
    """SQL for how many days that period has."""
    return f"day(last_day({column}))" if period.unit == "month" else str(period.rhythm.days)


def _strangers(con: duckdb.DuckDBPyConnection) -> str:
    names = con.sql("SELECT DISTINCT coalesce(series_id, '') FROM judged WHERE _key IS NULL ORDER BY 1").fetchall()
    return listed((name for (name,) in names), EXAMPLES)


def _notes(con: duckdb.DuckDBPyConnection, context: RunContext) -> Iterator[str]:
    counts = ", ".join(f"count(*) FILTER ({test})" for test in ("_key IS NULL", "date <= as_of", "forecast < 0"))
    query = f"SELECT max(as_of), count(problem), {counts} FROM judged"
    newest, bad, strange, hindsight, negative = con.sql(query).fetchall()[0]
    if newest and context.as_of - to_day(newest) > max(WEEK, context.period.rhythm.days):
        yield f"its newest forecasts are as of {newest}."
    if negative:
        yield f"{counted(negative, 'row')} with a forecast below 0, which counts as 0."
    if bad:
        yield f"{counted(bad, 'row')} cannot be used. `data_issues` has the causes."
    if strange:
        yield f"{counted(strange, 'row')} with keys that the sales do not have: {_strangers(con)}."
    if hindsight:
        yield f"{counted(hindsight, 'row')} with a `date` that is not after `as_of`. Those are not used."


def _issues(con: duckdb.DuckDBPyConnection, name: str, source: str) -> list[DataIssue]:
    bad = con.sql("SELECT series_id, line, problem FROM judged WHERE problem NOTNULL ORDER BY line").limit(ROWS_LISTED)
    return [
        DataIssue("bad_forecasts", f"In the table of {shown(name)}: {problem}.", source, series_id=series_id, line=line)
        for series_id, line, problem in bad.fetchall()
    ]


def _written(
    con: duckdb.DuckDBPyConnection, storage: Storage, context: RunContext, name: str, number: int
) -> Iterator[File]:
    for lo, hi in context.sales_store.ranges():
        keys = [slot << (KEY_BITS - SLOT_BITS) for slot in (lo, hi)]
        rows = con.sql("SELECT ?::VARCHAR AS model, * FROM usable WHERE _key >= ? AND _key < ?", params=[name, *keys])
        if len(table := rows.to_arrow_table().cast(COLUMNS)):
            path = f"data/{context.run_id}/elsewhere-{number}-{lo}.parquet"
            yield storage.write_table("elsewhere", path, table, lo=lo, hi=hi)
