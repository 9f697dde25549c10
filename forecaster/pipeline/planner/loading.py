"""The part of `ingest` that matches the planner's tables to the night's series, and stores them."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa

from forecaster.checks.alerts import Alert
from forecaster.config import Settings
from forecaster.numerics.hashing import stable_hash
from forecaster.periods import to_date
from forecaster.pipeline.ordering.age import Evening
from forecaster.pipeline.planner.launch_rows import Launch
from forecaster.pipeline.planner.launch_terms import launches_of, new_series, with_new_series
from forecaster.pipeline.planner.override_terms import judged_overrides
from forecaster.pipeline.planner.rows import (
    LAUNCHES,
    ODD_FACTOR,
    OVERRIDES,
    rows_in_force,
    with_what_has_happened,
    write_rows,
)
from forecaster.sales.directory import Directory
from forecaster.sales.loading.stored_plan import says_none
from forecaster.sales.series import known_on, read_series, stores
from forecaster.sales.trading import read_trading
from forecaster.sources.columns.roles import Roles
from forecaster.sources.reading import DataIssue
from forecaster.text.messages import EXAMPLES, counted, listed, shown
from forecaster.warehouse.journal import Row
from forecaster.warehouse.manifest import SLOTS, File, SalesStore
from forecaster.warehouse.schemas import PLANNERS, SCHEMAS
from forecaster.warehouse.storage.storage import Storage

ROWS_LISTED = 200


class PlannerSources(NamedTuple):
    """Each is a source, or None."""

    overrides: Any = None
    launches: Any = None

    @classmethod
    def of(cls, settings: Settings, overrides: Any = None, launches: Any = None) -> "PlannerSources":
        return cls(
            settings.overrides if overrides is None else overrides, settings.launches if launches is None else launches
        )

    def has_any(self, files: list[File]) -> bool:
        """Whether a table is given, or stored among `files`."""
        return any(source is not None for source in self) or any(file.kind in PLANNERS for file in files)


class PlannerRows(NamedTuple):
    overrides: list[Row]
    launches: list[Row]

    @classmethod
    def in_force(
        cls,
        storage: Storage,
        files: list[File],
        given: PlannerSources,
        settings: Settings,
        roles: Roles,
        as_of: int,
        notes: list[str],
    ) -> "PlannerRows":
        """`files` are those of the published run."""
        overrides = rows_in_force(OVERRIDES, given.overrides, settings, roles, storage, files, notes)
        launches = rows_in_force(LAUNCHES, given.launches, settings, roles, storage, files, notes)
        if not says_none(given.launches):
            launches = with_what_has_happened(launches, storage, files, to_date(as_of), notes)
        return cls(overrides, launches)


@dataclass
class LoadedPlanner:
    files: list[File] = field(default_factory=list)
    digests: list[int] = field(default_factory=list)  # of what the tables say, whatever the order of their rows
    notes: list[str] = field(default_factory=list)
    issues: list[DataIssue] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)


def load_planner(
    storage: Storage, run_id: str, rows: PlannerRows, sales_store: SalesStore, evening: Evening, horizon: int
) -> LoadedPlanner:
    if not any(rows):
        return LoadedPlanner()
    known = known_on(read_series(storage, sales_store, 0, SLOTS), evening.as_of)
    best = read_trading(storage, sales_store, evening.as_of).units[-1].max()
    launches, overrides = matched(rows, known, evening, horizon, best)
    loaded = findings(launches, overrides)
    tables = {"overrides": overrides, "launch_rows": rows.launches, "launches": list(map(asdict, launches))}
    loaded.files = [file for kind, own in tables.items() for file in write_rows(storage, run_id, kind, own)]
    if len(new := new_series(known, launches)):
        if opened := sorted(set(stores(new)[0]) - set(stores(known)[0]) - {""}):
            loaded.notes.append(f"The launches open stores that the sales do not have yet: {listed(opened, EXAMPLES)}.")
        loaded.files.append(storage.write_table("launch_series", f"data/{run_id}/launch_series.parquet", new))
    loaded.digests = [digest_of(overrides, "overrides"), digest_of(rows.launches, "launch_rows")]
    return loaded


def matched(
    rows: PlannerRows, known: pa.Table, evening: Evening, horizon: int, best_sales: float
) -> tuple[list[Launch], list[Row]]:
    """`best_sales` is the most that the whole catalogue has sold in a period."""
    launches = launches_of(rows.launches, known, evening.as_of, evening.period)
    directory = Directory(with_new_series(known, launches))
    return launches, judged_overrides(rows.overrides, directory, evening, horizon, best_sales)


def digest_of(rows: list[Row], kind: str) -> int:
    columns = [name for name in SCHEMAS[kind].names if name != "line"]
    return stable_hash(sorted(str([row[name] for name in columns]) for row in rows))


def findings(launches: list[Launch], overrides: list[Row]) -> LoadedPlanner:
    found = LoadedPlanner()
    problems = {
        "overrides": [(row["target"], row["line"], row["problem"]) for row in overrides if row["problem"]],
        "launches": [(launch.series_id, launch.line, launch.problem) for launch in launches if launch.problem],
    }
    for side, bad in problems.items():
        if bad:
            examples = "; ".join(f"{shown(name)}{_on(line)}: {problem}" for name, line, problem in bad[:EXAMPLES])
            message = f"Not used as given: {counted(len(bad), 'row')} of the {side}. {examples}."
            action = f"The column `problem` of `{side}` has each cause."
            found.alerts.append(Alert(f"bad_{side}", "warning", "catalogue", len(bad), 1, message, action))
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
    return found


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
