"""Parquet files as one table, read lazily."""

import glob
from collections import Counter

from forecaster.errors import SourceError
from forecaster.sources.files.locate import PARQUET, File, Found
from forecaster.sources.files.path_columns import add_path_columns
from forecaster.sources.intake import Intake
from forecaster.sources.table import Column, Table, table_over
from forecaster.text.messages import counted, shown, spelled_out
from forecaster.text.sql import literals


def accepts(found: Found) -> bool:
    return found.first_bytes.startswith(b"PAR1") or any(map(_is_named_parquet, found.files))


def open_table(intake: Intake, files: list[File]) -> Table:
    paths = literals(glob.escape(file.path) for file in files)
    scan = scan_of([file.path for file in files])
    table = table_over(intake, scan, "file_index::INTEGER AS _file, file_row_number + 1 AS _line")
    if any(column.name.lower() == "file_index" for column in table.columns):
        raise SourceError(
            'A Parquet column named "file_index" hides one that DuckDB needs. Leave it out with a SELECT.'
        )
    table.files = [file.name for file in files]
    table.paths = [file.path for file in files]
    if len(files) > 1:
        table.lacking = _lacking(intake, table, files, paths)
    if any(column.type.endswith("TIME ZONE") for column in table.columns):
        _recall_zones(table, files[0])
    if any(_is_plain_timestamp(column) for column in table.columns):
        _mark_int96(intake, table, paths)
    add_path_columns(intake, table, files)
    intake.how["Format"] = "Parquet" + (f", {counted(len(files), 'file')}" if len(files) > 1 else "")
    return table


def scan_of(paths: list[str]) -> str:
    """Statistics omit NaN. Unless told, DuckDB takes them as proof that a comparison holds for every row."""
    options = f"hive_partitioning = false, can_have_nan = true, union_by_name = {len(paths) > 1}"
    return f"read_parquet({literals(map(glob.escape, paths))}, {options})"


def _is_named_parquet(file: File) -> bool:
    return file.name.lower().endswith(PARQUET)


def refuse_mixture(files: list[File]) -> None:
    named = [file for file in files if _is_named_parquet(file)]
    others = [file for file in files if not _is_named_parquet(file)]
    if named and others:
        raise SourceError(
            f"The source mixes Parquet ({shown(named[0].name)}) with other files ({shown(others[0].name)}). "
            "Choose one kind with a glob, such as 'folder/*.parquet'."
        )


def _lacking(intake: Intake, table: Table, files: list[File], paths: str) -> dict[str, str]:
    names_by_file = dict(
        intake.all(f"SELECT file_name, list(DISTINCT lower(name)) FROM parquet_schema({paths}) GROUP BY 1")
    )
    counts = Counter(name for names in names_by_file.values() for name in names)
    return {
        column.ref: next(spelled_out(f.name) for f in files if column.name.lower() not in names_by_file.get(f.path, ()))
        for column in table.columns
        if 0 < counts[column.name.lower()] < len(names_by_file)
    }


def _is_plain_timestamp(column: Column) -> bool:
    return column.type.startswith("TIMESTAMP") and not column.type.endswith("TIME ZONE")


def _mark_int96(intake: Intake, table: Table, paths: str) -> None:
    """Spark, Hive and Impala write instants as INT96, in UTC. DuckDB reads them as times on the shop's own clock."""
    everywhere = dict(
        intake.all(
            f"SELECT lower(name), bool_and(type = 'INT96') FROM parquet_schema({paths})"
            " GROUP BY 1 HAVING bool_or(type = 'INT96')"
        )
    )
    for column in filter(_is_plain_timestamp, table.columns):
        if column.name.lower() in everywhere:
            column.in_utc = "all" if everywhere[column.name.lower()] else "some"


def _recall_zones(table: Table, file: File) -> None:
    """Arrow records the zone that timestamps were written in, and DuckDB does not pass it on."""
    import pyarrow.parquet

    with file.open() as stream:
        zones = {field.name: getattr(field.type, "tz", None) for field in pyarrow.parquet.read_schema(stream)}
    for column in table.columns:
        column.zone = zones.get(column.name)
