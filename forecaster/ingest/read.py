"""Read any source into one typed relation."""

from __future__ import annotations

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import duckdb

from forecaster.errors import SourceError
from forecaster.ingest.intake import Intake
from forecaster.ingest.layout import lay_out
from forecaster.ingest.opening import open_source
from forecaster.ingest.options import ReadOptions
from forecaster.ingest.overlap import without_repeats
from forecaster.ingest.quoting import harmless, identifier
from forecaster.ingest.reading import NotReadyError, Reading
from forecaster.ingest.rows import type_rows
from forecaster.ingest.screening import screen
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
) -> Reading:
    """Create the temporary view `name` on `con`, with a row per good source row.

    Parquet, DuckDB tables and data frames are read again each time the view is. Other temporary objects that this
    leaves on `con` have names that start with `name` and two underscores. With `plan`, the source needs no sales,
    and a row with no key has a NULL `series_id`.
    """
    try:
        with TemporaryDirectory(prefix="forecaster-") as scratch:
            return _read(Intake(con, options, name, plan, Path(scratch)), source)
    except duckdb.InterruptException:
        raise
    except (duckdb.Error, OSError) as error:
        reason = harmless(str(error).strip().partition("\n")[0][:500])
        raise SourceError(f"The {'plan' if plan else 'source'} cannot be read: {reason}") from error


def _read(intake: Intake, source: object) -> Reading:
    table = open_source(intake, source)
    if not take_sample(intake, table) and not intake.plan:
        raise NotReadyError("The source has no rows.")
    rows = type_rows(intake, lay_out(intake, table))
    good = without_repeats(intake, rows, screen(intake, rows))
    if table.fleeting:
        good = intake.store("kept", f"SELECT {rows.columns} FROM {good}")
    intake.con.execute(f"CREATE OR REPLACE TEMP VIEW {identifier(intake.name)} AS SELECT {rows.columns} FROM {good}")
    return Reading(intake.name, tuple(rows.drivers), tuple(rows.describing), intake.issues, intake.notes, intake.how)
