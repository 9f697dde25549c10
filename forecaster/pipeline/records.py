"""What a run writes about itself: its rows of `runs`, `alerts` and `data_issues`."""

from dataclasses import asdict
from datetime import UTC, datetime

from forecaster.days import date_before, to_date
from forecaster.pipeline.draft import Advanced, Draft
from forecaster.warehouse.commits import started
from forecaster.warehouse.journal import Row, rewritten
from forecaster.warehouse.manifest import File, Parameters
from forecaster.warehouse.store import Store

SAME_ISSUE = ("kind", "reason", "file", "line", "series_id", "date")


def recorded(
    store: Store, files: list[File], draft: Draft, result: Advanced, status: str, keep_days: int
) -> list[File]:
    stamp = {"run_id": draft.run_id, "as_of": to_date(draft.as_of)}
    oldest = date_before(draft.as_of, keep_days)
    run = stamp | {
        "kind": "rerun" if draft.as_of in draft.base.published else draft.kind,
        "status": status,
        "started": started(draft.run_id).replace(tzinfo=None),
        "finished": datetime.now(UTC).replace(tzinfo=None),
        "series": result.series,
        "replayed": result.replayed,
        "rebuilt": result.rebuilt,
        "shards": draft.shards,
        "last_sale": to_date(min(draft.ledger.last_sale or 0, draft.as_of)),
        "note": " ".join(draft.notes) or None,
    }
    alerts = [stamp | asdict(alert) for alert in draft.alerts]
    issues = [stamp | asdict(issue) | {"date": issue.day} for issue in draft.issues]

    def kept(rows: list[Row]) -> list[Row]:
        return [row for row in rows if row["as_of"] >= oldest and row["run_id"] != draft.run_id]

    def with_new_issues(rows: list[Row]) -> list[Row]:
        known = {tuple(row[name] for name in SAME_ISSUE) for row in kept(rows)}
        return kept(rows) + [row for row in issues if tuple(row[name] for name in SAME_ISSUE) not in known]

    files = rewritten(store, draft.run_id, files, "runs", lambda rows: [*kept(rows), run])
    files = rewritten(store, draft.run_id, files, "alerts", lambda rows: kept(rows) + alerts)
    return rewritten(store, draft.run_id, files, "data_issues", with_new_issues)


def with_parameters(store: Store, run_id: str, files: list[File], schedule: list[Parameters]) -> list[File]:
    rows = [
        {"since": to_date(p.since), "theta": p.theta, "lambda": p.lam, "exceptions": len(p.groups) + len(p.series)}
        | {"set_by": p.set_by}
        for p in schedule
    ]
    return rewritten(store, run_id, files, "parameters", lambda _: rows)
