"""The views over the files that one manifest lists: in memory, or as `forecasts.duckdb`."""

import glob
import re
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import duckdb
import pyarrow as pa

from forecaster.errors import StorageError
from forecaster.system.retries import cause_of, patiently
from forecaster.text.sql import identifier, literal
from forecaster.uncertainty.levels import column_of
from forecaster.warehouse.commits import VIEWS_FILE, existing, manifest_path
from forecaster.warehouse.manifest import File, Manifest, SalesStore, of_kind, slot_of
from forecaster.warehouse.schemas import COLUMNS, GROWN, HISTORY, NUMBER, TEXT
from forecaster.warehouse.storage.places import Bucket
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.definitions import View, quantile_comment, views, with_what_they_read
from forecaster.warehouse.views.phrases import PLACEHOLDER, phrases_of

CHOSEN_FOLDER = "getvariable('root')"
# A path has to be a constant. The one constant that tells which file is open is the default temporary folder beside it.
_BESIDE_FILE = literal(rf"^(.+)[/\\]{re.escape(VIEWS_FILE)}\.tmp$")
_OPENED_IN = f"nullif(regexp_extract(current_setting('temp_directory'), {_BESIDE_FILE}, 1), '')"
OPENED_FOLDER = rf"regexp_replace({_OPENED_IN}, '([*?\[])', '[\1]', 'g')"  # DuckDB takes every path for a pattern
SIGNATURE = "written_in"
TYPES = {"string": "VARCHAR", "date32[day]": "DATE", "timestamp[us]": "TIMESTAMP"}


@dataclass(frozen=True)
class Location:
    """`root` is where the warehouse is now. With `follows_file`, the views never read it from a copy."""

    root: str
    follows_file: bool = False

    def sign(self, con: duckdb.DuckDBPyConnection) -> None:
        """Leave a mark by which the views find their own database among those that are attached."""
        con.execute(f"CREATE SEQUENCE {SIGNATURE}; COMMENT ON SEQUENCE {SIGNATURE} IS {literal(self.root)}")

    def scan(self, paths: list[str], columns_differ: bool = False) -> str:
        """A relation of the Parquet files at these paths from the root."""
        found = f"coalesce({CHOSEN_FOLDER}, {OPENED_FOLDER})" if self.follows_file else CHOSEN_FOLDER
        root = f"coalesce({found}, {literal(glob.escape(self.root))})"
        listed = literal("".join(f"|/{path}" for path in paths))
        files = f"string_split(substr(replace({listed}, '|', chr(1) || {root}), 2), chr(1))"
        scan = f"read_parquet({files}, hive_partitioning = false, union_by_name = {columns_differ})"
        return f"(FROM {scan} WHERE {found} IS NOT NULL OR {self._in_place()})" if self.follows_file else scan

    def _in_place(self) -> str:
        """For a file whose own folder is not known in time, as after ATTACH: true, or an error if it is a copy."""
        advice = (
            f"This {VIEWS_FILE} was written in {self.root}, and is attached from another folder. "
            "Run `forecaster doctor` there, or SET VARIABLE root to that folder."
        )
        # DuckDB 1.x gives the path as it was typed, which may be relative.
        attached = r"regexp_replace(replace(path, '\', '/'), '^(~/|\.\.?/)+', '')"
        original = literal(f"{self.root}/{VIEWS_FILE}".replace("\\", "/"))
        return (
            f"(SELECT CASE WHEN bool_or(NOT ends_with({original}, {attached})) THEN error({literal(advice)})"
            f" ELSE true END FROM duckdb_sequences() AS mark JOIN duckdb_databases() USING (database_name)"
            f" WHERE sequence_name = '{SIGNATURE}' AND mark.comment = {literal(self.root)})"
        )


def connect(
    storage: Storage, only: tuple[str, ...] | None = None, manifest: Manifest | None = None, verified: bool = True
) -> duckdb.DuckDBPyConnection:
    """The published views in memory, or `only` some, without their comments. It takes no lock.

    DuckDB checks no checksum, so the files of those views are verified first, unless the caller is to `verify` them.
    """
    manifest = manifest or existing(storage)
    if only and verified:
        verify(storage, manifest, only)
    con = _connection(storage)
    for view in with_what_they_read(views() if only is None else only):
        _create(con, Location(storage.root), manifest, view)
    if only is None:
        _comment(con, manifest)
    return con


def verify(storage: Storage, manifest: Manifest, names: Iterable[str]) -> None:
    """Raises DamagedFileError for a file that those views read."""
    stored = {name for view in with_what_they_read(names) for name in PLACEHOLDER.findall(view.query)}
    for file in {file for name in stored for file in _files(manifest, name)}:
        storage.verify(file)


def narrowed(manifest: Manifest, series_ids: list[str] | None = None, as_ofs: list[int] | None = None) -> Manifest:
    """With only the files that may hold those series, and of the history only those runs."""
    slots = {slot_of(series_id) for series_id in series_ids or ()}

    def is_needed(file: File) -> bool:
        has_a_run = as_ofs is None or file.kind not in HISTORY or any(file.first <= day <= file.last for day in as_ofs)
        return has_a_run and (series_ids is None or any(file.lo <= slot < file.hi for slot in slots))

    sales_store = manifest.sales_store.model_copy(update={"files": list(filter(is_needed, manifest.sales_store.files))})
    return manifest.model_copy(update={"files": list(filter(is_needed, manifest.files)), "sales_store": sales_store})


