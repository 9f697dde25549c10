"""Look inside zip, gzip, bzip2 and xz files without unpacking them to disk."""

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import IO, Any

from forecaster.errors import SourceError
from forecaster.sources import limits
from forecaster.sources.files.locate import File, check_count, data_files
from forecaster.text.messages import spelled_out

COMPRESSIONS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
DEEPEST = 2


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
