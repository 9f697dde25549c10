"""The small tables that grow by a few rows a run. Each is one file, rewritten with every commit that adds to it."""

from collections.abc import Callable
from typing import Any

import pyarrow as pa

from forecaster.warehouse.manifest import File, of_kind
from forecaster.warehouse.run_folders import RunFolder
from forecaster.warehouse.schemas import SCHEMAS
from forecaster.warehouse.storage.storage import Storage

Row = dict[str, Any]


def read_rows(storage: Storage, files: list[File], kind: str) -> list[Row]:
    tables = map(storage.read_table, of_kind(files, kind))
    return [row for table in tables for row in table.to_pylist(maps_as_pydicts="strict")]


def write_rows(folder: RunFolder, kind: str, rows: list[Row]) -> File:
    return folder.write(kind, pa.Table.from_pylist(rows, SCHEMAS[kind]))


def rewritten(folder: RunFolder, files: list[File], kind: str, change: Callable[[list[Row]], list[Row]]) -> list[File]:
    """`files`, with that of `kind` replaced by one that holds change(its rows)."""
    before = read_rows(folder.storage, files, kind)
    if (after := change(list(before))) == before:
        return files
    return [*(file for file in files if file.kind != kind), write_rows(folder, kind, after)]
