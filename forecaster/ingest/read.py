"""Read any source into one typed relation."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import duckdb

from forecaster.errors import SourceError
from forecaster.ingest.options import ReadOptions
from forecaster.ingest.quoting import identifier, literal
from forecaster.ingest.reading import Reading

if TYPE_CHECKING:
    import pandas


def read_source(
    con: duckdb.DuckDBPyConnection,
    source: str | Path | pandas.DataFrame,
    options: ReadOptions,
    *,
    name: str = "incoming",
    plan: bool = False,
) -> Reading:
    """Create the view `name` on `con`, with a row per source row."""
    try:
        rows = _open(con, source, options, name)
        types = {row[0].lower(): row[1] for row in con.execute(f"DESCRIBE FROM {rows}").fetchall()}
        if con.execute(f"FROM {rows} LIMIT 1").fetchone() is None:
            raise SourceError("The source has no rows.")
    except duckdb.Error as error:
        raise SourceError(f"The source cannot be read: {str(error).splitlines()[0]}") from error

    def present(*names: str | None) -> list[str]:
        return [n.lower() for n in names if n and n.lower() in types]

    dates = present(options.date_column, "date", "ds", "day")
    sales = present(*options.sales_column, "sales", "qty", "quantity", "units", "y")
    if not dates or not (sales or plan):
        raise SourceError(f"Name the columns with --date-column and --sales-column. Found: {', '.join(types)}.")
    products = present("product_id", "sku", "item", "product")
    keys = present(*options.key_column) or present("series_id", "unique_id")[:1] or present("store") + products[:1]
    key = " || '|' || ".join(f"{identifier(k)}::VARCHAR" for k in keys) or ("NULL::VARCHAR" if plan else "'all'")
    drivers = present("price", "promo", "open", "stockout", "event", "holiday", *options.driver_column)
    describing = present("store", "category", "product")
    columns = [f"{key} AS series_id", f"{identifier(dates[0])}::DATE AS date"]
    columns += [f"{'NULL' if plan else identifier(sales[0])}::DOUBLE AS sales"]
    columns += [f"{identifier(d)}::{'VARCHAR' if d == 'event' else 'DOUBLE'} AS {identifier(d)}" for d in drivers]
    columns += [f"{d}::VARCHAR AS {d}" for d in describing]
    con.execute(f"CREATE OR REPLACE TEMP VIEW {identifier(name)} AS SELECT {', '.join(columns)} FROM {rows}")
    return Reading(name, tuple(drivers), tuple(describing))


def _open(
    con: duckdb.DuckDBPyConnection, source: str | Path | pandas.DataFrame, options: ReadOptions, name: str
) -> str:
    if not isinstance(source, str | Path):
        con.register(f"{name}_frame", source)
        return identifier(f"{name}_frame")
    path = Path(source)
    if path.is_dir():
        return f"read_parquet({literal(str(path / '**/*.parquet'))})"
    if path.suffix in (".duckdb", ".db"):
        database = identifier(f"{name}_database")
        con.execute(f"ATTACH {literal(str(path))} AS {database} (READ_ONLY)")
        return f"{database}.{identifier(options.table or 'sales')}"
    return f"{'read_parquet' if path.suffix == '.parquet' else 'read_csv'}({literal(str(path))})"
