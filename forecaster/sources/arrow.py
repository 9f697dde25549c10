"""Anything that gives Arrow batches, such as a Polars frame or a DuckDB relation, and so databases and Delta tables.

The batches are copied to Parquet one at a time, so memory does not grow with the source, and it is read only once.
"""

from collections.abc import Iterable
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from forecaster.errors import SourceError
from forecaster.sources.files.parquet import scan_of
from forecaster.sources.intake import Intake
from forecaster.sources.table import Table, check_width, table_over
from forecaster.text.messages import spelled_out


def accepts(given: object) -> bool:
    return any(hasattr(given, method) for method in ("__arrow_c_stream__", "collect_schema", "scanner"))


def open_table(intake: Intake, given: Any) -> Table:
    intake.how["Format"] = f"Arrow, from a {type(given).__name__}"
    try:
        return spooled_stream(intake, _stream(given))
    except pa.ArrowException as error:
        raise SourceError(f"The {type(given).__name__} cannot be read: {spelled_out(str(error))}.") from error


def readable_again(given: Any) -> Any:
    """A stream gives its rows only once, and a backtest reads its source for each night."""
    is_stream = accepts(given) and hasattr(given, "read_next_batch")
    return _stream(given).read_all() if is_stream else given


def _stream(given: Any) -> pa.RecordBatchReader:
    if hasattr(given, "scanner"):  # a dataset
        return given.scanner().to_reader()
    is_lazy = hasattr(given, "collect_schema") and hasattr(given, "collect")
    return pa.RecordBatchReader.from_stream(given.collect() if is_lazy else given)


def spooled_stream(intake: Intake, stream: pa.RecordBatchReader, is_ordered: bool = True) -> Table:
    return spooled(intake, stream.schema.names, (batch.columns for batch in stream), is_ordered)


def spooled(intake: Intake, names: list[str], batches: Iterable[list[pa.Array]], is_ordered: bool) -> Table:
    """A column's type may differ between batches. With `is_ordered`, a row's position is its line."""
    check_width(len(names), "The source")
    paths: list[str] = []
    zones: dict[str, str | None] = {}
    for schema, alike in groupby(_numbered(batches), key=lambda batch: batch.schema):
        paths.append(str(intake.scratch / f"{len(paths)}.parquet"))
        zones |= {column.name: getattr(column.type, "tz", None) for column in schema}
        with pq.ParquetWriter(paths[-1], schema, compression="lz4") as writer:
            for batch in alike:
                writer.write_batch(batch)
    selected = [f"c{i}" if f"c{i}" in zones else f"NULL::VARCHAR AS c{i}" for i in range(len(names))]
    rows = scan_of(paths) if paths else "(SELECT 0 AS line WHERE false)"
    view = intake.view("spooled", f"SELECT {', '.join([*selected, 'line'])} FROM {rows}")
    table = table_over(intake, view, f"0 AS _file, {'line' if is_ordered else 'NULL'}::BIGINT AS _line")
    table.columns.pop()
    for column in table.columns:
        column.zone = zones.get(column.name)
        column.name = names[int(column.name.removeprefix("c"))]
    table.fleeting = not intake.scratch_lasts
    return table


def _numbered(batches: Iterable[list[pa.Array]]) -> Iterable[pa.RecordBatch]:
    """Each column goes by its position, since names may repeat. Those that can play no part are left out."""
    line = 1
    for arrays in batches:
        if rows := len(arrays[0]) if arrays else 0:
            plain = {f"c{i}": _plain(array) for i, array in enumerate(arrays)}
            usable = {name: a for name, a in plain.items() if not pa.types.is_nested(a.type) and a.type != pa.null()}
            yield pa.record_batch(usable | {"line": np.arange(line, line + rows)})
            line += rows


def _plain(array: pa.Array) -> pa.Array:
    """As a type that every release of Parquet's writer takes."""
    if isinstance(array, pa.ExtensionArray) and array.type.extension_name != "arrow.uuid":
        return _plain(array.storage)
    if isinstance(array, pa.DictionaryArray):
        return _plain(array.dictionary).take(array.indices)
    if pa.types.is_interval(array.type):
        return pa.nulls(len(array))
    if pa.types.is_string_view(array.type):
        return array.cast(pa.large_string())
    return array.cast(pa.large_binary()) if pa.types.is_binary_view(array.type) else array
