"""CSV and its kin: find the separator and header, and number each row by the line it starts on."""

import csv
import io
import re
from collections import deque
from collections.abc import Generator, Iterator
from functools import cache
from itertools import islice
from typing import Any

from forecaster.errors import SourceError
from forecaster.sources.files.locate import File
from forecaster.sources.intake import Intake
from forecaster.sources.parse.header import TOP_ROWS, Grid, find_header
from forecaster.sources.parse.header_levels import joined_header
from forecaster.text.messages import shown, spelled_out

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
LINES_IN_A_CELL = 50
# A spreadsheet that expects another separator takes each line for one cell, and saves it in quotes.
WRAPPED = r'"((?:[^"]|"")*+)"\n?'


def read_delimited(file: File, encoding: str, intake: Intake) -> Grid | None:
    """None for a file with nothing in it."""
    lines = _lines(file, encoding)
    top = list(islice((line for line in lines if line[1].strip()), TOP_ROWS))
    lines.close()
    if not top:
        return None
    if re.match(r'\s*(<[?!a-zA-Z]|\[?\s*\{\s*("|$)|\[\s*$|%PDF)', top[0][1]):
        raise SourceError(f"{spelled_out(file.name)} holds JSON, HTML, XML or PDF, not a table. Export it as CSV.")
    wrapped = all(re.fullmatch(WRAPPED, line) for _, line in top) and len(top) > 1
    top = list(_unwrapped(iter(top))) if wrapped else top
    choices: list[tuple[tuple[int, int, int], str, int, list[str]]] = []
    for separator in SEPARATORS:
        if separator == " " and choices:
            break
        if not any(separator in line for _, line in top):
            continue
        records = list(_records(iter(top), separator))
        rows = [_cells(row, separator) for _, row in records]
        if found := find_header(rows, intake):
            index, named = found
            fitting = sum(len(row) == len(rows[index]) for row in rows[index:])
            index, names = joined_header(rows, index)
            choices.append(((named, fitting, len(names)), separator, records[index][0], names))
    if not choices or (choices[0][1] == " " and choices[0][0][0] < 3):
        raise SourceError(
            f"{spelled_out(file.name)} has no header row that names its columns: it starts with "
            f"{shown(top[0][1].strip())}. Add one, such as product,date,sales."
        )
    _, separator, line, header = max(choices)
    rest = islice(_lines(file, encoding), line - 1, None)
    below = _records(_unwrapped(rest) if wrapped else rest, separator)
    next(below)
    title = f"text in {encoding.removesuffix('-sig')}, separated by {SEPARATORS[separator]}, header on line {line}"
    may_be_plain = encoding.startswith("utf-8") and separator != " " and not wrapped
    is_one_line = dict(top)[line].count('"') % 2 == 0
    return Grid(
        file, header, below, title, separator, first_plain_line=line + 1 if may_be_plain and is_one_line else None
    )


def ends_in_mid_line(file: File, encoding: str) -> bool:
    ((_, last),) = deque(_lines(file, encoding), maxlen=1)
    return bool(last.strip(" \t\x1a")) and not last.endswith("\n")


def _lines(file: File, encoding: str) -> Generator[tuple[int, str]]:
    with io.TextIOWrapper(file.open(), encoding, errors="replace") as text:
        yield from enumerate(text, 1)


def _unwrapped(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    for number, line in lines:
        match = re.fullmatch(WRAPPED, line)
        yield number, match[1].replace('""', '"') + "\n" if match else line


def _cells(row: str | list[str] | None, separator: str) -> list[str]:
    return row.rstrip("\n").split(separator) if isinstance(row, str) else row or []


def _records(lines: Iterator[tuple[int, str]], separator: str) -> Iterator[tuple[int, str | list[str] | None]]:
    """A quote that never closes costs its own line, and not the lines after it."""
    for first in lines:
        if '"' not in first[1] and separator != " ":
            yield first
            continue
        waiting = deque([first])
        while waiting:
            number, line = waiting.popleft()
            cells = _split([line], separator, strict=line.count('"') % 2 == 1)
            if cells is None:
                waiting.extend(islice(lines, LINES_IN_A_CELL - len(waiting)))
                cells = _split([line, *(text for _, text in waiting)], separator, strict=True)
                for _ in range(sum(cell.count("\n") for cell in cells or ())):
                    waiting.popleft()
            yield number, cells


@cache
def _dialect(separator: str, strict: bool) -> Any:
    """A reader's own dialect is not validated again, which matters with a reader for each line."""
    return csv.reader([], delimiter=separator, skipinitialspace=True, strict=strict).dialect


def _split(lines: list[str], separator: str, *, strict: bool) -> list[str] | None:
    if len(lines) == 1:
        lines = [lines[0].strip(" \n")]
    try:
        return next(csv.reader(lines, _dialect(separator, strict)))
    except csv.Error:
        return None
