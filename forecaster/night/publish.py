"""Commit a run in one manifest, then swap in `forecasts.duckdb` and tidy up. Of a blocked run, only its record."""

import logging
from dataclasses import asdict, dataclass, field, fields, replace
from datetime import UTC, date, datetime

from forecaster.checks.alerts import Alert, Findings, distinct
from forecaster.errors import ConflictError
from forecaster.night.run import PUBLISHED, Prepared, Result, Run
from forecaster.night.specs import kept_days, scheduled, spec_of
from forecaster.periods import date_before, to_date
from forecaster.warehouse import history
from forecaster.warehouse.commits import commit, current
from forecaster.warehouse.manifest import File, Manifest, Parameters, Quarantine
from forecaster.warehouse.run_folders import Row, RunFolder, marker, rewritten, started
from forecaster.warehouse.schemas import GATHERED, HISTORY, LATEST, OF_LAUNCHES, PLANNERS, STATES
from forecaster.warehouse.snapshot import Snapshot
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.sweep import sweep
from forecaster.warehouse.views.views_file import write_views_file

log = logging.getLogger(__name__)
REPLACED = (*LATEST, *GATHERED, *PLANNERS, *OF_LAUNCHES, *STATES, "event_risk", "gaps")
SAME_ISSUE = ("kind", "reason", "file", "line", "series_id", "date")
OF_RUNS = ("runs", "alerts", "data_issues")


@dataclass(frozen=True)
class RunResult:
    """`kind` is first, night, rerun, backfill, or unchanged when there was nothing to do."""

    as_of: date
    kind: str
    series: int
    alerts: list[Alert] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    data_issues: int = 0

    def __str__(self) -> str:
        if self.kind == "unchanged":
            head = f"The forecasts as of {self.as_of} are already published. Nothing changed."
        else:
            where = " to the history" if self.kind == "backfill" else " again" if self.kind == "rerun" else ""
            head = f"Published {self.series:,} series as of {self.as_of}{where}."
        issues = [f"Findings about the data, in `data_issues`: {self.data_issues:,}."] if self.data_issues else []
        alerts = [f"{alert.severity.capitalize()}: {alert.message} {alert.action}" for alert in self.alerts]
        return "\n".join([head, *self.notes, *issues, *alerts])


def publish(run: Run, views_file: bool = True) -> RunResult:
    """Safe to repeat, and gives the same alerts each time. Without `views_file`, forecasts.duckdb is left as it is."""
    latest = Snapshot(run.storage, current(run.storage))
    finished = [run.id]
    if has_published(latest, run.id):  # an earlier try got as far as the commit
        outcome = _as_recorded(latest, run.id)
    elif run.prepared.kind != "unchanged":
        outcome = _commit(run)
    else:
        outcome = _unchanged(run)
        last = latest.manifest.run_id
        if last and run.storage.exists(marker(last)) and has_published(latest, last):
            outcome = replace(outcome, alerts=alerts_of_run(latest, last))  # it was cut short, so none saw them
            finished.append(last)
    if views_file:
        write_views_file(run.storage)
    for run_id in finished:
        RunFolder(run.storage, run_id).close()
    trouble = sweep(run.storage)
    return replace(outcome, notes=[*outcome.notes, trouble]) if trouble else outcome


def quarantine(run: Run, checked: Result, undoubled_units: dict[int, float]) -> None:
    """What a blocked run loaded is kept apart, and the next run starts from it."""
    prepared = run.prepared
    kinds = [alert.kind for alert in checked.alerts if alert.severity == "blocking"]

    def with_quarantine(manifest: Manifest) -> Manifest:
        update: dict = {"files": recorded(run, manifest.files, _all_of(run, checked), "blocked")}
        if prepared.is_built_on(manifest, run.id):
            loaded = prepared.quarantined or prepared.sales_store
            # The days after the last sale stay open to plans, since this as_of was never published.
            cut = max(day for day in (loaded.last_sale, prepared.base.sales_store.cut) if day is not None)
            # A run that stops short of the quarantined days has not judged them, so their findings stand.
            standing = manifest.quarantine.kinds if prepared.quarantined and manifest.quarantine else []
            update["quarantined"] = loaded.model_copy(update={"cut": cut})
            update["quarantine"] = Quarantine(run_id=run.id, kinds=kinds + standing, undoubled_units=undoubled_units)
        return (manifest if run.is_backfill else manifest.without_failure("night")).model_copy(update=update)

    commit(run.storage, with_quarantine)
    write_views_file(run.storage)


def _all_of(run: Run, checked: Result, *later: Result) -> Result:
    """The files and findings of every step."""
    whole = Result.joined([run.prepared, run.learned, run.forecasted, checked, *later])
    whole.alerts = distinct(whole.alerts)
    return whole


