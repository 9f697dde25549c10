"""Read any source into one typed relation."""

from __future__ import annotations

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import duckdb

from forecaster.ingest.failures import unreadable
from forecaster.ingest.intake import Intake
from forecaster.ingest.layout import lay_out
from forecaster.ingest.opening import open_source
from forecaster.ingest.options import ReadOptions
from forecaster.ingest.overlap import without_repeats
from forecaster.ingest.quoting import identifier
from forecaster.ingest.reading import NotReadyError, Reading
from forecaster.ingest.roles import Roles
from forecaster.ingest.rows import type_rows
from forecaster.ingest.screening import screen
from forecaster.ingest.settled import recall, refuse_another_quantity, roles_in
from forecaster.ingest.table import take_sample

if TYPE_CHECKING:
    import pandas


def read_source(
    con: duckdb.DuckDBPyConnection,
    source: str | Path | pandas.DataFrame,
    options: ReadOptions,
    *,
    name: str = "incoming",
    plan: bool = False,
    settled: Roles | None = None,
) -> Reading:
    """Create the temporary view `name` on `con`, with a row per good source row.

    Parquet, DuckDB tables and data frames are read again each time the view is. Other temporary objects that this
    leaves on `con` have names that start with `name` and two underscores. With `plan`, the source needs no sales,
    and a row with no key has a NULL `series_id`. `settled` holds the roles that earlier loads gave the columns.
    """
    try:
        with TemporaryDirectory(prefix="forecaster-") as scratch:
            return _read(Intake(con, options, name, plan, Path(scratch)), source, settled or Roles())
    except duckdb.InterruptException:
        raise
    except (duckdb.Error, OSError) as error:
        raise unreadable("The plan" if plan else "The source", error) from error


def _read(intake: Intake, source: object, settled: Roles) -> Reading:
    table = open_source(intake, source)
    if not take_sample(intake, table) and not intake.plan:
        raise NotReadyError("The source has no rows.")
    recall(intake, table, settled)
    rows = type_rows(intake, lay_out(intake, table))
    refuse_another_quantity(intake, rows, settled)
    good = without_repeats(intake, rows, screen(intake, rows))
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
        roles_in(intake, rows),
        tuple(column.name for column in rows.keys),
    )
