"""Users' SQL over the published views, and its results as files. Text from the data stays text in a spreadsheet."""

import math
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from forecaster.errors import QueryError, SettingsError
from forecaster.text.passwords import masked
from forecaster.text.sql import identifier
from forecaster.warehouse.commits import existing
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.definitions import require_view, views
from forecaster.warehouse.views.views_file import connect, verify

SHEET_ROWS = 1_048_575
CELL_CHARACTERS = 32_767
LABELS = ("store", "product", "category")
ORDER = (
    "run_id",
    "level",
    "name",
    "series_id",
    "store",
    "category",
    "as_of",
    "date",
    "week",
    "days",
    "horizon_from",
    "model",
)
LEAST_DECIMALS = 2
EXACT = ("quantity", "pack", "min_order")  # which are sent to suppliers
FORMULA = r"^\s*[=+\-@]|^[\t\r]"


@contextmanager
def answering(warehouse: str | Path, sql: str) -> Iterator[duckdb.DuckDBPyRelation]:
    """`sql` is a query, or the name of a view."""
    if sql.strip().isidentifier() and sql.strip().lower() not in ("show", "describe"):
        require_view(sql.strip())
    mentioned = tuple(name for name in views() if re.search(rf"\b{name}\b", sql, re.IGNORECASE))
    about_the_views = not mentioned or any(word in sql.lower() for word in ("duckdb_", "information_schema", "show"))
    storage = Storage(warehouse)
    manifest = existing(storage)
    verify(storage, manifest, mentioned)
    with connect(storage, None if about_the_views else mentioned, manifest, verified=False) as con:
        try:
            if (rows := con.sql(f"FROM {sql}" if sql.strip() in views() else sql)) is None:
                raise QueryError("The statement gave no rows to show. The published tables cannot be changed.")
            yield rows
        except (duckdb.IOException, duckdb.InvalidInputException) as error:
            raise QueryError(f"{error}\nIf a file of the warehouse is at fault, run `forecaster doctor`.") from error
        except duckdb.Error as error:
            raise QueryError(masked(error)) from None


def streamed(rows: duckdb.DuckDBPyRelation) -> Iterator[tuple]:
    """In bounded memory, however many there are."""
    for batch in rows.to_arrow_reader(10_000):
        yield from zip(*(column.to_pylist(maps_as_pydicts="lossy") for column in batch.columns), strict=True)


@contextmanager
def replacing(out: Path) -> Iterator[Path]:
    """A temporary path that becomes `out` once it is written whole."""
    if masked(out) != str(out):
        raise SettingsError(f"{masked(out)} is an address, and not a file. For a database, use the setting `deliver`.")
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


def export_answer(warehouse: str, sql: str, out: Path) -> None:
    """A view that is asked for by its name, as CSV or xlsx, is for people. A query's rows are written as they are."""
    if sql.strip() in views() and out.suffix.lower() != ".parquet":
        with connect(Storage(warehouse), (sql.strip(), "series")) as con:
            export(for_people(con, con.sql(f"FROM {sql}")), out)
        return
    with answering(warehouse, sql) as rows:
        export(rows, out)


def export_table(warehouse: str, table: pa.Table, out: Path) -> None:
    """Rows about the warehouse's series, written as a view would be."""
    with connect(Storage(warehouse), ("series",)) as con:
        rows = con.register("given", table).sql("FROM given")
        export(rows if out.suffix.lower() == ".parquet" else for_people(con, rows), out)


def for_people(con: duckdb.DuckDBPyConnection, rows: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyRelation:
    """Rounded and in order, with each series' store, product and category after the view's own columns."""
    names = list(map(identifier, rows.columns))
    fractions = [name for name, kind in zip(names, rows.types, strict=True) if kind.id in ("double", "float")]
    fractions = [name for name in fractions if name not in map(identifier, EXACT)]
    sizes = ", ".join(f"max(abs({name})) FILTER (isfinite({name}))" for name in fractions)
    decimals = dict(zip(fractions, map(_decimals, rows.aggregate(sizes).fetchall()[0] if sizes else ()), strict=True))
    selected = [f"round(own.{n}::DOUBLE, {decimals[n]}) AS {n}" if n in decimals else f"own.{n}" for n in names]
    described = con.sql("FROM series").columns if "series_id" in rows.columns else []
    labels = [f"series.{name}" for name in LABELS if name in described and name not in rows.columns]
    joined = "LEFT JOIN series USING (series_id)" if labels else ""
    order = ", ".join(f"own.{name}" for name in ORDER if name in rows.columns) or "ALL"
    return con.sql(f"SELECT {', '.join(selected + labels)} FROM ({rows.sql_query()}) AS own {joined} ORDER BY {order}")


def _decimals(largest: float | None) -> int:
    """Enough to give a column's largest value four digits, whatever the unit."""
    return max(LEAST_DECIMALS, 3 - math.floor(math.log10(largest))) if largest else LEAST_DECIMALS


def export(rows: duckdb.DuckDBPyRelation, out: Path) -> None:
    if out.suffix.lower() == ".xlsx":
        export_sheets({"forecaster": rows}, out)
        return
    writers = {".csv": _csv, ".parquet": lambda rows, path: rows.write_parquet(str(path))}
    if out.suffix.lower() not in writers:
        raise SettingsError(f"{masked(out)} must end in .csv, .parquet or .xlsx.")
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


def export_sheets(sheets: dict[str, duckdb.DuckDBPyRelation], out: Path) -> None:
    import xlsxwriter

    options = {"constant_memory": True, "default_date_format": "yyyy-mm-dd", "remove_timezone": True}
    with replacing(out) as path, xlsxwriter.Workbook(path, options) as book:
        for name, rows in sheets.items():
            _fill_sheet(book.add_worksheet(name), rows)


def _fill_sheet(sheet: Any, rows: duckdb.DuckDBPyRelation) -> None:
    if rows.aggregate("count(*)").fetchall()[0][0] > SHEET_ROWS:
        raise SettingsError(f"A sheet holds {SHEET_ROWS:,} rows, and this has more. Filter it, or write Parquet.")
    sheet.freeze_panes(1, 0)
    sheet.set_column(0, len(rows.columns) - 1, 14)
    for line, values in enumerate(chain([rows.columns], streamed(rows))):
        for column, value in enumerate(values):
            if isinstance(value, int | float | Decimal | date):
                if isinstance(value, date) or math.isfinite(value):
                    sheet.write(line, column, value)
            elif value is not None:
                sheet.write_string(line, column, str(value)[:CELL_CHARACTERS])
