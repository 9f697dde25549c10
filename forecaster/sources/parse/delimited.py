"""CSV and its kin: find the separator and header, and number each row by the line it starts on."""

import codecs
import csv
import io
import math
import re
from collections import deque
from collections.abc import Iterator
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from charset_normalizer import from_bytes

from forecaster.errors import SourceError
from forecaster.sources import limits
from forecaster.sources.files.locate import File, check_size
from forecaster.sources.intake import Intake
from forecaster.sources.parse.header import TOP_ROWS, Grid, Rows, find_header, joined_header
from forecaster.text.messages import shown, spelled_out

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
CODE_PAGES = ["cp1252", "cp1251", "cp1250", "cp932", "gb18030", "cp949", "cp950"]  # the commonest first
LINES_IN_A_CELL = 50
BATCH_CHARACTERS = 2**22
# A spreadsheet that expects another separator takes each line for one cell, and saves it in quotes.
WRAPPED = r'"((?:[^"]|"")*+)"\n?'


def measured(file: File, size_so_far: int) -> tuple[int, bytes]:
    """The source's size with this file, and the first part of the file that is more than ASCII."""
    size = size_so_far
    sample = b""
    with file.open() as stream:
        while chunk := stream.read(limits.LINE_BYTES):
            if len(chunk) == limits.LINE_BYTES and b"\n" not in chunk and b"\r" not in chunk:
                raise SourceError(
                    f"{spelled_out(file.name)} has a line of over {len(chunk) >> 20} MiB: it is no table."
                )
            if not sample or (sample.isascii() and b"\0" not in sample and not chunk.isascii()):
                is_cut = len(chunk) == limits.LINE_BYTES and b"\0" not in chunk[:4]  # perhaps inside a character
                sample = chunk[: max(map(chunk.rfind, b"\r\n")) + 1] if is_cut else chunk
            size += len(chunk)
            check_size(size, file.name)
    return size, sample


def encoding_of(file: File, sample: bytes, intake: Intake) -> str:
    named = intake.options.encoding
    candidates = [*UNICODE, *([named] if named else CODE_PAGES)]
    readings = from_bytes(sample, cp_isolation=candidates, threshold=math.inf if named else 0.5)
    if not readings:
        raise SourceError(f"{spelled_out(file.name)} is not CSV, Excel, Parquet or DuckDB, or it needs --encoding.")
    best = min(readings, key=lambda reading: (round(reading.chaos, 1), candidates.index(reading.encoding)))
    if best.encoding in CODE_PAGES and not named:
        intake.note(f"Text that is not UTF-8 is read as {best.encoding}. If that is wrong, set --encoding.")
    return best.encoding


def read_delimited(file: File, encoding: str, intake: Intake) -> Grid | None:
    """None for a file with nothing in it."""
    with _opened(file, encoding) as text:
        top = list(islice((line for line in enumerate(text, 1) if line[1].strip()), TOP_ROWS))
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
        rows = [cells or [] for _, cells in records]
        if found := find_header(rows, intake):
            index, named = found
            fitting = sum(len(row) == len(rows[index]) for row in rows[index:])
            index, names = joined_header(rows, index)
            choices.append(
                (
                    (named, fitting, len(names)),
                    separator,
                    records[index][0],
                    names,
                )
            )
    if not choices or (choices[0][1] == " " and choices[0][0][0] < 3):
        raise SourceError(
            f"{spelled_out(file.name)} has no header row that names its columns: it starts with "
            f"{shown(top[0][1].strip())}. Add one, such as product,date,sales."
        )
    _, separator, line, header = max(choices)
    below = line + 1 + sum(cell.count("\n") for cell in dict(_records(iter(top), separator))[line] or ())
    title = f"text in {codecs.lookup(encoding).name}, separated by {SEPARATORS[separator]}, header on line {line}"
    return Grid(file, header, _batches(file, encoding, below, separator, wrapped), title, separator)


def ends_in_mid_line(file: File, encoding: str) -> bool:
    with _opened(file, encoding) as text:
        (last,) = deque(text, maxlen=1)
    return bool(last.strip(" \t\x1a")) and not last.endswith("\n")


def _opened(file: File, encoding: str) -> io.TextIOWrapper:
    return io.TextIOWrapper(file.open(), "utf-8-sig" if encoding == "utf_8" else encoding, errors="replace")


def _batches(file: File, encoding: str, number: int, separator: str, wrapped: bool) -> Iterator[Rows]:
    """From the line of that number on. Lines without a quote need no more than splitting."""
    with _opened(file, encoding) as text:
        deque(islice(text, number - 1), maxlen=0)
        while block := text.read(BATCH_CHARACTERS) + text.readline():
            if '"' not in block and separator != " ":
                lines = pc.split_pattern(pa.array([block.removesuffix("\x1a").removesuffix("\n")]), "\n").flatten()
                yield Rows(number + np.arange(len(lines)), pc.split_pattern(lines, separator))
            else:
                lines = list(io.StringIO(block.removesuffix("\x1a")))
                quotes = block.count('"')
                for line in islice(text, LINES_IN_A_CELL * (quotes % 2)):  # the rest of a cell with line breaks
                    lines.append(line)
                    if line.count('"') % 2:
                        break
                numbered = enumerate(lines, number)
                yield Rows.of(_records(_unwrapped(numbered) if wrapped else numbered, separator))
            number += len(lines)


def _unwrapped(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    for number, line in lines:
        match = re.fullmatch(WRAPPED, line)
        yield number, match[1].replace('""', '"') + "\n" if match else line


def _records(lines: Iterator[tuple[int, str]], separator: str) -> Iterator[tuple[int, list[str] | None]]:
    """A quote that never closes costs its own line, and not the lines after it."""
    for first in lines:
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
