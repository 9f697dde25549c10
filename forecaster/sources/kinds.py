"""Tell what kind of source this is, by its content where it has any, and open it."""

import os
from pathlib import Path

from forecaster.errors import SourceError
from forecaster.sources.data_frame import open_frame
from forecaster.sources.files.duckdb_file import is_query, open_database, open_query
from forecaster.sources.files.exports import open_exports
from forecaster.sources.files.locate import PARQUET, locate
from forecaster.sources.files.parquet import open_parquet
from forecaster.sources.intake import Intake
from forecaster.sources.table import Table
from forecaster.text.messages import shown, spelled_out


def open_source(intake: Intake, source: object) -> Table:
    if not isinstance(source, str | Path):
        return open_frame(intake, source)
    text = str(source)
    if not text.strip():
        raise SourceError("The source is empty. Give a file, a folder, a glob or a query.")
    if isinstance(source, str) and is_query(text) and not os.path.exists(text):  # noqa: PTH110 (takes any length)
        return open_query(intake, text)
    files = locate(intake.con, text)
    first = files[0]
    start = first.start()
    if len(files) == 1:
        if start[8:12] == b"DUCK":
            return open_database(intake, first)
        if start.startswith(b"SQLite format"):
            raise SourceError(f"{spelled_out(first.name)} is a SQLite database. Export its sales as CSV or Parquet.")
        if first.name.lower().endswith(".sql"):
            return open_query(intake, first.start(2**20).decode("utf-8-sig", "replace"))
    parquet = [file for file in files if file.name.lower().endswith(PARQUET)]
    if parquet and len(parquet) < len(files):
        other = next(file for file in files if file not in parquet)
        raise SourceError(
            f"The source mixes Parquet ({shown(parquet[0].name)}) with other files ({shown(other.name)}). "
            "Choose one kind with a glob, such as 'folder/*.parquet'."
        )
    return open_parquet(intake, files) if parquet or start.startswith(b"PAR1") else open_exports(intake, files)
