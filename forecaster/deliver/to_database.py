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
from sqlalchemy.dialects import mysql
from sqlalchemy.schema import CreateColumn

from forecaster.config import Destination
from forecaster.connections.databases import MYSQL, Database, schema_named
from forecaster.deliver.published import HISTORIES, Published
from forecaster.errors import DeliveryError
from forecaster.text.sql import identifier
from forecaster.warehouse.views.definitions import views

RECORD = "forecaster_delivered"  # the table that lists the tables which are ours, and each history's days
WHOLE_VIEW = ""  # in its column `as_of`
BATCH_ROWS = 8192  # small, so that the server takes in one batch while the next is made
POSTGRES_LOCK = 0x666F7265  # any number that other programs are unlikely to use
WAIT_SECONDS = 300  # for another delivery, or for readers when a column has to be added
LONGEST_NAME = 63  # bytes, after which PostgreSQL cuts a name short
TEXT = sa.Text().with_variant(sa.NVARCHAR(), "mssql").with_variant(mysql.MEDIUMTEXT(), *MYSQL)
TYPES: dict[str, sa.types.TypeEngine] = {
    "boolean": sa.Boolean(),
    "date": sa.Date(),
    "timestamp": sa.DateTime().with_variant(mysql.DATETIME(fsp=6), *MYSQL),
    **dict.fromkeys(("float", "double"), sa.Double()),
    **dict.fromkeys(("tinyint", "smallint", "integer"), sa.Integer()),
    "bigint": sa.BigInteger(),
}
# MySQL cannot index text of any length, so its key is a number that `SELECT *` leaves out.
MYSQL_KEY = "_row BIGINT AUTO_INCREMENT INVISIBLE PRIMARY KEY"
MYSQL_TABLE = "ENGINE InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin"  # transactions, any script, and `a` is not `A`


def write(published: Published, database: Database, destination: Destination) -> None:
    with database.connected(read_only=False) as connection:
        _take_turn(connection)
        schema = sa.MetaData(schema=schema_named(connection, destination.schema_))
        record = sa.Table(RECORD, schema, *(sa.Column(name, sa.String(100)) for name in ("name", "as_of", "version")))
        tables = [sa.Table(view, schema, *_columns(published.columns(view))) for view in destination.views]
        _make(connection, record, key=["name", "as_of"])
        _replicate_without_key(connection, record)
        for table in tables:  # all of them before any rows change, since MySQL commits at each CREATE and ALTER
            _prepare(connection, table, record)
        for table in tables:
            if table.name in HISTORIES:
                _add_to_history(connection, table, record, published)
            else:
                connection.execute(table.delete().where(sa.true()))  # BigQuery insists on a WHERE
                _append(connection, table, published.rows(table.name))


def _take_turn(connection: sa.Connection) -> None:
    """Two deliveries at once would each keep the other's rows."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{WAIT_SECONDS}s'")
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(POSTGRES_LOCK)))
    elif connection.dialect.name in MYSQL and not connection.scalar(sa.select(sa.func.get_lock(RECORD, WAIT_SECONDS))):
        raise DeliveryError(f"Another delivery has not ended in {WAIT_SECONDS} s")


def _columns(rows: duckdb.DuckDBPyRelation) -> list[sa.Column]:
    names = (name.encode()[:LONGEST_NAME].decode(errors="ignore") for name in rows.columns)
    return [sa.Column(name, TYPES.get(kind.id, TEXT)) for name, kind in zip(names, rows.types, strict=True)]


def _make(connection: sa.Connection, table: sa.Table, key: list[str]) -> None:
    """Unless it is there. A server that replicates its tables has to be able to tell their rows apart."""
    if sa.inspect(connection).has_table(table.name, table.schema):
        return
    if connection.dialect.name in MYSQL:
        columns = ", ".join(str(CreateColumn(column).compile(connection)) for column in table.columns)
        connection.exec_driver_sql(f"CREATE TABLE {_name(connection, table)} ({columns}, {MYSQL_KEY}) {MYSQL_TABLE}")
        return
    if key and connection.dialect.name in ("postgresql", "sqlite"):
        table.append_constraint(sa.PrimaryKeyConstraint(*key))
    table.create(connection)


def _prepare(connection: sa.Connection, table: sa.Table, record: sa.Table) -> None:
    """Make the table, or add the columns that it lacks. One that somebody else has filled is left alone."""
    _make(connection, table, views()[table.name].key)
    of_table = record.c.name == table.name
    is_empty = not connection.scalar(sa.select(sa.literal(1)).select_from(table).limit(1))
    if not is_empty and not connection.scalar(sa.select(record.c.name).where(of_table).limit(1)):
        raise DeliveryError(
            f"The table {table.fullname} has rows that no delivery wrote, so it is left alone. "
            "Give the delivery a `schema` of its own, or rename that table"
        )
    _replicate_without_key(connection, table)
    if is_empty:  # it is new or was emptied, so it lacks every day
        connection.execute(record.delete().where(of_table))
        connection.execute(record.insert().values(name=table.name, as_of=WHOLE_VIEW, version=""))
    present = {column["name"] for column in sa.inspect(connection).get_columns(table.name, table.schema)}
    for column in table.columns:
        if column.name not in present:
            added = CreateColumn(column).compile(connection)
            connection.exec_driver_sql(f"ALTER TABLE {_name(connection, table)} ADD {added}")


def _replicate_without_key(connection: sa.Connection, table: sa.Table) -> None:
    """PostgreSQL deletes nothing from a published table that has no key, unless its whole rows stand in for one."""
    needs_it = sa.text(
        "SELECT 1 FROM pg_class JOIN pg_namespace AS space ON space.oid = relnamespace "
        "JOIN pg_publication_tables ON (schemaname, tablename) = (nspname, relname) "
        "WHERE nspname = coalesce(:schema, current_schema) AND relname = :name AND relreplident = 'd' "
        "AND pg_class.oid NOT IN (SELECT indrelid FROM pg_index WHERE indisprimary)"
    )
    named = {"schema": table.schema, "name": table.name}
    if connection.dialect.name == "postgresql" and connection.scalar(needs_it, named):
        connection.exec_driver_sql(f"ALTER TABLE {_name(connection, table)} REPLICA IDENTITY FULL")


def _name(connection: sa.Connection, table: sa.Table) -> str:
    return connection.dialect.identifier_preparer.format_table(table)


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
    batches = _storable(rows, connection.dialect.name in ("postgresql", "sqlite")).to_arrow_reader(BATCH_ROWS)
    if connection.dialect.driver == "psycopg":
        _copy(connection, table, batches)
        return
    for batch in batches:
        connection.execute(table.insert(), batch.rename_columns(table.columns.keys()).to_pylist())


def _storable(rows: duckdb.DuckDBPyRelation, holds_infinity: bool) -> duckdb.DuckDBPyRelation:
    """Maps and lists go as JSON. PostgreSQL's text cannot hold NUL."""
    values = []
    for name, kind in zip(map(identifier, rows.columns), rows.types, strict=True):
        text = f"to_json({name})" if kind.id in ("map", "list") else name
        value = name if kind.id in TYPES else f"replace({text}::VARCHAR, chr(0), '')"
        if kind.id in ("float", "double") and not holds_infinity:
            value = f"if(isfinite({name}), {name}, NULL)"
        values.append(f"{value} AS {name}")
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
