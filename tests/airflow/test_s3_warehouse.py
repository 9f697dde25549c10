"""A source and a warehouse on S3, with moto on 127.0.0.1 in its place."""

import io
from datetime import date

import duckdb
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
import s3fs

import forecaster
from forecaster.jobs.demo import made_up_sales
from forecaster.warehouse.storage.storage import Storage

SMALL = {"horizon": 7, "warm_up_days": 14}


@pytest.mark.slow
def test_two_nights_on_s3_equal_two_nights_in_a_folder(bucket, tmp_path):
    sales, fs = made_up_sales(date(2024, 3, 10)), s3fs.S3FileSystem()
    pq.write_table(sales.filter(pc.field("category") == "Bakery"), content := io.BytesIO())
    (tmp_path / "sales.parquet").write_bytes(content.getvalue())
    fs.pipe_file(f"{bucket}/sales.parquet", content.getvalue())

    for root, shards in ((bucket, 2), (tmp_path, 1)):
        for day in ("2024-03-09", "2024-03-10"):
            forecaster.run(f"{root}/sales.parquet", f"{root}/w", as_of=day, shards=shards, **SMALL)

    sql = "FROM forecast_history ORDER BY ALL"
    expected = forecaster.query(sql, tmp_path / "w")
    assert len(expected) == 9 * 7 * 2
    assert forecaster.query(sql, f"{bucket}/w").equals(expected)

    # As the docs tell analysts: fetch the catalog, whose views name the files in the bucket.
    fs.get_file(f"{bucket}/w/forecasts.duckdb", str(tmp_path / "fetched.duckdb"))
    with duckdb.connect(tmp_path / "fetched.duckdb", read_only=True) as con:
        con.register_filesystem(fs)
        assert con.sql(sql).df().equals(expected)


def test_only_one_writer_gets_a_manifest(bucket):
    storage = Storage(f"{bucket}/w")
    assert storage.create("manifests/1.json", b"first")
    assert not storage.create("manifests/1.json", b"second")
    assert storage.read_bytes("manifests/1.json") == b"first"


def test_a_missing_bucket_is_a_clear_error(bucket):
    with pytest.raises(forecaster.ForecasterError, match="absent"):
        Storage(f"{bucket}-absent/w").write_bytes("x", b"")
