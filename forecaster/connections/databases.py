"""A SQL database, through SQLAlchemy. Its errors come out as `DatabaseError`, which holds no password."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.util import find_spec
from itertools import dropwhile
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlencode

from forecaster.errors import ForecasterError, SettingsError
from forecaster.text.messages import spelled_out
from forecaster.text.passwords import HIDDEN, SECRET_OPTION, masked, parsed_url

if TYPE_CHECKING:
    from sqlalchemy import URL, Connection, Engine

MYSQL = ("mysql", "mariadb")
EXTRAS = {"postgresql": "postgres", **dict.fromkeys(MYSQL, "mysql")}  # of this package, by the database
# A transaction waits while DuckDB works, and a server may be set to end those that do.
MAY_IDLE = "SELECT set_config(name, '0', true) FROM pg_settings WHERE name = 'idle_in_transaction_session_timeout'"
CONNECT_SECONDS = 30
POSTGRES_OPTIONS = {"connect_timeout": str(CONNECT_SECONDS), "client_encoding": "utf8"}
SQLITE_WAIT_SECONDS = 30  # for another connection's lock
LONGEST_CAUSE = 400
PASSING = re.compile(
    r"connection (refused|reset|timed|is (closed|lost|bad))|could not (connect|receive|send|translate|resolve)"
    r"|(closed|lost|terminating) (the )?connection|failed to resolve|timeout|timed out|is locked|deadlock|too many"
    r"|starting up|shutting down|in recovery|conflict with recovery|could not serialize|disk i/o|gone away",
    re.IGNORECASE,
)


class DatabaseError(ForecasterError):
    """The cause alone. Callers say what they were doing."""

    @property
    def may_pass(self) -> bool:
        return bool(PASSING.search(str(self)))


def spelled_like(wanted: str, names: list[str]) -> list[str]:
    """The names that may be meant. SQL's quotes make no difference, nor does case unless two differ only in it."""
    bare = wanted.strip('"`')
    exact = [name for name in names if name in (wanted, bare)]
    return exact or [name for name in names if name.casefold() == bare.casefold()]


def schema_named(connection: Connection, wanted: str | None) -> str | None:
    from sqlalchemy import inspect

    found = spelled_like(wanted, inspect(connection).get_schema_names()) if wanted else []
    return found[0] if len(found) == 1 else wanted


