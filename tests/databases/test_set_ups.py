"""Each database's own types, and servers as people set them up."""

import json
import os
import sqlite3
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import date
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy as sa
from sqlalchemy.dialects import mssql

from forecaster.connections.addresses import resolved
from forecaster.connections.databases import Database, DatabaseError
from forecaster.deliver import to_database
from forecaster.deliver.destinations import deliver
from forecaster.errors import SourceError
from forecaster.sources import database as from_database
from forecaster.warehouse.views.definitions import views
from tests.databases.conftest import Db
from tests.databases.test_delivery import SALES, assert_delivered, to, two_nights, w  # noqa: F401 (fixtures)
from tests.databases.test_reading import SMALL
from tests.shop import night, view

# The types of a price, a flag, a moment and a key.
TYPES = {
    "postgresql": ("money", "bit(1)", "timestamptz", "text"),
    "mysql": ("decimal(9, 2)", "bit(1)", "timestamp", "varchar(20) CHARACTER SET utf8mb4"),
    "sqlite": ("numeric", "integer", "text", "text"),
}
KEYS = ["Ж", "茶🍵"]
NOBODY = 65534


@pytest.mark.parametrize("rows", [False, True], ids=["usual", "by rows"])
def test_types_mean_the_same_in_every_database(read, db, rows):
    kind = db.engine.name
    money, bit, moment, text = TYPES[kind]
    on, off = (1, 0) if kind == "sqlite" else ("b'1'", "b'0'")
    late = "2024-01-02 08:37:00" if kind == "mysql" else "2024-01-01 23:37:00Z"  # that server is at +09:00
    clock = "datetime" if kind == "mysql" else "timestamp"
    db.do(
        f"CREATE TABLE t (id int PRIMARY KEY, sku {text}, qty decimal(9, 3), price {money}, promo {bit}, "
        f"open boolean, moment {moment}, clock {clock}, day date)",
        f"INSERT INTO t VALUES (1, '{KEYS[0]}', 1.234, 1234.5, {on}, true, '{late}', '2024-01-01 23:30', '2024-01-01'),"
        f" (2, '{KEYS[1]}', 2, 0.99, {off}, false, '{late}', '2024-01-01 23:30', '2024-01-01')",
    )
    url = db.engine.url.render_as_string(hide_password=False) if rows else db.url

    def of(column, **options):
        query = f"SELECT sku, {column} AS sold_at, qty, price, promo, open FROM t"
        return read(url, table=query, **options).select("series_id, date, sales, price, promo, open")

    def on_day(number):
        return [(KEYS[0], date(2024, 1, number), 1.234, 1234.5, 1, 1), (KEYS[1], date(2024, 1, number), 2, 0.99, 0, 0)]

    assert of("day") == of("clock") == of("clock", timezone="Europe/Zurich") == on_day(1)
    assert of("moment") == of("moment", timezone="America/New_York") == on_day(1)
    assert of("moment", timezone="Europe/Zurich") == on_day(2)


@pytest.mark.scenario
def test_a_database_gives_the_forecasts_of_a_file_and_takes_keys_in_any_script(db, tmp_path):
    sales = SALES.replace({"series_id": {"s02": "茶🍵", "s03": "É"}})
    sales = pd.concat([sales, sales[sales.series_id == "É"].assign(series_id="é")])
    if db.engine.name == "mysql":
        db.do("ALTER DATABASE CHARACTER SET utf8mb4")
    db.put("sold", sales)
    night(sales, tmp_path / "file", **SMALL)
    night(db.url, tmp_path / "db", table="sold", **SMALL)
    assert view(tmp_path / "db", "forecasts").equals(view(tmp_path / "file", "forecasts"))
    if db.engine.name == "mysql":
        db.do("ALTER DATABASE CHARACTER SET latin1")
    deliver(to(tmp_path / "db", db.url))
    assert_delivered(db.frame("SELECT * FROM forecasts"), tmp_path / "db", "forecasts")
    assert list(db.frame("SELECT * FROM forecasts")) == list(view(tmp_path / "db", "forecasts"))
    assert db.values("SELECT count(*) FROM forecasts WHERE series_id = 'é'") == [7]


@pytest.mark.slow
def test_every_view_is_delivered_twice_to_a_database_that_publishes_all_tables(pg, w):  # noqa: F811
    pg.do("CREATE PUBLICATION everything FOR ALL TABLES")
    for _ in range(2):
        deliver(to(w, pg.url, list(views())))
    assert sa.inspect(pg.engine).get_pk_constraint("forecasts")["constrained_columns"] == ["series_id", "date"]
    pg.do(*(f"ALTER TABLE {name} DROP CONSTRAINT {name}_pkey" for name in ("forecasts", "forecaster_delivered")))
    night(SALES, w, 61, quantiles=[0.2], **SMALL)
    deliver(to(w, pg.url))
    assert_delivered(pg.frame("SELECT * FROM forecasts"), w, "forecasts")


