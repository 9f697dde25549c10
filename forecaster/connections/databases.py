"""A SQL database, through SQLAlchemy. Its errors come out as `DatabaseError`, which holds no password."""

from __future__ import annotations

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

CONNECT_SECONDS = 30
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

        engine = self._engine(read_only)
        errors = (SQLAlchemyError, engine.dialect.loaded_dbapi.Error)
        with self._translating(errors), engine.connect() as connection:
            if self.kind == "postgresql" and read_only:
                connection.exec_driver_sql("SET TRANSACTION READ ONLY")
            if self.kind == "sqlite" and not read_only:  # left alone, its driver would commit each CREATE at once
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            if not read_only:
                connection.commit()

    @contextmanager
    def arrow_cursor(self) -> Iterator[Any]:
        """A read-only ADBC cursor."""
        import pyarrow as pa
        from adbc_driver_postgresql import dbapi

        url = self.url
        given: dict[str, Any] = {"user": url.username, "password": url.password, "host": url.host, "port": url.port}
        given |= {"dbname": url.database, "connect_timeout": CONNECT_SECONDS, **url.query}
        options = urlencode({name: value for name, value in given.items() if value}, quote_via=quote)
        with (
            self._translating((dbapi.Error, pa.ArrowException, OSError)),
            dbapi.connect(f"postgresql://?{options}") as connection,
            connection.cursor() as cursor,
        ):
            cursor.execute("SET TRANSACTION READ ONLY")
            yield cursor

    def _engine(self, read_only: bool) -> Engine:
        from sqlalchemy import NullPool, create_engine
        from sqlalchemy.exc import ArgumentError

        url = self.url
        arguments: dict[str, Any] = {}
        if file := self.file:
            url = url.set(database=file.as_uri(), query={"uri": "true", "mode": "ro" if read_only else "rwc"})
            arguments["timeout"] = SQLITE_WAIT_SECONDS
        elif url.drivername == "postgresql":
            driver = "psycopg2" if find_spec("psycopg2") and not find_spec("psycopg") else "psycopg"
            url = url.set(
                drivername=f"postgresql+{driver}", query={"connect_timeout": str(CONNECT_SECONDS), **url.query}
            )
        try:
            return create_engine(url, poolclass=NullPool, hide_parameters=True, connect_args=arguments)
        except (ImportError, ArgumentError) as error:
            remedy = "SQLAlchemy's dialect and driver for it"
            remedy = 'it with: pip install "forecaster[postgres]"' if self.kind == "postgresql" else remedy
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
