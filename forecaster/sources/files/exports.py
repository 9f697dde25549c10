"""Text files and workbooks as one table of text, with the file and line of every row.

Rows are copied to scratch files in UTF-8 and at the width of their header, which DuckDB then reads without guessing.
"""

import csv
import glob
import lzma
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from forecaster.errors import SourceError
from forecaster.sources import limits
from forecaster.sources.columns.names import fold, role_of
from forecaster.sources.failures import unreadable
from forecaster.sources.files.archives import unpacked
from forecaster.sources.files.locate import File, Found, check_count
from forecaster.sources.files.parquet import scan_of
from forecaster.sources.files.path_columns import add_path_columns
from forecaster.sources.intake import Intake
from forecaster.sources.parse import plain_text
from forecaster.sources.parse.decoding import survey
from forecaster.sources.parse.delimited import ends_in_mid_line, read_delimited
from forecaster.sources.parse.header import Grid
from forecaster.sources.parse.workbook import read_workbook
from forecaster.sources.reading import DataIssue, NotReadyError
from forecaster.sources.table import Column, Table, check_width
from forecaster.text.messages import spelled_out
from forecaster.text.sql import literal

DAMAGE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, NotImplementedError, UnicodeError)
UNCLOSED = -1
Copies = dict[tuple[str, tuple[str, ...]], Path]
"""Scratch files, by their separator and columns."""


def accepts(found: Found) -> bool:
    """Text has no mark of its own, so whatever no other format accepts is tried as text."""
    return True


def open_table(intake: Intake, sources: list[File]) -> Table:
    columns: dict[tuple[str, int], Column] = {}
    files: list[File] = []
    paths: list[str] = []
    copies: Copies = {}
    first_with: dict[tuple[str, ...], str] = {}  # by a set of columns, the first file that has rows of it
    plain: list[Path] = []  # large files that need no copy as text
    least_cells: list[int] = []
    size = 0
    is_open_ended = False
    for source in sources:
        try:
            for file, is_workbook in unpacked(source):
                size_before = size
                if is_workbook:
                    grids = read_workbook(intake, file)
                else:
                    encoding, size = survey(intake, file, size)
                    grids = list(filter(None, [read_delimited(file, encoding, intake)]))
                    is_open_ended = bool(grids and intake.expected) and ends_in_mid_line(file, encoding)
                before = len(files)
                for grid in grids:
                    check_width(len(grid.header), spelled_out(file.name))
                    refs = _match_columns(grid.header, columns)
                    shape = (grid.separator, refs)
                    path = copies.setdefault(shape, intake.scratch / f"{len(copies)}.csv")
                    packed = intake.scratch / f"{len(files)}.parquet"
                    is_plain = size - size_before >= plain_text.LEAST_BYTES
                    is_plain = is_plain and plain_text.copy_plain_text(grid, refs, len(files), packed)
                    plain += [packed] * is_plain
                    if (least := 0 if is_plain else _copy(grid, len(files), path)) is not None:
                        first_with.setdefault(refs, spelled_out(grid.file.name))
                        files.append(grid.file)
                        paths.append(source.path)
                        least_cells.append(least)
                        intake.how.setdefault("Format", grid.format)
                if len(files) == before:
                    intake.issues.append(DataIssue("empty_file", "The file has no rows.", file.name, rows=0))
                check_count(len(files))
        except DAMAGE as error:
            if isinstance(error, OSError) and error.errno:
                raise unreadable(spelled_out(source.name), error) from error
            message = f"{spelled_out(source.name)} cannot be read: it is damaged or cut short ({error})."
            raise SourceError(message) from error
    if not files and not (intake.plan and copies):
        raise NotReadyError(f"{spelled_out(sources[0].name) if len(sources) == 1 else 'The source'} has no rows.")
    check_width(len(columns), "The source")
    if len(files) > 1:
        intake.how["Format"] = f"{len(files):,} files or sheets; the first is {intake.how['Format']}"
    table = Table(
        _gather(intake, copies, plain, least_cells), list(columns.values()), [f.name for f in files], fleeting=True
    )
    table.paths = paths
    table.ends_in_mid_line = is_open_ended
    table.usual_mark = "point" if all(separator == "," for separator, _ in copies) else None
    for refs, name in first_with.items():
        table.lacking |= dict.fromkeys({column.ref for column in table.columns} - set(refs), name)
    if files:
        add_path_columns(intake, table, files)
    return table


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


def _copy(grid: Grid, index: int, path: Path) -> int | None:
    """Append the rows to `path`. Returns how many cells a whole row has at least, or None when there are no rows."""
    separator = grid.separator
    width = len(grid.header)
    named = max((i + 1 for i, name in enumerate(grid.header) if name.strip()), default=0)
    blank = separator + " \t\n\x1a"
    gaps = width - 1
    prefix = f"{index}{separator}{width}{separator}"
    rows = short = 0
    with path.open("a", encoding="utf-8", newline="") as out:
        writer = csv.writer(out, delimiter=separator, lineterminator="\n")
        for line, row in grid.rows:
            if isinstance(row, str):
                if row.count(separator) == gaps and row[-1] == "\n" and row.strip(blank):
                    out.write(f"{prefix}{line}{separator}{row}")
                    rows += 1
                    continue
                row = row.rstrip("\n\x1a").split(separator)
            if row is None:
                writer.writerow([index, UNCLOSED, line, *[""] * width])
            elif "".join(row).strip():
                cells = len(row) if "".join(row[width:]).strip() else min(len(row), width)
                short += 1 < cells < named
                writer.writerow([index, cells if cells <= width else -cells, line, *(row + [""] * width)[:width]])
            else:
                continue
            rows += 1
    if not rows:
        return None
    # Some programs leave out the empty cells at the end of every row. A rare short row has lost something.
    return 0 if grid.ragged or short > max(2, rows / 10) else named


def _gather(intake: Intake, copies: Copies, plain: list[Path], least: list[int]) -> str:
    packed = list(plain)
    if copies := {shape: path for shape, path in copies.items() if path.exists()}:
        packed.append(intake.scratch / "rows.parquet")
        intake.con.execute(f"COPY ({' UNION ALL BY NAME '.join(_scans(copies))}) TO {literal(str(packed[-1]))}")
    misfit = f"""CASE
        WHEN _cells = {UNCLOSED} THEN 'a quote is never closed'
        WHEN _cells < 0 THEN 'the row has ' || -_cells || ' cells, more than the header'
        WHEN _cells < ({least}::INTEGER[])[_file + 1] THEN 'the row has fewer cells than the header' END"""
    misfit = misfit if copies else "NULL::VARCHAR"
    scan = scan_of(list(map(str, packed)))
    return intake.view("text", f"SELECT * EXCLUDE (_cells), {misfit} AS _misfit FROM {scan}")


def _scans(copies: Copies) -> Iterator[str]:
    for (separator, refs), path in copies.items():
        types = ", ".join(["_file: 'INTEGER', _cells: 'INTEGER', _line: 'BIGINT'", *(f"{r}: 'VARCHAR'" for r in refs)])
        yield (
            f"SELECT * FROM read_csv({literal(glob.escape(str(path)))}, auto_detect = false, header = false, "
            f"delim = {literal(separator)}, quote = '\"', escape = '\"', new_line = '\\n', columns = {{{types}}}, "
            f"hive_partitioning = false, max_line_size = {2 * limits.LINE_BYTES}, "
            f"buffer_size = {4 * limits.LINE_BYTES})"
        )
