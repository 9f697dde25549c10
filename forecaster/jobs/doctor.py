"""Verify a warehouse and mend what can be mended. A read that fails stops it: only proven damage is unlisted."""

import logging
from dataclasses import dataclass, field

from forecaster.config import Settings
from forecaster.errors import DamagedFileError, WarehouseError
from forecaster.night.output.base_log import IF_LOST
from forecaster.night.prepare import prepare_repair
from forecaster.night.publish import OF_RUNS, publish
from forecaster.night.run import Run
from forecaster.night.specs import engine_settings, make_spec, remembered_models
from forecaster.night.steps import steps_between, take
from forecaster.periods import to_date
from forecaster.system.progress import Progress
from forecaster.warehouse.commits import (
    commit,
    current,
    existing,
    manifest_path,
    numbers,
    parts_folder,
    read_manifest,
    taking_turns,
)
from forecaster.warehouse.manifest import File, Manifest, SalesStore, of_kind
from forecaster.warehouse.run_folders import closed_on_error
from forecaster.warehouse.schemas import HISTORY, SUPERSEDED
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.sweep import sweep
from forecaster.warehouse.views.views_file import write_views_file

log = logging.getLogger(__name__)
LOADED = ("sales", "plan", "calendar", "series", "trading")
SET_ASIDE = "damaged"  # the folder of what may be worth salvaging. Nothing ever deletes from it.
GIVEN = {"overrides": "overrides", "launch_rows": "launches", "stock": "stock"}  # the settings that bring these kinds
# As a run's `inputs`, which no real inputs match.
TO_BE_REMADE = 0
TO_BE_GIVEN_AGAIN = 1


@dataclass
class Diagnosis:
    mended: list[str] = field(default_factory=list)
    left: list[str] = field(default_factory=list)  # what needs the operator, or is lost for good


def doctor(settings: Settings) -> Diagnosis:
    """Of `settings`, only the warehouse, the threads and the stateless models count. The rest is the repaired run's."""
    storage = Storage(settings.warehouse)
    found = Diagnosis()
    if not numbers(storage):
        existing(storage)
    with taking_turns(storage):
        _set_aside_damaged_manifests(storage, found)
        manifest = _unlist_damaged_files(storage, found)
        write_views_file(storage)
        if any(sales_store.files and not sales_store.is_whole for sales_store in _sales_stores(manifest)):
            found.left.append(_reload_advice(manifest))
        elif manifest.engine and manifest.engine.inputs == TO_BE_REMADE:
            _make_again(Run.new(settings))
            found.mended.append("Files were missing or damaged. The latest run was made again from the sales.")
            found.mended += _not_asked(manifest, settings)
        if trouble := sweep(storage):
            found.mended.append(trouble)
    found.mended.append(f"{len(manifest.all_files())} files passed their checksums. forecasts.duckdb was rebuilt.")
    return found


def _make_again(run: Run) -> None:
    with closed_on_error(run):
        run.open()
        run.save_result("prepare", prepare_repair(run))
        take(run, steps_between("learn"))
        publish(run)


def mend_latest_history(settings: Settings) -> list[str]:
    """Before a night: once it has published, no run can make the day before again. Returns notes."""
    storage = Storage(settings.warehouse)
    manifest = current(storage)
    if all(storage.is_sound(file) for file in manifest.files if file.kind in HISTORY and file.first == manifest.as_of):
        return []
    found = doctor(settings)
    return [*found.mended, *found.left]


def _not_asked(manifest: Manifest, settings: Settings) -> list[str]:
    engine = manifest.engine
    assert engine
    spec = make_spec(engine_settings(engine), period=engine.period)
    names = [name for member, name in enumerate(spec.pool) if member in spec.stateless_models]
    return [
        f"The model {name} was not asked, since these settings do not name it. So forecasts may have changed."
        for name in names
        if name not in remembered_models(settings, engine)
    ]


def _set_aside_damaged_manifests(storage: Storage, found: Diagnosis) -> None:
    sound = {}
    damaged = []
    for number in numbers(storage):
        try:
            sound[number] = read_manifest(storage, number)
        except DamagedFileError:
            damaged.append(number)
    if not damaged:
        return
    if not sound:
        raise WarehouseError(f"Every manifest in {storage.root} is damaged. Restore them, or run into a new folder.")
    if max(damaged) > max(sound):
        listed = {file.path for manifest in sound.values() for file in manifest.all_files()}
        _set_aside(storage, [path for path in storage.list("data") if path.endswith(".parquet") and path not in listed])
        found.left.append(
            f"{manifest_path(max(damaged))} was damaged, so the warehouse went back to the commit before it. "
            f"Run again. The tables that only it listed are in {storage.url(SET_ASIDE)}."
        )
    else:
        found.mended.append(f"Earlier manifests that were damaged and are set aside: {len(damaged)}.")
    paths = [manifest_path(number) for number in damaged]
    of_parts = tuple(parts_folder(number, "") for number in damaged)
    _set_aside(storage, [*paths, *(path for path in storage.list("manifests") if path.startswith(of_parts))])
    storage.delete(paths)


