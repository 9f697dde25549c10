"""DuckDB tables, views and queries."""

import re

import duckdb

from forecaster.errors import SourceError
from forecaster.ingest.intake import Intake
from forecaster.ingest.locate import File, register_s3
from forecaster.ingest.quoting import harmless, identifier, listed, literal, shown
from forecaster.ingest.reading import NotReadyError
from forecaster.ingest.table import Table, table_over


def is_query(text: str) -> bool:
    uncommented = re.sub(r"--[^\n]*|/\*.*?\*/", " ", text, flags=re.DOTALL)
    return bool(re.match(r"[\s(]*(select|with|from|pivot|unpivot)[\s(*'\"]", uncommented, re.IGNORECASE))


def open_query(intake: Intake, query: str) -> Table:
    return table_over(intake, _run(intake, query))


def open_database(intake: Intake, file: File) -> Table:
    name, alias = harmless(file.name), f"{intake.name}__database"
    if "://" in file.path:
        raise SourceError(f"{name} is a DuckDB file, which can only be read from a local disk. Copy it there first.")
    intake.con.execute(f"DETACH DATABASE IF EXISTS {identifier(alias)}")
    try:
        intake.con.execute(f"ATTACH {literal(file.path)} AS {identifier(alias)} (TYPE duckdb, READ_ONLY)")
    except duckdb.Error as error:
        if not re.search("set lock|already attached|handle conflict|another process", str(error)):
            raise
        raise NotReadyError(
            f"{name} is locked: another connection has it open for writing. "
            "Close that connection or make it read-only, then try again."
        ) from error
    wanted = None if intake.plan else intake.options.table
    if wanted and is_query(wanted):
        home = ".".join(map(identifier, intake.one("SELECT current_database(), current_schema()")))
        intake.con.execute(f"USE {identifier(alias)}")
        try:
            return open_query(intake, wanted)
        finally:
            intake.con.execute(f"USE {home}")
    schema, table = _choose(intake, name, alias, wanted)
    intake.how["Format"] = f"DuckDB, table {shown(table)}"
    return table_over(intake, ".".join(map(identifier, (alias, schema, table))))


def _choose(intake: Intake, name: str, alias: str, wanted: str | None) -> tuple[str, str]:
    tables = intake.all(
        f"SELECT table_schema, table_name FROM information_schema.tables WHERE table_catalog = {literal(alias)} "
        "ORDER BY ALL"
    )
    if not tables:
        raise SourceError(f"{name} has no tables.")
    target = (wanted or ("plan" if intake.plan else "sales")).lower()
    exact = [(s, t) for s, t in tables if f"{s}.{t}".lower() in (target, f"main.{target}")]
    matches = exact or [(s, t) for s, t in tables if t.lower() == target] or ([] if wanted else tables)
    if len(matches) == 1:
        return matches[0]
    names = listed(t if s == "main" else f"{s}.{t}" for s, t in tables)
    if intake.plan:
        raise SourceError(f'{name} has no table "plan". It has {names}.')
    problem = f"has no table or view {shown(wanted)}" if not matches else "has several tables"
    raise SourceError(f"{name} {problem}. Name one of {names} with --table.")


def _run(intake: Intake, query: str) -> str:
    """The result is stored, so that the checks and the load see the same rows and the query runs once."""
    statements = intake.con.extract_statements(query)
    if len(statements) != 1 or statements[0].type != duckdb.StatementType.SELECT:
        raise SourceError("A query as the source has to be one SELECT statement.")
    if "s3://" in query:
        register_s3(intake.con)
    intake.how["Format"] = "SQL query"
    return intake.store("query", f"FROM query({literal(query)})")
