"""Open the sales and the plan, and survey them. Nothing is written to the warehouse."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from forecaster.config import Settings
from forecaster.errors import SourceError
from forecaster.ingest.quoting import identifier
from forecaster.ingest.read import read_source
from forecaster.ingest.reading import DataIssue, Reading
from forecaster.ledger.frames import GROUPINGS
from forecaster.ledger.staging import Survey, survey


@dataclass(frozen=True)
class Incoming:
    con: duckdb.DuckDBPyConnection
    folder: Path
    readings: dict[str, Reading]  # by kind: sales, and perhaps plan
    surveys: dict[str, Survey]

    @property
    def first_sale(self) -> int | None:
        return min(self.surveys["sales"].sold, default=None)

    @property
    def last_sale(self) -> int | None:
        return max(self.surveys["sales"].sold, default=None)


@contextmanager
def opened(source: Any, plan: Any, settings: Settings, known: Callable[[], pa.Table]) -> Iterator[Incoming]:
    """`known` gives the series that were loaded before."""
    with tempfile.TemporaryDirectory(prefix="forecaster-") as folder:
        config: dict[str, Any] = {"memory_limit": "1500MB", "temp_directory": f"{folder}/spill"}
        with duckdb.connect(config=config | {"threads": settings.workers, "preserve_insertion_order": False}) as con:
            con.execute("SET enable_progress_bar = false")
            try:
                readings = {"sales": _with_unknowns(con, read_source(con, source, settings))}
                if plan is not None:
                    planned = read_source(con, plan, settings, name="planned", plan=True)
                    readings["plan"] = _for_each_series(con, planned, readings["sales"], known())
                yield Incoming(con, Path(folder), readings, {kind: survey(con, r) for kind, r in readings.items()})
            except duckdb.Error as error:
                raise SourceError(f"The source cannot be loaded: {str(error).splitlines()[0]}") from error


def _with_unknowns(con: duckdb.DuckDBPyConnection, reading: Reading) -> Reading:
    """A day whose only row was set aside is unknown. With no row at all, it would count as selling 0."""
    if not (aside := {(issue.series_id, issue.day) for issue in reading.issues if issue.series_id and issue.day}):
        return reading
    rows = identifier(reading.relation)
    con.register("aside", pa.table(dict(zip(("series_id", "date"), zip(*aside, strict=True), strict=True))))
    con.execute(
        f"CREATE TEMP TABLE unknowns AS FROM aside ANTI JOIN {rows} USING (series_id, date)"
        f" WHERE series_id IN (SELECT series_id FROM {rows})"
        f" AND date BETWEEN (SELECT min(date) FROM {rows}) AND (SELECT max(date) FROM {rows});"
        f" CREATE TEMP VIEW with_unknowns AS FROM {rows} UNION ALL BY NAME FROM unknowns"
    )
    return replace(reading, relation="with_unknowns")


def _for_each_series(con: duckdb.DuckDBPyConnection, plan: Reading, sales: Reading, known: pa.Table) -> Reading:
    """A plan row that names a store, product or category, rather than a series, holds for all the series in it."""
    con.register("known", known)
    groups = [name for name in GROUPINGS if name in (*sales.describing, *known.column_names)]
    rows, drivers = identifier(plan.relation), "".join(f", plan.{identifier(name)}" for name in plan.drivers)
    listed = ", ".join(["series_id", *(name for name in groups if name in sales.describing)])
    named = [name for name in groups if name in plan.describing]
    members = "".join(
        f" UNION SELECT {name}, series_id FROM listed WHERE {name} NOT IN (SELECT series_id FROM listed)"
        for name in (named if len(named) == 1 else groups)
    )
    con.execute(
        f"CREATE TEMP TABLE members AS WITH listed AS"
        f" (SELECT DISTINCT {listed} FROM {identifier(sales.relation)} UNION ALL BY NAME FROM known)"
        f" SELECT DISTINCT series_id AS name, series_id AS member FROM listed {members};"
        f" CREATE TEMP VIEW for_each_series AS SELECT coalesce(member, series_id) AS series_id, date, sales {drivers}"
        f" FROM {rows} AS plan LEFT JOIN members ON series_id = name"
    )
    query = f"SELECT min(series_id), count(series_id) FROM {rows} ANTI JOIN members ON series_id = name"
    ((example, count),) = con.execute(query).fetchall()
    reason = f"{count:,} rows of the plan name no series, store, product or category of the sales, such as {example!r}."
    issues, notes = ([DataIssue("unmatched_plan", reason, rows=count)], [reason]) if count else ([], [])
    return Reading("for_each_series", plan.drivers, (), plan.issues + issues, plan.notes + notes)