def subquery(storage: Storage, manifest: Manifest, name: str) -> str:
    """A view over a narrowed manifest. The view itself would open every file of the history."""
    verify(storage, manifest, [name])
    location = Location(storage.root)
    steps = [f"{view.name} AS ({_query(location, manifest, view)})" for view in with_what_they_read([name])]
    return f"(WITH {', '.join(steps)} FROM {name})"


def write_views_file(storage: Storage) -> None:
    """Swap in the views of the newest manifest, again if another has been committed meanwhile."""
    manifest = existing(storage)
    while True:
        try:
            content = patiently(partial(_built, storage, manifest), lambda error: isinstance(error, StorageError))
        except OSError as error:
            raise StorageError(f"{VIEWS_FILE} cannot be built in the temporary folder: {cause_of(error)}.") from error
        # A log left by an analyst's read-write connection would be replayed onto the new file.
        storage.delete((f"{VIEWS_FILE}.wal",))
        storage.write_bytes(VIEWS_FILE, content, read_only=True)
        if not storage.exists(manifest_path(manifest.number + 1)):
            return
        manifest = existing(storage)


def _built(storage: Storage, manifest: Manifest) -> bytes:
    location = Location(storage.root, follows_file=storage.local)
    with tempfile.TemporaryDirectory(prefix="forecaster-") as folder, _connection(storage) as con:
        path = Path(folder) / VIEWS_FILE
        # The old storage version is the one that analysts' tools, which embed DuckDB 1.x, can open.
        con.execute(f"ATTACH {literal(str(path))} AS built (STORAGE_VERSION 'v1.0.0'); USE built; BEGIN")
        location.sign(con)
        for view in views().values():
            _create(con, location, manifest, view)
        _comment(con, manifest)
        con.execute("COMMIT; USE memory; DETACH built")
        return path.read_bytes()


def _connection(storage: Storage) -> duckdb.DuckDBPyConnection:
    con = duckdb.connect(config={"temp_directory": str(Path(tempfile.gettempdir()) / "forecaster-spill")})
    con.execute("SET enable_progress_bar = false")
    if isinstance(storage.place, Bucket):
        con.register_filesystem(storage.place.fs)
    return con


def _create(con: duckdb.DuckDBPyConnection, location: Location, manifest: Manifest, view: View) -> None:
    try:
        con.execute(f"CREATE VIEW {view.name} AS {_query(location, manifest, view)}")
    except duckdb.Error as error:
        # DuckDB reads the files itself, and does not tell a passing error from damage.
        cause = str(error).splitlines()[0]
        raise StorageError(
            f"The view {view.name} cannot be read ({cause}). Try again, and if it lasts, run `forecaster doctor`."
        ) from error


def _comment(con: duckdb.DuckDBPyConnection, manifest: Manifest) -> None:
    comments = [f"COMMENT ON VIEW {view.name} IS {literal(view.grain)}" for view in views().values()]
    of_quantiles = {column_of(level): quantile_comment(level) for level in manifest.quantiles}
    columns = "SELECT table_name, column_name FROM duckdb_columns() WHERE database_name = current_database()"
    for name, column in con.execute(f"{columns} AND NOT internal").fetchall():
        own = views()[name].comments
        text = own.get(column) or of_quantiles.get(column) or own["*"]
        comments.append(f"COMMENT ON COLUMN {name}.{identifier(column)} IS {literal(text)}")
    con.execute(";".join(comments))


def _query(location: Location, manifest: Manifest, view: View) -> str:
    phrases = phrases_of(manifest)
    return PLACEHOLDER.sub(lambda match: phrases.get(match[1]) or _stored(location, manifest, match[1]), view.query)


def _files(manifest: Manifest, name: str) -> list[File]:
    kind = name.removeprefix("latest_")
    files = of_kind(manifest.files + manifest.sales_store.files, kind)
    return files if name == kind else [file for file in files if file.first == manifest.as_of]


def _stored(location: Location, manifest: Manifest, name: str) -> str:
    kind = name.removeprefix("latest_")
    files = _files(manifest, name)
    levels = _further_levels(manifest, name)
    types = COLUMNS[kind] | {column_of(level): NUMBER for level in levels} | _users_columns(manifest.sales_store, kind)
    columns = ", ".join(f"NULL::{_type(type_)} AS {identifier(column)}" for column, type_ in types.items())
    empty = f"SELECT {columns} WHERE false"
    if not files:
        return f"({empty})"
    paths = [file.path for file in sorted(files, key=lambda file: (file.first, file.lo))]
    if levels or kind in GROWN:
        return f"({empty} UNION ALL BY NAME FROM {location.scan(paths, columns_differ=bool(levels))})"
    return location.scan(paths)


def _further_levels(manifest: Manifest, name: str) -> list[float]:
    """The history has every level that was ever asked for, and the latest run's tables only its own."""
    if name in ("forecasts", "superseded"):
        return manifest.quantiles
    if name in ("latest_forecasts", "lead_time", "group_forecasts", "group_lead_time") and manifest.engine:
        return manifest.engine.settings.get("quantiles", [])
    return []


def _users_columns(sales_store: SalesStore, kind: str) -> dict[str, pa.DataType]:
    if kind == "sales":
        return {name: TEXT if name == "event" else NUMBER for name in sales_store.drivers}
    described = sales_store.describing if kind in ("series", "launch_series", "orders") else ()
    return {name: TEXT for name in described if name not in COLUMNS[kind]}


def _type(type_: pa.DataType) -> str:
    if pa.types.is_map(type_):
        return f"MAP(VARCHAR, {_type(type_.item_type)})"
    if pa.types.is_list(type_):
        return f"{_type(type_.value_type)}[]"
    return TYPES.get(str(type_), str(type_))
