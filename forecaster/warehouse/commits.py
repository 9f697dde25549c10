"""Commits. Each is a numbered manifest that only one writer can create, so no lock is needed to keep them whole."""

import json
import logging
import re
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from forecaster.errors import WarehouseError
from forecaster.warehouse.manifest import FORMAT_VERSION, Manifest
from forecaster.warehouse.store import Store

log = logging.getLogger(__name__)
LOCK_SECONDS = 3600
STAMP = "%Y%m%dT%H%M%S"
RUN_ID = re.compile(r"\d{8}T\d{6}-[0-9a-f]{8}")


def manifest_path(number: int) -> str:
    return f"manifests/manifest-{number:08d}.json"


def numbers(store: Store) -> list[int]:
    found = (re.fullmatch(r"manifests/manifest-(\d{8})\.json", path) for path in store.list("manifests"))
    return [int(match[1]) for match in found if match]


def read_manifest(store: Store, number: int) -> Manifest:
    try:
        document = json.loads(store.read_bytes(manifest_path(number)))
        if document["format_version"] > FORMAT_VERSION:
            raise WarehouseError(
                f"{store.root} has format version {document['format_version']}, from a newer release; "
                f"this one reads up to {FORMAT_VERSION}. Upgrade forecaster."
            )
        return Manifest.model_validate(document)
    except (ValueError, KeyError, TypeError) as error:
        raise DamagedManifestError(
            f"{store.url(manifest_path(number))} is damaged. Run `forecaster doctor`."
        ) from error


class DamagedManifestError(WarehouseError):
    pass


def current(store: Store) -> Manifest:
    """An empty manifest where there is no warehouse yet."""
    if found := numbers(store):
        return read_manifest(store, found[-1])
    if store.exists("forecasts.duckdb"):
        # Starting afresh here would sweep away the files that the lost manifests listed.
        raise WarehouseError(
            f"{store.root} holds a forecasts.duckdb and no manifests. Restore manifests/, or use another folder."
        )
    return Manifest()


def existing(store: Store) -> Manifest:
    if (manifest := current(store)).number == 0:
        raise WarehouseError(f"There is no warehouse in {store.root}. Make one with `forecaster run` or `demo`.")
    return manifest


def commit(store: Store, change: Callable[[Manifest], Manifest]) -> Manifest:
    """Write change(current). If another writer gets there first, `change` is called again on its manifest."""
    for _ in range(20):
        before = current(store)
        after = change(before).model_copy(update={"number": before.number + 1, "format_version": FORMAT_VERSION})
        try:
            store.write_bytes(manifest_path(after.number), after.model_dump_json().encode(), exclusive=True)
        except FileExistsError:
            continue
        return after
    raise WarehouseError(f"Other writers keep committing to {store.root}. Run again when they are done.")


@contextmanager
def opened_run(store: Store) -> Iterator[str]:
    """A folder for new files. Its marker keeps the sweep away until `close_run`."""
    run_id = f"{datetime.now(UTC):{STAMP}}-{secrets.token_hex(4)}"
    with closed_on_error(store, run_id):
        store.write_bytes(marker(run_id), b"")
        yield run_id


@contextmanager
def closed_on_error(store: Store, run_id: str) -> Iterator[None]:
    """Gives back the space that a failed run took, which matters most when the failure is a full disk."""
    try:
        yield
    except BaseException:
        with suppress(WarehouseError, OSError):
            listed = {file.path for number in numbers(store) for file in read_manifest(store, number).all_files()}
            store.delete(set(store.list(f"data/{run_id}")) - listed)
        raise


def close_run(store: Store, run_id: str) -> None:
    store.delete((marker(run_id),))


def marker(run_id: str) -> str:
    return f"data/{run_id}/open"


def started(run_id: str) -> datetime:
    return datetime.strptime(run_id.partition("-")[0], STAMP).replace(tzinfo=UTC)


@contextmanager
def taking_turns(store: Store) -> Iterator[None]:
    """Makes a second run wait rather than lose the commit. The system frees the lock of a killed process."""
    from filelock import FileLock, Timeout

    if not store.local:
        yield
        return
    folder = Path(store.root)
    lock, created = FileLock(folder / "writer.lock"), not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            log.warning("Another run is writing to this warehouse. Waiting for it.")
            lock.acquire(timeout=LOCK_SECONDS)
    except Timeout:
        raise WarehouseError(f"Another run has held {store.root} for an hour. Stop it, and run again.") from None
    except OSError as error:
        raise WarehouseError(f"{store.root} cannot be written: {error.strerror}.") from error
    try:
        yield
    finally:
        with suppress(OSError):
            if [path.name for path in folder.iterdir()] == ["writer.lock"]:  # a first run that failed leaves nothing
                (folder / "writer.lock").unlink()
                if created:
                    folder.rmdir()
        lock.release()
