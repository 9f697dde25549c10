"""Each run writes into a folder of its own under data/. A marker in it keeps the sweep away until the run is closed."""

import json
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import TypeVar

from pydantic import BaseModel

from forecaster.errors import CommitInDoubtError, DamagedFileError, StorageError, WarehouseError
from forecaster.warehouse.commits import MARKER, current, manifest_path, numbers, read_manifest
from forecaster.warehouse.documents import ALL_SLOTS, Slots, is_sound, with_parts, without_parts
from forecaster.warehouse.storage.storage import Storage

Result = TypeVar("Result", bound=BaseModel)
STAMP = "%Y%m%dT%H%M%S"
RUN_ID = re.compile(r"\d{8}T\d{6}-[0-9a-f]{8}")


def new_run_id() -> str:
    return f"{datetime.now(UTC):{STAMP}}-{secrets.token_hex(4)}"


def started(run_id: str) -> datetime:
    return datetime.strptime(run_id.partition("-")[0], STAMP).replace(tzinfo=UTC)


def marker(run_id: str) -> str:
    return f"data/{run_id}/{MARKER}"


def save_result(result: BaseModel, storage: Storage, run_id: str, step: str, blocks: int = 1) -> None:
    """For the later steps, which may be on other machines."""
    content = without_parts(storage, result, blocks, f"data/{run_id}/{step}-part-")
    storage.write_bytes(_result_path(run_id, step), content)


def has_result(storage: Storage, run_id: str, step: str) -> bool:
    return storage.exists(_result_path(run_id, step))


def read_result(kind: type[Result], storage: Storage, run_id: str, step: str, slots: Slots = ALL_SLOTS) -> Result:
    """Its lists of files may lack those of other slots."""

    def decoded(content: bytes) -> Result:
        document = json.loads(content)
        if not is_sound(document):
            raise ValueError("the checksum differs")
        return kind.model_validate(with_parts(storage, document, slots))

    try:
        return storage.read_checked(_result_path(run_id, step), decoded)
    except DamagedFileError as error:
        raise WarehouseError(
            f"Run {run_id} has no result of its step {step} in {storage.root}. The run is over, that step has not run, "
            "it ran before an upgrade, or the workers do not share the warehouse. Start a new run."
        ) from error


def _result_path(run_id: str, step: str) -> str:
    if not RUN_ID.fullmatch(run_id):
        raise WarehouseError(f"{run_id!r} is not the id of a run.")
    return f"data/{run_id}/{step}.json"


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
