"""Reading and writing the warehouse's files, in a folder or under an s3:// prefix.

A call that fails is tried again, and then raises StorageError. Damage is something else, and needs proof: a file that
was read twice and failed its checksum with the same bytes, or that a sound listing of its folder does not have.
"""

import errno
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa

from forecaster.errors import CommitInDoubtError, DamagedFileError, StorageError, WarehouseError
from forecaster.system.retries import FULL, cause_of, may_pass, patiently
from forecaster.text.passwords import masked
from forecaster.warehouse.manifest import File
from forecaster.warehouse.storage.encoding import decode_arrays, decode_table
from forecaster.warehouse.storage.places import Bucket, Folder

Result = TypeVar("Result")


class Storage:
    """Paths are relative to the root, so that a warehouse can be moved."""

    def __init__(self, root: str | Path) -> None:
        self.local = not str(root).startswith("s3://")
        if (self.local and "://" in str(root)) or masked(root) != str(root):
            raise WarehouseError(f"A warehouse is a folder or an s3:// prefix, not {masked(root)}.")
        self.root = str(Path(root).expanduser().resolve()) if self.local else str(root).rstrip("/")
        self.place = Folder(self.root) if self.local else Bucket(self.root)
        if self.local and self._call("read", "", Path(self.root).is_file):
            raise WarehouseError(
                f"{root} is a file. A warehouse is a folder: give the one that holds it, or a new one."
            )

    def url(self, path: str) -> str:
        return f"{self.root}/{path}"

    def list(self, folder: str) -> list[str]:
        """The files under a folder, at any depth."""
        return sorted(self._call("listed", folder, partial(self.place.files, folder)))

    def exists(self, path: str) -> bool:
        return self._call("read", path, partial(self.place.exists, path))

    def delete(self, paths: Iterable[str]) -> None:
        """In the order given, up to the first that fails."""
        for path in paths:
            self._call("deleted", path, partial(self.place.delete, path))

    def read_bytes(self, path: str) -> bytes | None:
        """None if there is no such file."""

        def read() -> bytes | None:
            with suppress(FileNotFoundError):
                return self.place.read(path)
            return None

        return self._call("read", path, read)

    def write_bytes(self, path: str, content: bytes, read_only: bool = False) -> None:
        """Readers see the old file or the new one, never a part."""
        self._call("written", path, partial(self.place.write, path, content, read_only))

    def create(self, path: str, content: bytes) -> bool:
        """Write a file unless the path is taken. Returns whether the file there is this one.

        An error does not say whether the write took effect, and a client that retries finds its own write in the way.
        So after any error the file is read back, and `content` has to differ from that of every other writer.
        """

        def attempt() -> bool:
            try:
                self.place.create(path, content)
            except OSError:
                found = self.read_bytes(path)
                if found is None or (found != content and content.startswith(found)):  # absent, or read in part
                    raise
                return found == content
            return True

        try:
            return patiently(attempt)
        except (OSError, StorageError) as error:
            if isinstance(error, OSError) and not may_pass(error):
                raise self._failure("written", path, error) from error
            cause = error.__cause__ if isinstance(error, StorageError) else error
            assert isinstance(cause, OSError)
            raise CommitInDoubtError(
                f"The commit {self.url(path)} was not confirmed: {cause_of(cause)}. It took effect whole or not at "
                "all. Check the disk or the network, and run the same command again."
            ) from error

    def read_checked(self, path: str, decode: Callable[[bytes], Result]) -> Result:
        """`decode` raises ValueError for bytes that are not sound."""
        content = self.read_bytes(path)
        with suppress(ValueError):
            if content is not None:
                return decode(content)
        again = self.read_bytes(path)
        if again is not None and again != content:
            with suppress(ValueError):
                return decode(again)
        if again != content or (again is None and not self._is_surely_missing(path)):
            raise self._failure("read", path, OSError(errno.EIO, "the storage gives changing answers"))
        state = "missing" if again is None else "damaged"
        raise DamagedFileError(f"{self.url(path)} is {state}. Run `forecaster doctor`.")

    def read_table(self, file: File, coded: tuple[str, ...] = ()) -> pa.Table:
        return self._read_file(file, partial(decode_table, coded=coded))

    def read_arrays(self, file: File) -> dict[str, np.ndarray]:
        return self._read_file(file, partial(decode_arrays, is_verified=file.checksum is not None))

    def verify(self, file: File) -> None:
        """Raises DamagedFileError."""
        if file.checksum is not None:
            self._read_file(file, len)
        elif file.path.endswith(".parquet"):
            self.read_table(file)
        else:
            self.read_arrays(file)

    def is_sound(self, file: File) -> bool:
        try:
            self.verify(file)
        except DamagedFileError:
            return False
        return True

    def _read_file(self, file: File, decode: Callable[[bytes], Result]) -> Result:
        def decode_whole(content: bytes) -> Result:
            if len(content) != file.size:
                raise ValueError(f"{len(content)} bytes in place of {file.size}")
            if file.checksum not in (None, zlib.crc32(content)):
                raise ValueError("the checksum differs")
            return decode(content)

        return self.read_checked(file.path, decode_whole)

    def _is_surely_missing(self, path: str) -> bool:
        """A disk that has come unmounted has no file at all, so some have to be there."""
        beside = self.list(path.rpartition("/")[0])
        return path not in beside and bool(beside or self.list("manifests"))

    def _call(self, done: str, path: str, call: Callable[[], Result]) -> Result:
        try:
            return patiently(call)
        except OSError as error:
            raise self._failure(done, path, error) from error

    def _failure(self, done: str, path: str, error: OSError) -> StorageError:
        if error.errno in FULL:
            remedy = "Free some space, and run again."
        elif isinstance(error, PermissionError) or error.errno == errno.EROFS:
            remedy = "Check the permissions and credentials, and run again."
        elif may_pass(error):
            remedy = "This may pass: run again, and if it lasts, check the disk or the network."
        else:
            remedy = "Check the setting `warehouse`."
        return StorageError(f"{self.url(path)} cannot be {done}: {cause_of(error)}. {remedy}")
