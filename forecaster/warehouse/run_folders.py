"""Each run writes into a folder of its own under data/. A marker in it keeps the sweep away until the run is closed."""

import json
import re
import secrets
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, TypeVar

import pyarrow as pa
from pydantic import BaseModel

from forecaster.errors import CommitInDoubtError, DamagedFileError, StorageError, WarehouseError
from forecaster.warehouse.commits import (
    ALL_SLOTS,
    MARKER,
    Slots,
    current,
    is_sound,
    manifest_path,
    numbers,
    read_manifest,
    with_parts,
    without_parts,
)
from forecaster.warehouse.manifest import File, of_kind
from forecaster.warehouse.schemas import CHECKPOINTS, SCHEMAS, UNIQUE
from forecaster.warehouse.storage.encoding import encode_arrays, encode_table
from forecaster.warehouse.storage.storage import Storage

Result = TypeVar("Result", bound=BaseModel)
STAMP = "%Y%m%dT%H%M%S"
RUN_ID = re.compile(r"\d{8}T\d{6}-[0-9a-f]{8}")
Row = dict[str, Any]


def new_run_id() -> str:
    return f"{datetime.now(UTC):{STAMP}}-{secrets.token_hex(4)}"


def started(run_id: str) -> datetime:
    return datetime.strptime(run_id.partition("-")[0], STAMP).replace(tzinfo=UTC)


def marker(run_id: str) -> str:
    return f"data/{run_id}/{MARKER}"


@dataclass(frozen=True)
class RunFolder:
    storage: Storage
    id: str

    def __post_init__(self) -> None:
        if not RUN_ID.fullmatch(self.id):
            raise WarehouseError(f"{self.id!r} is not the id of a run.")

    def write(
        self, kind: str, content: pa.Table | Mapping[str, Any], block: Slots = ALL_SLOTS, day: int = 0, last: int = 0
    ) -> File:
        """A table, or arrays by name. It is of one `day`, or of those up to `last`."""
        if isinstance(content, pa.Table):
            return self.write_encoded(kind, encode_table(content, UNIQUE), block, day, last)
        return self.write_encoded(kind, encode_arrays(content, kind in CHECKPOINTS), block, day, last, "npz")

    def write_encoded(
        self, kind: str, content: bytes, block: Slots, day: int = 0, last: int = 0, suffix: str = "parquet"
    ) -> File:
        """The name comes from the content, so a step that is done again never changes a file."""
        lo, hi = block
        checksum = zlib.crc32(content)
        path = self._path(f"{kind}-{lo}-{day}-{checksum:08x}.{suffix}")
        self.storage.write_bytes(path, content)
        return File(
            kind=kind, path=path, size=len(content), checksum=checksum, lo=lo, hi=hi, first=day, last=last or day
        )

    def save(self, name: str, result: BaseModel, blocks: int = 1) -> None:
        """For the later steps, which may be on other machines."""
        content = without_parts(self.storage, result, blocks, self._path(f"{name}-part-"))
        self.storage.write_bytes(self._path(f"{name}.json"), content)

    def has(self, name: str) -> bool:
        return self.storage.exists(self._path(f"{name}.json"))

    def read(self, name: str, kind: type[Result], slots: Slots = ALL_SLOTS) -> Result:
        """Its lists of files may lack those of other slots."""

        def decoded(content: bytes) -> Result:
            document = json.loads(content)
            if not is_sound(document):
                raise ValueError("the checksum differs")
            return kind.model_validate(with_parts(self.storage, document, slots))

        try:
            return self.storage.read_checked(self._path(f"{name}.json"), decoded)
        except DamagedFileError as error:
            raise WarehouseError(
                f"Run {self.id} has no result of its step {name} in {self.storage.root}. The run is over, that step "
                "has not run, it ran before an upgrade, or the workers do not share the warehouse. Start a new run."
            ) from error

    def open(self, purpose: bytes = b"") -> None:
        """`purpose` is written into the marker, for whoever finds the run unfinished."""
        self.storage.write_bytes(marker(self.id), purpose)

    def close(self) -> None:
        """A marker that stays costs only space, so a run that has done its work does not fail over it."""
        with suppress(StorageError):
            self.storage.delete((marker(self.id),))

    def hand_on_to(self, run_id: str) -> None:
        self.storage.write_bytes(self._path("redone-by"), run_id.encode())

    def successor(self) -> str:
        """The run that has taken this one's place, if any."""
        return (self.storage.read_bytes(self._path("redone-by")) or b"").decode()

    def _path(self, name: str) -> str:
        return f"data/{self.id}/{name}"


@contextmanager
def opened_run(storage: Storage, purpose: bytes = b"") -> Iterator[RunFolder]:
    folder = RunFolder(storage, new_run_id())
    with closed_on_error(folder):
        folder.open(purpose)
        yield folder


@contextmanager
def closed_on_error(folder: RunFolder) -> Iterator[None]:
    """Gives back the space that a failed run took, which matters most when the failure is a full disk."""
    try:
        yield
    except BaseException as error:
        # A request that was interrupted, or got no answer, may still reach the bucket and commit these files.
        in_doubt = isinstance(error, CommitInDoubtError) or not (folder.storage.local or isinstance(error, Exception))
        if not in_doubt:
            with suppress(WarehouseError):
                _discard(folder)
        raise


def _discard(folder: RunFolder) -> None:
    storage = folder.storage
    latest = current(storage)
    if folder.id in (latest.run_id, latest.commit_id):  # it stays open, which tells the next run to finish it
        return
    manifests = [latest, *(read_manifest(storage, number) for number in numbers(storage) if number != latest.number)]
    if storage.exists(manifest_path(latest.number + 1)):  # the listing was behind
        return
    listed = {file.path for manifest in manifests for file in manifest.all_files()}
    storage.delete(sorted(set(storage.list(f"data/{folder.id}")) - listed - {marker(folder.id)}))
    folder.close()


def read_rows(storage: Storage, files: list[File], kind: str) -> list[Row]:
    tables = map(storage.read_table, of_kind(files, kind))
    return [row for table in tables for row in table.to_pylist(maps_as_pydicts="strict")]


def write_rows(folder: RunFolder, kind: str, rows: list[Row]) -> File:
    return folder.write(kind, pa.Table.from_pylist(rows, SCHEMAS[kind]))


def rewritten(folder: RunFolder, files: list[File], kind: str, change: Callable[[list[Row]], list[Row]]) -> list[File]:
    """`files`, with that of `kind` replaced by one that holds change(its rows)."""
    before = read_rows(folder.storage, files, kind)
    if (after := change(list(before))) == before:
        return files
    return [*(file for file in files if file.kind != kind), write_rows(folder, kind, after)]
