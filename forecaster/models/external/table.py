"""Answering from a table of forecasts that were made elsewhere. A run reads it once, and stores it by block."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import duckdb
import numpy as np
import pyarrow as pa

from forecaster.checks.alerts import Findings
from forecaster.checks.forecasts import unanswered_alerts
from forecaster.config import Settings
from forecaster.errors import SettingsError, SourceError
from forecaster.models.base import Model
from forecaster.models.stateless import Answer, Question, Table
from forecaster.numerics.arrays import match
from forecaster.numerics.hashing import stable_hash
from forecaster.periods import WEEK, Evening, Period, to_date, to_day
from forecaster.sales.directory import Directory
from forecaster.sales.series import series_of
from forecaster.shipped import shipped
from forecaster.sources.columns.described import Described, Field
from forecaster.sources.intake import DataIssue
from forecaster.sources.listings import read_listing
from forecaster.sources.options import ForecastsOptions, Roles
from forecaster.sources.read import scratch_connection
from forecaster.text.messages import EXAMPLES, ROWS_LISTED, counted, listed, shown
from forecaster.text.passwords import masked
from forecaster.warehouse.commits import Slots
from forecaster.warehouse.manifest import KEY_BITS, SLOT_BITS, File
from forecaster.warehouse.run_folders import RunFolder
from forecaster.warehouse.snapshot import Snapshot
from forecaster.warehouse.storage.storage import Storage

COLUMNS = pa.schema({"_key": pa.int64(), "made": pa.int64(), "period": pa.int64(), "forecast": pa.float64()})
"""`made` and `period` are periods' numbers: those of `as_of` and of `date`."""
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


@dataclass
class TableAsker:
    storage: Storage
    files: list[File]

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        table = pa.concat_tables([COLUMNS.empty_table(), *map(self.storage.read_table, self.files)])
        own = table.sort_by("period")
        return {name: own[name].to_numpy() for name in own.column_names}

    def __call__(self, question: Question) -> Answer:
        """For each day ahead, the latest forecast that had been made by the question's day."""
        columns = self._columns
        day = question.day
        ahead = slice(*np.searchsorted(columns["period"], [day + 1, day + 1 + question.horizon]))
        known = ahead.start + np.flatnonzero(columns["made"][ahead] <= day)
        rows = match(columns["_key"][known], question.keys)
        known = known[rows >= 0]
        cells = rows[rows >= 0] * question.horizon + columns["period"][known] - day - 1
        newest_first = np.argsort(-columns["made"][known], kind="stable")
        filled, newest = np.unique(cells[newest_first], return_index=True)
        means = np.full((len(question.keys), question.horizon), np.nan)
        means.ravel()[filled] = columns["forecast"][known[newest_first[newest]]]
        return Answer.of_means(means)


def load_tables(
    folder: RunFolder, now: Snapshot, pool: dict[str, Model], known: list[str], settings: Settings, found: Findings
) -> tuple[dict[str, list[File]], list[int]]:
    """The files by model, and the tables' digests. `settings` are the user's own.

    A table that cannot be read is a mistake in the settings, unless its model is `known`. Then the night goes on.
    """
    files: dict[str, list[File]] = {}
    digests = []
    for name, model in pool.items():
        if not isinstance(model, Table):
            continue
        if model.source is None:
            raise SettingsError(f"The model {name} needs the option `source`, which says where its forecasts are.")
        files[name] = []
        try:
            with scratch_connection(settings.workers) as (con, scratch):
                directory = Directory(series_of(now))
                con.register("known", directory.table)
                options = ForecastsOptions.of(settings, model.reading)
                listing = read_listing(con, model.source, options, FORECASTS, now.sales_store.roles or Roles(), scratch)
                con.execute(f"CREATE TEMP VIEW given AS {directory.matched(con, listing)}")
                _judge_rows(con, now, settings.max_bad_share)
                found.notes += [f"The model {name}: {note}" for note in (*listing.notes, *_notes(con, now.evening))]
                found.issues += _issues(con, name, masked(model.source))
                files[name] += _written(con, folder, now.sales_store.ranges())
                digests.append(stable_hash(str(con.sql("SELECT sum(hash(usable)) FROM usable").fetchall())))
        except (SourceError, SettingsError) as error:
            reason = f"its table cannot be read. {READING_FLAG.sub(_as_option, str(error))}"
            if name not in known:
                raise SourceError(f"The model {name} cannot be used: {reason}") from error
            found.alerts += unanswered_alerts({name: reason})
            digests.append(stable_hash(reason))
    return files, digests


def _as_option(flag: re.Match[str]) -> str:
    """The flag is for the sales."""
    return f"the model's option {flag[1].replace('-', '_')}"


def _judge_rows(con: duckdb.DuckDBPyConnection, now: Snapshot, max_bad_share: float) -> None:
    """Makes the tables `judged`, with each row's `problem`, and `usable`, by period."""
    evening = now.evening
    period = evening.period
    first = evening.last_known - period.count(now.engine.settings["warm_up_days"]) - period.rhythm.year
    days = {"as_of": to_date(evening.last_day), "first": to_date(period.first_day(first))}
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


def _notes(con: duckdb.DuckDBPyConnection, evening: Evening) -> Iterator[str]:
    counts = ", ".join(f"count(*) FILTER ({test})" for test in ("_key IS NULL", "date <= as_of", "forecast < 0"))
    query = f"SELECT max(as_of), count(problem), {counts} FROM judged"
    newest, bad, strange, hindsight, negative = con.sql(query).fetchall()[0]
    if newest and evening.as_of - to_day(newest) > max(WEEK, evening.period.rhythm.days):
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


def _written(con: duckdb.DuckDBPyConnection, folder: RunFolder, blocks: list[Slots]) -> Iterator[File]:
    for block in blocks:
        keys = [slot << (KEY_BITS - SLOT_BITS) for slot in block]
        if len(table := con.sql("FROM usable WHERE _key >= ? AND _key < ?", params=keys).to_arrow_table()):
            yield folder.write("elsewhere", table.cast(COLUMNS), block)
