"""A query that is kept in a .sql file."""

from forecaster.sources import query
from forecaster.sources.files.locate import File, Found
from forecaster.sources.intake import Intake
from forecaster.sources.table import Table

LONGEST_QUERY = 2**20  # bytes


def accepts(found: Found) -> bool:
    return len(found.files) == 1 and found.files[0].name.lower().endswith(".sql")


def open_table(intake: Intake, files: list[File]) -> Table:
    (file,) = files
    return query.open_table(intake, file.start(LONGEST_QUERY).decode("utf-8-sig", "replace"))