def _set_aside(storage: Storage, paths: list[str]) -> None:
    for path in paths:
        if (content := storage.read_bytes(path)) is not None:
            storage.write_bytes(f"{SET_ASIDE}/{path}", content)


def _unlist_damaged_files(storage: Storage, found: Diagnosis) -> Manifest:
    manifest = existing(storage)
    log.info("Reading %d files", len(manifest.all_files()))
    progress = Progress("Reading", len(manifest.all_files()), "files")
    if not (bad := {file for file in progress.over(manifest.all_files()) if not storage.is_sound(file)}):
        return manifest
    if len(bad) == len(manifest.all_files()):
        raise WarehouseError(f"No file under {storage.url('data')} can be read, so nothing was changed. Restore it.")
    lost = sorted(file.path for file in bad if _is_a_record(file, manifest) and file.kind != "base_log")
    found.mended += [f"{file.path} is no longer listed. {IF_LOST}" for file in of_kind(list(bad), "base_log")]
    _set_aside(storage, [*lost, *(file.path for file in bad if file.kind in LOADED)])
    if lost:
        found.left.append(f"These records cannot be rebuilt, and are no longer listed: {', '.join(lost)}.")
    if names := sorted({GIVEN[file.kind] for file in bad if file.kind in GIVEN}):
        is_remade = _inputs_without(bad, manifest) == TO_BE_REMADE
        outcome = "are made again without them" if is_remade else "stay as they are"
        found.left.append(
            f"The stored {' and '.join(names)} were damaged. The published forecasts and orders {outcome}. "
            "Give them to the next run again, or it will have none."
        )
    return commit(storage, lambda latest: _without(latest, bad))


def _inputs_without(bad: set[File], manifest: Manifest) -> int:
    """A latest run that is whole stays. Without tables of the user's, a repair would only spoil it."""
    engine = manifest.engine
    if engine is None or engine.inputs == TO_BE_REMADE or not all(_is_a_record(file, manifest) for file in bad):
        return TO_BE_REMADE
    return TO_BE_GIVEN_AGAIN if any(file.kind in GIVEN for file in bad) else engine.inputs


def _is_a_record(file: File, manifest: Manifest) -> bool:
    """Of the past, so that no run can make it again."""
    return file.kind in (*OF_RUNS, *GIVEN, *SUPERSEDED.values(), "tuning", "base_log") or (
        file.kind in HISTORY and file.first != manifest.as_of
    )


def _without(manifest: Manifest, bad: set[File]) -> Manifest:
    inputs = _inputs_without(bad, manifest)
    update = {
        "files": [file for file in manifest.files if file not in bad],
        "sales_store": _to_be_reloaded(manifest.sales_store, bad),
        "quarantined": manifest.quarantined and _to_be_reloaded(manifest.quarantined, bad),
        "engine": manifest.engine and manifest.engine.model_copy(update={"inputs": inputs}),
    }
    return manifest.model_copy(update=update)


def _to_be_reloaded(sales_store: SalesStore, bad: set[File]) -> SalesStore:
    """With no fingerprints and no trading table, the next load merges and rewrites everything."""
    if not (own := bad & set(sales_store.files)):
        return sales_store
    loaded = [day for day in sales_store.source_rows() if day <= (sales_store.cut or 0)]
    lost = {day for day in loaded for file in of_kind(list(own), "sales") if file.first <= day <= file.last}
    if of_kind(list(own), "series"):  # rows are read through the list of series
        lost = set(loaded)
    files = [file for file in sales_store.files if file not in bad and file.kind != "trading"]
    lost_days = sorted(lost | set(sales_store.lost_days))
    return sales_store.model_copy(update={"files": files, "fingerprints": {}, "lost_days": lost_days})


def _sales_stores(manifest: Manifest) -> list[SalesStore]:
    return [manifest.sales_store, manifest.quarantined] if manifest.quarantined else [manifest.sales_store]


def _reload_advice(manifest: Manifest) -> str:
    days = [day for sales_store in _sales_stores(manifest) for day in sales_store.lost_days]
    needed = f" Its sales from {to_date(min(days))} to {to_date(max(days))} are needed." if days else ""
    return f"Loaded data was damaged. Run again on the full source, and the plan if there is one.{needed}"
