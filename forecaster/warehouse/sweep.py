"""Delete the files that no recent manifest lists. It takes proof: on any doubt, they wait for the next run's sweep."""

import logging
from datetime import UTC, datetime, timedelta

from forecaster.errors import StorageError, WarehouseError
from forecaster.warehouse.commits import manifest_path, numbers, read_manifest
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
        needed, stale = _needed(storage)
        storage.delete(map(manifest_path, stale))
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


def _needed(storage: Storage) -> tuple[set[str], list[int]]:
    """The paths that the kept runs list, and the numbers of the manifests before those runs, oldest first."""
    listed = _confirmed_numbers(storage)
    needed: set[str] = set()
    runs = set()
    for number in reversed(listed):
        manifest = read_manifest(storage, number)
        runs.add(manifest.run_id)
        if len(runs) > KEPT_RUNS:
            return needed, [older for older in listed if older <= number]
        # States are large, and any can be made again from an earlier one or from the sales.
        needed |= {file.path for file in manifest.all_files() if number == listed[-1] or file.kind != "state"}
    return needed, []


def _confirmed_numbers(storage: Storage) -> list[int]:
    """A listing can be behind, or cut short. So the numbers that it skips, and those at its ends, are asked for."""
    listed = numbers(storage)
    if listed:
        unlisted = set(range(max(listed[0] - 1, 1), listed[-1] + 2)) - set(listed)
        if not any(storage.exists(manifest_path(number)) for number in sorted(unlisted)):
            return listed
    raise StorageError(f"The listing of {storage.url('manifests')} is not up to date.")
