"""The overrides and the launches pass from run to run until they are replaced. Each run matches them to its series."""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import date
from typing import NamedTuple

import pyarrow as pa

from forecaster.checks.alerts import Alert, Findings
from forecaster.config import Settings
from forecaster.numerics.arrays import by_path
from forecaster.numerics.hashing import stable_hash
from forecaster.periods import Evening, to_date
from forecaster.planning.launches.table import LAUNCHES, Launch, launches_of, new_series, with_new_series
from forecaster.planning.overrides.table import ODD_FACTOR, OVERRIDES, Targets, in_force, judged_overrides
from forecaster.sales.directory import Directory, Name
from forecaster.sales.loading.forget import says_none
from forecaster.sales.series import known_on, read_series, stores
from forecaster.sales.trading import read_trading
from forecaster.sources.columns.described import Described
from forecaster.sources.intake import DataIssue
from forecaster.sources.listings import read_listing
from forecaster.sources.options import Roles
from forecaster.sources.read import scratch_connection
from forecaster.text.messages import EXAMPLES, ROWS_LISTED, counted, listed, shown
from forecaster.warehouse.manifest import SLOTS, File, of_kind
from forecaster.warehouse.run_folders import Row, RunFolder, write_rows
from forecaster.warehouse.schemas import SCHEMAS
from forecaster.warehouse.snapshot import Snapshot

STORED_AS = {"overrides": "overrides", "launches": "launch_rows"}


class PlannerRows(NamedTuple):
    overrides: list[Row]
    launches: list[Row]

    @classmethod
    def in_force(
        cls, published: Snapshot, settings: Settings, roles: Roles, as_of: int, notes: list[str]
    ) -> "PlannerRows":
        overrides = _rows_in_force(OVERRIDES, published, settings, roles, notes)
        launches = _rows_in_force(LAUNCHES, published, settings, roles, notes)
        if not says_none(settings.launches):
            launches = _with_what_has_happened(launches, published, to_date(as_of), notes)
        return cls(overrides, launches)


class Planner(NamedTuple):
    """The planner's tables, as one run has matched them."""

    files: list[File]
    digests: list[int]  # of what the tables say, whatever the order of their rows
    targets: File | None = None  # of the overrides in force
    directory: Directory | None = None  # with the series that are to be launched


def load_planner(folder: RunFolder, now: Snapshot, rows: PlannerRows, found: Findings) -> Planner:
    if not any(rows):
        return Planner([], [])
    as_of = now.evening.as_of
    known = known_on(read_series(now.storage, now.sales_store, 0, SLOTS), as_of)
    best = read_trading(now.storage, now.sales_store, as_of).units[-1].max()
    launches, overrides, directory = matched(rows, known, now.evening, now.horizon, best)
    add_findings(launches, overrides, found)
    tables = {"overrides": overrides, "launch_rows": rows.launches, "launches": list(map(asdict, launches))}
    files = [write_rows(folder, kind, own) for kind, own in tables.items() if own]
    if len(new := new_series(known, launches)):
        if opened := sorted(set(stores(new)[0]) - set(stores(known)[0]) - {""}):
            found.notes.append(f"The launches open stores that the sales do not have yet: {listed(opened, EXAMPLES)}.")
        files.append(folder.write("launch_series", new))
    targets = None
    if holding := in_force(overrides):
        targets = folder.write("targets", by_path(Targets.of(holding, directory, now.evening, now.horizon)))
    return Planner(
        files, [digest_of(overrides, "overrides"), digest_of(rows.launches, "launch_rows")], targets, directory
    )


def matched(
    rows: PlannerRows, known: pa.Table, evening: Evening, horizon: int, best_sales: float
) -> tuple[list[Launch], list[Row], Directory]:
    """`best_sales` is the most that the whole catalogue has sold in a period."""
    launches = launches_of(rows.launches, known, evening.as_of, evening.period) if rows.launches else []
    directory = Directory(with_new_series(known, launches))
    return launches, judged_overrides(rows.overrides, directory, evening, horizon, best_sales), directory


def digest_of(rows: list[Row], kind: str) -> int:
    columns = [name for name in SCHEMAS[kind].names if name != "line"]
    return stable_hash(sorted(str([row[name] for name in columns]) for row in rows))


