"""Step 5: commit the run's files in one manifest, then swap the catalog and tidy up."""

import logging
from dataclasses import dataclass, field, replace
from datetime import date

from forecaster.combine.bands import Bands
from forecaster.config import Settings
from forecaster.days import date_before, to_date
from forecaster.errors import ConflictError
from forecaster.evaluate.alerts import Alert
from forecaster.evaluate.scorecard import Scorecard
from forecaster.pipeline import records
from forecaster.pipeline.draft import Advanced, Draft, advanced, fetch
from forecaster.pipeline.plan import read_timeline
from forecaster.pipeline.recipes import kept_days, scheduled
from forecaster.warehouse import history
from forecaster.warehouse.catalog import write_catalog
from forecaster.warehouse.commits import commit, current
from forecaster.warehouse.journal import rewritten
from forecaster.warehouse.manifest import File, Manifest, Parameters
from forecaster.warehouse.run_folders import close_run, marker
from forecaster.warehouse.schemas import HISTORY, LATEST, STATES
from forecaster.warehouse.store import Store
from forecaster.warehouse.sweep import sweep

log = logging.getLogger(__name__)
REPLACED = (*LATEST, *STATES, "event_risk", "gaps")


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


def publish(settings: Settings, run_id: str, catalog: bool = True) -> RunResult:
    """Safe to repeat, and gives the same alerts each time. Without `catalog`, forecasts.duckdb is left as it is."""
    store = Store(settings.warehouse)
    manifest, finished = current(store), [run_id]
    if records.has_published(store, manifest.files, run_id):  # an earlier try got as far as the commit
        outcome = _as_recorded(store, manifest, run_id)
    elif (draft := fetch(store, run_id, "draft", Draft)).kind != "unchanged":
        outcome = _commit(store, fetch(store, run_id, "checked", Draft), settings)
    else:
        outcome = _unchanged(store, draft)
        if (last := manifest.run_id) and _was_cut_short(store, manifest, last):  # so nobody has seen its alerts
            outcome = replace(outcome, alerts=records.alerts_of_run(store, manifest.files, last))
            finished.append(last)
    if catalog:
        write_catalog(store)
    for run in finished:
        close_run(store, run)
    trouble = sweep(store)
    return replace(outcome, notes=[*outcome.notes, trouble]) if trouble else outcome


def _as_recorded(store: Store, manifest: Manifest, run_id: str) -> RunResult:
    (run,) = records.rows_of_run(store, manifest.files, "runs", run_id)
    alerts = records.alerts_of_run(store, manifest.files, run_id)
    issues = records.rows_of_run(store, manifest.files, "data_issues", run_id)
    return RunResult(run["as_of"], run["kind"], run["series"], alerts, [run["note"]] * bool(run["note"]), len(issues))


def _was_cut_short(store: Store, manifest: Manifest, run_id: str) -> bool:
    return store.exists(marker(run_id)) and records.has_published(store, manifest.files, run_id)


def _unchanged(store: Store, draft: Draft) -> RunResult:
    if draft.as_of != draft.base.as_of:
        draft.notes.append("To replace a past day's forecasts, use --rerun.")
    elif "night" in draft.base.failures:
        commit(store, lambda manifest: manifest.without_failure("night"))
    return RunResult(to_date(draft.as_of), draft.kind, draft.ledger.series, notes=draft.notes)


def _commit(store: Store, draft: Draft, settings: Settings) -> RunResult:
    log.info("Publishing")
    result = advanced(store, draft)

    def published(manifest: Manifest) -> Manifest:
        if not draft.builds_on(manifest):
            raise ConflictError(
                "Another run published, or loaded sales, while this one was working, so this one did not. Run it again."
            )
        after = _with_forecasts(store, manifest, draft, result)
        if not draft.repair:
            after = _with_run(store, after, draft, result, kept_days(settings, manifest))
        _check_present(store, set(after.all_files()) - set(manifest.all_files()))
        return after

    commit(store, published)
    return RunResult(to_date(draft.as_of), draft.kind, result.series, draft.alerts, draft.notes, len(draft.issues))


def _with_forecasts(store: Store, manifest: Manifest, draft: Draft, result: Advanced) -> Manifest:
    run_id, files, new = draft.run_id, manifest.files, list(dict.fromkeys(draft.files + result.files))
    if draft.as_of in manifest.published:
        files = history.without_day(store, run_id, files, draft.as_of)
    if draft.kind == "backfill":
        return manifest.model_copy(update={"files": files + [file for file in new if file.kind in HISTORY]})
    schedule = _merged_schedule(manifest, draft)
    card = Scorecard.of(read_timeline(store, draft.files)).rows(Bands.up_to(draft.settings.horizon))
    files = [file for file in files if file.kind not in REPLACED] + new
    files = records.with_parameters(store, run_id, files, schedule)
    files = rewritten(store, run_id, files, "scorecard", lambda _: card)
    return manifest.model_copy(update={"files": files, "engine": draft.engine, "schedule": schedule})


def _with_run(store: Store, manifest: Manifest, draft: Draft, result: Advanced, keep_days: int) -> Manifest:
    """The run's sales and records, and the history without what is now past its time."""
    live = draft.as_of if manifest.as_of is None else max(draft.as_of, manifest.as_of)
    files = history.compacted(store, draft.run_id, history.retained(manifest.files, live - keep_days), live)
    files = records.without_records_before(store, draft.run_id, files, date_before(live, keep_days))
    files = records.recorded(store, files, draft, result, "published")
    oldest = min(file.first for file in files if file.kind == "forecasts")
    update = {
        "run_id": draft.run_id,
        "as_of": live,
        "published": sorted(day for day in {*manifest.published, draft.as_of} if day >= oldest),
        "ledger": draft.ledger.model_copy(update={"lost_days": []}),
        "held": draft.held,
        "quarantine": manifest.quarantine if draft.held else None,
        "keep_days": keep_days,
        "files": files,
    }
    return (manifest if draft.kind == "backfill" else manifest.without_failure("night")).model_copy(update=update)


def _check_present(store: Store, files: set[File]) -> None:
    """A run that stood open for days has had its files swept."""
    folders = {file.path.rpartition("/")[0] for file in files}
    listed = {path for folder in sorted(folders) for path in store.list(folder)}
    for path in sorted({file.path for file in files} - listed):
        if not store.exists(path):
            raise ConflictError(f"{store.url(path)} went while this run was working, so it did not publish. Run again.")


def _merged_schedule(manifest: Manifest, draft: Draft) -> list[Parameters]:
    """Values that a tuning committed during this run apply from the night after it."""
    if manifest.schedule == draft.base.schedule:
        return draft.schedule
    return scheduled(draft.schedule, manifest.schedule[-1].model_copy(update={"since": draft.as_of + 1}))
