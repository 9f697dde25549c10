"""The rows of the planner's two tables, as they are read and stored. Each stays in force until it is replaced."""

from datetime import date
from typing import Any

import pyarrow as pa

from forecaster.config import Settings
from forecaster.sales.directory import Name
from forecaster.sales.loading.stored_plan import says_none
from forecaster.sources.columns.described import Described, Field
from forecaster.sources.columns.roles import Roles
from forecaster.sources.listings import read_listing
from forecaster.sources.read import scratch_connection
from forecaster.text.messages import EXAMPLES, counted, listed
from forecaster.warehouse.journal import Row, read_rows
from forecaster.warehouse.manifest import File, of_kind
from forecaster.warehouse.schemas import SCHEMAS
from forecaster.warehouse.storage.storage import Storage

OVERRIDES = Described(
    "overrides",
    (
        Field("date", "day"),
        Field("from", "day", names="start, from date, start date"),
        Field("to", "day", names="end, until, to date, end date"),
        Field("forecast", "number"),
        Field("factor", "factor"),
        Field("reason", "text"),
        Field("level", "text"),
        Field("group", "text"),
        Field("name", "text"),
    ),
    required=(("date", "from"), ("forecast", "factor")),
)
LAUNCHES = Described(
    "launches",
    (
        Field("like", "text"),
        Field("succeeds", "text", names="replaces"),
        Field("date", "day", names="launch date"),
        Field("factor", "factor"),
        Field("ends", "day", names="end, end date, last day"),
    ),
    required=(("like", "succeeds", "ends"), ("date", "ends")),
)
STORED_AS = {"overrides": "overrides", "launches": "launch_rows"}
MOST_FACTOR = 1000  # which cannot be meant
ODD_FACTOR = 10  # which may be a slip, as 120 is for 120%


def rows_in_force(
    described: Described,
    source: Any,
    settings: Settings,
    roles: Roles,
    storage: Storage,
    files: list[File],
    notes: list[str],
) -> list[Row]:
    """Those of `source`, or with none, the stored ones."""
    side = described.side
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
        listing = read_listing(con, source, settings, described, roles, folder)
        table = con.sql(f"FROM {listing.relation} ORDER BY line, content").to_arrow_table()
    rows = table.to_pylist(maps_as_pydicts="strict")
    notes += listing.notes
    if not rows and of_kind(files, STORED_AS[side]):
        notes.append(f"The table of {side} has no rows, so the stored ones are cleared.")
    for row in rows:
        if row.get("level"):  # as in the view `group_forecasts`
            row["group"] = row["group"] or row["name"]
        elif row.get("name"):
            row["others"][listing.headers["name"]] = row["name"]
        unused = [*listing.unused, *filter(None, [listing.headers.get("name")])]
        if unused and Name.of(row).is_empty and not row["unreadable"]:
            row["unreadable"] = f"it names no series or group, and {listed(unused)} is no column of the sales"
    return rows


def with_what_has_happened(
    rows: list[Row], storage: Storage, files: list[File], today: date, notes: list[str]
) -> list[Row]:
    """Tidying a past row out of the launches must not bring its old product back.

    So a succession stays once it has taken place, and an end until its series sell again.
    """
    names = {str(Name.of(row)) for row in rows} | {row["succeeds"] for row in rows if row["succeeds"]}
    stored = read_rows(storage, files, "launch_rows")
    dropped = [row for row in stored if not names & {str(Name.of(row)), row["succeeds"]}]
    dropped = [row for row in dropped if (row["date" if row["succeeds"] else "ends"] or date.max) <= today]
    if not dropped:
        return rows
    statuses = (storage.read_table(file).select(["series_id", "last_sale"]) for file in of_kind(files, "status"))
    last_sales = dict(pair for table in statuses for pair in zip(*table.to_pydict().values(), strict=True))
    launches = [launch for launch in read_rows(storage, files, "launches") if not launch["problem"]]

    def stays(row: Row) -> bool:
        own = [launch for launch in launches if launch["line"] == row["line"]]
        if row["succeeds"]:
            return any(launch["succeeds"] and launch["status"] != "late" for launch in own)
        return bool(own) and all((last_sales.get(launch["series_id"]) or date.min) <= row["ends"] for launch in own)

    if kept := list(filter(stays, dropped)):
        examples = listed(map(Name.of, kept), EXAMPLES)
        notes.append(f"These successions and ends have left the launches, and still hold: {examples}.")
    return rows + kept


def write_rows(storage: Storage, run_id: str, kind: str, rows: list[Row]) -> list[File]:
    if not rows:
        return []
    return [storage.write_table(kind, f"data/{run_id}/{kind}.parquet", pa.Table.from_pylist(rows, SCHEMAS[kind]))]
