"""Text files and workbooks as one table of text, with the file and line of every row. It is kept as Parquet."""

import lzma
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from forecaster.errors import SourceError
from forecaster.sources.columns.names import fold, role_of
from forecaster.sources.files.locate import File, check_count, unpacked
from forecaster.sources.files.parquet import scan_of
from forecaster.sources.files.path_columns import add_path_columns
from forecaster.sources.intake import DataIssue, Intake, NotReadyError, unreadable
from forecaster.sources.parse.delimited import encoding_of, ends_in_mid_line, measured, read_delimited
from forecaster.sources.parse.header import Grid, Rows
from forecaster.sources.parse.workbook import read_workbook
from forecaster.sources.table import Column, Table, check_width
from forecaster.text.messages import spelled_out

DAMAGE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, NotImplementedError, UnicodeError)
UNCLOSED = -1


def open_table(intake: Intake, sources: list[File]) -> Table:
    columns: dict[tuple[str, int], Column] = {}
    files: list[File] = []
    paths: list[str] = []
    writers: dict[tuple[str, ...], pq.ParquetWriter] = {}  # by a set of columns
    first_with: dict[tuple[str, ...], str] = {}  # likewise, the first file that has rows of it
    separators = set()
    least_cells: list[int] = []
    reader = GridReader(intake)
    with ExitStack() as stack:
        for source in sources:
            with _damage_named(source):
                for file, grids in reader.of(source):
                    before = len(files)
                    for grid in grids:
                        check_width(len(grid.header), spelled_out(file.name))
                        refs = _match_columns(grid.header, columns)
                        separators.add(grid.separator)
                        if refs not in writers:
                            writers[refs] = stack.enter_context(
                                _writer(intake.scratch / f"{len(writers)}.parquet", refs)
                            )
                        if (least := _copy(grid, len(files), writers[refs])) is not None:
                            first_with.setdefault(refs, spelled_out(grid.file.name))
                            files.append(grid.file)
                            paths.append(source.path)
                            least_cells.append(least)
                            intake.how.setdefault("Format", grid.format)
                    if len(files) == before:
                        intake.issues.append(DataIssue("empty_file", "The file has no rows.", file.name, rows=0))
                    check_count(len(files))
    if not files and not (intake.plan and writers):
        raise NotReadyError(f"{spelled_out(sources[0].name) if len(sources) == 1 else 'The source'} has no rows.")
    check_width(len(columns), "The source")
    if len(files) > 1:
        intake.how["Format"] = f"{len(files):,} files or sheets; the first is {intake.how['Format']}"
    misfit = f"""CASE
        WHEN _cells = {UNCLOSED} THEN 'a quote is never closed'
        WHEN _cells < 0 THEN 'the row has ' || -_cells || ' cells, more than the header'
        WHEN _cells < ({least_cells}::INTEGER[])[_file + 1] THEN 'the row has fewer cells than the header' END"""
    scan = scan_of([str(writer.where) for writer in writers.values()])
    view = intake.view("text", f"SELECT * EXCLUDE (_cells), {misfit} AS _misfit FROM {scan}")
    table = Table(view, list(columns.values()), [file.name for file in files], fleeting=True, paths=paths)
    table.ends_in_mid_line = reader.ends_in_mid_line
    table.usual_mark = "point" if separators == {","} else None
    for refs, name in first_with.items():
        table.lacking |= dict.fromkeys({column.ref for column in table.columns} - set(refs), name)
    if files:
        add_path_columns(intake, table, files)
    return table


@dataclass
class GridReader:
    intake: Intake
    size: int = 0  # of all text so far
    ends_in_mid_line: bool = False  # whether the last text does

    def of(self, source: File) -> Iterator[tuple[File, list[Grid]]]:
        """An archive may have several files, and a workbook several sheets."""
        for file, is_workbook in unpacked(source):
            if is_workbook:
                yield file, read_workbook(self.intake, file)
                continue
            self.size, sample = measured(file, self.size)
            encoding = encoding_of(file, sample, self.intake)
            grid = read_delimited(file, encoding, self.intake)
            self.ends_in_mid_line = bool(grid and self.intake.expected) and ends_in_mid_line(file, encoding)
            yield file, [grid] if grid else []


@contextmanager
def _damage_named(source: File) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        if isinstance(error, OSError) and error.errno:
            raise unreadable(spelled_out(source.name), error) from error
        raise SourceError(
            f"{spelled_out(source.name)} cannot be read: it is damaged or cut short ({error})."
        ) from error


def _match_columns(header: list[str], columns: dict[tuple[str, int], Column]) -> tuple[str, ...]:
    """Files line up by column name, and `Qty` in one stands for `sales` in another."""
    names = [" ".join(name.replace("\ufeff", "").split("\n")).strip() for name in header]
    spellings = [fold(name) if role_of(name) else name.casefold() for name in names]
    absent = {
        column.role: key
        for key, column in columns.items()
        if column.role in ("date", "sales", "price", "promo") and key[0] not in spellings
    }
    seen: Counter[str] = Counter()
    refs = []
    for name, spelling in zip(names, spellings, strict=True):
        key = (spelling, seen[spelling])
        seen[spelling] += 1
        if key not in columns:
            key = absent.pop(role_of(name) or "", key)
        refs.append(columns.setdefault(key, Column(name, f"c{len(columns)}")).ref)
    return tuple(refs)


def _writer(path: Path, refs: tuple[str, ...]) -> pq.ParquetWriter:
    schema = pa.schema(
        {"_file": pa.int32(), "_cells": pa.int32(), "_line": pa.int64()} | dict.fromkeys(refs, pa.string())
    )
    return pq.ParquetWriter(
        path, schema, compression="none", use_dictionary=["_file", "_cells", *refs], write_statistics=False
    )


def _copy(grid: Grid, index: int, writer: pq.ParquetWriter) -> int | None:
    """Returns how many cells a whole row has at least, or None when there are no rows."""
    width = len(grid.header)
    named = max((i + 1 for i, name in enumerate(grid.header) if name.strip()), default=0)
    rows = short = 0
    for batch in grid.rows:
        counts, *others = _at_width(batch, width)
        writer.write_table(pa.table([np.full(len(counts), index, np.int32), counts, *others], schema=writer.schema))
        rows += len(counts)
        short += int(((counts > 1) & (counts < named)).sum())
    if not rows:
        return None
    # Some programs leave out the empty cells at the end of every row. A rare short row has lost something.
    return 0 if grid.ragged or short > max(2, rows / 10) else named


def _at_width(rows: Rows, width: int) -> list:
    """Of the rows that are not blank: the count of cells, negative if there are too many; the line; and each column."""
    cells = rows.cells.flatten()
    offsets = rows.cells.offsets.to_numpy()
    filled_before = np.append(0, np.cumsum(pc.binary_length(pc.ascii_trim_whitespace(cells)).to_numpy() > 0))
    is_unclosed = np.asarray(rows.cells.is_null())
    kept = is_unclosed | (np.diff(filled_before[offsets]) > 0)
    first, end = offsets[:-1][kept], offsets[1:][kept]
    is_too_long = filled_before[end] > filled_before[np.minimum(first + width, end)]
    counts = np.select([is_unclosed[kept], is_too_long], [UNCLOSED, first - end], np.minimum(end - first, width))
    is_empty = np.append(pc.binary_length(cells).to_numpy() == 0, True)
    positions = (np.where(first + column < end, first + column, -1) for column in range(width))
    columns = [cells.take(pa.array(own, mask=is_empty[own])) for own in positions]
    return [counts.astype(np.int32), rows.lines[kept], *columns]
