"""What a run writes about itself: its rows of `runs`, `alerts` and `data_issues`."""

from dataclasses import asdict, fields
from datetime import UTC, date, datetime

from forecaster.checks.alerts import Alert
from forecaster.periods import to_date
from forecaster.pipeline.context import Advanced, RunContext
from forecaster.warehouse.journal import Row, read_rows, rewritten
from forecaster.warehouse.manifest import File, Parameters
from forecaster.warehouse.run_folders import started
from forecaster.warehouse.storage.storage import Storage

SAME_ISSUE = ("kind", "reason", "file", "line", "series_id", "date")
OF_RUNS = ("runs", "alerts", "data_issues")


def recorded(storage: Storage, files: list[File], context: RunContext, result: Advanced, status: str) -> list[File]:
    stamp = {"run_id": context.run_id, "as_of": to_date(context.as_of)}
    run = stamp | {
        "kind": "rerun" if context.as_of in context.base.history_days else context.kind,
        "status": status,
        "started": started(context.run_id).replace(tzinfo=None),
        "finished": datetime.now(UTC).replace(tzinfo=None),
        "series": result.series,
        "replayed": result.replayed,
        "rebuilt": result.rebuilt,
        "shards": context.shards,
        "last_sale": to_date(min(context.sales_store.last_sale or 0, context.as_of)),
        "note": " ".join(context.notes) or None,
    }
    alerts = [stamp | asdict(alert) for alert in context.alerts]
    issues = [stamp | asdict(issue) | {"date": issue.day} for issue in context.issues]

    def of_others(rows: list[Row]) -> list[Row]:
        return [row for row in rows if row["run_id"] != context.run_id]

    def with_new_issues(rows: list[Row]) -> list[Row]:
        known = {tuple(row[name] for name in SAME_ISSUE) for row in of_others(rows)}
        return of_others(rows) + [row for row in issues if tuple(row[name] for name in SAME_ISSUE) not in known]

    files = rewritten(storage, context.run_id, files, "runs", lambda rows: [*of_others(rows), run])
    files = rewritten(storage, context.run_id, files, "alerts", lambda rows: of_others(rows) + alerts)
    return rewritten(storage, context.run_id, files, "data_issues", with_new_issues)


def rows_of_run(storage: Storage, files: list[File], kind: str, run_id: str) -> list[Row]:
    return [row for row in read_rows(storage, files, kind) if row["run_id"] == run_id]


def alerts_of_run(storage: Storage, files: list[File], run_id: str) -> list[Alert]:
    rows = rows_of_run(storage, files, "alerts", run_id)
    return [Alert(**{field.name: row[field.name] for field in fields(Alert)}) for row in rows]


def has_published(storage: Storage, files: list[File], run_id: str) -> bool:
    return any(row["status"] in ("published", "withdrawn") for row in rows_of_run(storage, files, "runs", run_id))


def was_blocked(storage: Storage, files: list[File], run_id: str) -> bool:
    return any(row["status"] == "blocked" for row in rows_of_run(storage, files, "runs", run_id))


def without_records_before(storage: Storage, run_id: str, files: list[File], oldest: date) -> list[File]:
    def recent(rows: list[Row]) -> list[Row]:
        # A run that failed before it had settled its as_of goes by the day that it started.
        return [row for row in rows if (row["as_of"] or row["started"].date()) >= oldest]

    for kind in (*OF_RUNS, "tuning"):
        files = rewritten(storage, run_id, files, kind, recent)
    return files


def with_parameters(storage: Storage, run_id: str, files: list[File], schedule: list[Parameters]) -> list[File]:
    rows = [
        {"since": to_date(p.since), "theta": p.theta, "lambda": p.lam, "exceptions": len(p.groups) + len(p.series)}
        | {"set_by": p.set_by, "borrow": p.borrow}
        for p in schedule
    ]
    return rewritten(storage, run_id, files, "parameters", lambda _: rows)