@pytest.mark.slow
def test_mysql_s_readers_see_whole_tables_while_deliveries_add_columns(my, w):  # noqa: F811
    settings = to(w, my.url)
    deliver(settings)
    night(SALES, w, 62, quantiles=[0.2], **SMALL)
    with ThreadPoolExecutor(2) as executor:
        deliveries = [executor.submit(deliver, settings) for _ in range(8)]
        while not all(delivery.done() for delivery in deliveries):
            seen = my.frame(
                "SELECT count(*), max(as_of) = (SELECT max(as_of) FROM forecast_history) AS agree FROM forecasts"
            )
            assert seen.values.tolist() == [[28, 1]]
    assert all(delivery.result() for delivery in deliveries)
    assert_delivered(my.frame("SELECT * FROM forecast_history"), w, "forecast_history")


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_postgres_that_is_impatient_has_another_encoding_and_capitals(read, postgres, w, encoding, monkeypatch):  # noqa: F811
    url = postgres.new_database(f"ENCODING '{encoding}' TEMPLATE template0")
    pg = Db(f"{url}?client_encoding=utf8")
    pg.do(
        'CREATE SCHEMA "Mart"; CREATE SCHEMA out',
        """CREATE TABLE "Mart"."Sales" AS SELECT 'Käse' AS sku, DATE '2024-01-01' AS date, 3 AS qty""",
        f"ALTER DATABASE {pg.engine.url.database} SET idle_in_transaction_session_timeout = '300ms'",
    )
    for module, name in ((from_database, "spooled"), (to_database, "_storable")):
        usual = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *args, usual=usual, **more: time.sleep(0.5) or usual(*args, **more))
    for table in ("Mart.Sales", "mart.sales", '"Mart"."Sales"'):
        assert read(url, table=table).totals == {"Käse": 3}
    for schema, quoted in (("Mart", '"Mart"'), ("OUT", "out")):
        deliver(to(w, url, ["forecasts"], schema=schema))
        assert set(pg.values(f"SELECT series_id FROM {quoted}.forecasts")) == set(SALES.series_id)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("server", "kind", "extra"),
    [
        ("pg", "postgres", {"sslmode": "require"}),
        ("pg", "postgres", {"sqlalchemy_query": {"sslmode": "require"}}),
        ("pg", "postgres", {"channel_binding": "require"}),
        ("my", "mysql", {"ssl_mode": "REQUIRED"}),
        ("my", "mysql", {"ssl": {"cipher": "HIGH"}}),
    ],
)
def test_a_connection_that_asks_for_tls_does_not_go_without(request, server, kind, extra, monkeypatch, tmp_path):
    pytest.importorskip("airflow")
    url = request.getfixturevalue(server).engine.url
    fields = {"conn_type": kind, "login": url.username, "password": url.password, "host": url.host, "port": url.port}
    monkeypatch.setenv("AIRFLOW_HOME", str(tmp_path))
    monkeypatch.setenv("AIRFLOW_CONN_PLAIN", json.dumps(fields | {"schema": url.database, "extra": {"cursor": "x"}}))
    monkeypatch.setenv("AIRFLOW_CONN_SAFE", json.dumps(fields | {"schema": url.database, "extra": extra}))
    with resolved("airflow://plain").connected(read_only=True) as connection:
        assert connection.scalar(sa.text("SELECT 1")) == 1
    with pytest.raises(DatabaseError, match="SSL|channel binding"), resolved("airflow://safe").connected(True):
        pass


@pytest.mark.slow
def test_mysql_takes_a_password_in_any_script_and_names_an_option_that_it_lacks(read, mariadb, my):
    my.do("CREATE USER till@'127.0.0.1' IDENTIFIED BY 'пароль'", "GRANT SELECT ON *.* TO till@'127.0.0.1'")
    query = "SELECT DATE '2024-01-01' AS date, 3 AS qty"
    assert read(mariadb.url(user="till", password="пароль"), table=query).totals == {"all": 3}
    with pytest.raises(SourceError, match="useUnicode"):
        read(f"{my.url}?useUnicode=true", table=query)


@pytest.mark.scenario
def test_the_sql_suits_servers_that_cannot_be_started_here(lite, w):  # noqa: F811
    statements = []

    def listen(_connection, _cursor, statement, *_):
        statements.append(statement)

    sa.event.listen(sa.Engine, "before_cursor_execute", listen)
    deliver(to(w, lite.url))
    sa.event.remove(sa.Engine, "before_cursor_execute", listen)
    deletes = [statement for statement in statements if statement.startswith("DELETE")]
    assert deletes and all("WHERE" in statement for statement in deletes)  # BigQuery
    assert to_database.TEXT.compile(mssql.dialect()) == "NVARCHAR(max)"


@contextmanager
def as_a_reader(folder):
    is_root = os.geteuid() == 0
    folder.chmod(0o555)
    if is_root:
        os.setresuid(NOBODY, NOBODY, 0)
    try:
        yield
    finally:
        if is_root:
            os.setresuid(0, 0, 0)
        folder.chmod(0o755)


def test_sqlite_in_wal_mode_is_read_in_a_read_only_folder():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "till.db")
        with closing(sqlite3.connect(path)) as till:
            till.executescript("PRAGMA journal_mode = WAL; CREATE TABLE sales AS SELECT 3 AS qty")
        database = Database.in_sqlite_file(str(path))
        with database.connected(read_only=False):  # this also imports all that a reader needs
            pass
        with as_a_reader(path.parent), database.connected(read_only=True) as connection:
            assert connection.scalar(sa.text("SELECT qty FROM sales")) == 3
        if os.geteuid() == 0:
            os.chown(path, NOBODY, -1)
        with as_a_reader(path.parent), pytest.raises(DatabaseError) as caught, database.connected(read_only=True):
            os.utime(path, (0, 0))
        assert caught.value.may_pass
