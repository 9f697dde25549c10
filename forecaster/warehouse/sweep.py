"""Delete the files that no recent manifest lists."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta

from forecaster.warehouse.commits import (
    RUN_ID,
    DamagedManifestError,
    manifest_path,
    marker,
    numbers,
    read_manifest,
    started,
)
from forecaster.warehouse.store import Store

KEPT_RUNS = 4
"""The last published run and three before it stay readable, for open readers and for `withdraw`."""
ABANDONED = timedelta(days=2)


def sweep(store: Store) -> None:
    # In this order: a run that is no longer open has committed by the time the manifests are read.
    found = [path for path in store.list("data") if RUN_ID.fullmatch(path.split("/")[1])]
    young = {run for run in {path.split("/")[1] for path in found} if datetime.now(UTC) - started(run) < ABANDONED}
    busy = {run for run in young if store.exists(marker(run))}
    listed: set[str] = set()
    runs, stale, newest = set(), set(), True
    for number in reversed(numbers(store)):
        with suppress(FileNotFoundError, *(() if newest else (DamagedManifestError,))):
            manifest = read_manifest(store, number)
            runs.add(manifest.run_id)
            if len(runs) > KEPT_RUNS:
                stale.add(manifest_path(number))
            else:  # states are large, and any can be made again from an earlier one or from the sales
                listed |= {file.path for file in manifest.all_files() if newest or file.kind != "state"}
            newest = False
    unlisted = {path for path in found if path not in listed and path.split("/")[1] not in busy}
    store.delete(stale)
    store.delete(unlisted)
