"""Step 5: commit the run's files in one manifest, then swap in `forecasts.duckdb` and tidy up."""

import logging
from dataclasses import dataclass, field, replace
from datetime import date

from forecaster.checks.alerts import Alert
from forecaster.config import Settings
from forecaster.errors import ConflictError
from forecaster.evaluate.scorecard import Scorecard
from forecaster.periods import date_before, to_date
from forecaster.pipeline import records
from forecaster.pipeline.checkpoints import read_pooled
from forecaster.pipeline.context import Advanced, RunContext
from forecaster.pipeline.specs import kept_days, scheduled
from forecaster.warehouse import history
from forecaster.warehouse.commits import commit, current
from forecaster.warehouse.documents import NO_SLOTS
from forecaster.warehouse.journal import rewritten
from forecaster.warehouse.manifest import File, Manifest, Parameters
from forecaster.warehouse.run_folders import close_run, marker
from forecaster.warehouse.schemas import GATHERED, HISTORY, LATEST, OF_LAUNCHES, PLANNERS, STATES
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.sweep import sweep
from forecaster.warehouse.views.views_file import write_views_file

log = logging.getLogger(__name__)
REPLACED = (*LATEST, *GATHERED, *PLANNERS, *OF_LAUNCHES, *STATES, "event_risk", "gaps")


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


def publish(settings: Settings, run_id: str, views_file: bool = True) -> RunResult:
    """Safe to repeat, and gives the same alerts each time. Without `views_file`, forecasts.duckdb is left as it is."""
    storage = Storage(settings.warehouse)
    manifest = current(storage)
    finished = [run_id]
    if records.has_published(storage, manifest.files, run_id):  # an earlier try got as far as the commit
        outcome = _as_recorded(storage, manifest, run_id)
    elif (context := RunContext.after("ingest", storage, run_id, NO_SLOTS)).kind != "unchanged":
        outcome = _commit(storage, RunContext.after("check", storage, run_id), settings)
    else:
        outcome = _unchanged(storage, context)
        if (last := manifest.run_id) and _was_cut_short(storage, manifest, last):  # so nobody has seen its alerts
            outcome = replace(outcome, alerts=records.alerts_of_run(storage, manifest.files, last))
            finished.append(last)
    if views_file:
        write_views_file(storage)
    for run in finished:
        close_run(storage, run)
    trouble = sweep(storage)
    return replace(outcome, notes=[*outcome.notes, trouble]) if trouble else outcome


def _as_recorded(storage: Storage, manifest: Manifest, run_id: str) -> RunResult:
    (run,) = records.rows_of_run(storage, manifest.files, "runs", run_id)
    alerts = records.alerts_of_run(storage, manifest.files, run_id)
    issues = records.rows_of_run(storage, manifest.files, "data_issues", run_id)
    return RunResult(run["as_of"], run["kind"], run["series"], alerts, [run["note"]] * bool(run["note"]), len(issues))


def _was_cut_short(storage: Storage, manifest: Manifest, run_id: str) -> bool:
    return storage.exists(marker(run_id)) and records.has_published(storage, manifest.files, run_id)


def _unchanged(storage: Storage, context: RunContext) -> RunResult:
    if context.as_of != context.base.as_of:
        context.notes.append("To replace a past day's forecasts, use --rerun.")
    elif "night" in context.base.failures:
        commit(storage, lambda manifest: manifest.without_failure("night"))
    return RunResult(to_date(context.as_of), context.kind, context.sales_store.series, notes=context.notes)


def _commit(storage: Storage, context: RunContext, settings: Settings) -> RunResult:
    log.info("Publishing")
    result = Advanced.of_run(storage, context)

    def published(manifest: Manifest) -> Manifest:
        if not context.builds_on(manifest):
            raise ConflictError(
                "Another run published, or loaded sales, while this one was working, so this one did not. Run it again."
            )
        after = _with_forecasts(storage, manifest, context, result)
        if not context.repair:
            after = _with_run(storage, after, context, result, kept_days(settings, manifest))
        _check_present(storage, set(after.all_files()) - set(manifest.all_files()))
        return after

    commit(storage, published)
    return RunResult(
        to_date(context.as_of), context.kind, result.series, context.alerts, context.notes, len(context.issues)
    )


def _with_forecasts(storage: Storage, manifest: Manifest, context: RunContext, result: Advanced) -> Manifest:
    run_id = context.run_id
    files = manifest.files
    new = context.files_with(result)
    if context.as_of in manifest.history_days:
        files = history.without_day(storage, run_id, files, context.as_of)
    manifest = manifest.model_copy(update={"quantiles": sorted({*manifest.quantiles, *context.settings.quantiles})})
    if context.kind == "backfill":
        return manifest.model_copy(update={"files": files + [file for file in new if file.kind in HISTORY]})
    schedule = _merged_schedule(manifest, context)
    spec = context.spec()
    card = Scorecard.of(read_pooled(storage, context.files, spec), spec.period).rows(spec.bands)
    files = [file for file in files if file.kind not in REPLACED] + new
    files = records.with_parameters(storage, run_id, files, schedule)
    files = rewritten(storage, run_id, files, "scorecard", lambda _: card)
    return manifest.model_copy(update={"files": files, "engine": context.engine, "schedule": schedule})


def _with_run(storage: Storage, manifest: Manifest, context: RunContext, result: Advanced, keep_days: int) -> Manifest:
    """The run's sales and records, and the history without what is now past its time."""
    live = context.as_of if manifest.as_of is None else max(context.as_of, manifest.as_of)
    files = history.with_merged(history.retained(manifest.files, live - keep_days), result.merged)
    files = records.without_records_before(storage, context.run_id, files, date_before(live, keep_days))
    files = records.recorded(storage, files, context, result, "published")
    oldest = min(file.first for file in files if file.kind == "forecasts")
    update = {
        "run_id": context.run_id,
        "as_of": live,
        "history_days": sorted(day for day in {*manifest.history_days, context.as_of} if day >= oldest),
        "sales_store": context.sales_store.model_copy(update={"lost_days": []}),
        "quarantined": context.quarantined,
        "quarantine": manifest.quarantine if context.quarantined else None,
        "keep_days": keep_days,
        "files": files,
    }
    return (manifest if context.kind == "backfill" else manifest.without_failure("night")).model_copy(update=update)


def _check_present(storage: Storage, files: set[File]) -> None:
    """A run that stood open for days has had its files swept."""
    folders = {file.path.rpartition("/")[0] for file in files}
    listed = {path for folder in sorted(folders) for path in storage.list(folder)}
    for path in sorted({file.path for file in files} - listed):
        if not storage.exists(path):
            raise ConflictError(
                f"{storage.url(path)} disappeared while this run was working, so it did not publish. Run again."
            )


def _merged_schedule(manifest: Manifest, context: RunContext) -> list[Parameters]:
    """Values that a tuning committed during this run apply from the night after it."""
    if manifest.schedule == context.base.schedule:
        return context.schedule
    return scheduled(context.schedule, manifest.schedule[-1].model_copy(update={"since": context.as_of + 1}))
