"""Verify a warehouse and mend what can be mended, or take back its latest run."""

import logging
from collections import Counter
from dataclasses import dataclass, field

from forecaster.config import Settings
from forecaster.days import to_date
from forecaster.errors import DamagedFileError, WarehouseError
from forecaster.pipeline.ingest import reopen
from forecaster.pipeline.nightly import finish
from forecaster.warehouse import history
from forecaster.warehouse.catalog import write_catalog
from forecaster.warehouse.commits import (
    DamagedManifestError,
    close_run,
    commit,
    existing,
    manifest_path,
    numbers,
    opened_run,
    read_manifest,
    taking_turns,
)  # fmt: skip
from forecaster.warehouse.journal import read_rows, rewritten
from forecaster.warehouse.manifest import File, Ledger, Manifest, of_kind
from forecaster.warehouse.schemas import HISTORY, LATEST
from forecaster.warehouse.store import Store
from forecaster.warehouse.sweep import sweep

log = logging.getLogger(__name__)
STATES = ("state", "pilot", "timeline", "log")
JOURNALS = ("runs", "alerts", "data_issues", "tuning", "parameters")


@dataclass
class Diagnosis:
    mended: list[str] = field(default_factory=list)
    left: list[str] = field(default_factory=list)  # what needs the operator, or is lost for good


def doctor(settings: Settings) -> Diagnosis:
    store, found = Store(settings.warehouse), Diagnosis()
    if not numbers(store):
        existing(store)
    with taking_turns(store):
        _set_aside_damaged_manifests(store, found)
        manifest = existing(store)
        log.info("Reading %d files", len(manifest.all_files()))
        bad = {file for file in manifest.all_files() if not _sound(store, file)}
        if bad:
            manifest = commit(store, lambda manifest: _without(manifest, bad))
        write_catalog(store)
        sweep(store)
    kinds = Counter(file.kind for file in bad)
    loaded = kinds.keys() & {"sales", "plan", "calendar", "series", "trading"}
    if loaded:
        first, last = (to_date(pick(getattr(f, end) for f in bad)) for pick, end in ((min, "first"), (max, "last")))
        days = f" Its sales from {first} to {last} are needed." if kinds.keys() == {"sales"} else ""
        found.left.append(f"Loaded data was damaged ({', '.join(sorted(loaded))}). Run again on the full source.{days}")
    if lost := sorted(
        f.path for f in bad if f.kind in (*HISTORY, "superseded", *JOURNALS) and f.first != manifest.as_of
    ):
        found.left.append(f"These records cannot be rebuilt, and are no longer listed: {', '.join(lost)}.")
    unmade = [f for f in bad if f.kind in (*STATES, *LATEST, *HISTORY, "gaps", "scorecard") and f.path not in lost]
    if unmade and not loaded and manifest.engine and manifest.as_of is not None:
        used = settings.changed(**manifest.engine.settings, publish_anyway=True)
        with taking_turns(store):
            finish(used, reopen(used))
        found.mended.append(
            f"{len(unmade)} files were missing or damaged. The latest run was made again from the sales."
        )
    found.mended.append(f"{len(manifest.all_files())} files passed their checksums. The catalog was rebuilt.")
    return found


def _set_aside_damaged_manifests(store: Store, found: Diagnosis) -> None:
    damaged = []
    for number in reversed(numbers(store)):
        try:
            read_manifest(store, number)
            break
        except DamagedManifestError:
            damaged.append(manifest_path(number))
    else:
        raise WarehouseError(f"Every manifest in {store.root} is damaged. Restore them, or run into a new folder.")
    for path in damaged:
        store.write_bytes(f"{path}.damaged", store.read_bytes(path))
        store.delete((path,))
        found.left.append(f"{path} was damaged, so the warehouse went back to the commit before it. Run again.")


def _sound(store: Store, file: File) -> bool:
    try:
        (store.read_arrays if file.kind in STATES else store.read_table)(file)
    except DamagedFileError:
        return False
    return bool(store.fs.size(store.url(file.path)) == file.size)


def _without(manifest: Manifest, bad: set[File]) -> Manifest:
    def mended(ledger: Ledger) -> Ledger:
        if not bad & set(ledger.files):
            return ledger
        # With no fingerprints and no trading table, the next load merges and rewrites everything.
        files = [file for file in ledger.files if file not in bad and file.kind != "trading"]
        return ledger.model_copy(update={"files": files, "fingerprints": {}})

    engine = manifest.engine and manifest.engine.model_copy(update={"inputs": 0})
    update = {"files": [file for file in manifest.files if file not in bad], "engine": engine}
    return manifest.model_copy(
        update=update | {"ledger": mended(manifest.ledger), "held": manifest.held and mended(manifest.held)}
    )


def withdraw(settings: Settings) -> str:
    """Go back to the tables, sales and state of the run before. After a blocked run, forget what that run loaded."""
    store = Store(settings.warehouse)
    existing(store)
    with taking_turns(store), opened_run(store) as run_id:
        blocked = existing(store).held is not None
        manifest = commit(
            store, lambda m: m.model_copy(update={"held": None}) if blocked else _withdrawn(store, run_id, m)
        )
        write_catalog(store)
        close_run(store, run_id)
    what = "What the blocked run loaded is forgotten" if blocked else "The latest run is withdrawn"
    return f"{what}." + ("" if manifest.as_of is None else f" The tables are as of {to_date(manifest.as_of)}.")


def _withdrawn(store: Store, run_id: str, latest: Manifest) -> Manifest:
    gone = {latest.run_id, None} | {
        r["run_id"] for r in read_rows(store, latest.files, "runs") if r["status"] == "withdrawn"
    }
    manifests = (read_manifest(store, number) for number in reversed(numbers(store)))
    if (earlier := next((manifest for manifest in manifests if manifest.run_id not in gone), None)) is None:
        raise WarehouseError("No earlier run is kept to go back to. Correct the data and run again instead.")
    files = [f for f in earlier.files if f.kind not in JOURNALS and (f.kind != "state" or store.exists(f.path))]
    files += [file for file in latest.files if file.kind in JOURNALS]
    files = rewritten(
        store, run_id, files, "runs",
        lambda rows: [row | {"status": "withdrawn"} if row["run_id"] == latest.run_id else row for row in rows],
    )  # fmt: skip
    own = [f for f in of_kind(latest.files, "forecasts") if f.first == f.last and f not in earlier.files]
    files += history.without_day(store, run_id, own, own[0].first) if own else []
    kept = {"files": files, "held": None, "schedule": latest.schedule, "pinned": latest.pinned}
    return earlier.model_copy(update=kept)
