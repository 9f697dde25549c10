"""Each run writes into a folder of its own under data/. A marker in it keeps the sweep away until the run is closed."""

import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from forecaster.errors import CommitInDoubtError, StorageError, WarehouseError
from forecaster.warehouse.commits import MARKER, current, manifest_path, numbers, read_manifest
from forecaster.warehouse.storage.storage import Storage

STAMP = "%Y%m%dT%H%M%S"
RUN_ID = re.compile(r"\d{8}T\d{6}-[0-9a-f]{8}")


def new_run_id() -> str:
    return f"{datetime.now(UTC):{STAMP}}-{secrets.token_hex(4)}"


def started(run_id: str) -> datetime:
    return datetime.strptime(run_id.partition("-")[0], STAMP).replace(tzinfo=UTC)


def marker(run_id: str) -> str:
    return f"data/{run_id}/{MARKER}"


@contextmanager
def opened_run(storage: Storage, purpose: bytes = b"") -> Iterator[str]:
    """Gives the run's id. `purpose` is written into the marker, for whoever finds the run unfinished."""
    run_id = new_run_id()
    with closed_on_error(storage, run_id):
        storage.write_bytes(marker(run_id), purpose)
        yield run_id


def close_run(storage: Storage, run_id: str) -> None:
    """A marker that stays costs only space, so a run that has done its work does not fail over it."""
    with suppress(StorageError):
        storage.delete((marker(run_id),))


@contextmanager
def closed_on_error(storage: Storage, run_id: str) -> Iterator[None]:
    """Gives back the space that a failed run took, which matters most when the failure is a full disk."""
    try:
        yield
    except BaseException as error:
        # A request that was interrupted, or got no answer, may still reach the bucket and commit these files.
        in_doubt = isinstance(error, CommitInDoubtError) or not (storage.local or isinstance(error, Exception))
        if not in_doubt:
            with suppress(WarehouseError):
                _discard(storage, run_id)
        raise


def _discard(storage: Storage, run_id: str) -> None:
    latest = current(storage)
    if run_id in (latest.run_id, latest.commit_id):  # it stays open, which tells the next run to finish it
        return
    manifests = [latest, *(read_manifest(storage, number) for number in numbers(storage) if number != latest.number)]
    if storage.exists(manifest_path(latest.number + 1)):  # the listing was behind
        return
    listed = {file.path for manifest in manifests for file in manifest.all_files()}
    storage.delete(sorted(set(storage.list(f"data/{run_id}")) - listed - {marker(run_id)}))
    close_run(storage, run_id)
