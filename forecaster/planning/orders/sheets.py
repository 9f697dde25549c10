"""What is sent to the suppliers: for each, the lines that have a quantity."""

import re
from contextlib import suppress
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from forecaster.errors import SettingsError
from forecaster.text.sql import identifier
from forecaster.warehouse.schemas import COLUMNS
from forecaster.warehouse.views.queries import export, export_sheets

NO_SUPPLIER = "No supplier"
FIRST_COLUMNS = ["supplier", "order_on", "needed_on"]  # by which a sheet is known as ours
LONGEST_NAME = 27  # a sheet's name has up to 31 characters, and may need a number


def order_sheets(orders: pa.Table) -> dict[str, pa.Table]:
    """By supplier. A column that is empty on a sheet is left out of it."""
    described = [name for name in orders.column_names if name not in COLUMNS["orders"]]
    is_named = described and orders.group_by(described).aggregate([]).num_rows == len(orders)
    named_by = list(map(identifier, described if is_named else [*described, "series_id"]))
    with duckdb.connect() as con:
        lines = con.register("orders", orders).sql(f"""
            SELECT
                coalesce(supplier, '{NO_SUPPLIER}') AS supplier, order_on, needed_on, {", ".join(named_by)},
                supplier_item, description, round(quantity / pack, 6) AS packs, pack, quantity,
                round(unit_cost, 4) AS unit_cost, round(value, 2) AS value
            FROM orders WHERE quantity > 0
            ORDER BY supplier, {", ".join(named_by)}
        """)
        table = lines.to_arrow_table()
    for name in ("packs", "pack", "quantity"):
        if pc.all(pc.equal(pc.round(table[name]), table[name])).as_py():
            table = table.set_column(table.column_names.index(name), name, table[name].cast(pa.int64()))
    sheets = {}
    for supplier in pc.unique(table["supplier"]).to_pylist():
        own = table.filter(pc.equal(table["supplier"], supplier))
        sheets[supplier] = own.select([name for name in own.column_names if own[name].null_count < len(own)])
    return sheets


def write_sheets(orders: pa.Table, out: Path) -> list[Path]:
    """One workbook, or else a folder with a CSV file for each supplier. Returns the files."""
    named: dict[str, pa.Table] = {}
    for supplier, sheet in order_sheets(orders).items():
        name = re.sub(r"[^\w&+,()-]+", " ", supplier)[:LONGEST_NAME].strip() or NO_SUPPLIER
        is_taken = name.casefold() in map(str.casefold, named)
        named[f"{name} {len(named) + 1}" if is_taken else name] = sheet
    with duckdb.connect() as con:
        if out.suffix.lower() == ".xlsx":
            if out.exists() and not _is_ours(out):
                raise SettingsError(f"{out} holds more than order sheets, so it is left alone. Give another name.")
            export_sheets({name: con.from_arrow(sheet) for name, sheet in named.items()}, out)
            return [out]
        if out.suffix.lower() in (".csv", ".parquet", ".xls"):
            raise SettingsError(f"The order sheets need a folder or an .xlsx file, and not {out.name}.")
        files = {out / f"{pc.min(sheet['order_on'])} {name}.csv": sheet for name, sheet in named.items()}
        for path, sheet in files.items():
            export(con.from_arrow(sheet), path)
    for day in set(orders["order_on"].to_pylist()):  # or an order that has been corrected away would still be sent
        for path in set(out.glob(f"{day} *.csv")) - set(files):
            if path.read_bytes().startswith(",".join(FIRST_COLUMNS).encode()):
                path.unlink()
    return list(files)


def _is_ours(workbook: Path) -> bool:
    from python_calamine import CalamineError, CalamineWorkbook

    with suppress(CalamineError, OSError), CalamineWorkbook.from_path(workbook) as book:
        headers = [book.get_sheet_by_name(name).to_python(nrows=1) for name in book.sheet_names]
        return all(row[: len(FIRST_COLUMNS)] == FIRST_COLUMNS for header in headers for row in header)
    return False
