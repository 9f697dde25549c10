"""Tables as Parquet and arrays as .npz, both with checksums. Bytes that fail them raise ValueError."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

ROW_GROUP = 1 << 17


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
    with _decoding(), np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return dict(arrays)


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
