"""Views as tables of a SQL database.

One transaction changes them all, by DELETE and INSERT. So readers are not held up and see all of a delivery or none,
and a table is never dropped, which would take the views and grants on it along.
"""

from datetime import date
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.csv
import sqlalchemy as sa
from sqlalchemy.schema import CreateColumn

from forecaster.config import Destination
from forecaster.connections.databases import Database
from forecaster.deliver.published import HISTORIES, Published
from forecaster.errors import DeliveryError
from forecaster.text.sql import identifier

RECORD = "forecaster_delivered"  # the table that lists the tables which are ours, and each history's days
WHOLE_VIEW = ""  # in its column `as_of`
BATCH_ROWS = 8192  # small, so that the server takes in one batch while the next is made
POSTGRES_LOCK = 0x666F7265  # any number that other programs are unlikely to use
POSTGRES_WAIT = "5min"  # for another delivery, or for readers when a column has to be added
LONGEST_NAME = 63  # bytes, after which PostgreSQL cuts a name short
TYPES: dict[str, type[sa.types.TypeEngine]] = {
    "boolean": sa.Boolean,
    "date": sa.Date,
    "timestamp": sa.DateTime,
    "float": sa.Double,
    "double": sa.Double,
    "tinyint": sa.Integer,
    "smallint": sa.Integer,
    "integer": sa.Integer,
    "bigint": sa.BigInteger,
}


def write(published: Published, database: Database, destination: Destination) -> None:
    with database.connected(read_only=False) as connection:
        if database.kind == "postgresql":  # two deliveries at once would each keep the other's rows
            connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{POSTGRES_WAIT}'")
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(POSTGRES_LOCK)))
        tables = sa.MetaData(schema=destination.schema_)
        record = sa.Table(RECORD, tables, *(sa.Column(name, sa.String(100)) for name in ("name", "as_of", "version")))
        record.create(connection, checkfirst=True)
        for view in destination.views:
            table = sa.Table(view, tables, *_columns(published.columns(view)))
            _prepare(connection, table, record)
            if view in HISTORIES:
                _add_to_history(connection, table, record, published)
            else:
                connection.execute(table.delete())
                _append(connection, table, published.rows(view))


def _columns(rows: duckdb.DuckDBPyRelation) -> list[sa.Column]:
    names = (name.encode()[:LONGEST_NAME].decode(errors="ignore") for name in rows.columns)
    return [sa.Column(name, TYPES.get(kind.id, sa.Text)) for name, kind in zip(names, rows.types, strict=True)]


def _prepare(connection: sa.Connection, table: sa.Table, record: sa.Table) -> None:
    """Make the table, or add the columns that it lacks. One that somebody else has filled is left alone."""
    table.create(connection, checkfirst=True)
    of_table = record.c.name == table.name
    if not connection.scalar(sa.select(sa.literal(1)).select_from(table).limit(1)):
        connection.execute(record.delete().where(of_table))  # it is new or was emptied, so it lacks every day
        connection.execute(record.insert().values(name=table.name, as_of=WHOLE_VIEW, version=""))
    elif not connection.scalar(sa.select(record.c.name).where(of_table).limit(1)):
        raise DeliveryError(
            f"The table {table.fullname} has rows that no delivery wrote, so it is left alone. "
            "Give the delivery a `schema` of its own, or rename that table"
        )
    present = {column["name"] for column in sa.inspect(connection).get_columns(table.name, table.schema)}
    name = connection.dialect.identifier_preparer.format_table(table)
    for column in table.columns:
        if column.name not in present:
            connection.exec_driver_sql(f"ALTER TABLE {name} ADD {CreateColumn(column).compile(connection)}")


def _add_to_history(connection: sa.Connection, table: sa.Table, record: sa.Table, published: Published) -> None:
    of_days = (record.c.name == table.name) & (record.c.as_of != WHOLE_VIEW)
    found = connection.execute(sa.select(record.c.as_of, record.c.version).where(of_days))
    delivered = {date.fromisoformat(day): version for day, version in found}
    changes = published.changes(table.name, delivered)
    if outdated := [*changes.removed, *(changes.written.keys() & delivered.keys())]:
        connection.execute(table.delete().where(table.c.as_of.in_(outdated)))
        connection.execute(record.delete().where(of_days & record.c.as_of.in_(list(map(str, outdated)))))
    if changes.written:
        _append(connection, table, published.rows(table.name, list(changes.written)))
        entries = [{"name": table.name, "as_of": str(day), "version": text} for day, text in changes.written.items()]
        connection.execute(record.insert(), entries)


def _append(connection: sa.Connection, table: sa.Table, rows: duckdb.DuckDBPyRelation) -> None:
    batches = _storable(rows).to_arrow_reader(BATCH_ROWS)
    if connection.dialect.driver == "psycopg":
        _copy(connection, table, batches)
        return
    for batch in batches:
        connection.execute(table.insert(), batch.rename_columns(table.columns.keys()).to_pylist())


def _storable(rows: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyRelation:
    """Maps and lists go as JSON. PostgreSQL's text cannot hold NUL."""
    values = []
    for name, kind in zip(map(identifier, rows.columns), rows.types, strict=True):
        text = f"to_json({name})" if kind.id in ("map", "list") else name
        values.append(name if kind.id in TYPES else f"replace({text}::VARCHAR, chr(0), '') AS {name}")
    return rows.project(", ".join(values))


def _copy(connection: sa.Connection, table: sa.Table, batches: pa.RecordBatchReader) -> None:
    from psycopg import sql

    name = sql.Identifier(*filter(None, (table.schema, table.name)))
    columns = sql.SQL(", ").join(map(sql.Identifier, table.columns.keys()))
    statement = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT csv, ENCODING 'UTF8')").format(name, columns)
    driver: Any = connection.connection.driver_connection
    with driver.cursor() as cursor, cursor.copy(statement) as copy:
        for batch in batches:
            text = pa.BufferOutputStream()
            pyarrow.csv.write_csv(batch, text, pyarrow.csv.WriteOptions(include_header=False))
            copy.write(memoryview(text.getvalue()))
