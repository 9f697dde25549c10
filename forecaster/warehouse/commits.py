"""Commits, each a numbered manifest that only one writer can create, and the JSON documents that list files.

For a large catalogue the lists are stored in parts, by slots, so that a task reads only those of its own blocks.
"""

import json
import logging
import re
import secrets
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from forecaster.errors import ConflictError, DamagedFileError, NewerFormatError, StorageError, WarehouseError
from forecaster.system.retries import cause_of, patiently
from forecaster.warehouse.manifest import FORMAT_VERSION, SLOTS, Manifest
from forecaster.warehouse.migrations import migrated
from forecaster.warehouse.schemas import KINDS
from forecaster.warehouse.storage.storage import Storage

Document = dict[str, Any]
Slots = tuple[int, int]  # from the first up to the second
ALL_SLOTS = (0, SLOTS)
NO_SLOTS = (0, 0)  # which leaves the files that are of no one block
BLOCKS_PER_PART = 16
log = logging.getLogger(__name__)
NO_WAREHOUSE = "There is no warehouse"
MAKE_ONE = "Make one with `forecaster run` or `demo`."
VIEWS_FILE = "forecasts.duckdb"
MARKER = "open"  # the file that marks a run's folder as still being written
LOCK_SECONDS = 3600
COMMIT_TRIES = 20
CHECKSUMS_SINCE = 9  # the format


