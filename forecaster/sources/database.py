"""A table, view or query in a SQL database. Once its history is loaded, it is asked only for recent days."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date, timedelta
from decimal import Decimal
from typing import TYPE_CHECKING, Any, get_args

import pyarrow as pa

from forecaster.connections.databases import MYSQL, Database, DatabaseError, schema_named, spelled_like
from forecaster.errors import SourceError, SourceUnreachableError
from forecaster.numerics.hashing import stable_hash
from forecaster.sources.arrow import spooled
from forecaster.sources.columns.names import fold
from forecaster.sources.intake import Intake, NotReadyError, Side
from forecaster.sources.options import ReadOptions
from forecaster.sources.query import is_query
from forecaster.sources.table import Table
from forecaster.text.messages import listed, shown

if TYPE_CHECKING:
    from sqlalchemy import ColumnElement, Connection, FromClause, Select

NO_PART_OF_READING = {*(f"{side}_table" for side in get_args(Side)), "period", "week_start"}
BATCH_ROWS = 50_000
ZONE_MARGIN = timedelta(2)  # a moment is at most this far from its day in any shop
ISO_DAY = "____-__-__%"  # as a pattern for LIKE
LEAST_DAY_NUMBER = 19_000_101
# By a type's code. PostgreSQL's money would come in cents, MySQL's BIT as bytes, its TIMESTAMP in the server's zone.
CASTS = {
    ("postgresql", "790"): "{}::numeric",
    **{(kind, "16"): "{} + 0" for kind in MYSQL},
    **{(kind, "7"): "CONCAT(CONVERT_TZ({}, @@session.time_zone, '+00:00'), 'Z')" for kind in MYSQL},
}


def accepts(given: object) -> bool:
    return isinstance(given, Database)


def open_table(intake: Intake, database: Database) -> Table:
    if database.file and not database.file.is_file():
        raise NotReadyError(f"There is no SQLite file {shown(database.file, 300)}.")
    try:
        with database.connected(read_only=True) as connection:
            return _read(intake, database, connection)
    except DatabaseError as error:
        message = f"{database.name} cannot be read: {error}."
        if error.may_pass:
            raise SourceUnreachableError(f"{message} This may pass: run again, or check the server.") from None
        raise SourceError(f"{message} Check the address, the login and {intake.table_flag}.") from None


def _read(intake: Intake, database: Database, connection: Connection) -> Table:
    from sqlalchemy import false, literal_column, select

    relation = _relation(intake, database, connection)
    every_row: Select = select(literal_column("*")).select_from(relation)
    described = connection.execute(every_row.where(false()))
    names = list(described.keys())
    casts = [CASTS.get((database.kind, str(kind))) for _, kind, *_ in described.cursor.description]
    described.close()
    if any(casts):
        quoted = map(connection.dialect.identifier_preparer.quote_identifier, names)
        selected = [(cast or "{}").format(name) for cast, name in zip(casts, quoted, strict=True)]
        every_row = select(*map(literal_column, selected)).select_from(relation)
    options = intake.options.model_dump(include=set(ReadOptions.model_fields) - NO_PART_OF_READING)
    read_as = stable_hash([database.name, options, names])
    since = intake.since if read_as == intake.settled.read_as else None
    day = next((name for name in names if fold(name) == fold(intake.settled.date or "")), None)
    recent = _from_day(connection, relation, day, since - ZONE_MARGIN) if since and day else None
    wanted = every_row if recent is None else every_row.where(recent)
    if database.has_arrow_driver:
        table = _through_arrow(intake, database, wanted)
    else:
        rows = connection.execution_options(stream_results=True).execute(wanted)
        batches = ([_array(values) for values in zip(*part, strict=True)] for part in rows.partitions(BATCH_ROWS))
        table = spooled(intake, names, batches, is_ordered=False)
    for column in table.columns:
        column.zone = None  # a driver gives instants in the zone of its session, which says nothing about the shop
    table.since = None if recent is None else since
    table.read_as = read_as
    table.is_whole = True
    return table


def _relation(intake: Intake, database: Database, connection: Connection) -> FromClause:
    from sqlalchemy import table, text
    from sqlalchemy.sql import quoted_name

    if intake.table and is_query(intake.table):
        intake.how["Format"] = f"{database.name}, a query"
        verbatim = intake.table.strip().rstrip(";").replace(":", r"\:")  # or `:name` would be a parameter
        return text(f"{verbatim}\n").columns().subquery("source")
    schema, name = _chosen(intake, database, connection)
    intake.how["Format"] = f"{database.name}, table {shown(name)}"
    return table(quoted_name(name, None), schema=schema)


def _chosen(intake: Intake, database: Database, connection: Connection) -> tuple[str | None, str]:
    """The schema and the name. With none named, it is the table of the usual name, or else the only one."""
    wanted = intake.table or intake.side or "sales"
    tables = _tables(connection, None)
    schema = None
    if "." in wanted and wanted not in tables:
        schema, _, wanted = wanted.rpartition(".")
        schema = schema_named(connection, schema)
        tables = _tables(connection, schema)
    matches = spelled_like(wanted, tables)
    if not intake.table and len(tables) == 1:
        matches = tables
    if len(matches) == 1:
        return schema, matches[0]
    if not tables and not schema:
        raise NotReadyError(f"{database.name} has no tables in its default schema. Name one as SCHEMA.TABLE.")
    raise SourceError(
        f"{database.name} has no table or view {shown(intake.table or wanted)}. Name one with {intake.table_flag}, "
        f"as TABLE or SCHEMA.TABLE. {f'The schema {shown(schema)}' if schema else 'It'} has {listed(tables) or 'none'}."
    )


def _tables(connection: Connection, schema: str | None) -> list[str]:
    from sqlalchemy import inspect

    inspector: Any = inspect(connection)
    names = inspector.get_table_names(schema) + inspector.get_view_names(schema)
    if connection.dialect.name == "postgresql":
        names += inspector.get_materialized_view_names(schema) + inspector.get_foreign_table_names(schema)
    return sorted(names)


def _from_day(connection: Connection, relation: FromClause, name: str, first: date) -> ColumnElement[bool] | None:
    """A filter that leaves out only rows that are surely earlier. Text and numbers may be spelled in any way."""
    from sqlalchemy import String, cast, column, literal_column, select

    day: ColumnElement[Any] = column(name)
    example = connection.scalar(select(day).select_from(relation).where(day.is_not(None)).limit(1))
    as_text: ColumnElement[str] = literal_column(f"'{first}'")
    if isinstance(example, date):
        return day >= as_text
    if isinstance(example, str):
        return (day >= as_text) | cast(day, String).not_like(ISO_DAY)
    if isinstance(example, int):  # such as 20240131
        return (day >= int(f"{first:%Y%m%d}")) | (day < LEAST_DAY_NUMBER)
    return None


def _through_arrow(intake: Intake, database: Database, wanted: Select) -> Table:
    from sqlalchemy.dialects import postgresql

    dialect = postgresql.dialect(paramstyle="named")  # the default style would double each %
    sql = str(wanted.compile(dialect=dialect, compile_kwargs={"literal_binds": True}))
    with database.arrow_cursor() as cursor:
        schema = cursor.adbc_execute_schema(sql)
        # The driver gives a type that Arrow lacks, such as a UUID or an enum, as its raw bytes.
        selected = [f"c{i}::text" if _is_opaque(field) else f"c{i}" for i, field in enumerate(schema)]
        positions = ", ".join(f"c{i}" for i in range(len(schema)))
        cursor.execute(f"SELECT {', '.join(selected)} FROM ({sql}) AS wanted ({positions})")
        batches = (batch.columns for batch in cursor.fetch_record_batch())
        return spooled(intake, schema.names, batches, is_ordered=False)


def _is_opaque(field: pa.Field) -> bool:
    return isinstance(field.type, pa.BaseExtensionType) or pa.types.is_binary(field.type)


def _array(values: Sequence[Any]) -> pa.Array:
    """Decimals, whose precision would differ from batch to batch, and SQLite's mixed columns go as text."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {int, float} or (len(kinds) == 1 and issubclass(next(iter(kinds)), str | bytes | date | bool)):
        try:
            return pa.array(values)
        except (pa.ArrowException, OverflowError):
            pass
    return pa.array([value if value is None else _spelled(value) for value in values], pa.string())


def _spelled(value: object) -> str:
    return f"{value:f}" if isinstance(value, Decimal) else str(value)
