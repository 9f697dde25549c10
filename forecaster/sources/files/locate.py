"""Find the files that a path, folder, glob or s3:// address stands for."""

import bz2
import glob
import gzip
import lzma
import os
import re
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any
from urllib.parse import unquote

import duckdb

from forecaster.connections.buckets import S3Prefix
from forecaster.errors import SourceError
from forecaster.sources import limits
from forecaster.sources.intake import NotReadyError, unreadable
from forecaster.system.retries import patiently, s3_errors
from forecaster.text.messages import shown, spelled_out

COARSEST_CLOCK = 2  # seconds: that of FAT
PARQUET = (".parquet", ".pq", ".parq")
WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
EXPORTS = (".csv", ".tsv", ".tab", ".psv", ".zip", ".gz", ".bz2", ".xz", *WORKBOOKS)
COMPRESSIONS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
DEEPEST = 2


@dataclass(frozen=True)
class File:
    """`name` is what messages call it: its path from the source's folder."""

    path: str
    name: str
    open: Callable[[], IO[bytes]]
    stamp: str | None = None  # which changes when the file does. None if that cannot be relied on

    def start(self, size: int = 16) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    @property
    def partitions(self) -> dict[str, str | None]:
        """The `column=value` folders above the file."""
        pairs = (folder.split("=", 1) for folder in PurePosixPath(self.path).parts[:-1] if "=" in folder[1:])
        return {k: None if v in ("NULL", "__HIVE_DEFAULT_PARTITION__") else unquote(v) for k, v in pairs}

    @property
    def named_day(self) -> str | None:
        """The day in a path such as sales_2024-01-31.csv or 2024/01/31/sales.csv."""
        pattern = r"(?<!\d)(?:20\d\d([-_./]?)[01]\d\1[0-3]\d|[0-3]\d[-_.][0-3]\d[-_.]20\d\d)(?!\d)"
        days = {match[0] for match in re.finditer(pattern, self.name)}
        return days.pop() if len(days) == 1 else None


@dataclass(frozen=True)
class Found:
    """What a format is told by."""

    files: list[File]
    first_bytes: bytes  # of the first file


def locate(con: duckdb.DuckDBPyConnection, place: str | S3Prefix) -> list[File]:
    if isinstance(place, S3Prefix):
        try:
            return patiently(partial(_listed, register_s3(con, place), place))
        except OSError as error:
            raise unreadable(shown(place.url, 300), error) from error
    if re.match(r"\w{2,}://", place.removeprefix("file://")):
        raise SourceError(
            f"{place.partition('://')[0]}:// cannot be read. Give a local path, an s3:// address or a database's URL."
        )
    return patiently(partial(_on_disk, place, local_path(place)))


def local_path(source: str) -> Path:
    return Path(os.path.expanduser(source.removeprefix("file://"))).absolute()  # noqa: PTH111 (never raises)


def _on_disk(source: str, path: Path) -> list[File]:
    if path.is_file():
        return [File(str(path), path.name, partial(_open_local, str(path)), _stamp_on_disk(path))]
    if path.is_dir():
        root = path
        pattern = "**"
    elif path.exists():
        raise SourceError(f"{shown(source, 300)} is not a file or a folder. Save the sales to a file first.")
    elif glob.has_magic(source):
        root = next(parent for parent in path.parents if parent.is_dir())
        pattern = str(path.relative_to(root))
    else:
        raise NotReadyError(f"There is no file or folder {shown(source, 300)}.")
    stamps = {}
    for found in _matches(root, Path(pattern).parts):
        stamps[str(found)] = _stamp_on_disk(found)
        check_count(len(stamps))
    return _files(source, str(root), stamps, _open_local)


def _stamp_on_disk(path: Path) -> str | None:
    """On a disk that keeps only whole seconds, a file that has just been written may change again unseen."""
    found = path.stat()
    is_unsure = found.st_mtime_ns % 10**9 == 0 and abs(time.time() - found.st_mtime) <= COARSEST_CLOCK
    return None if is_unsure else f"{found.st_size}:{found.st_mtime_ns}"


def _stamp_in_bucket(details: dict[str, Any]) -> str | None:
    return f"{details['size']}:{details['ETag']}" if details.get("ETag") else None


def _matches(path: Path, pattern: tuple[str, ...]) -> Iterator[Path]:
    """The files that `glob` would find. It takes a folder that cannot be listed for an empty one, and this raises."""
    if not pattern:
        yield from [path] if path.is_file() else []
        return
    if not path.is_dir():
        yield from _matches(path, ()) if pattern == ("**",) else []
        return
    part = pattern[0]
    rest = pattern[1:]
    if not glob.has_magic(part):
        yield from _matches(path / part, rest)
        return
    if part == "**":
        yield from _matches(path, rest)
    for entry in path.iterdir():
        hidden = (entry.name.startswith(".") and not part.startswith(".")) or entry.name == "lost+found"
        if not hidden and fnmatch(entry.name, part):
            yield from _matches(entry, pattern if part == "**" else rest)


