"""What a run writes about itself: its rows of `runs`, `alerts` and `data_issues`."""

from dataclasses import asdict, fields
from datetime import UTC, date, datetime

from forecaster.checks.alerts import Alert, Findings
from forecaster.night.run import PUBLISHED, Run
from forecaster.periods import to_date
from forecaster.warehouse.journal import Row, rewritten
from forecaster.warehouse.manifest import File, Parameters
from forecaster.warehouse.run_folders import RunFolder, started
from forecaster.warehouse.snapshot import Snapshot

SAME_ISSUE = ("kind", "reason", "file", "line", "series_id", "date")
OF_RUNS = ("runs", "alerts", "data_issues")


def recorded(run: Run, files: list[File], found: Findings, status: str) -> list[File]:
    prepared = run.prepared
    stamp = {"run_id": run.id, "as_of": to_date(prepared.as_of)}
    own = stamp | {
        "kind": "rerun" if prepared.as_of in prepared.base.history_days else prepared.kind,
        "status": status,
        "started": started(run.id).replace(tzinfo=None),
        "finished": datetime.now(UTC).replace(tzinfo=None),
        "series": run.forecasted.series,
        "replayed": run.forecasted.replayed,
        "rebuilt": run.forecasted.rebuilt,
        "shards": run.learned.shards,
        "last_sale": to_date(min(prepared.sales_store.last_sale or 0, prepared.as_of)),
        "note": " ".join(found.notes) or None,
    }
    alerts = [stamp | asdict(alert) for alert in found.alerts]
    issues = [stamp | asdict(issue) | {"date": issue.day} for issue in found.issues]

    def of_others(rows: list[Row]) -> list[Row]:
        return [row for row in rows if row["run_id"] != run.id]

    def with_new_issues(rows: list[Row]) -> list[Row]:
        known = {tuple(row[name] for name in SAME_ISSUE) for row in of_others(rows)}
        return of_others(rows) + [row for row in issues if tuple(row[name] for name in SAME_ISSUE) not in known]

    files = rewritten(run, files, "runs", lambda rows: [*of_others(rows), own])
    files = rewritten(run, files, "alerts", lambda rows: of_others(rows) + alerts)
    return rewritten(run, files, "data_issues", with_new_issues)


def rows_of_run(snapshot: Snapshot, kind: str, run_id: str) -> list[Row]:
    return [row for row in snapshot.rows(kind) if row["run_id"] == run_id]


def alerts_of_run(snapshot: Snapshot, run_id: str) -> list[Alert]:
    rows = rows_of_run(snapshot, "alerts", run_id)
    return [Alert(**{field.name: row[field.name] for field in fields(Alert)}) for row in rows]


def has_published(snapshot: Snapshot, run_id: str) -> bool:
    return any(row["status"] in PUBLISHED for row in rows_of_run(snapshot, "runs", run_id))


def without_records_before(folder: RunFolder, files: list[File], oldest: date) -> list[File]:
    def recent(rows: list[Row]) -> list[Row]:
        # A run that failed before it had settled its as_of goes by the day that it started.
        return [row for row in rows if (row["as_of"] or row["started"].date()) >= oldest]

    for kind in (*OF_RUNS, "tuning"):
        files = rewritten(folder, files, kind, recent)
    return files


def with_parameters(folder: RunFolder, files: list[File], schedule: list[Parameters]) -> list[File]:
    rows = [
        {"since": to_date(p.since), "theta": p.theta, "lambda": p.lam, "exceptions": 0}
        | {"set_by": p.set_by, "borrow": p.borrow}
        for p in schedule
    ]
    return rewritten(folder, files, "parameters", lambda _: rows)
