"""Columns that are written in the files' paths: hive partitions, and the day of a daily file."""

from forecaster.sources.columns.names import fold
from forecaster.sources.files.locate import File
from forecaster.sources.intake import Intake
from forecaster.sources.table import Column, Table
from forecaster.text.sql import literal

NAMED_DAY = "the file's name"


def add_path_columns(intake: Intake, table: Table, files: list[File]) -> None:
    """A column inside the files wins over a folder of the same name."""
    own = {fold(column.name) for column in table.columns}
    partitions = [file.partitions for file in files]
    names = dict.fromkeys(name for found in partitions for name in found if fold(name) not in own)
    values = {name: [found.get(name) for found in partitions] for name in names}
    if all(days := [file.named_day for file in files]):
        values[NAMED_DAY] = days
    added = []
    for i, (name, by_file) in enumerate(values.items()):
        table.columns.append(Column(name, f"p{i}"))
        items = ", ".join("NULL" if value is None else literal(value) for value in by_file)
        added.append(f"([{items}]::VARCHAR[])[_file + 1] AS p{i}")
    if added:
        table.view = intake.view("with_paths", f"SELECT *, {', '.join(added)} FROM {table.view}")
