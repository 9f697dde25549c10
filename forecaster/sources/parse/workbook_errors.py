"""The cells of an xlsx file that hold an error, such as #DIV/0!. calamine gives them as empty."""

import posixpath
import re
import zipfile
from typing import IO
from xml.etree import ElementTree

ERROR_CELL = re.compile(
    rb'<(?:\w+:)?c (?=[^>]*\bt="e")[^>]*?\br="([A-Z]{1,3})([0-9]+)"[^>]*(?<!/)>.*?<(?:\w+:)?v>([^<]*)<', re.DOTALL
)
ERROR_TEXT = r"#(N/A|NV|REF!|BEZUG!|VALUE!|WERT!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|CALC!)"
SHEETS = "xl/workbook.xml"
TARGETS = "xl/_rels/workbook.xml.rels"

Errors = dict[int, dict[int, str]]
"""By row, then column, both from 0."""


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
