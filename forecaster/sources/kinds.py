"""The kinds of source. To add one, write a module with the two functions of `Source`, and list it in SOURCES."""

from typing import Any, Protocol

import duckdb

from forecaster.connections.addresses import resolved
from forecaster.errors import SourceError
from forecaster.sources import arrow, data_frame, database, query
from forecaster.sources.files import formats
from forecaster.sources.intake import Intake
from forecaster.sources.table import Table


class Source(Protocol):
    """It only has to find the rows. Telling what the columns mean, typing and screening are the same for all."""

    def accepts(self, given: object) -> bool:
        """Whether what the user gave is of this kind. It opens nothing."""

    def open_table(self, intake: Intake, given: Any) -> Table:
        """The source's own columns, as a view on the intake's connection."""


SOURCES: tuple[Source, ...] = (database, query, formats, data_frame, arrow)
"""The first that accepts is used. `formats` takes any text for a path, so other kinds of text go before it."""


def open_source(intake: Intake, given: object) -> Table:
    source, given = _kind_of(given)
    return source.open_table(intake, given)


def as_files(con: duckdb.DuckDBPyConnection, given: object) -> object:
    """`Located` if it stands for files, and otherwise as it is."""
    source, address = _kind_of(given)
    return formats.located(con, address) if source is formats else given


def _kind_of(given: object) -> tuple[Source, Any]:
    given = (resolved(given) or given) if isinstance(given, str) else given
    for source in SOURCES:
        if source.accepts(given):
            return source, given
    raise SourceError(f"A source is a path, a URL, a query or a data frame, not a {type(given).__name__}.")