def add_findings(launches: list[Launch], overrides: list[Row], found: Findings) -> None:
    problems = {
        "overrides": [(row["target"], row["line"], row["problem"]) for row in overrides if row["problem"]],
        "launches": [(launch.series_id, launch.line, launch.problem) for launch in launches if launch.problem],
    }
    for side, bad in problems.items():
        if bad:
            examples = "; ".join(f"{shown(name)}{_on(line)}: {problem}" for name, line, problem in bad[:EXAMPLES])
            message = f"Not used as given: {counted(len(bad), 'row')} of the {side}. {examples}."
            action = f"The column `problem` of `{side}` has each cause."
            found.alerts.append(Alert.warning(f"bad_{side}", message, action, len(bad)))
        for name, line, problem in bad[:ROWS_LISTED]:
            found.issues.append(DataIssue(f"bad_{side}", f"{shown(name)}: {problem}.", line=line))
    if odd := [launch for launch in launches if not launch.problem and (launch.own_factor or 0) >= ODD_FACTOR]:
        examples = "; ".join(f"{shown(one.series_id)}{_on(one.line)}: {one.own_factor:g}" for one in odd[:EXAMPLES])
        message = f"Some launches have a factor of {ODD_FACTOR} or more. {examples}."
        found.alerts.append(Alert.warning("odd_launches", message, "It holds. For 20% more, write 1.2.", len(odd)))
    for note, issues in (_expired(overrides), _late(launches)):
        if own := list(issues):
            found.notes.append(note)
            found.issues += own


def _on(line: int | None) -> str:
    return f" on line {line}" if line else ""


def _expired(overrides: list[Row]) -> tuple[str, Iterator[DataIssue]]:
    rows = [row for row in overrides if row["status"] == "expired"]
    names = listed(dict.fromkeys(row["target"] for row in rows), EXAMPLES)
    issues = (
        DataIssue("expired_override", f"The override for {shown(row['target'])} has expired.", day=row["to_date"])
        for row in rows[-ROWS_LISTED:]
    )
    return f"Overrides that have expired, and change nothing: {len(rows):,}, for {names}.", issues


def _late(launches: list[Launch]) -> tuple[str, Iterator[DataIssue]]:
    late = [launch for launch in launches if launch.status == "late"]
    reason = "Its launch date has come, and it has not sold. If it is delayed, change the date."
    issues = (DataIssue("late_launch", reason, series_id=one.series_id, day=one.date) for one in late[:ROWS_LISTED])
    names = listed((launch.series_id for launch in late), EXAMPLES)
    return (
        f"Launches that are due and have not sold: {len(late):,}, such as {names}. Check their keys and dates.",
        issues,
    )


def _rows_in_force(
    described: Described, published: Snapshot, settings: Settings, roles: Roles, notes: list[str]
) -> list[Row]:
    """Those that the settings name, or else the stored ones."""
    side = described.side
    source = getattr(settings, side)
    has_stored = bool(of_kind(published.files, STORED_AS[side]))
    if source is None:
        if stored := published.rows(STORED_AS[side]):
            notes.append(
                f"The {side} of an earlier run are in force: {counted(len(stored), 'row')}. "
                f"Setting `{side}` to `none` clears them."
            )
        return stored
    if says_none(source):
        if has_stored:
            notes.append(f"The stored {side} are cleared.")
        return []
    with scratch_connection(settings.workers) as (con, folder):
        listing = read_listing(con, source, settings, described, roles, folder)
        table = con.sql(f"FROM {listing.relation} ORDER BY line, content").to_arrow_table()
    rows = table.to_pylist(maps_as_pydicts="strict")
    notes += listing.notes
    if not rows and has_stored:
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


def _with_what_has_happened(rows: list[Row], published: Snapshot, today: date, notes: list[str]) -> list[Row]:
    """Tidying a past row out of the launches must not bring its old product back.

    So a succession stays once it has taken place, and an end until its series sell again.
    """
    names = {str(Name.of(row)) for row in rows} | {row["succeeds"] for row in rows if row["succeeds"]}
    stored = published.rows("launch_rows")
    dropped = [row for row in stored if not names & {str(Name.of(row)), row["succeeds"]}]
    dropped = [row for row in dropped if (row["date" if row["succeeds"] else "ends"] or date.max) <= today]
    if not dropped:
        return rows
    stored_statuses = map(published.storage.read_table, of_kind(published.files, "status"))
    statuses = (table.select(["series_id", "last_sale"]) for table in stored_statuses)
    last_sales = dict(pair for table in statuses for pair in zip(*table.to_pydict().values(), strict=True))
    launches = [launch for launch in published.rows("launches") if not launch["problem"]]

    def stays(row: Row) -> bool:
        own = [launch for launch in launches if launch["line"] == row["line"]]
        if row["succeeds"]:
            return any(launch["succeeds"] and launch["status"] != "late" for launch in own)
        return bool(own) and all((last_sales.get(launch["series_id"]) or date.min) <= row["ends"] for launch in own)

    if kept := list(filter(stays, dropped)):
        examples = listed(map(Name.of, kept), EXAMPLES)
        notes.append(f"These successions and ends have left the launches, and still hold: {examples}.")
    return rows + kept
