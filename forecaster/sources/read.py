"""Read any source into one typed relation."""

from __future__ import annotations

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import duckdb

from forecaster.sources.columns.layout import lay_out
from forecaster.sources.columns.roles import Roles
from forecaster.sources.columns.settled import recall, refuse_another_quantity, roles_in
from forecaster.sources.failures import unreadable
from forecaster.sources.intake import Intake
from forecaster.sources.kinds import open_source
from forecaster.sources.options import ReadOptions
from forecaster.sources.reading import NotReadyError, Reading
from forecaster.sources.rows.overlap import without_repeats
from forecaster.sources.rows.screening import screen
from forecaster.sources.rows.typed import type_rows
from forecaster.sources.table import take_sample
from forecaster.text.sql import identifier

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
