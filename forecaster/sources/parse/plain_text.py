"""A short cut for large text files: UTF-8, no quotes, and every row as wide as the header. Arrow reads those."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from forecaster.sources.parse.header import Grid

LEAST_BYTES = 2**20
BATCH_BYTES = 2**24
CODED_TEXT = pa.dictionary(pa.int32(), pa.string())
SPECIAL = '["\x1a]'  # a quote, and DOS's mark for the end of a file


def copy_plain_text(grid: Grid, refs: tuple[str, ...], index: int, path: Path) -> bool:
    """Write its rows to `path` as Parquet. False if it has none, or is not plain after all."""
    from pyarrow import csv

    if grid.first_plain_line is None:
        return False
    line = grid.first_plain_line
    columns = dict.fromkeys(refs, CODED_TEXT)
    schema = pa.schema({"_file": pa.int32(), "_cells": pa.int32(), "_line": pa.int64()} | columns)
    options = (
        csv.ReadOptions(column_names=refs, block_size=BATCH_BYTES, use_threads=False),
        csv.ParseOptions(delimiter=grid.separator, quote_char=False, ignore_empty_lines=False),
        csv.ConvertOptions(column_types=columns, null_values=[""], strings_can_be_null=True),
    )
    rows = 0
    with (
        grid.file.open() as stream,
        pq.ParquetWriter(
            path, schema, compression="none", use_dictionary=["_file", "_cells", *refs], write_statistics=False
        ) as writer,
    ):
        if any(b"\r" in stream.readline().removesuffix(b"\r\n") for _ in range(line - 1)):
            return False
        try:
            for batch in csv.open_csv(stream, *options):
                if any(pc.any(pc.match_substring_regex(cells.dictionary, SPECIAL)).as_py() for cells in batch.columns):
                    return False
                same = (np.full(len(batch), number, np.int32) for number in (index, len(refs)))
                table = pa.table([*same, line + np.arange(len(batch)), *batch.columns], schema=schema)
                line += len(batch)
                writer.write_table(table := _without_blank_rows(table, batch.columns))
                rows += len(table)
        except pa.ArrowInvalid:
            return False
    return rows > 0


def _without_blank_rows(table: pa.Table, columns: list[pa.DictionaryArray]) -> pa.Table:
    is_blank = np.ones(len(table), bool)
    for cells in columns:
        is_blank &= np.asarray(pc.equal(pc.utf8_trim(cells.dictionary, " \t"), "").take(cells.indices).fill_null(True))
        if not is_blank.any():
            return table
    return table.filter(~is_blank)
