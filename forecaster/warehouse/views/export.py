"""Query results as files. Text from the data stays text in a spreadsheet."""

import math
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from itertools import chain
from pathlib import Path

import duckdb

from forecaster.errors import SettingsError
from forecaster.text.sql import identifier
from forecaster.warehouse.views.queries import streamed

SHEET_ROWS = 1_048_575
CELL_CHARACTERS = 32_767
FORMULA = r"^\s*[=+\-@]|^[\t\r]"


@contextmanager
def replacing(out: Path) -> Iterator[Path]:
    """A temporary path that becomes `out` once it is written whole."""
    unfinished = out.with_name(f".{secrets.token_hex(4)}{out.suffix}")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        unfinished.touch()
        yield unfinished
        unfinished.replace(out)
    except OSError as error:
        raise SettingsError(f"{out} cannot be written: {error.strerror or error}.") from error
    finally:
        if unfinished.exists():
            unfinished.unlink()


def export(rows: duckdb.DuckDBPyRelation, out: Path) -> None:
    writers = {".csv": _csv, ".parquet": lambda rows, path: rows.write_parquet(str(path)), ".xlsx": _xlsx}
    if out.suffix.lower() not in writers:
        raise SettingsError(f"{out} must end in .csv, .parquet or .xlsx.")
    with replacing(out) as path:
        writers[out.suffix.lower()](rows, path)


def _csv(rows: duckdb.DuckDBPyRelation, path: Path) -> None:
    """CSV has no types, so text that a spreadsheet would run gets a leading apostrophe."""
    columns = []
    for i, (name, type_) in enumerate(zip(rows.columns, rows.types, strict=True), 1):
        guarded = f"CASE WHEN regexp_matches(#{i}::VARCHAR, '{FORMULA}') THEN '''' || #{i} ELSE #{i}::VARCHAR END"
        header = f"'{name}" if name.lstrip().startswith(tuple("=+-@")) else name
        columns.append(f"{guarded if type_.id in ('varchar', 'enum') else f'#{i}'} AS {identifier(header)}")
    rows.project(", ".join(columns)).write_csv(str(path), header=True)


def _xlsx(rows: duckdb.DuckDBPyRelation, path: Path) -> None:
    import xlsxwriter

    if rows.aggregate("count(*)").fetchall()[0][0] > SHEET_ROWS:
        raise SettingsError(f"A sheet holds {SHEET_ROWS:,} rows, and this has more. Filter it, or write Parquet.")
    options = {"constant_memory": True, "default_date_format": "yyyy-mm-dd", "remove_timezone": True}
    with xlsxwriter.Workbook(path, options) as book:
        sheet = book.add_worksheet("forecaster")
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, len(rows.columns) - 1, 14)
        for line, values in enumerate(chain([rows.columns], streamed(rows))):
            for column, value in enumerate(values):
                if isinstance(value, int | float | Decimal | date):
                    if isinstance(value, date) or math.isfinite(value):
                        sheet.write(line, column, value)
                elif value is not None:
                    sheet.write_string(line, column, str(value)[:CELL_CHARACTERS])
