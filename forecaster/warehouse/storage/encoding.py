"""Tables as Parquet and arrays as .npz, both with checksums. Bytes that fail them raise ValueError."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

ROW_GROUP = 1 << 17
NPY_PREFIX = 10  # bytes before an array's header. The last two give its length


def encode_table(table: pa.Table, plain: tuple[str, ...]) -> bytes:
    """`plain` names the columns whose values seldom repeat: a dictionary and compression only slow them down."""
    leaves = [column.path for column in _leaves(table.schema)]
    coded = [leaf for leaf in leaves if leaf.partition(".")[0] not in plain]
    stream = io.BytesIO()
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
    return stream.getvalue()


def decode_table(content: bytes, coded: tuple[str, ...]) -> pa.Table:
    """The `coded` columns come back as dictionary arrays."""
    with _decoding():
        reader = pa.BufferReader(content)
        footer = pq.read_metadata(reader)
        present = [name for name in coded if name in footer.schema.names]
        parquet = pq.ParquetFile(reader, metadata=footer, read_dictionary=present, page_checksum_verification=True)
        return parquet.read(use_threads=False)


def encode_arrays(arrays: dict[str, Any]) -> bytes:
    stream = io.BytesIO()
    np.savez(stream, **arrays)
    return stream.getvalue()


def decode_arrays(content: bytes) -> dict[str, np.ndarray]:
    """As `np.load` does, which spends most of its time on parsing the same few headers again."""
    with _decoding(), zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name.removesuffix(".npy"): _array(archive.read(name)) for name in archive.namelist()}


def _array(content: bytes) -> np.ndarray:
    start = NPY_PREFIX + int.from_bytes(content[NPY_PREFIX - 2 : NPY_PREFIX], "little")
    shape, is_fortran_order, dtype = _header(content[:start])
    values = np.frombuffer(content, dtype, offset=start)  # which refuses pickled objects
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


def _leaves(schema: pa.Schema) -> pq.ParquetSchema:
    sink = pa.BufferOutputStream()
    pq.write_metadata(schema, sink, store_schema=False)
    return pq.read_metadata(pa.BufferReader(sink.getvalue())).schema