def batches_of(blocks: list[Slots], shard: int, shards: int) -> list[list[Slots]]:
    """A shard's blocks, by the part that lists their files."""
    by_part = defaultdict(list)
    for number in range(shard * len(blocks) // shards, (shard + 1) * len(blocks) // shards):
        by_part[number // BLOCKS_PER_PART].append(blocks[number])
    return list(by_part.values())


def slots_of(batch: list[Slots]) -> Slots:
    return batch[0][0], batch[-1][1]


def without_parts(storage: Storage, model: BaseModel, blocks: int, prefix: str) -> bytes:
    """Writes the parts at paths that begin with `prefix`, and returns the rest of the document, which names them."""
    document = json.loads(model.model_dump_json())
    parts: dict[Slots, Document] = defaultdict(lambda: defaultdict(list))
    if blocks > BLOCKS_PER_PART:
        width = SLOTS // blocks * BLOCKS_PER_PART
        for name, files in _file_lists(document):
            for position, file in enumerate(files):
                lo = file["lo"] // width * width
                slots = (lo, lo + width) if file["hi"] <= lo + width else ALL_SLOTS
                parts[slots][name].append([position, file])
            files.clear()
    document["parts"] = [_written(storage, prefix, slots, lists) for slots, lists in parts.items()]
    return _encoded(document | {"checksum": zlib.crc32(_encoded(document))})


def is_sound(document: Document) -> bool:
    """Whether it is as it was written."""
    rest = {name: value for name, value in document.items() if name != "checksum"}
    return document.get("checksum") == zlib.crc32(_encoded(rest))


def with_parts(storage: Storage, document: Document, slots: Slots = ALL_SLOTS) -> Document:
    """Its lists have every file that may hold those slots, in their first order."""
    document.pop("checksum", None)
    found: dict[str, list] = defaultdict(list)
    for part in document.pop("parts"):
        if (part["lo"], part["hi"]) == ALL_SLOTS or (part["lo"] < slots[1] and slots[0] < part["hi"]):
            for name, entries in storage.read_checked(part["path"], partial(_decoded_part, part["checksum"])).items():
                found[name] += entries
    for name, files in _file_lists(document):
        files += [file for _, file in sorted(found[name], key=lambda entry: entry[0])]
    return document


def _file_lists(document: Document, path: str = "") -> Iterator[tuple[str, list[Document]]]:
    for name, value in document.items():
        if name == "files" and isinstance(value, list):
            yield path + name, value
        elif isinstance(value, dict):
            yield from _file_lists(value, f"{path}{name}/")


def _written(storage: Storage, prefix: str, slots: Slots, lists: Document) -> Document:
    lo, hi = slots
    path = f"{prefix}{lo}-{hi}.json"
    content = _encoded(lists)
    storage.write_bytes(path, content)
    return {"path": path, "lo": lo, "hi": hi, "checksum": zlib.crc32(content)}


def _encoded(document: Document) -> bytes:
    return json.dumps(document, separators=(",", ":")).encode()


def _decoded_part(checksum: int, content: bytes) -> Document:
    if zlib.crc32(content) != checksum:
        raise ValueError("the checksum differs")
    return json.loads(content)


def manifest_path(number: int) -> str:
    return f"manifests/manifest-{number:08d}.json"


def parts_folder(number: int, commit_id: str) -> str:
    """Writers that try for the same number each have their own."""
    return f"manifests/parts-{number:08d}-{commit_id}"


def numbers(storage: Storage) -> list[int]:
    found = (re.fullmatch(r"manifests/manifest-(\d{8})\.json", path) for path in storage.list("manifests"))
    return [int(match[1]) for match in found if match]


def read_manifest(storage: Storage, number: int) -> Manifest:
    return storage.read_checked(manifest_path(number), partial(_decoded, storage, number))


def _decoded(storage: Storage, number: int, content: bytes) -> Manifest:
    """Nothing is passed over and nothing defaults: a list of files that read as empty would have them swept."""
    address = storage.url(manifest_path(number))
    try:
        document = json.loads(content)
        is_altered = ("checksum" in document or document["format_version"] >= CHECKSUMS_SINCE) and not is_sound(
            document
        )
        document = migrated(document)
        if document["format_version"] > FORMAT_VERSION:
            raise _unknown(address, f"format version {document['format_version']}")
        manifest = Manifest.model_validate(with_parts(storage, document))
    except ValidationError as error:
        if extra := [problem["loc"] for problem in error.errors() if problem["type"] == "extra_forbidden"]:
            raise _unknown(address, f"the field {'.'.join(map(str, extra[0]))}") from error
        raise
    except (KeyError, TypeError) as error:
        raise ValueError("not a manifest") from error
    if kinds := {file.kind for file in manifest.all_files()} - KINDS:
        raise _unknown(address, f"files of the kind {min(kinds)}")
    parts = [part for part in (manifest, manifest.sales_store, manifest.quarantined) if part is not None]
    if any(part.model_fields_set != set(type(part).model_fields) for part in parts):
        raise ValueError("a field is missing")
    if is_altered:
        raise ValueError("the checksum differs")
    return manifest


def _unknown(address: str, what: str) -> NewerFormatError:
    return NewerFormatError(
        f"{address} has {what}, which this release does not know, so the warehouse is left as it is. "
        "It is from a newer release: upgrade forecaster. If it is not, restore that file."
    )


def current(storage: Storage) -> Manifest:
    """An empty manifest where there is no warehouse yet."""
    if found := numbers(storage):
        return read_manifest(storage, found[-1])
    if not storage.exists(VIEWS_FILE) and not _has_finished_runs(storage):
        return Manifest()
    if found := numbers(storage):  # the first run has just committed
        return read_manifest(storage, found[-1])
    # Starting afresh here would sweep away the files that the lost manifests listed.
    raise WarehouseError(
        f"{storage.root} holds the files of a warehouse and no manifests. Restore manifests/, or use another folder."
    )


def _has_finished_runs(storage: Storage) -> bool:
    paths = set(storage.list("data"))
    folders = {path.rpartition("/")[0] for path in paths if path.endswith("/trading.parquet")}
    return any(f"{folder}/{MARKER}" not in paths for folder in folders)


def existing(storage: Storage) -> Manifest:
    if (manifest := current(storage)).number == 0:
        raise WarehouseError(f"{NO_WAREHOUSE} in {storage.root}. {MAKE_ONE}")
    return manifest


def kept_manifests(storage: Storage) -> Iterator[Manifest]:
    """The sound ones, newest first."""
    for number in reversed(numbers(storage)):
        with suppress(DamagedFileError):
            yield read_manifest(storage, number)


def commit(storage: Storage, change: Callable[[Manifest], Manifest], commit_id: str | None = None) -> Manifest:
    """Write change(current), once. If another writer gets there first, `change` is called again on its manifest."""
    stamp = {"format_version": FORMAT_VERSION, "commit_id": commit_id or secrets.token_hex(8)}
    for _ in range(COMMIT_TRIES):
        before = current(storage)
        after = change(before).model_copy(update=stamp | {"number": before.number + 1})
        folder = parts_folder(after.number, after.commit_id)
        content = without_parts(storage, after, after.sales_store.blocks, f"{folder}/")
        if storage.create(manifest_path(after.number), content):
            return after
    raise ConflictError(f"Other writers keep committing to {storage.root}. Run again when they are done.")


@contextmanager
def taking_turns(storage: Storage) -> Iterator[None]:
    """Makes a second run wait rather than lose the commit. The system frees the lock of a killed process."""
    from filelock import FileLock, Timeout

    if not storage.local:
        yield
        return
    folder = Path(storage.root)
    lock = FileLock(folder / "writer.lock")

    def acquire() -> bool:
        """Returns whether it made the folder."""
        absent = not folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            log.warning("Another run is writing to this warehouse. Waiting for it.")
            try:
                lock.acquire(timeout=LOCK_SECONDS)
            except Timeout:
                raise ConflictError(
                    f"Another run has held {storage.root} for an hour. Stop it, and run again."
                ) from None
        return absent

    try:
        created = patiently(acquire)
    except OSError as error:
        raise StorageError(f"{storage.root} cannot be written: {cause_of(error)}.") from error
    try:
        yield
    finally:
        with suppress(OSError):
            if [path.name for path in folder.iterdir()] == ["writer.lock"]:  # a first run that failed leaves nothing
                (folder / "writer.lock").unlink()
                if created:
                    folder.rmdir()
        with suppress(OSError):  # the process's end frees it too
            lock.release()
