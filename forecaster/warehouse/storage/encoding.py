"""Tables as Parquet and arrays as .npz, both with checksums. Bytes that fail them raise ValueError."""

import io
import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

ROW_GROUP = 1 << 17
WRITE_BATCH = 1 << 16  # values
COMPACT_LEVEL = 3  # of zstd
MANY_VALUES = 0.1  # as a share of the rows. A dictionary of more is larger than the values themselves
LZ4_LEVEL = -8  # twice as fast as the usual level, for a tenth more bytes
LZ4_MARK = b"\x04\x22\x4d\x18"
NPY_PREFIX = 10  # bytes before an array's header. The last two give its length


def encode_table(table: pa.Table, plain: tuple[str, ...]) -> bytes:
    """`plain` names the columns whose values seldom repeat: a dictionary and compression only slow them down."""
    leaves = _leaves(table.schema)
    coded = [leaf for leaf in leaves if leaf.partition(".")[0] not in plain or leaf.endswith(".key")]
    return _as_parquet(table, coded, compression={leaf: "zstd" if leaf in coded else "none" for leaf in leaves})


def encode_compact(table: pa.Table) -> bytes:
    """Slower and smaller, for tables without lists that are kept for long. No value changes.

    Fractions are stored byte by byte, so that their rounded ends compress to nothing.
    """
    fractions = [name for name in table.column_names if _has_many_values(table[name])]
    coded = [name for name in table.column_names if name not in fractions]
    return _as_parquet(
        table, coded, compression="zstd", compression_level=COMPACT_LEVEL, use_byte_stream_split=fractions
    )


def _has_many_values(column: pa.ChunkedArray) -> bool:
    sample = column[:ROW_GROUP]
    return pa.types.is_floating(column.type) and len(sample.unique()) > MANY_VALUES * len(sample)


def _as_parquet(table: pa.Table, coded: list[str], **options: Any) -> bytes:
    """A column without empty values is stored as one that cannot have any, which is faster to write and to read."""
    fields = [field.with_nullable(table[field.name].null_count > 0) for field in table.schema]
    stream = io.BytesIO()
    pq.write_table(
        pa.Table.from_arrays(table.columns, schema=pa.schema(fields)),
        stream,
        write_batch_size=WRITE_BATCH,
        row_group_size=ROW_GROUP,
        use_dictionary=coded,
        write_statistics=[name for name in ("series_id", "as_of", "date") if name in table.column_names],
        write_page_checksum=True,
        store_schema=False,
        **options,
    )
    return stream.getvalue()


def decode_table(content: bytes, coded: tuple[str, ...]) -> pa.Table:
    """The `coded` columns come back as dictionary arrays."""
    with _decoding():
        reader = pa.BufferReader(content)
        footer = pq.read_metadata(reader)
        present = [name for name in coded if name in footer.schema.names]
        parquet = pq.ParquetFile(reader, metadata=footer, read_dictionary=present, page_checksum_verification=True)
        table = parquet.read(use_threads=False)
        return pa.Table.from_arrays(table.columns, names=table.column_names)  # each may have empty values again


def encode_arrays(arrays: Mapping[str, Any], compressed: bool) -> bytes:
    """A compressed one is an .npz in an LZ4 frame, which is many times faster than the zip format's own ways."""
    stream = io.BytesIO()
    _write_npz(stream, arrays)
    return pa.Codec("lz4", LZ4_LEVEL).compress(stream.getbuffer(), asbytes=True) if compressed else stream.getvalue()


def _write_npz(stream: io.BytesIO, arrays: Mapping[str, Any]) -> None:
    """As `np.savez` does, without its copy of each array."""
    with zipfile.ZipFile(stream, "w") as archive:
        for name, array in arrays.items():
            values = np.asarray(array, order="C")
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, np.lib.format.header_data_from_array_1_0(values))
                member.write(values.reshape(-1).view(np.uint8).data)


def decode_arrays(content: bytes, is_verified: bool = False) -> dict[str, np.ndarray]:
    """Bytes that have passed a checksum are spared those of each array, and `np.load`'s parsing of every header."""
    with _decoding():
        whole = _decompressed(content)
        if not is_verified:
            return dict(np.load(io.BytesIO(whole)))
        members = zipfile.ZipFile(io.BytesIO(whole)).infolist()
        return {member.filename.removesuffix(".npy"): _array(whole, member.header_offset) for member in members}


def _decompressed(content: bytes) -> bytes:
    return pa.CompressedInputStream(pa.BufferReader(content), "lz4").read() if content.startswith(LZ4_MARK) else content


def _array(archive: bytes, after: int) -> np.ndarray:
    start = archive.index(np.lib.format.MAGIC_PREFIX, after)
    header = start + NPY_PREFIX
    end = header + int.from_bytes(archive[header - 2 : header], "little")
    shape, is_fortran_order, dtype = _header(archive[start:end])
    values = np.frombuffer(archive, dtype, math.prod(shape), end)  # which refuses pickled objects
    return values.reshape(shape, order="F" if is_fortran_order else "C").copy(order="K")


@lru_cache(maxsize=4096)
def _header(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype]:
    stream = io.BytesIO(header)
    np.lib.format.read_magic(stream)
    return np.lib.format.read_array_header_1_0(stream)


@contextmanager
def _decoding() -> Iterator[None]:
    """Damaged bytes raise errors of many kinds. A lack of memory says nothing about the bytes."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(str(error)) from error


@lru_cache(maxsize=256)
def _leaves(schema: pa.Schema) -> list[str]:
    sink = pa.BufferOutputStream()
    pq.write_metadata(schema, sink, store_schema=False)
    return [column.path for column in pq.read_metadata(pa.BufferReader(sink.getvalue())).schema]
