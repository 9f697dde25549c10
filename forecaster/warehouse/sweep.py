"""Delete the files that no recent manifest lists. It takes proof: on any doubt, they wait for the next run's sweep."""

import logging
import re
from datetime import UTC, datetime, timedelta

from forecaster.errors import StorageError, WarehouseError
from forecaster.warehouse.commits import manifest_path, numbers, parts_folder, read_manifest
from forecaster.warehouse.manifest import Manifest
from forecaster.warehouse.run_folders import RUN_ID, marker, started
from forecaster.warehouse.storage.storage import Storage

log = logging.getLogger(__name__)
KEPT_RUNS = 4
"""The last published run and three before it stay readable, for open readers and for `withdraw`."""
ABANDONED = timedelta(days=2)


def sweep(storage: Storage) -> str | None:
    """Returns a note if it had to stop. That costs only space, so it does not fail the run."""
    try:
        # In this order: a run that is no longer open has committed by the time the manifests are read.
        candidates = _of_closed_runs(storage)
        kept, stale = _kept(storage)
        storage.delete(map(manifest_path, stale))
        storage.delete(_unused_parts(storage, kept))
        needed = _needed(kept)
        storage.delete(path for path in candidates if path not in needed)
    except WarehouseError as error:
        note = f"Old files were not cleared away, and are left for the next run. {error}"
        log.warning("%s", note)
        return note
    return None


def _of_closed_runs(storage: Storage) -> list[str]:
    run_of = {path: path.split("/")[1] for path in storage.list("data")}
    runs = {run for run in run_of.values() if RUN_ID.fullmatch(run)}
    young = {run for run in runs if datetime.now(UTC) - started(run) < ABANDONED}
    closed = runs - {run for run in young if marker(run) in run_of or storage.exists(marker(run))}
    return [path for path, run in run_of.items() if run in closed]


def _kept(storage: Storage) -> tuple[list[Manifest], list[int]]:
    """The manifests of the kept runs, newest first, and the numbers of those before them, oldest first."""
    listed = _confirmed_numbers(storage)
    kept: list[Manifest] = []
    for number in reversed(listed):
        manifest = read_manifest(storage, number)
        if len({manifest.run_id, *(later.run_id for later in kept)}) > KEPT_RUNS:
            return kept, [older for older in listed if older <= number]
        kept.append(manifest)
    return kept, []


def _needed(kept: list[Manifest]) -> set[str]:
    """States are large. An earlier run's can be made again from the latest run's oldest, unless the settings differ."""
    latest, *earlier = kept
    needed = {file.path for file in latest.all_files()}
    for manifest in earlier:
        is_alike = manifest.engine and latest.engine and manifest.engine.signature == latest.engine.signature
        needed |= {file.path for file in manifest.all_files() if file.kind != "state" or not is_alike}
    return needed


def _unused_parts(storage: Storage, kept: list[Manifest]) -> list[str]:
    """Those of dropped manifests, and of commits that lost their number. A higher number may be about to commit."""
    used = {parts_folder(manifest.number, manifest.commit_id) for manifest in kept}
    found = (re.fullmatch(r"(manifests/parts-(\d{8})-[^/]+)/.+", path) for path in storage.list("manifests"))
    return [match[0] for match in found if match and match[1] not in used and int(match[2]) <= kept[0].number]


def _confirmed_numbers(storage: Storage) -> list[int]:
    """A listing can be behind, or cut short. So the numbers that it skips, and those at its ends, are asked for."""
    listed = numbers(storage)
    if listed:
        unlisted = set(range(max(listed[0] - 1, 1), listed[-1] + 2)) - set(listed)
        if not any(storage.exists(manifest_path(number)) for number in sorted(unlisted)):
            return listed
    raise StorageError(f"The listing of {storage.url('manifests')} is not up to date.")
