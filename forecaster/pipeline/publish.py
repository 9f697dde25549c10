"""Step 5: commit the run's files in one manifest, then swap the catalog and tidy up."""

import logging
from dataclasses import dataclass, field
from datetime import date

from forecaster.combine.bands import Bands
from forecaster.config import Settings
from forecaster.days import to_date
from forecaster.errors import WarehouseError
from forecaster.evaluate.alerts import Alert
from forecaster.evaluate.scorecard import Scorecard
from forecaster.pipeline.draft import Advanced, Draft, advanced, fetch
from forecaster.pipeline.plan import read_timeline
from forecaster.pipeline.recipes import scheduled
from forecaster.pipeline.records import recorded, with_parameters
from forecaster.warehouse import history
from forecaster.warehouse.catalog import write_catalog
from forecaster.warehouse.commits import close_run, commit, current
from forecaster.warehouse.journal import read_rows, rewritten
from forecaster.warehouse.manifest import Manifest, Parameters
from forecaster.warehouse.schemas import HISTORY, LATEST
from forecaster.warehouse.store import Store
from forecaster.warehouse.sweep import sweep

log = logging.getLogger(__name__)
REPLACED = (*LATEST, "event_risk", "state", "pilot", "timeline", "log", "gaps")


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
    """Safe to repeat. Without `catalog`, forecasts.duckdb is left as it is."""
    store = Store(settings.warehouse)
    if (manifest := current(store)).run_id == run_id:  # an earlier try got as far as the commit
        (run,) = (row for row in read_rows(store, manifest.files, "runs") if row["run_id"] == run_id)
        outcome = RunResult(run["as_of"], run["kind"], run["series"])
    elif (draft := fetch(store, run_id, "draft", Draft)).kind == "unchanged":
        if draft.as_of != draft.base.as_of:
            draft.notes.append("To replace a past day's forecasts, use --rerun.")
        outcome = RunResult(to_date(draft.as_of), draft.kind, draft.ledger.series, notes=draft.notes)
    else:
        log.info("Publishing")
        draft = fetch(store, run_id, "checked", Draft)
        result = advanced(store, draft)
        commit(store, lambda manifest: _published(store, manifest, draft, result, settings.keep_days))
        outcome = RunResult(
            to_date(draft.as_of), draft.kind, result.series, draft.alerts, draft.notes, len(draft.issues)
        )
    if catalog:
        write_catalog(store)
    close_run(store, run_id)
    sweep(store)
    return outcome


def _published(store: Store, manifest: Manifest, draft: Draft, result: Advanced, keep_days: int) -> Manifest:
    if manifest.run_id != draft.base.run_id:
        raise WarehouseError("Another run published while this one was working, so this one did not. Run it again.")
    run_id, files, new = draft.run_id, manifest.files, list(dict.fromkeys(draft.files + result.files))
    if draft.as_of in manifest.published:
        files = history.without_day(store, run_id, files, draft.as_of)
    live = max(draft.as_of, draft.as_of if manifest.as_of is None else manifest.as_of)
    update: dict = {"run_id": run_id, "as_of": live, "ledger": draft.ledger, "held": None}
    if draft.kind == "backfill":
        files = files + [file for file in new if file.kind in HISTORY]
    else:
        schedule = _merged_schedule(manifest, draft)
        files = with_parameters(store, run_id, [file for file in files if file.kind not in REPLACED] + new, schedule)
        card = Scorecard.of(read_timeline(store, draft.files)).rows(Bands.up_to(draft.settings.horizon))
        files = rewritten(store, run_id, files, "scorecard", lambda _: card)
        update |= {"engine": draft.engine, "schedule": schedule}
    files = history.compacted(store, run_id, history.retained(files, live - keep_days), live)
    files = recorded(store, files, draft, result, "published", keep_days)
    oldest = min(file.first for file in files if file.kind == "forecasts")
    published = sorted(day for day in {*manifest.published, draft.as_of} if day >= oldest)
    return manifest.model_copy(update=update | {"files": files, "published": published})


def _merged_schedule(manifest: Manifest, draft: Draft) -> list[Parameters]:
    """Values that a tuning committed during this run apply from the night after it."""
    if manifest.schedule == draft.base.schedule:
        return draft.schedule
    return scheduled(draft.schedule, manifest.schedule[-1].model_copy(update={"since": draft.as_of + 1}))
