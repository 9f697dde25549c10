"""The sheets of a workbook that hold sales, with each cell as text."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from itertools import islice
from typing import IO, Any
from xml.etree import ElementTree

from forecaster.errors import SourceError
from forecaster.sources import limits
from forecaster.sources.columns.names import fold
from forecaster.sources.files.locate import File
from forecaster.sources.intake import Intake
from forecaster.sources.parse.header import TOP_ROWS, Grid, Rows, find_header, joined_header
from forecaster.text.messages import listed, shown, spelled_out

ERROR_CELL = re.compile(
    rb'<(?:\w+:)?c (?=[^>]*\bt="e")[^>]*?\br="([A-Z]{1,3})([0-9]+)"[^>]*(?<!/)>.*?<(?:\w+:)?v>([^<]*)<', re.DOTALL
)
SHEETS = "xl/workbook.xml"
TARGETS = "xl/_rels/workbook.xml.rels"

Errors = dict[int, dict[int, str]]
"""By row, then column, both from 0."""
FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})([0-9]+)"[^>]*(?<!/)>')
BATCH_ROWS = 10_000
DATE_AND_ONE_MORE = 3


def errors_in(content: IO[bytes], title: str) -> Errors:
    """Of one sheet. Empty for another kind of workbook."""
    if not zipfile.is_zipfile(content):
        return {}
    archive = zipfile.ZipFile(content)
    errors: Errors = {}
    if (part := _part_of(archive, title)) and b't="e"' in (sheet := archive.read(part)):
        for letters, row, text in ERROR_CELL.findall(sheet):
            errors.setdefault(int(row) - 1, {})[column_number(letters) - 1] = text.decode(errors="replace")
    return errors


def column_number(letters: bytes) -> int:
    """A is 1, and AA is 27."""
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _part_of(archive: zipfile.ZipFile, title: str) -> str | None:
    parts = set(archive.namelist())
    if not {SHEETS, TARGETS} <= parts:
        return None
    targets = {link.get("Id"): link.get("Target", "") for link in ElementTree.fromstring(archive.read(TARGETS))}
    for sheet in ElementTree.fromstring(archive.read(SHEETS)).iterfind(".//{*}sheet"):
        if sheet.get("name") == title:
            link = next((value for name, value in sheet.items() if name.endswith("}id")), None)
            part = posixpath.join("xl", targets.get(link, "")).lstrip("/")
            return part if part in parts else None
    return None


def read_workbook(intake: Intake, file: File) -> list[Grid]:
    """Sheets with the same columns are read like the files of a folder."""
    import python_calamine

    name = spelled_out(file.name)
    content = _bounded(file)
    try:
        book = python_calamine.CalamineWorkbook.from_filelike(content)
        sheets = {title: book.get_sheet_by_name(title) for title in _titles(intake, name, book.sheets_metadata)}
    except python_calamine.PasswordError as error:
        raise SourceError(f"{name} is protected by a password. Save a copy without one.") from error
    except python_calamine.CalamineError as error:
        raise SourceError(f"{name} cannot be read as a workbook: {spelled_out(str(error))}.") from error
    found = {}
    for title, sheet in sheets.items():
        errors = errors_in(content, title)
        top = list(islice(_rows(sheet, errors), TOP_ROWS))
        if header := find_header([cells for _, cells in top], intake):
            index, names = joined_header([cells for _, cells in top], header[0])
            rows = _in_batches(islice(_rows(sheet, errors), index + 1, None))
            line = top[index][0]
            grid = Grid(file, names, rows, f"workbook, sheet {shown(title)}, header on row {line}", ragged=True)
            found[title] = (grid, header[1])
    if not found and any(sheet.height for sheet in sheets.values()):
        raise SourceError(f"{name} has no header row that names its columns. Add one, such as product, date, sales.")
    likely = {t: grid for t, (grid, named) in found.items() if named >= DATE_AND_ONE_MORE}
    likely = likely or {title: grid for title, (grid, _) in found.items()}
    if len({frozenset(map(fold, grid.header)) - {""} for grid in likely.values()}) > 1:
        raise SourceError(
            f"{name} has several sheets that could be meant. Name one of {listed(likely)} with {intake.table_flag}."
        )
    if likely and (unread := [title for title in found if title not in likely]):
        intake.note(f"Of {name}, {listed(likely)} is read and {listed(unread)} is not. See {intake.table_flag}.")
    if len(likely) == 1:
        return list(likely.values())
    return [replace(grid, file=replace(file, name=f"{file.name}/{title}")) for title, grid in likely.items()]


def _titles(intake: Intake, name: str, metadata: list[Any]) -> list[str]:
    sheets = [sheet for sheet in metadata if str(sheet.typ).endswith("WorkSheet")]
    wanted = intake.table or intake.side
    if chosen := [s.name for s in sheets if wanted and s.name.strip().casefold() == wanted.strip().casefold()]:
        return chosen
    if intake.table:
        titles = listed(sheet.name for sheet in sheets)
        raise SourceError(f"{name} has no sheet {shown(wanted)}. Name one of {titles} with {intake.table_flag}.")
    return [sheet.name for sheet in sheets if str(sheet.visible).endswith(".Visible")]


def _bounded(file: File) -> io.BytesIO:
    """calamine holds a sheet as a full rectangle, so one far-off cell in a small file can take all memory."""
    with file.open() as stream:
        content = io.BytesIO(stream.read(limits.WORKBOOK_BYTES + 1))
    size = content.getbuffer().nbytes
    cells = 0
    if zipfile.is_zipfile(content):
        archive = zipfile.ZipFile(content)
        size = max(size, sum(entry.file_size for entry in archive.infolist()))
        if size <= limits.WORKBOOK_BYTES:
            cells = sum(_area(archive, part) for part in archive.namelist() if part.startswith("xl/worksheets/"))
    if size > limits.WORKBOOK_BYTES or cells > limits.WORKBOOK_CELLS:
        raise SourceError(
            f"{spelled_out(file.name)} is past the limit for a workbook, "
            f"{limits.WORKBOOK_BYTES // 2**30} GiB unzipped or "
            f"{limits.WORKBOOK_CELLS:,} cells. Clear any far-off cells, or export the sales as CSV."
        )
    content.seek(0)
    return content


def _area(archive: zipfile.ZipFile, part: str) -> int:
    height = 0
    width = 0
    tail = b""
    with archive.open(part) as stream:
        while chunk := stream.read(2**20):
            if cells := FILLED_CELL.findall(tail + chunk):
                height = max(height, *{int(row) for _, row in cells})
                for letters in {letters for letters, _ in cells}:
                    width = max(width, column_number(letters))
            tail = chunk[-200:]
    return height * width


def _in_batches(rows: Iterator[tuple[int, list[str]]]) -> Iterator[Rows]:
    while batch := list(islice(rows, BATCH_ROWS)):
        yield Rows.of(batch)


def _rows(sheet: Any, errors: Errors) -> Iterator[tuple[int, list[str]]]:
    """A cell that is merged down over several rows counts in each of them."""
    if not sheet.height:
        return
    left = sheet.start[1]
    merged = {(top, column): bottom for (top, column), (bottom, _) in sheet.merged_cell_ranges or () if bottom > top}
    carried: dict[int, tuple[int, str]] = {}
    for index, values in enumerate(sheet.iter_rows()):
        cells = list(map(_spelled, values))
        for column, text in errors.get(index, {}).items():
            if 0 <= column - left < len(cells):
                cells[column - left] = text
        if not any(cells):
            continue
        for i in range(len(cells) if merged else 0):
            if bottom := merged.get((index, left + i)):
                carried[i] = (bottom, cells[i])
            elif i in carried and index <= carried[i][0]:
                cells[i] = carried[i][1]
        yield index + 1, cells


def _spelled(value: object) -> str:
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value))
        # A fourth decimal keeps 1.234 from being taken for a thousand and more.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", f"{value:.15g}")
    return value.isoformat(" ") if isinstance(value, datetime) else str(value)
