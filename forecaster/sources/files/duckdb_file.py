"""A table, view or query inside a DuckDB file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from forecaster.errors import SourceError
from forecaster.sources import query
from forecaster.sources.files.locate import File, Found
from forecaster.sources.intake import Intake, NotReadyError
from forecaster.sources.table import Table, table_over
from forecaster.text.messages import listed, shown, spelled_out
from forecaster.text.sql import identifier, literal

MARK = b"DUCK"
MARK_AT = 8  # after a checksum


def accepts(found: Found) -> bool:
    return len(found.files) == 1 and found.first_bytes.startswith(MARK, MARK_AT)


def open_table(intake: Intake, files: list[File]) -> Table:
    """A table is read lazily. A view or query runs as it would inside its own database."""
    (file,) = files
    name = spelled_out(file.name)
    if "://" in file.path:
        raise SourceError(f"{name} is a DuckDB file, which can only be read from a local disk. Copy it there first.")
    wanted = intake.table
    with _inside(intake, file) as alias:
        if wanted and query.is_query(wanted):
            return query.open_table(intake, wanted)
        schema, table, kind = _choose(intake, name, alias, wanted)
        intake.how["Format"] = f"DuckDB, {'view' if kind == 'VIEW' else 'table'} {shown(table)}"
        relation = f"{identifier(schema)}.{identifier(table)}"
        if kind == "VIEW":
            return query.open_table(intake, f"FROM {identifier(alias)}.{relation}")
    alias, _ = _attach(intake, file, f"{intake.name}__database")
    return table_over(intake, f"{identifier(alias)}.{relation}")


@contextmanager
def _inside(intake: Intake, file: File) -> Iterator[str]:
    """Views that dbt makes name their database, so it is attached under the name that DuckDB would give it."""
    before = ".".join(map(identifier, intake.one("SELECT current_database(), current_schema()")))
    alias, fresh = _attach(intake, file, Path(file.path).name.split(".")[0] or "source")
    intake.con.execute(f"USE {identifier(alias)}")
    try:
        yield alias
    finally:
        intake.con.execute(f"USE {before}")
        if fresh:
            intake.con.execute(f"DETACH {identifier(alias)}")


def _attach(intake: Intake, file: File, alias: str) -> tuple[str, bool]:
    """The database's name on the connection, and whether this call attached it."""
    attached = dict(intake.all("SELECT lower(database_name), path FROM duckdb_databases()"))
    for known, path in attached.items():
        if path and Path(path).resolve() == Path(file.path).resolve():
            return known, False
    while alias.lower() in (*attached, "main"):
        alias += "_"
    try:
        intake.con.execute(f"ATTACH {literal(file.path)} AS {identifier(alias)} (TYPE duckdb, READ_ONLY)")
    except duckdb.Error as error:
        if not re.search("set lock|already attached|handle conflict|another process", str(error)):
            raise
        raise NotReadyError(
            f"{spelled_out(file.name)} is locked: another connection has it open for writing. "
            "Close that connection or make it read-only, then try again."
        ) from error
    return alias.lower(), True


def _choose(intake: Intake, name: str, alias: str, wanted: str | None) -> tuple[str, str, str]:
    tables = intake.all(
        "SELECT table_schema, table_name, table_type FROM information_schema.tables "
        f"WHERE lower(table_catalog) = {literal(alias)} ORDER BY ALL"
    )
    if not tables:
        raise NotReadyError(f"{name} has no tables.")
    target = (wanted or intake.side or "sales").lower()
    exact = [table for table in tables if f"{table[0]}.{table[1]}".lower() in (target, f"main.{target}")]
    matches = exact or [table for table in tables if table[1].lower() == target] or ([] if wanted else tables)
    if len(matches) == 1:
        return matches[0]
    names = listed(table if schema == "main" else f"{schema}.{table}" for schema, table, _ in tables)
    problem = "has several tables" if matches else f"has no table or view {shown(wanted)}"
    raise SourceError(f"{name} {problem}. Name one of {names} with {intake.table_flag}.")
