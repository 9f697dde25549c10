"""Files as the source: a path, a folder, a glob or an s3:// address. Their format is told by content and by name."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import duckdb

from forecaster.connections.buckets import S3Prefix
from forecaster.errors import SourceError
from forecaster.sources.files import duckdb_file, lake_tables, parquet, sql_file, sqlite_file
from forecaster.sources.files.locate import File, Found, locate
from forecaster.sources.intake import Intake
from forecaster.sources.table import Table


class Format(Protocol):
    def accepts(self, found: Found) -> bool: ...

    def open_table(self, intake: Intake, files: list[File]) -> Table: ...


FORMATS: tuple[Format, ...] = (duckdb_file, sqlite_file, sql_file, parquet)
"""The first that accepts is used. Text has no mark of its own, so all else is tried as text or as a workbook."""


@dataclass(frozen=True)
class Located:
    """The files of a source, or some of them."""

    files: list[File]


def accepts(given: object) -> bool:
    return isinstance(given, str | Path | S3Prefix | Located)


def open_table(intake: Intake, given: str | Path | S3Prefix | Located) -> Table:
    found = given if isinstance(given, Located) else located(intake.con, given)
    if not isinstance(found, Located):
        return lake_tables.open_delta(intake, found)
    sample = Found(found.files, first_bytes=found.files[0].start())
    for file_format in FORMATS:
        if file_format.accepts(sample):
            return file_format.open_table(intake, found.files)
    from forecaster.sources.files import exports

    return exports.open_table(intake, found.files)


def located(con: duckdb.DuckDBPyConnection, given: str | Path | S3Prefix) -> Located | str | S3Prefix:
    """It opens no file. A Delta table, whose own log lists its files, stays an address."""
    place = given if isinstance(given, S3Prefix) else str(given)
    if not str(place).strip():
        raise SourceError("The source is empty. Give a file, a folder, a glob or a query.")
    if lake_tables.is_delta_table(place):
        return place
    files = locate(con, place)
    is_named = len(files) == 1 and (place.url if isinstance(place, S3Prefix) else place).endswith(files[0].name)
    if not is_named:
        lake_tables.refuse_files_of_tables(place, files)
    parquet.refuse_mixture(files)
    return Located(files)