@dataclass(frozen=True)
class Database:
    url: URL = field(repr=False)
    name: str  # for messages

    @classmethod
    def at(cls, address: str) -> Database:
        try:
            url = parsed_url(re.sub(r"^postgres(?=[:+])", "postgresql", address))
        except ValueError:
            raise SettingsError(
                f"The {address.partition('://')[0]}:// address does not go on as USER:PASSWORD@HOST:PORT/NAME. "
                "In a password, write @ as %40."
            ) from None
        return cls(url, masked(address))

    @classmethod
    def in_sqlite_file(cls, path: str) -> Database:
        from sqlalchemy import URL

        return cls(URL.create("sqlite", database=path), f"The SQLite file {spelled_out(Path(path).name)}")

    @property
    def kind(self) -> str:
        return self.url.get_backend_name()

    @property
    def file(self) -> Path | None:
        return Path(self.url.database or "").expanduser().absolute() if self.kind == "sqlite" else None

    @property
    def has_arrow_driver(self) -> bool:
        """A URL that names its driver gets that one."""
        return self.url.drivername == "postgresql" and find_spec("adbc_driver_postgresql") is not None

    @contextmanager
    def connected(self, read_only: bool) -> Iterator[Connection]:
        """In one transaction, which is committed if the block ends well and may write."""
        from sqlalchemy.exc import SQLAlchemyError

        resting = self._resting_since() if read_only else None
        engine = self._engine(read_only, is_immutable=resting is not None)
        errors = (SQLAlchemyError, engine.dialect.loaded_dbapi.Error)
        with self._translating((*errors, TypeError, OSError)):  # an option that the driver lacks, or a certificate
            opened = engine.connect()
        with self._translating(errors), opened as connection:
            if self.kind in ("postgresql", *MYSQL) and read_only:
                connection.exec_driver_sql("SET TRANSACTION READ ONLY")
            if self.kind == "postgresql":
                connection.exec_driver_sql(MAY_IDLE)
            if self.kind == "sqlite" and not read_only:  # left alone, its driver would commit each CREATE at once
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            if not read_only:
                connection.commit()
            elif resting and resting != self._resting_since():
                raise DatabaseError("it is locked by a program that wrote to it meanwhile")

    def _resting_since(self) -> int | None:
        """When a SQLite file was last written, if it is in a read-only folder and nobody has it open.

        In WAL mode, SQLite cannot make the files that it locks with there, and has to be told that none will write.
        """
        if not self.file or os.access(self.file.parent, os.W_OK):
            return None
        is_in_use = any(Path(f"{self.file}-{beside}").exists() for beside in ("wal", "journal"))
        return None if is_in_use else self.file.stat().st_mtime_ns

    @contextmanager
    def arrow_cursor(self) -> Iterator[Any]:
        """A read-only ADBC cursor."""
        import pyarrow as pa
        from adbc_driver_postgresql import dbapi

        url = self.url
        given: dict[str, Any] = {"user": url.username, "password": url.password, "host": url.host, "port": url.port}
        given |= {"dbname": url.database, **POSTGRES_OPTIONS, **url.query}
        options = urlencode({name: value for name, value in given.items() if value}, quote_via=quote)
        with (
            self._translating((dbapi.Error, pa.ArrowException, OSError)),
            dbapi.connect(f"postgresql://?{options}") as connection,
            connection.cursor() as cursor,
        ):
            cursor.execute("SET TRANSACTION READ ONLY")
            cursor.execute(MAY_IDLE)
            cursor.fetchall()
            yield cursor

    def _engine(self, read_only: bool, is_immutable: bool) -> Engine:
        from sqlalchemy import NullPool, create_engine
        from sqlalchemy.exc import ArgumentError

        url = self.url
        arguments: dict[str, Any] = {}
        if file := self.file:
            query = {"uri": "true", "mode": "ro" if read_only else "rwc", "immutable": str(int(is_immutable))}
            url = url.set(database=file.as_uri(), query=query)
            arguments["timeout"] = SQLITE_WAIT_SECONDS
        elif self.kind == "postgresql" and url.drivername != "postgresql+pg8000":
            driver = "psycopg2" if find_spec("psycopg2") and not find_spec("psycopg") else "psycopg"
            drivername = url.drivername if "+" in url.drivername else f"postgresql+{driver}"
            url = url.set(drivername=drivername, query={**POSTGRES_OPTIONS, **url.query})
        elif url.drivername in MYSQL and (find_spec("pymysql") or not find_spec("MySQLdb")):
            url, arguments = _for_pymysql(url)
        try:
            return create_engine(url, poolclass=NullPool, hide_parameters=True, connect_args=arguments)
        except (ImportError, ArgumentError) as error:
            extra = EXTRAS.get(self.kind)
            remedy = f'it with: pip install "forecaster[{extra}]"' if extra else "its SQLAlchemy dialect and driver"
            raise SettingsError(f"{self.url.drivername}:// needs a driver ({error}). Install {remedy}.") from None

    @contextmanager
    def _translating(self, errors: tuple[type[Exception], ...]) -> Iterator[None]:
        try:
            yield
        except errors as error:
            cause = str(getattr(error, "orig", None) or error)
            for secret in self._secrets():
                cause = cause.replace(secret, HIDDEN).replace(quote(secret, safe=""), HIDDEN)
            raise DatabaseError(spelled_out(" ".join(cause.split())[:LONGEST_CAUSE]).rstrip(".?")) from None

    def _secrets(self) -> list[str]:
        """A raw & in a query's password makes further options of its rest, so all that follows one counts."""
        options = dropwhile(lambda option: not SECRET_OPTION.search(f"{option[0]}="), self.url.normalized_query.items())
        in_query = [text for name, values in options for text in (name, *values)][1:]
        return sorted(filter(None, [self.url.password, *in_query]), key=len, reverse=True)


def _for_pymysql(url: URL) -> tuple[URL, dict[str, Any]]:
    """The URL and the further arguments. PyMySQL lacks MySQL's own `ssl_mode`, and takes a password for Latin-1."""
    query = {name.replace("-", "_"): value for name, value in url.query.items()}
    mode = str(query.pop("ssl_mode", query.pop("sslmode", "preferred"))).lower()
    arguments: dict[str, Any] = {"password": url.password.encode()} if url.password else {}
    if mode not in ("preferred", "disabled"):
        tls: dict[str, Any] = {name[4:]: query.pop(name) for name in list(query) if name.startswith("ssl_")}
        is_verified = mode.startswith("verify") or "ca" in tls
        if mode == "verify_identity" and "ca" not in tls:
            raise SettingsError("ssl_mode=VERIFY_IDENTITY needs ssl_ca, the file of the server's authority.")
        arguments["ssl"] = tls | {"verify_mode": is_verified, "check_hostname": mode == "verify_identity"}
    return url.set(drivername=f"{url.drivername}+pymysql", query=query), arguments