def register_s3(con: duckdb.DuckDBPyConnection, place: S3Prefix) -> Any:
    filesystem = place.filesystem()
    if not con.filesystem_is_registered(place.protocol):
        con.register_filesystem(filesystem)
    return filesystem


def data_files(names: list[str]) -> list[str]:
    """The names that hold data, in natural order. Hidden files, markers and a writer's unfinished output do not."""
    visible = [n for n in names if not any(p.startswith((".", "_", "~$")) and "=" not in p for p in n.split("/"))]
    known = [n for n in visible if n.lower().endswith(PARQUET + EXPORTS)]
    texts = [n for n in visible if n.lower().endswith(".txt") and (not known or re.search(r"\d{4}", n))]
    return sorted(known + texts or [n for n in visible if not PurePosixPath(n).suffix], key=_natural)


def check_count(files: int) -> None:
    if files > limits.FILES:
        raise SourceError(
            f"The source has more than {limits.FILES:,} files, which is the limit. Name fewer with a glob."
        )


def _listed(filesystem: Any, place: S3Prefix) -> list[File]:
    source = place.path
    opener = partial(_open_in_bucket, filesystem)
    with s3_errors():
        with suppress(FileNotFoundError):  # `isfile` would answer False to any error
            details = filesystem.info(source)
            if details["type"] == "file" and not source.endswith("/"):
                return [File(source, source.rsplit("/", 1)[-1], partial(opener, source), _stamp_in_bucket(details))]
        root = source.rstrip("/")
        found = filesystem.find(source, detail=True)
        if not found and glob.has_magic(source):
            root = re.split(r"[*?\[]", source)[0].rsplit("/", 1)[0]
            found = filesystem.glob(source, detail=True)
    check_count(len(found))
    # Consoles and Hadoop leave an empty object for each folder.
    keys = [key for key in found if not key.endswith(("/", "_$folder$"))]
    stamps = {f"{place.protocol}://{key}": _stamp_in_bucket(found[key]) for key in keys}
    stamps.pop(root, None)
    return _files(place.url, root, stamps, opener)


def _open_in_bucket(filesystem: Any, path: str) -> IO[bytes]:
    with s3_errors():
        stream = filesystem.open(path)
    stream.read = s3_errors()(stream.read)
    return stream


def _files(source: str, root: str, stamps: dict[str, str | None], opener: Callable[[str], IO[bytes]]) -> list[File]:
    by_name = {path.removeprefix(root).lstrip("/"): path for path in stamps}
    names = data_files(list(by_name))
    if not names:
        raise NotReadyError(f"There is no Parquet, CSV or Excel file at {shown(source, 300)}.")
    return [File(by_name[name], name, partial(opener, by_name[name]), stamps[by_name[name]]) for name in names]


def _open_local(path: str) -> IO[bytes]:
    return Path(path).open("rb")


def _natural(name: str) -> tuple[str, str]:
    """Puts day_9 before day_10, and sales.csv before sales (1).csv."""
    stem = re.sub(r"(\.[A-Za-z]\w*)+$", "", name)
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(20), stem), name


def unpacked(file: File, depth: int = 0) -> Iterator[tuple[File, bool]]:
    """Each plain file inside, and whether it is a workbook. A file can be opened only until the next is asked for."""
    start = file.start()
    decompress = next((opener for magic, opener in COMPRESSIONS.items() if start.startswith(magic)), None)
    if not decompress and not start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield file, start.startswith(b"\xd0\xcf\x11\xe0")
        return
    if depth > DEEPEST:
        raise SourceError(f"{spelled_out(file.name)} is packed several times over. Unpack it first.")
    with ExitStack() as streams:
        if decompress:

            def reopen() -> IO[bytes]:
                return decompress(streams.enter_context(file.open()))

            yield from unpacked(File(file.path, file.name, reopen), depth + 1)
            return
        archive = zipfile.ZipFile(streams.enter_context(file.open()))
        if WORKBOOK_PARTS & set(archive.namelist()):
            yield file, True
            return
        for name in _members(file, archive):
            member = File(f"{file.path}/{name}", f"{file.name}/{name}", partial(archive.open, name))
            yield from unpacked(member, depth + 1)


def check_size(size: int, name: str) -> None:
    if size > limits.UNZIPPED_BYTES:
        raise SourceError(
            f"{spelled_out(name)} takes the source past {limits.UNZIPPED_BYTES / 2**30:g} GiB of text once unzipped, "
            "which is the limit. Convert it to Parquet."
        )


def _members(file: File, archive: zipfile.ZipFile) -> list[str]:
    entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    check_count(len(entries))
    check_size(sum(entry.file_size for entry in entries), file.name)
    if any(entry.flag_bits & 1 for entry in entries):
        raise SourceError(f"{spelled_out(file.name)} is protected by a password. Unzip it first.")
    if names := data_files([entry.filename for entry in entries]):
        return names
    raise SourceError(f"{spelled_out(file.name)} holds no CSV or Excel file.")
