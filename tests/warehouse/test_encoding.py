"""The bytes of files, as other programs read them."""

import io

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from forecaster.warehouse.storage.encoding import decode_arrays, decode_table, encode_arrays, encode_table

ARRAYS = {
    "state/matrix": np.arange(24.0).reshape(2, 3, 4).T,
    "every_other": np.arange(10, dtype=np.int32)[::2],
    "no_axes": np.array(0.5),
    "empty": np.zeros((3, 0), np.float32),
    "flags": np.array([True, False]),
}


@pytest.mark.parametrize("compressed", [False, True])
def test_arrays_are_an_npz_file_that_numpy_reads(compressed):
    content = encode_arrays(ARRAYS, compressed)
    plain = pa.CompressedInputStream(pa.BufferReader(content), "lz4").read() if compressed else content
    for found in (np.load(io.BytesIO(plain)), decode_arrays(content), decode_arrays(content, is_verified=True)):
        for name, array in ARRAYS.items():
            np.testing.assert_array_equal(found[name], array, strict=True)


def test_files_with_and_without_empty_values_are_read_together(tmp_path):
    tables = {"full": pa.table({"sales": [1.0, 2.0]}), "gappy": pa.table({"sales": [None, 3.0]})}
    for name, table in tables.items():
        (tmp_path / f"{name}.parquet").write_bytes(encode_table(table, ()))
    assert not pq.read_schema(tmp_path / "full.parquet").field("sales").nullable
    decoded = [decode_table(path.read_bytes(), ()) for path in sorted(tmp_path.iterdir())]
    assert pa.concat_tables(decoded).equals(pa.concat_tables(tables.values()))
    assert duckdb.read_parquet(f"{tmp_path}/*.parquet").order("sales").fetchall() == [(1,), (2,), (3,), (None,)]
