"""Files as the source: a path, a folder, a glob or an s3:// address. Their format is told by content and by name."""

from pathlib import Path
from typing import Protocol

from forecaster.connections.buckets import S3Prefix
from forecaster.errors import SourceError
from forecaster.sources.files import duckdb_file, exports, lake_tables, parquet, sql_file, sqlite_file
from forecaster.sources.files.locate import File, Found, locate
from forecaster.sources.intake import Intake
from forecaster.sources.table import Table


class Format(Protocol):
    def accepts(self, found: Found) -> bool: ...

    def open_table(self, intake: Intake, files: list[File]) -> Table: ...


FORMATS: tuple[Format, ...] = (duckdb_file, sqlite_file, sql_file, parquet, exports)
"""The first that accepts is used."""


def accepts(given: object) -> bool:
    return isinstance(given, str | Path | S3Prefix)


def open_table(intake: Intake, given: str | Path | S3Prefix) -> Table:
    place = given if isinstance(given, S3Prefix) else str(given)
    if not str(place).strip():
        raise SourceError("The source is empty. Give a file, a folder, a glob or a query.")
    if lake_tables.is_delta_table(place):
        return lake_tables.open_delta(intake, place)
    files = locate(intake.con, place)
    found = Found(files, first_bytes=files[0].start())
    is_named = len(files) == 1 and (place.url if isinstance(place, S3Prefix) else place).endswith(files[0].name)
    if not is_named:
        lake_tables.refuse_files_of_tables(place, files)
    file_format = next(file_format for file_format in FORMATS if file_format.accepts(found))
    return file_format.open_table(intake, files)
