"""Verify a warehouse and mend what can be mended. A read that fails stops it: only proven damage is unlisted."""

import logging
from dataclasses import dataclass, field

from forecaster.config import Settings
from forecaster.days import to_date
from forecaster.errors import DamagedFileError, WarehouseError
from forecaster.pipeline.ingest import reopen
from forecaster.pipeline.nightly import finish
from forecaster.pipeline.recipes import engine_settings
from forecaster.pipeline.records import OF_RUNS
from forecaster.warehouse.catalog import write_catalog
from forecaster.warehouse.commits import commit, existing, manifest_path, numbers, read_manifest, taking_turns
from forecaster.warehouse.manifest import File, Ledger, Manifest, of_kind
from forecaster.warehouse.schemas import HISTORY, STATES
from forecaster.warehouse.store import Store
from forecaster.warehouse.sweep import sweep

log = logging.getLogger(__name__)
LOADED = ("sales", "plan", "calendar", "series", "trading")
SET_ASIDE = "damaged"  # the folder of what may be worth salvaging. Nothing ever deletes from it.
TO_BE_REMADE = 0  # as a run's `inputs`, which no real inputs match


@dataclass
class Diagnosis:
    mended: list[str] = field(default_factory=list)
    left: list[str] = field(default_factory=list)  # what needs the operator, or is lost for good


def doctor(settings: Settings) -> Diagnosis:
    """Of `settings`, only the warehouse and the threads count. The rest comes from the run that is repaired."""
    store, found = Store(settings.warehouse), Diagnosis()
    if not numbers(store):
        existing(store)
    with taking_turns(store):
        _set_aside_damaged_manifests(store, found)
        manifest = _unlist_damaged_files(store, found)
        write_catalog(store)
        if any(ledger.files and not ledger.is_whole for ledger in _ledgers(manifest)):
            found.left.append(_reload_advice(manifest))
        elif manifest.engine and manifest.engine.inputs == TO_BE_REMADE:
            used = engine_settings(manifest.engine).changed(warehouse=settings.warehouse, threads=settings.threads)
            finish(used, reopen(used))
            found.mended.append("Files were missing or damaged. The latest run was made again from the sales.")
        if trouble := sweep(store):
            found.mended.append(trouble)
    found.mended.append(f"{len(manifest.all_files())} files passed their checksums. The catalog was rebuilt.")
    return found


def _set_aside_damaged_manifests(store: Store, found: Diagnosis) -> None:
    sound, damaged = {}, []
    for number in numbers(store):
        try:
            sound[number] = read_manifest(store, number)
        except DamagedFileError:
            damaged.append(number)
    if not damaged:
        return
    if not sound:
        raise WarehouseError(f"Every manifest in {store.root} is damaged. Restore them, or run into a new folder.")
    if max(damaged) > max(sound):
        listed = {file.path for manifest in sound.values() for file in manifest.all_files()}
        _set_aside(store, [path for path in store.list("data") if path.endswith(".parquet") and path not in listed])
        found.left.append(
            f"{manifest_path(max(damaged))} was damaged, so the warehouse went back to the commit before it. "
            f"Run again. The tables that only it listed are in {store.url(SET_ASIDE)}."
        )
    else:
        found.mended.append(f"Earlier manifests that were damaged and are set aside: {len(damaged)}.")
    paths = [manifest_path(number) for number in damaged]
    _set_aside(store, paths)
    store.delete(paths)


def _set_aside(store: Store, paths: list[str]) -> None:
    for path in paths:
        if (content := store.read_bytes(path)) is not None:
            store.write_bytes(f"{SET_ASIDE}/{path}", content)


def _unlist_damaged_files(store: Store, found: Diagnosis) -> Manifest:
    manifest = existing(store)
    log.info("Reading %d files", len(manifest.all_files()))
    if not (bad := {file for file in manifest.all_files() if not _sound(store, file)}):
        return manifest
    if len(bad) == len(manifest.all_files()):
        raise WarehouseError(f"No file under {store.url('data')} can be read, so nothing was changed. Restore it.")
    lost = sorted(file.path for file in bad if _is_a_record(file, manifest))
    _set_aside(store, [*lost, *(file.path for file in bad if file.kind in LOADED)])
    if lost:
        found.left.append(f"These records cannot be rebuilt, and are no longer listed: {', '.join(lost)}.")
    return commit(store, lambda latest: _without(latest, bad))


def _sound(store: Store, file: File) -> bool:
    try:
        (store.read_arrays if file.kind in STATES else store.read_table)(file)
    except DamagedFileError:
        return False
    return True


def _is_a_record(file: File, manifest: Manifest) -> bool:
    """Of the past, so that no run can make it again."""
    return file.kind in (*OF_RUNS, "tuning", "superseded") or (file.kind in HISTORY and file.first != manifest.as_of)


def _without(manifest: Manifest, bad: set[File]) -> Manifest:
    update = {
        "files": [file for file in manifest.files if file not in bad],
        "ledger": _to_be_reloaded(manifest.ledger, bad),
        "held": manifest.held and _to_be_reloaded(manifest.held, bad),
        "engine": manifest.engine and manifest.engine.model_copy(update={"inputs": TO_BE_REMADE}),
    }
    return manifest.model_copy(update=update)


def _to_be_reloaded(ledger: Ledger, bad: set[File]) -> Ledger:
    """With no fingerprints and no trading table, the next load merges and rewrites everything."""
    if not (own := bad & set(ledger.files)):
        return ledger
    loaded = [day for day in ledger.source_rows() if day <= (ledger.cut or 0)]
    lost = {day for day in loaded for file in of_kind(list(own), "sales") if file.first <= day <= file.last}
    if of_kind(list(own), "series"):  # rows are read through the list of series
        lost = set(loaded)
    files = [file for file in ledger.files if file not in bad and file.kind != "trading"]
    lost_days = sorted(lost | set(ledger.lost_days))
    return ledger.model_copy(update={"files": files, "fingerprints": {}, "lost_days": lost_days})


def _ledgers(manifest: Manifest) -> list[Ledger]:
    return [manifest.ledger, manifest.held] if manifest.held else [manifest.ledger]


def _reload_advice(manifest: Manifest) -> str:
    days = [day for ledger in _ledgers(manifest) for day in ledger.lost_days]
    needed = f" Its sales from {to_date(min(days))} to {to_date(max(days))} are needed." if days else ""
    return f"Loaded data was damaged. Run again on the full source, and the plan if there is one.{needed}"
