"""A warehouse's files in a folder, or under an s3:// prefix. Every call raises OSError when it fails."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from forecaster.errors import WarehouseError
from forecaster.system.retries import s3_errors

UNSUPPORTED = (errno.EPERM, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL)
"""What disks such as SMB mounts answer when asked for a hard link, a file mode or the flush of a folder."""
LOCK_SECONDS = 60  # the lock is held for one rename, so a longer wait means that the disk hangs


class Folder:
    def __init__(self, root: str) -> None:
        self.root = Path(root)

    def files(self, folder: str) -> list[str]:
        try:
            with os.scandir(self.root / folder) as listing:
                entries = list(listing)
        except FileNotFoundError:
            return []
        found = []
        for entry in entries:
            path = f"{folder}/{entry.name}"
            found += self.files(path) if entry.is_dir() else [path]
        return found

    def exists(self, path: str) -> bool:
        try:
            (self.root / path).stat()
        except FileNotFoundError:
            return False
        return True

    def read(self, path: str) -> bytes:
        return (self.root / path).read_bytes()

    def write(self, path: str, content: bytes, read_only: bool) -> None:
        with self._staged(path, content) as staged:
            if read_only:
                with _where_supported():
                    staged.chmod(0o444)
            staged.replace(self.root / path)

    def create(self, path: str, content: bytes) -> None:
        with self._staged(path, content) as staged:
            try:
                os.link(staged, self.root / path)
            except OSError as error:
                if error.errno not in UNSUPPORTED:
                    raise
                self._rename_unless_taken(staged, path)

    def delete(self, path: str) -> None:
        target = self.root / path
        target.unlink(missing_ok=True)
        if target.parent != self.root:
            with suppress(OSError):  # it has other files
                target.parent.rmdir()

    def _rename_unless_taken(self, staged: Path, path: str) -> None:
        """A rename replaces what is there, so without hard links the writers take turns."""
        from filelock import FileLock

        with FileLock(self.root / "commit.lock", timeout=LOCK_SECONDS):
            if self.exists(path):
                raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), path)
            staged.replace(self.root / path)

    @contextmanager
    def _staged(self, path: str, content: bytes) -> Iterator[Path]:
        """A whole copy beside `path`, for the block to put in place. Both it and its new name outlast a power cut."""
        staged = self.root / f"{path}.{secrets.token_hex(4)}.tmp"
        staged.parent.mkdir(parents=True, exist_ok=True)
        try:
            with staged.open("wb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            yield staged
        finally:
            with suppress(OSError):
                staged.unlink()
        _flush(staged.parent)


def _flush(folder: Path) -> None:
    if os.name == "nt":  # Windows cannot open a folder
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with _where_supported():
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _where_supported() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise


class Bucket:
    def __init__(self, root: str) -> None:
        try:
            from forecaster.connections.s3 import S3FileSystem
        except ImportError as error:
            raise WarehouseError("An s3:// warehouse needs the s3 extra: install forecaster[s3].") from error
        self.root = root
        # Files are small and the threads are ours. With more concurrency, each read first asks for the size.
        self.fs = S3FileSystem(use_listings_cache=False, max_concurrency=1)

    def files(self, folder: str) -> list[str]:
        with s3_errors():
            keys = self.fs.find(f"{self.root}/{folder}")
        paths = (f"s3://{key}".removeprefix(f"{self.root}/") for key in keys)
        # Consoles leave an empty object for each folder that is made by hand.
        return [path for path in paths if path.startswith(f"{folder}/") and not path.endswith("/")]

    def exists(self, path: str) -> bool:
        try:
            with s3_errors():
                self.fs.info(f"{self.root}/{path}")
        except FileNotFoundError:
            return False
        return True

    def read(self, path: str) -> bytes:
        with s3_errors():
            return bytes(self.fs.cat_file(f"{self.root}/{path}"))

    def write(self, path: str, content: bytes, read_only: bool) -> None:
        with s3_errors():
            self.fs.pipe_file(f"{self.root}/{path}", content)

    def create(self, path: str, content: bytes) -> None:
        with s3_errors():
            self.fs.pipe_file(f"{self.root}/{path}", content, mode="create")

    def delete(self, path: str) -> None:
        with s3_errors():
            self.fs.rm_file(f"{self.root}/{path}")
