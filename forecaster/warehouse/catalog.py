"""The DuckDB catalog: views over the files that one manifest lists."""

import glob
import tempfile
from pathlib import Path

import duckdb
import pyarrow as pa

from forecaster.days import to_date
from forecaster.errors import WarehouseError
from forecaster.ingest.quoting import identifier, literal
from forecaster.warehouse.commits import current, existing, numbers
from forecaster.warehouse.manifest import Ledger, Manifest, of_kind
from forecaster.warehouse.schemas import COLUMNS
from forecaster.warehouse.store import Store
from forecaster.warehouse.views import STORED, View, views

CATALOG = "forecasts.duckdb"
TYPES = {"string": "VARCHAR", "date32[day]": "DATE", "timestamp[us]": "TIMESTAMP"}


def connect(store: Store, only: tuple[str, ...] | None = None) -> duckdb.DuckDBPyConnection:
    """The published views in memory, or `only` some. It takes no lock, whoever has the catalog open."""
    manifest, con = existing(store), _connection(store)
    wanted = set(views() if only is None else only)
    for view in reversed(views().values()):
        wanted |= set(view.reads) if view.name in wanted else set()
    for view in views().values():
        if view.name in wanted:
            _create(con, store, manifest, view)
    return con


def write_catalog(store: Store) -> None:
    """Swap in the catalog of the newest manifest, again if another has been committed meanwhile."""
    while True:
        manifest = current(store)
        with tempfile.TemporaryDirectory(prefix="forecaster-") as folder, _connection(store) as con:
            path = Path(folder) / CATALOG
            # The old storage version is the one that analysts' tools, which embed DuckDB 1.x, can open.
            con.execute(f"ATTACH {literal(str(path))} AS built (STORAGE_VERSION 'v1.0.0'); USE built; BEGIN")
            for view in views().values():
                _create(con, store, manifest, view)
            con.execute("COMMIT; USE memory; DETACH built")
            # A log left by an analyst's read-write connection would be replayed onto the new file.
            store.delete((f"{CATALOG}.wal",))
            store.write_bytes(CATALOG, path.read_bytes(), mode=0o444)
        if numbers(store)[-1] == manifest.number:
            return


def _connection(store: Store) -> duckdb.DuckDBPyConnection:
    con = duckdb.connect(config={"temp_directory": str(Path(tempfile.gettempdir()) / "forecaster-spill")})
    con.execute("SET enable_progress_bar = false")
    if not store.local:
        con.register_filesystem(store.fs)
    return con


def _create(con: duckdb.DuckDBPyConnection, store: Store, manifest: Manifest, view: View) -> None:
    query = STORED.sub(lambda match: _stored(store, manifest, match[1]), view.query)
    try:
        con.execute(f"CREATE VIEW {view.name} AS {query}")
        columns = con.sql(f"FROM {view.name}").columns
    except duckdb.Error as error:
        cause = str(error).splitlines()[0]
        raise WarehouseError(f"The view {view.name} cannot be read ({cause}). Run `forecaster doctor`.") from error
    comments = [f"COMMENT ON VIEW {view.name} IS {literal(view.grain)}"]
    for column in columns:
        text = view.comments.get(column) or view.comments["*"]
        comments.append(f"COMMENT ON COLUMN {view.name}.{identifier(column)} IS {literal(text)}")
    con.execute(";".join(comments))


def unseen_test(ledger: Ledger) -> str:
    """SQL that is true for a row of `sales` whose drivers say that demand was not seen."""
    tests = [test for name, test in (("open", "open = 0"), ("stockout", "stockout > 0")) if name in ledger.drivers]
    return f"coalesce({' OR '.join(tests) or 'false'}, false)"


def _phrases(manifest: Manifest) -> dict[str, str]:
    """The bits of SQL that depend on the warehouse's columns and settings."""
    ledger, days = manifest.ledger, [0, 0, *manifest.published]
    return {
        "groups": ", ".join(c if c in ledger.describing else f"NULL::VARCHAR AS {c}" for c in ("store", "category")),
        "unseen": unseen_test(ledger),
        "absent": "NULL" if manifest.absent_sales is None else str(manifest.absent_sales),
        "as_of": f"DATE '{to_date(days[-1])}'",
        "previous_as_of": f"DATE '{to_date(days[-2])}'",
    }


def _stored(store: Store, manifest: Manifest, name: str) -> str:
    if name in (phrases := _phrases(manifest)):
        return phrases[name]
    kind = name.removeprefix("latest_")
    files = of_kind(manifest.files + manifest.ledger.files, kind)
    if name != kind:
        files = [file for file in files if file.first == manifest.as_of]
    if not files:
        columns = ", ".join(f"NULL::{_type(type_)} AS {identifier(column)}" for column, type_ in COLUMNS[kind].items())
        return f"(SELECT {columns} WHERE false)"
    # DuckDB takes every path for a pattern. A reader of a moved folder can set the variable `root`.
    root = "coalesce(getvariable('root'), " + literal(glob.escape(store.root)) + ")"
    paths = literal("".join(f"|/{file.path}" for file in sorted(files, key=lambda file: (file.first, file.lo))))
    joined = f"string_split(substr(replace({paths}, '|', chr(1) || {root}), 2), chr(1))"
    return f"read_parquet({joined}, hive_partitioning = false)"


def _type(type_: pa.DataType) -> str:
    if pa.types.is_map(type_):
        return f"MAP(VARCHAR, {_type(type_.item_type)})"
    if pa.types.is_list(type_):
        return f"{_type(type_.value_type)}[]"
    return TYPES.get(str(type_), str(type_))
