"""A SQLite file, given by its path."""

from forecaster.connections.databases import Database
from forecaster.errors import SourceError
from forecaster.sources import database
from forecaster.sources.files.locate import File, Found
from forecaster.sources.intake import Intake
from forecaster.sources.table import Table
from forecaster.text.messages import spelled_out


def accepts(found: Found) -> bool:
    return len(found.files) == 1 and found.first_bytes.startswith(b"SQLite format")


def open_table(intake: Intake, files: list[File]) -> Table:
    (file,) = files
    if "://" in file.path:
        raise SourceError(f"{spelled_out(file.name)} is a SQLite file, which can only be read from a local disk.")
    return database.open_table(intake, Database.in_sqlite_file(file.path))