def _as_recorded(latest: Snapshot, run_id: str) -> RunResult:
    (run,) = rows_of_run(latest, "runs", run_id)
    issues = rows_of_run(latest, "data_issues", run_id)
    notes = [run["note"]] if run["note"] else []
    return RunResult(run["as_of"], run["kind"], run["series"], alerts_of_run(latest, run_id), notes, len(issues))


def _unchanged(run: Run) -> RunResult:
    prepared = run.prepared
    notes = list(prepared.notes)
    if prepared.as_of != prepared.base.as_of:
        notes.append("To replace a past day's forecasts, use --rerun.")
    elif "night" in prepared.base.failures:
        commit(run.storage, lambda manifest: manifest.without_failure("night"))
    return RunResult(to_date(prepared.as_of), prepared.kind, prepared.sales_store.series, notes=notes)


def _commit(run: Run) -> RunResult:
    log.info("Publishing")
    prepared = run.prepared
    whole = _all_of(run, run.read("check", Result), run.adjusted, run.read("gather", Result))

    def published(manifest: Manifest) -> Manifest:
        if not prepared.is_built_on(manifest, run.id):
            raise ConflictError(
                "Another run published, or loaded sales, while this one was working, so this one did not. Run it again."
            )
        after = _with_forecasts(run, manifest, list(dict.fromkeys(whole.files)))
        if not prepared.is_repair:
            after = _with_run(run, after, whole)
        _check_present(run.storage, set(after.all_files()) - set(manifest.all_files()))
        return after

    commit(run.storage, published)
    series = run.forecasted.series
    return RunResult(to_date(prepared.as_of), prepared.kind, series, whole.alerts, whole.notes, len(whole.issues))


def _with_forecasts(run: Run, manifest: Manifest, new: list[File]) -> Manifest:
    snapshot = run.snapshot
    evening = snapshot.evening
    files = manifest.files
    if evening.as_of in manifest.history_days:
        files = history.without_day(run, files, evening.as_of, done=run.forecasted.history)
    else:
        files = history.replaced(files, run.forecasted.history)
    update: dict = {"quantiles": sorted({*manifest.quantiles, *snapshot.engine.settings["quantiles"]})}
    if run.is_backfill:
        return manifest.model_copy(update=update | {"files": files + [file for file in new if file.kind in HISTORY]})
    schedule = _merged_schedule(manifest, run.prepared)
    card = run.scorecard.rows(spec_of(snapshot).bands)
    files = [file for file in files if file.kind not in REPLACED] + new
    files = with_parameters(run, files, schedule)
    files = rewritten(run, files, "scorecard", lambda _: card)
    engine = snapshot.engine.model_copy(update={"totals": dict(enumerate(run.forecasted.totals, evening.first_period))})
    return manifest.model_copy(update=update | {"files": files, "engine": engine, "schedule": schedule})


def _with_run(run: Run, manifest: Manifest, whole: Result) -> Manifest:
    """The run's sales and records, and the history without what is now past its time."""
    prepared = run.prepared
    keep_days = kept_days(run.settings, manifest)
    live = prepared.as_of if manifest.as_of is None else max(prepared.as_of, manifest.as_of)
    files = history.retained(manifest.files, live - keep_days)
    files = without_records_before(run, files, date_before(live, keep_days))
    files = recorded(run, files, whole, "published")
    oldest = min(file.first for file in files if file.kind == "forecasts")
    update = {
        "run_id": run.id,
        "as_of": live,
        "history_days": sorted(day for day in {*manifest.history_days, prepared.as_of} if day >= oldest),
        "sales_store": prepared.sales_store.model_copy(update={"lost_days": []}),
        "quarantined": prepared.quarantined,
        "quarantine": manifest.quarantine if prepared.quarantined else None,
        "keep_days": keep_days,
        "files": files,
    }
    return (manifest if run.is_backfill else manifest.without_failure("night")).model_copy(update=update)


def _check_present(storage: Storage, files: set[File]) -> None:
    """A run that stood open for days has had its files swept."""
    folders = {file.path.rpartition("/")[0] for file in files}
    listed = {path for folder in sorted(folders) for path in storage.list(folder)}
    for path in sorted({file.path for file in files} - listed):
        if not storage.exists(path):
            raise ConflictError(
                f"{storage.url(path)} disappeared while this run was working, so it did not publish. Run again."
            )


def _merged_schedule(manifest: Manifest, prepared: Prepared) -> list[Parameters]:
    """Values that a tuning committed during this run apply from the night after it."""
    if manifest.schedule == prepared.base.schedule:
        return prepared.schedule
    return scheduled(prepared.schedule, manifest.schedule[-1].model_copy(update={"since": prepared.as_of + 1}))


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
