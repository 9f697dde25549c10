"""Users' SQL over the published views."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from forecaster.errors import QueryError
from forecaster.text.passwords import masked
from forecaster.warehouse.commits import existing
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.definitions import require_view, views
from forecaster.warehouse.views.views_file import connect, verify


@contextmanager
def answering(warehouse: str | Path, sql: str) -> Iterator[duckdb.DuckDBPyRelation]:
    """`sql` is a query, or the name of a view."""
    if sql.strip().isidentifier() and sql.strip().lower() not in ("show", "describe"):
        require_view(sql.strip())
    mentioned = tuple(name for name in views() if re.search(rf"\b{name}\b", sql, re.IGNORECASE))
    about_the_views = not mentioned or any(word in sql.lower() for word in ("duckdb_", "information_schema", "show"))
    storage = Storage(warehouse)
    manifest = existing(storage)
    verify(storage, manifest, mentioned)
    with connect(storage, None if about_the_views else mentioned, manifest, verified=False) as con:
        try:
            if (rows := con.sql(f"FROM {sql}" if sql.strip() in views() else sql)) is None:
                raise QueryError("The statement gave no rows to show. The published tables cannot be changed.")
            yield rows
        except (duckdb.IOException, duckdb.InvalidInputException) as error:
            raise QueryError(f"{error}\nIf a file of the warehouse is at fault, run `forecaster doctor`.") from error
        except duckdb.Error as error:
            raise QueryError(masked(error)) from None


def streamed(rows: duckdb.DuckDBPyRelation) -> Iterator[tuple]:
    """In bounded memory, however many there are."""
    for batch in rows.to_arrow_reader(10_000):
        yield from zip(*(column.to_pylist(maps_as_pydicts="lossy") for column in batch.columns), strict=True)
