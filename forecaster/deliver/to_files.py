"""Views as files at paths that never change, in a folder or a bucket. A history is a folder with a file for each day.

Each file is swapped in whole. None is before all have been made, so they are as of different days only for a moment.
"""

import json
import secrets
import shutil
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from forecaster.config import Destination
from forecaster.connections.buckets import S3Prefix
from forecaster.deliver.published import HISTORIES, Published
from forecaster.errors import DeliveryError
from forecaster.system.retries import patiently, s3_errors
from forecaster.warehouse.views.queries import export, for_people

RECORD = "_forecaster_delivered.json"  # the version of each file that is ours, by its path
NO_VERSION = ""  # of a file that is about to be written, or that every delivery writes anew


@dataclass(frozen=True)
class InFolder:
    root: Path

    def read(self, path: str) -> bytes:
        return (self.root / path).read_bytes()

    def exists(self, path: str) -> bool:
        return (self.root / path).exists()

    def put(self, local: Path, path: str) -> None:
        """The copy is made beside a history's folder and not in it, where a reader would take it for a day."""
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        unfinished = self.root / f".{secrets.token_hex(4)}.tmp"
        try:
            shutil.copyfile(local, unfinished)
            unfinished.replace(self.root / path)
        finally:
            unfinished.unlink(missing_ok=True)

    def delete(self, path: str) -> None:
        (self.root / path).unlink(missing_ok=True)


@dataclass(frozen=True)
class InBucket:
    filesystem: Any
    root: str

    @s3_errors()
    def read(self, path: str) -> bytes:
        return bytes(self.filesystem.cat_file(f"{self.root}/{path}"))

    @s3_errors()
    def exists(self, path: str) -> bool:
        with suppress(FileNotFoundError):  # `exists` would answer False to any error
            return bool(self.filesystem.info(f"{self.root}/{path}"))
        return False

    @s3_errors()
    def put(self, local: Path, path: str) -> None:
        self.filesystem.put_file(str(local), f"{self.root}/{path}")

    @s3_errors()
    def delete(self, path: str) -> None:
        self.filesystem.rm_file(f"{self.root}/{path}")


def write(published: Published, bucket: S3Prefix | None, destination: Destination) -> None:
    place: InFolder | InBucket = InFolder(Path(destination.to.removeprefix("file://")).expanduser())
    if bucket:
        place = InBucket(bucket.filesystem(), bucket.path.rstrip("/"))
    record: dict[str, str] = {}
    with suppress(FileNotFoundError):
        record = json.loads(patiently(partial(place.read, RECORD)))
    present = {path: version for path, version in record.items() if patiently(partial(place.exists, path))}
    with TemporaryDirectory(prefix="forecaster-") as name:
        made = Path(name)
        written, removed = _make_files(published, destination, present, made)
        ours = {Path(path).parts[0] for path in record}  # files, and the folders of histories
        for path in written:
            if Path(path).parts[0] not in ours and patiently(partial(place.exists, path)):
                raise DeliveryError(f"{path} is there already, and no delivery wrote it. Move it, or give another `to`")

        def save_record(versions: dict[str, str]) -> None:
            (made / RECORD).write_text(json.dumps(versions, indent=1, sort_keys=True))
            patiently(partial(place.put, made / RECORD, RECORD))

        save_record(present | dict.fromkeys(written, NO_VERSION))
        for path in written:
            patiently(partial(place.put, made / path, path))
        for path in removed:
            patiently(partial(place.delete, path))
        save_record({path: version for path, version in (present | written).items() if path not in removed})


def _make_files(
    published: Published, destination: Destination, present: dict[str, str], folder: Path
) -> tuple[dict[str, str], list[str]]:
    """Returns the version of each file that it made, and the paths of those that have to go."""
    suffix = f".{destination.format or 'parquet'}"
    written = {}
    removed = []

    def make(path: str, view: str, as_ofs: list[date] | None, version: str) -> None:
        rows = published.rows(view, as_ofs)
        export(rows if suffix == ".parquet" else for_people(published.con, rows), folder / path)
        written[path] = version

    for view in destination.views:
        if view not in HISTORIES:
            make(f"{view}{suffix}", view, None, NO_VERSION)
            continue
        own = {
            path: version for path, version in present.items() if path.startswith(f"{view}/") and path.endswith(suffix)
        }
        changes = published.changes(view, {date.fromisoformat(Path(path).stem): text for path, text in own.items()})
        for day, version in changes.written.items():
            make(f"{view}/{day}{suffix}", view, [day], version)
        removed += [f"{view}/{day}{suffix}" for day in changes.removed]
    return written, removed
