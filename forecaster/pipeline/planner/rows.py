"""The rows of the planner's two tables, as they are read and stored. Each stays in force until it is replaced."""

from typing import Any, Literal

import pyarrow as pa

from forecaster.config import Settings
from forecaster.sales.loading.stored_plan import says_none
from forecaster.sources.columns.roles import Roles
from forecaster.sources.listings import DESCRIBED, Listing, read_listing
from forecaster.sources.read import scratch_connection
from forecaster.text.messages import counted, listed
from forecaster.warehouse.journal import Row, read_rows
from forecaster.warehouse.manifest import File, of_kind
from forecaster.warehouse.schemas import SCHEMAS
from forecaster.warehouse.storage.storage import Storage

Side = Literal["overrides", "launches"]
STORED_AS = {"overrides": "overrides", "launches": "launch_rows"}


def rows_in_force(
    side: Side, source: Any, settings: Settings, roles: Roles, storage: Storage, files: list[File], notes: list[str]
) -> list[Row]:
    """Those of `source`, or with none, the stored ones."""
    if source is None:
        if stored := read_rows(storage, files, STORED_AS[side]):
            notes.append(
                f"The {side} of an earlier run are in force: {counted(len(stored), 'row')}. "
                f"Setting `{side}` to `none` clears them."
            )
        return stored
    if says_none(source):
        notes += [f"The stored {side} are cleared."] * bool(of_kind(files, STORED_AS[side]))
        return []
    with scratch_connection(settings.workers) as (con, folder):
        listing = read_listing(con, source, settings, side, roles, folder)
        rows = con.sql(f"FROM {listing.relation} ORDER BY line, COLUMNS(* EXCLUDE (line))").to_arrow_table().to_pylist()
    notes += listing.notes
    if not rows and of_kind(files, STORED_AS[side]):
        notes.append(f"The table of {side} has no rows, so the stored ones are cleared.")
    return [_as_stored(row, listing) for row in rows]


def _as_stored(row: Row, listing: Listing) -> Row:
    described = {name: row[DESCRIBED + name] for name in listing.described}
    named = {name: text for name, text in described.items() if text is not None}
    key = row["series_id"] if listing.has_key and (row["series_id"] or "").strip("|") else None
    if listing.unused and not (key or named or row.get("group") or row["_stranger"] or row["unreadable"]):
        row["unreadable"] = f"it names no series or group, and {listed(listing.unused)} is no column of the sales"
    numbers = {name: None for name in ("forecast", "factor") if row.get(name) != row.get(name)}  # NaN is empty
    naming = {"key": key, "is_series_id": listing.has_series_ids, "named": named, "stranger": row["_stranger"]}
    naming["others"] = {name: text for name, text in zip(listing.unused, row["_others"], strict=True) if text}
    return row | numbers | naming


def write_rows(storage: Storage, run_id: str, kind: str, rows: list[Row]) -> list[File]:
    if not rows:
        return []
    return [storage.write_table(kind, f"data/{run_id}/{kind}.parquet", pa.Table.from_pylist(rows, SCHEMAS[kind]))]


def target_of(row: Row) -> str:
    """What the row names, for people."""
    if row["key"] and row["is_series_id"]:
        return row["key"]
    return " ".join(dict.fromkeys(filter(None, [row.get("group"), *row["named"].values()]))) or row["key"] or "all"
