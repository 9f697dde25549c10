"""Table formats whose folders also keep deleted and replaced rows. Delta is read by its log, and the others refused."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from forecaster.connections.buckets import S3Prefix
from forecaster.errors import SourceError, SourceUnreachableError
from forecaster.sources.arrow import spooled_stream
from forecaster.sources.files.locate import File, local_path
from forecaster.sources.intake import Intake, unreadable
from forecaster.sources.table import Table
from forecaster.system.retries import patiently, s3_errors
from forecaster.text.messages import shown

MARKS = {"Delta": "_delta_log", "Hudi": ".hoodie", "Iceberg": "metadata"}  # a folder inside the table's own
ICEBERG_FILES = (".metadata.json", ".metadata.json.gz")
UNREAD = "That format is not read. Export the table as Parquet, or pass its rows from Python as an Arrow table."
FOLDERS_ASKED = 12  # of a bucket, where each costs several calls. Those nearest the top are asked


def is_delta_table(place: str | S3Prefix) -> bool:
    root = place.url.removeprefix("s3://") if isinstance(place, S3Prefix) else str(local_path(place))
    return bool(_lister(place)(f"{root.rstrip('/')}/{MARKS['Delta']}"))


def refuse_files_of_tables(place: str | S3Prefix, files: list[File]) -> None:
    """For a folder or glob that reaches into such a table, or holds one."""
    paths = {PurePosixPath(file.path.partition("://")[2] or file.path) for file in files}
    above = {folder for path in {path.parent / "_" for path in paths} for folder in path.parents}
    folders = sorted((f for f in above if f.name and "=" not in f.name), key=lambda f: (len(f.parts), f))
    names_in = _lister(place)
    for folder in folders[:FOLDERS_ASKED] if isinstance(place, S3Prefix) else folders:
        for kind, mark in MARKS.items():
            if any(kind != "Iceberg" or name.endswith(ICEBERG_FILES) for name in names_in(f"{folder}/{mark}")):
                remedy = "Give that folder itself as the source." if kind == "Delta" else UNREAD
                raise SourceError(
                    f"{shown(folder, 300)} is a table in {kind} format, whose files also hold deleted rows. {remedy}"
                )


def _lister(place: str | S3Prefix) -> Callable[[str], list[str]]:
    """The names in a folder, or none. A folder above the source may well be closed to this user."""
    listing = partial(_in_bucket, place.filesystem()) if isinstance(place, S3Prefix) else _on_disk

    def names_in(folder: str) -> list[str]:
        with suppress(FileNotFoundError, PermissionError):
            return patiently(partial(listing, folder))
        return []

    return names_in


def _on_disk(folder: str) -> list[str]:
    return [path.name for path in Path(folder).iterdir()] if os.path.isdir(folder) else []  # noqa: PTH112 (never raises)


def _in_bucket(filesystem: Any, folder: str) -> list[str]:
    with s3_errors():
        return list(filesystem.ls(folder))


def open_delta(intake: Intake, place: str | S3Prefix) -> Table:
    address = place.url if isinstance(place, S3Prefix) else str(local_path(place))
    try:
        from deltalake import DeltaTable
        from deltalake.exceptions import DeltaError
    except ImportError as error:
        raise SourceError(
            f'{shown(address, 300)} is a Delta table. To read it, install: pip install "forecaster[delta]"'
        ) from error
    options = place.delta_options() if isinstance(place, S3Prefix) else {}

    def read() -> Table:
        try:
            delta = DeltaTable(address, storage_options=options)
            intake.how["Format"] = f"Delta table, version {delta.version()}"
            return spooled_stream(intake, pa.RecordBatchReader.from_stream(delta.scan()), is_ordered=False)
        except (DeltaError, pa.ArrowException, OSError) as error:
            raise unreadable(f"The Delta table {shown(address, 300)}", error) from error

    table = patiently(read, lambda error: isinstance(error, SourceUnreachableError))
    table.is_whole = True
    return table
