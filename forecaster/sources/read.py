"""Read any source into one typed relation."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

import duckdb

from forecaster.periods import Period, to_day
from forecaster.sources.columns.layout import lay_out
from forecaster.sources.columns.settled import assign_parts, recall, refuse_another_quantity, roles_in
from forecaster.sources.intake import Intake, NotReadyError, Reading, Side, unreadable
from forecaster.sources.kinds import open_source
from forecaster.sources.options import ReadOptions, Roles
from forecaster.sources.rows.cadence import by_period
from forecaster.sources.rows.order_lines import keep_product_lines
from forecaster.sources.rows.outline import flatten
from forecaster.sources.rows.overlap import without_repeats
from forecaster.sources.rows.screening import screen
from forecaster.sources.rows.typed import type_rows
from forecaster.sources.table import Table, take_sample
from forecaster.text.sql import identifier

MEMORY_LIMIT = "1500MB"


@contextmanager
def scratch_connection(threads: int | None = None) -> Iterator[tuple[duckdb.DuckDBPyConnection, Path]]:
    """A connection in bounded memory, and a temporary folder that lasts as long. Its errors are the source's."""
    with TemporaryDirectory(prefix="forecaster-") as folder:
        config: dict[str, Any] = {"memory_limit": MEMORY_LIMIT, "temp_directory": f"{folder}/spill"}
        config |= {"preserve_insertion_order": False} | ({"threads": threads} if threads else {})
        with duckdb.connect(config=config) as con:
            con.execute("SET enable_progress_bar = false")
            try:
                yield con, Path(folder)
            except duckdb.Error as error:
                raise unreadable("The source", error) from error


def read_source(
    con: duckdb.DuckDBPyConnection,
    source: object,
    options: ReadOptions,
    *,
    name: str = "incoming",
    side: Side | None = None,
    settled: Roles | None = None,
    since: date | None = None,
    folder: Path | None = None,
    habits_of_others: dict[str, str] | None = None,
) -> Reading:
    """Create the temporary view `name` on `con`, with a row per good source row.

    Parquet, DuckDB tables and data frames are read again each time the view is. Other temporary objects that this
    leaves on `con` have names that start with `name` and two underscores. A `side` table needs no sales, and a row of
    it with no key has a NULL `series_id`. `settled` holds the roles that earlier loads gave the columns, and a database
    may leave out the days before `since`. Its rows are kept in `folder`, if there is one that lasts as long as `con`.
    `habits_of_others` is given with some files of a source, and is from a reading of them all.
    """
    with taking_in(con, options, name, side, settled, folder, since) as intake:
        intake.habits_of_others = habits_of_others
        return _read(intake, source)


@contextmanager
def taking_in(
    con: duckdb.DuckDBPyConnection,
    options: ReadOptions,
    name: str,
    side: Side | None,
    settled: Roles | None,
    folder: Path | None,
    since: date | None = None,
) -> Iterator[Intake]:
    """An error of DuckDB's or of the disk's inside it is the source's."""
    try:
        with nullcontext(mkdtemp(dir=folder)) if folder else TemporaryDirectory(prefix="forecaster-") as scratch:
            yield Intake(con, options, name, side, Path(scratch), bool(folder), settled or Roles(), since)
    except duckdb.InterruptException:
        raise
    except (duckdb.Error, OSError) as error:
        raise unreadable(f"The {side or 'source'}", error) from error


def _read(intake: Intake, source: object) -> Reading:
    table = open_source(intake, source)
    if not take_sample(intake, table) and not intake.plan:
        raise NotReadyError(f"The source has no rows{f' from {table.since} on' if table.since else ''}.")
    export = assign_parts(intake, table, intake.settled)
    if not (export or intake.plan):
        flatten(intake, table)
    keep_product_lines(intake, table, export.no_lines if export else {})
    recall(intake, table, intake.settled)
    rows = type_rows(intake, lay_out(intake, table), export)
    refuse_another_quantity(intake, rows, intake.settled)
    good, period = screen(intake, rows)
    spans = {} if intake.plan else _spans(intake, table, good, period)
    good = without_repeats(intake, rows, good)
    if table.since:
        good = intake.view("recent", f"FROM {good} WHERE date >= DATE '{table.since}'")
    if not period.is_day:
        good = by_period(intake, rows, good, period)
    if table.fleeting:
        good = intake.store("kept", f"SELECT {rows.columns} FROM {good}")
    intake.con.execute(f"CREATE OR REPLACE TEMP VIEW {identifier(intake.name)} AS SELECT {rows.columns} FROM {good}")
    return Reading(
        intake.name,
        tuple(rows.drivers),
        tuple(rows.describing),
        intake.issues,
        intake.notes,
        intake.how,
        roles_in(intake, rows, period),
        tuple(column.name for column in rows.keys),
        table.is_whole,
        intake.habits,
        spans,
    )


def _spans(intake: Intake, table: Table, good: str, period: Period) -> dict[str, tuple[int, int]]:
    if not table.paths:
        return {}
    days: dict[str, list[int]] = defaultdict(list)
    query = f"SELECT _file, min(date), max(date) FROM {good} GROUP BY _file"
    if len(table.paths) == 1:  # without groups, a Parquet file's own statistics give the answer
        query = f"SELECT 0, min(date), max(date) FROM {good} HAVING count(*) > 0"
    for file, *ends in intake.all(query):
        days[table.paths[file]] += [period.dated(period.number(to_day(day))) for day in ends]
    return {path: (min(own), max(own)) for path, own in days.items()}
