"""Reading and writing the warehouse's files, in a folder or under an s3:// prefix."""

import io
import os
import secrets
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from fsspec import AbstractFileSystem, filesystem

from forecaster.errors import DamagedFileError, WarehouseError
from forecaster.warehouse.manifest import File

ROW_GROUP = 1 << 17


class Store:
    """Paths are relative to the root, so that a warehouse can be moved."""

    def __init__(self, root: str | Path) -> None:
        self.local = not str(root).startswith("s3://")
        if self.local and "://" in str(root):
            raise WarehouseError(f"A warehouse is a folder or an s3:// prefix, not {root}.")
        self.root = str(Path(root).expanduser().resolve()) if self.local else str(root).rstrip("/")
        if self.local and Path(self.root).is_file():
            raise WarehouseError(
                f"{root} is a file. A warehouse is a folder: give the one that holds it, or a new one."
            )
        try:
            self.fs: AbstractFileSystem = (
                filesystem("file") if self.local else filesystem("s3", use_listings_cache=False)
            )
        except ImportError as error:
            raise WarehouseError("An s3:// warehouse needs the s3 extra: install forecaster[s3].") from error

    def url(self, path: str) -> str:
        return f"{self.root}/{path}"

    def list(self, folder: str) -> list[str]:
        """The files under a folder, at any depth."""
        try:
            found = self.fs.find(self.url(folder))
        except OSError as error:
            raise WarehouseError(f"The warehouse {self.root} cannot be listed: {error}.") from error
        return sorted(name[len(self.root.removeprefix("s3://")) + 1 :] for name in found)

    def exists(self, path: str) -> bool:
        return bool(self.fs.exists(self.url(path)))

    def delete(self, paths: Iterable[str]) -> None:
        folders = set()
        for path in paths:
            with suppress(FileNotFoundError):
                self.fs.rm_file(self.url(path))
            folders.add(Path(self.url(path)).parent)
        for folder in folders if self.local else ():
            with suppress(OSError):
                folder.rmdir()

    def read_bytes(self, path: str) -> bytes:
        return bytes(self.fs.cat_file(self.url(path)))

    def write_bytes(self, path: str, content: bytes, exclusive: bool = False, mode: int | None = None) -> None:
        """Atomic. With `exclusive`, raises FileExistsError if the path is taken."""
        if not self.local:
            with self._writing(path):
                self.fs.pipe_file(self.url(path), content, mode="create" if exclusive else "overwrite")
            return
        target, draft = Path(self.url(path)), f"{path}.{secrets.token_hex(4)}.tmp"
        try:
            with self._create(draft) as stream:
                stream.write(content)
            with self._writing(path):
                if mode is not None:
                    Path(self.url(draft)).chmod(mode)
                (os.link if exclusive else os.replace)(self.url(draft), target)
        finally:
            with suppress(OSError):
                Path(self.url(draft)).unlink()

    def write_table(self, kind: str, path: str, table: pa.Table, plain: tuple[str, ...] = (), /, **tags: int) -> File:
        """`plain` names the columns whose values seldom repeat: a dictionary and compression only slow them down."""
        leaves = [column.path for column in _leaves(table.schema)]
        coded = [leaf for leaf in leaves if leaf.partition(".")[0] not in plain]
        with self._create(path) as stream:
            pq.write_table(
                table,
                stream,
                row_group_size=ROW_GROUP,
                use_dictionary=coded,
                compression={leaf: "zstd" if leaf in coded else "none" for leaf in leaves},
                write_statistics=[name for name in ("series_id", "as_of", "date") if name in leaves],
                write_page_checksum=True,
                store_schema=False,
            )
            return File(kind=kind, path=path, size=stream.tell(), **tags)

    def read_table(self, file: File, coded: tuple[str, ...] = ()) -> pa.Table:
        """The `coded` columns come back as dictionary arrays."""
        with self._reading(file):
            content = pa.BufferReader(self.read_bytes(file.path))
            footer = pq.read_metadata(content)
            held = [name for name in coded if name in footer.schema.names]
            parquet = pq.ParquetFile(content, metadata=footer, read_dictionary=held, page_checksum_verification=True)
            return parquet.read(use_threads=False)

    def write_arrays(self, kind: str, path: str, arrays: dict[str, Any], **tags: int) -> File:
        with self._create(path) as stream:
            np.savez(stream, **arrays)
            return File(kind=kind, path=path, size=stream.tell(), **tags)

    def read_arrays(self, file: File) -> dict[str, np.ndarray]:
        with self._reading(file), np.load(io.BytesIO(self.read_bytes(file.path)), allow_pickle=False) as arrays:
            return dict(arrays)

    @contextmanager
    def _create(self, path: str) -> Iterator[IO[bytes]]:
        with self._writing(path):
            if not self.local:
                buffer = io.BytesIO()
                yield buffer
                self.fs.pipe_file(self.url(path), buffer.getvalue())
                return
            target = Path(self.url(path))
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())

    @contextmanager
    def _writing(self, path: str) -> Iterator[None]:
        try:
            yield
        except FileExistsError:
            raise
        except OSError as error:
            raise WarehouseError(
                f"{self.url(path)} cannot be written: {error.strerror or error}. "
                "The published tables are whole. Free some space or fix the permissions, and run again."
            ) from error

    @contextmanager
    def _reading(self, file: File) -> Iterator[None]:
        try:
            yield
        except PermissionError as error:
            raise WarehouseError(f"{self.url(file.path)} cannot be read: permission denied.") from error
        except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, pa.ArrowException) as error:
            state = "missing" if isinstance(error, FileNotFoundError) else "damaged"
            raise DamagedFileError(f"{self.url(file.path)} is {state}. Run `forecaster doctor`.") from error


def _leaves(schema: pa.Schema) -> pq.ParquetSchema:
    sink = pa.BufferOutputStream()
    pq.write_metadata(schema, sink, store_schema=False)
    return pq.read_metadata(pa.BufferReader(sink.getvalue())).schema
