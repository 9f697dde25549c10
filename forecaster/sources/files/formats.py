"""Files as the source: a path, a folder, a glob or an s3:// address. Their format is told by content and by name."""

from pathlib import Path
from typing import Protocol

from forecaster.errors import SourceError
from forecaster.sources.files import duckdb_file, exports, parquet, sql_file
from forecaster.sources.files.locate import File, Found, locate
from forecaster.sources.intake import Intake
from forecaster.sources.table import Table
from forecaster.text.messages import spelled_out


class Format(Protocol):
    def accepts(self, found: Found) -> bool: ...

    def open_table(self, intake: Intake, files: list[File]) -> Table: ...


FORMATS: tuple[Format, ...] = (duckdb_file, sql_file, parquet, exports)
"""The first that accepts is used."""


def accepts(given: object) -> bool:
    return isinstance(given, str | Path)


def open_table(intake: Intake, given: str | Path) -> Table:
    if not str(given).strip():
        raise SourceError("The source is empty. Give a file, a folder, a glob or a query.")
    files = locate(intake.con, str(given))
    found = Found(files, first_bytes=files[0].start())
    if len(files) == 1 and found.first_bytes.startswith(b"SQLite format"):
        raise SourceError(f"{spelled_out(files[0].name)} is a SQLite database. Export its sales as CSV or Parquet.")
    file_format = next(file_format for file_format in FORMATS if file_format.accepts(found))
    return file_format.open_table(intake, files)
